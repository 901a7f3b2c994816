"""Power-scaling, against ArviZ on the exact expected output, and against refits."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import ppl_sim as ps
from tests.helpers import Z, quietly, rates, rows

COUNTS = [18, 23, 21, 16]  # simulated


def orders(a, b, counts=COUNTS):
    with pm.Model() as model:
        pm.Poisson("orders", pm.Gamma("rate", a, b), observed=counts)
    return model


def run(model, simulator=lambda orders: orders(5).mean(), **options):
    options = {"budget": 600, "cores": 1, "random_seed": 0, "progressbar": False, **options}
    return quietly(ps.run, model, simulator, ci_prob=0.9, **options)


@pytest.mark.parametrize(
    ("prior", "counts", "diagnosis"),
    [
        ((1, 0.05), COUNTS, "\N{CHECK MARK}"),
        ((50, 5), COUNTS, "potential prior-data conflict"),
        ((2000, 100), [20], "potential strong prior / weak likelihood"),
    ],
)
def test_it_agrees_with_arviz_where_the_expected_output_is_a_parameter(
    prior, counts, diagnosis, tmp_path
):
    run(model := orders(*prior, counts)).save(tmp_path / "r.nc")
    result = ps.load(tmp_path / "r.nc")
    found = result.prior_sensitivity()
    assert found.columns.tolist() == [
        "scenario",
        "output",
        "input",
        "prior",
        "likelihood",
        "diagnosis",
    ]
    tree = ps.fit(model, extra_groups=["log_prior", "log_likelihood"], draws=20_000, random_seed=1)
    expected = az.psense_summary(tree, round_to=6).iloc[0]
    assert found.diagnosis[0] == expected.diagnosis == diagnosis
    for column in "prior", "likelihood":
        assert found[column][0] == pytest.approx(expected[column], rel=0.15, abs=0.002)
    said = "The prior of orders moves this answer" in " ".join(str(result).split())
    assert said == diagnosis.startswith("potential")


@pytest.mark.parametrize(
    ("power", "options"),
    [(0.5, {}), (1.5, {}), (0.5, {"metamodel": False}), (1.5, {"method": "importance"})],
)
def test_a_reweighted_answer_is_that_of_a_refit_and_a_rerun(power, options):
    """Gamma(a, b) to a power is Gamma(power (a - 1) + 1, power b)."""
    result = run(orders(15, 1), budget=10_000, **options)
    again = run(orders(14 * power + 1, power), budget=10_000, random_seed=1, **options)
    found = result.prior_sensitivity(power=power).iloc[0]
    figures = ["estimate", "lower", "upper"]
    error = np.hypot(*(x.mcse()[figures].to_numpy()[0] for x in (result, again)))
    assert np.all(np.abs(found[figures] - rows(again).loc["performance", figures]) <= Z * error)
    exact = (14 * power + 1 + sum(COUNTS)) / (power + 4)
    assert abs(rows(result).estimate["mean"] - exact) > Z * error[0] / np.sqrt(2)
    assert abs(found["mean"] - exact) <= Z * error[0] / np.sqrt(2)


def test_uneven_weights_give_no_answer():
    with pytest.warns(ps.PplSimWarning, match="too uneven"):
        found = run(orders(200, 20)).prior_sensitivity(power=0.1)
    assert found[["mean", "estimate", "lower", "upper"]].isna().all(axis=None)


def test_only_an_input_that_matters_and_has_data_is_flagged():
    with pm.Model() as others:
        pm.Normal("price", 10, 0.1)
        pm.Poisson("calls", pm.Gamma("calling", 50, 5), observed=COUNTS)
        pm.Binomial("kept", 20, pm.Uniform("chance"), observed=15)
    result = run(
        [orders(50, 5), others],
        lambda orders, price, chance, tax: orders(5).mean() * price + chance + tax,
        scenarios={"base": {"tax": stats.norm()}},
    )
    found = result.prior_sensitivity().set_index("input")
    assert found.index[found.diagnosis.str.startswith("potential")].tolist() == ["orders"]
    assert found.diagnosis["price"] == found.diagnosis["tax"] == "prior only: no data"
    assert found.prior["kept"] == 0


def test_a_hierarchy_has_the_same_prior_centred_or_not():
    y = np.array([1.0, 3.0, 2.0, 5.0])
    for centred in True, False:
        with pm.Model() as model:
            mu, sd = pm.Normal("mu", 0, 10), pm.HalfNormal("sd", 5)
            means = (
                pm.Normal("means", mu, sd, shape=4)
                if centred
                else mu + sd * pm.Normal("z", shape=4)
            )
            pm.Normal("y", means, 1, observed=y)
        tree = quietly(
            ps.fit, model, method="importance", proposal="prior", draws=100, random_seed=0
        )
        draws = tree["design"]
        expected = stats.norm.logpdf(draws["mu"], 0, 10) + stats.halfnorm.logpdf(draws["sd"], 0, 5)
        np.testing.assert_allclose(tree["log_density"]["prior"][..., 0], expected)


@pytest.mark.parametrize("family", ["empirical", ["exponential", "lognormal"]])
def test_ready_made_priors_are_not_flagged_in_any_unit(family):
    hours = np.random.default_rng(0).gamma(1.5, 1, 60)
    found = [
        run(
            ps.input_model("job", hours * unit, family), lambda job: job(10).mean()
        ).prior_sensitivity()
        for unit in (1, 3600)
    ]
    assert [x.diagnosis[0] for x in found] == ["\N{CHECK MARK}"] * 2


def test_the_likelihood_of_many_data_is_interpolated_closely():
    counts = np.random.default_rng(0).poisson(20, 50_000)
    tree = ps.fit(orders(1, 0.1, counts), random_seed=0)
    rate = tree["posterior"]["rate"].values
    exact = counts.sum() * np.log(rate) - len(counts) * rate
    assert np.std(tree["log_density"]["likelihood"].values[..., 0] - exact) < 0.01


def test_a_supplied_posterior_needs_its_densities():
    model, simulator = orders(50, 5), lambda rate, rng: rng.poisson(rate, 5).mean()
    with pytest.raises(ps.PplSimError, match="extra_groups"):
        run(None, simulator, posterior=rates()).prior_sensitivity()
    draws = ps.fit(model, random_seed=0)["posterior"]
    result = run(model, simulator, posterior=draws, extra_groups=["log_prior", "log_likelihood"])
    assert result.prior_sensitivity().diagnosis[0] == "potential prior-data conflict"
    with pytest.raises(ps.PplSimError, match="no priors"):
        run(model, method="bootstrap").prior_sensitivity()


@pytest.mark.parametrize(
    ("family", "size"), [("exponential", 5), ("exponential", 15), ("normal", 6), ("poisson", 5)]
)
def test_ready_made_priors_do_not_conflict_with_few_data(family, size):
    data = np.random.default_rng(0).poisson(8, size)
    found = run(ps.input_model("job", data, family), lambda job: job(10).mean()).prior_sensitivity()
    assert found.prior[0] < 0.05 < found.likelihood[0]


def test_a_result_prints_though_its_posterior_has_no_labels_for_its_draws():
    draws = xr.Dataset({"rate": (("chain", "draw"), rates(400)["rate"].to_numpy().reshape(2, -1))})
    result = run(None, lambda rate, rng: rng.normal(rate), posterior=draws)
    assert "is due to uncertainty about the inputs" in " ".join(str(result).split())
