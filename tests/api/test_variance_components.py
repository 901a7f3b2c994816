from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import ppl_sim as ps
from tests.helpers import Z, normal_runs, quietly

NIST = Path(scipy.__file__).parent / "stats" / "tests" / "data" / "nist_anova"
NAMES = ["grand_mean", "parametric_variance", "stochastic_variance"]
LEVELS = np.array([0.05, 0.5, 0.95])
REFERENCE = {
    "dyestuff": [(1482.9, 1527.5, 1572.1), (493, 2590, 14340), (1628, 2557, 4355)],
    "dyestuff2": [(4.164, 5.666, 7.166), (0.0066, 0.787, 10.2), (9.375, 14.21, 23.0)],
    "rail": [(42.29, 66.49, 90.7), (319.9, 915.8, 4347), (9.23, 17.12, 37.18)],
    "unbalanced": [(1494.1, 1537.7, 1581.1), (395, 2354, 13270), (1404, 2320, 4232)],
}


def groups(folder, name):
    table = pd.read_csv(folder / f"{'dyestuff' if name == 'unbalanced' else name}.csv")
    if name == "unbalanced":
        table = table.drop(index=[0, 1, 2, 7, 29])
    return [part.iloc[:, 1].to_numpy() for _, part in table.groupby(table.columns[0])]


def assert_has_quantiles(tree, name, quantiles):
    draws = tree["posterior"][name].values
    for level, quantile in zip(LEVELS, quantiles, strict=True):
        size = float(az.ess(draws, method="quantile", prob=level))
        assert abs(np.mean(draws < quantile) - level) < Z * np.sqrt(level * (1 - level) / size)
        assert size > 200


@pytest.mark.parametrize(
    "name", ["AtmWtAg", "SiRstv", *(f"SmLs0{number}" for number in range(1, 10))]
)
def test_anova_gives_the_values_that_nist_certifies(name):
    lines = (NIST / f"{name}.dat").read_text().splitlines()
    certified = {w[0]: w for w in map(str.split, lines[:60]) if w and w[0] in ("Between", "Within")}
    data = np.loadtxt(lines[60:])
    found = ps.anova([data[data[:, 0] == group, 1] for group in np.unique(data[:, 0])])
    # The last three have 13 constant leading digits, so float64 holds only four more.
    tolerance = 1e-3 if name >= "SmLs07" else 1e-9
    assert found.ms_between == pytest.approx(float(certified["Between"][4]), rel=tolerance, abs=0)
    assert found.ms_within == pytest.approx(float(certified["Within"][4]), rel=tolerance, abs=0)


@pytest.mark.parametrize(
    ("name", "between", "within"),
    [
        ("dyestuff", 1764.05, 2451.25),
        ("dyestuff2", -1.32191, 14.94589),
        ("rail", 615.3111, 16.16667),
    ],
)
def test_anova_on_published_data(public_data, name, between, within):
    found = ps.anova(groups(public_data, name))
    assert found.parametric_variance == pytest.approx(between, rel=1e-5)
    assert found.stochastic_variance == pytest.approx(within, rel=1e-5)


def test_a_negative_estimate_is_reported_and_explained():
    found = ps.anova([[0, 4], [1, 3], [3, 1]])
    assert found.parametric_variance == pytest.approx(-2)
    assert "negative" in str(found)
    assert ps.anova([[0, 1], [5, 6]]).note == ""


def test_unbalanced_anova_by_hand():
    found = ps.anova([[1, 3], [4, 6, 8], [10]])
    between = (2 * (2 - 16 / 3) ** 2 + 3 * (6 - 16 / 3) ** 2 + (10 - 16 / 3) ** 2) / 2
    assert found.ms_between == pytest.approx(between)
    assert found.parametric_variance == pytest.approx((between - 10 / 3) / ((6 - 14 / 6) / 2))


@pytest.mark.filterwarnings("ignore::ppl_sim.PplSimWarning")
@pytest.mark.parametrize("sampler", ["collapsed", "gibbs", "nuts"])
@pytest.mark.parametrize("name", REFERENCE)
def test_samplers_give_the_reference_quantiles(public_data, name, sampler):
    tree = ps.random_effects(groups(public_data, name), sampler=sampler, draws=5000, random_seed=0)
    for variable, quantiles in zip(NAMES, REFERENCE[name], strict=True):
        assert_has_quantiles(tree, variable, quantiles)


