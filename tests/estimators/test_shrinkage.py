import numpy as np
import pytest
from scipy import interpolate

import ppl_sim as ps
from analysis.cases import CASES, long_table, truth
from ppl_sim.estimators.metamodel.regression import _natural_spline
from tests.helpers import quietly, rows


def analyzed(name, draws, replications, seed=0, **options):
    theta, y = CASES[name].experiment(draws, replications, np.random.default_rng(seed))
    table, columns = long_table(theta, y)
    return theta, y, quietly(ps.analyze, table, ci_prob=0.9, random_seed=0, **columns, **options)


@pytest.mark.parametrize(
    ("name", "draws", "replications", "most"),
    [
        ("queue", 1000, 2, 0.06),
        ("stock-out", 1000, 2, 0.06),
        ("noisy", 1000, 2, 0.06),
        ("all of 50", 200, 5, 0.1),
        ("2 of 50", 200, 5, 0.1),
    ],
)
def test_the_interval_is_that_of_the_true_expected_output(name, draws, replications, most):
    ends = np.quantile(truth(CASES[name]).expected, [0.05, 0.95])
    found = [rows(analyzed(name, draws, replications, seed)[2]) for seed in range(15)]
    errors = [abs(f.loc["performance", ["lower", "upper"]].to_numpy() - ends) for f in found]
    assert np.mean(errors) <= most * np.ptp(ends)


def test_the_corrected_values_are_nearer_the_truth_than_the_means():
    theta, y, result = analyzed("noisy", 1000, 2)
    corrected = result.tree["performance"]["expected_output"].values.ravel()
    assert np.mean((corrected - theta[0]) ** 2) < np.mean((y.mean(axis=1) - theta[0]) ** 2) / 10


@pytest.mark.parametrize("draws", [10, 100, 1000])
def test_a_pass_rate_stays_between_0_and_1(draws):
    result = analyzed("pass or fail", draws, 2)[2]
    assert 0 <= rows(result).lower["performance"] <= rows(result).upper["performance"] <= 1
    values = result.tree["performance"]["expected_output"]
    assert ((values >= 0) & (values <= 1)).all()


def test_the_percentile_interval_is_equation_18_of_zouaoui_and_wilson():
    _, y, result = analyzed("claims", 200, 3, performance="percentile")
    found, means = rows(result).loc["performance"], np.sort(y.mean(axis=1))
    assert [found.lower, found.upper] == pytest.approx([means[10 - 1], means[190 - 1]])
    assert found.method == "percentile"


def test_the_spline_is_scipys_inside_the_knots_and_straight_outside():
    knots, x = np.array([1.0, 2, 4, 4.5, 7]), np.linspace(-2, 10, 50)
    spline, inside = interpolate.CubicSpline(knots, np.eye(5), bc_type="natural"), x.clip(1, 7)
    expected = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    np.testing.assert_allclose(_natural_spline(x, knots), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_an_output_with_no_linear_trend_does_not_read_back_its_own_noise(seed):
    rng = np.random.default_rng(seed)
    theta = rng.uniform(-1, 1, (1, 1000))
    table, columns = long_table(theta, theta.T**2 + rng.normal(0, 1, (1000, 2)))
    values = quietly(ps.analyze, table, **columns).tree["performance"]["expected_output"].values
    assert np.sqrt(np.mean((values - theta**2) ** 2)) < 0.3  # the raw means are off by 0.71


def test_draws_beyond_those_fitted_are_predicted_as_well():
    rng = np.random.default_rng(0)
    theta = rng.normal(size=(50_000, 4))
    true = 5 * np.exp(0.4 * (theta[:, 0] - theta[:, 1]))
    table, columns = long_table(theta.T, rng.poisson(true[:, None], (50_000, 2)))
    result = ps.analyze(table, random_seed=0, **columns)
    errors = result.tree["performance"]["expected_output"].values[0, 0] - true
    for start in range(3):  # the first third is fitted; a draw's own mean is out by 1.7
        assert np.sqrt(np.mean(errors[start::3] ** 2)) < 0.3