@pytest.fixture(scope="module")
def quadrature():
    y = normal_runs(8, 4, between=2, within=1)
    y[0, 1:] = y[3, 2:] = np.nan
    count, mean = np.sum(~np.isnan(y), axis=1), np.nanmean(y, axis=1)
    within = np.nansum((y - mean[:, None]) ** 2)
    axes = np.linspace(0, 20, 301), np.linspace(0.02, 12, 300), np.linspace(0.3, 2.5, 150)
    beta, sigma, tau = np.meshgrid(*axes, indexing="ij", sparse=True)
    log = -np.log(tau) * (1 + count.sum() - len(y)) - within / (2 * tau**2)
    for m, x in zip(count, mean, strict=True):
        variance = sigma**2 + tau**2 / m
        log = log - np.log(variance) / 2 - (x - beta) ** 2 / (2 * variance)
    return y, axes, np.exp(log - log.max())


@pytest.mark.filterwarnings("ignore::ppl_sim.PplSimWarning")
@pytest.mark.parametrize("sampler", ["collapsed", "gibbs", "nuts"])
def test_samplers_agree_with_quadrature_on_unbalanced_runs(quadrature, sampler):
    y, axes, density = quadrature
    tree = ps.random_effects(y, sampler=sampler, draws=2000, random_seed=0)
    for axis, name in enumerate(NAMES):
        mass = density.sum(axis=tuple({0, 1, 2} - {axis})) / density.sum()
        quantiles = np.interp(LEVELS, mass.cumsum() - mass / 2, axes[axis])
        assert_has_quantiles(tree, name, quantiles ** (2 if axis else 1))


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e9, 0), (1e-9, 0)])
def test_units_change_the_posterior_and_nothing_else(sampler, scale, shift):
    y = normal_runs(20, 4, between=3)
    plain, moved = (
        quietly(ps.random_effects, x, sampler=sampler, random_seed=0)["posterior"]
        for x in (y, scale * y + shift)
    )
    np.testing.assert_allclose((moved["grand_mean"] - shift) / scale, plain["grand_mean"], 1e-5)
    for name, power in (
        ("parametric_variance", 2),
        ("stochastic_variance", 2),
        ("parametric_share", 0),
    ):
        np.testing.assert_allclose(moved[name] / scale**power, plain[name], 1e-5)


def test_the_posterior_finds_its_mass_when_draws_are_many():
    y = normal_runs(50_000, 4, between=0.1, within=1)
    draws = ps.random_effects(y, random_seed=0)["posterior"]["parametric_variance"].values
    error = np.sqrt(2 / 50_000 * (0.26**2 + 0.25**2 / 3))
    assert draws.std() == pytest.approx(error, rel=0.1)
    assert draws.mean() == pytest.approx(ps.anova(y).parametric_variance, abs=error / 4)


def test_gibbs_warns_when_it_mixes_badly():
    with pytest.warns(ps.PplSimWarning, match="collapsed"):
        ps.random_effects(normal_runs(300, 3, between=0.01), sampler="gibbs", random_seed=0)


@given(st.lists(st.lists(st.integers(-50, 50), min_size=2, max_size=5), min_size=3, max_size=8))
def test_sums_of_squares_add_up(y):
    found, everything = ps.anova(y), np.concatenate(y)
    total = found.ms_between * (len(y) - 1) + found.ms_within * (len(everything) - len(y))
    assert total == pytest.approx(everything.var() * len(everything), abs=1e-8)
    share = ps.random_effects(y, draws=50, random_seed=0)["posterior"]["parametric_share"]
    assert ((share >= 0) & (share <= 1)).all()


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([[1, 2], [3, 4]], "at least 3 draws"),
        ([[1], [2], [3]], "at least two"),
        ([1, 2, 3], r"y\[:, None\]"),
        ([["a", "b"]] * 3, "numeric"),
        ([[1, np.inf], [2, 3], [4, 5]], "infinite"),
    ],
)
def test_bad_arrays_are_refused(y, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        ps.random_effects(y)
