"""The metamodel against closed forms, and on responses that it must leave alone."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ppl_sim as ps
from analysis.cases import CASES, long_table, truth
from ppl_sim.estimators.metamodel.components import surface_components
from ppl_sim.estimators.metamodel.covariates import Covariates, Population, Scores
from ppl_sim.estimators.metamodel.fitting import fit_surface
from ppl_sim.estimators.sample import Sample
from tests.helpers import Z, assert_covers, assert_estimates, quietly, rows, simulate, verdict

FIGURES = ["estimate", "lower", "upper"]
LEVELS = [0.5, 0.05, 0.95]


def analyzed(theta, y, **options):
    table, columns = long_table(np.atleast_2d(theta), y)
    return quietly(ps.analyze, table, ci_prob=0.9, random_seed=0, **columns, **options)


def assert_performance(result, true, most):
    """The true figures are within Z reported errors, and those are at most so much of the width."""
    found, mcse = rows(result).loc["performance", FIGURES], result.mcse()[FIGURES].iloc[0]
    assert np.all(np.abs(found - true) <= Z * mcse), (found, true, mcse)
    assert mcse.max() <= most * np.ptp(true)


@pytest.fixture(scope="module")
def orders():
    """The rate is Gamma(4001, 200.1), and its variance is 0.5% of a run's."""
    with pm.Model() as model:
        pm.Poisson("orders", pm.Gamma("rate", 1, 0.1), observed=np.tile([15, 20, 25, 20], 50))
    return model


def run(model, simulator, **options):
    options = {"cores": 1, "random_seed": 0, "progressbar": False, "ci_prob": 0.9, **options}
    return quietly(ps.run, model, simulator, **options)


def test_scores_find_a_tiny_parametric_share_from_few_runs(orders):
    rate, result = (
        stats.gamma(4001, scale=1 / 200.1),
        run(orders, lambda orders: orders(), budget=200),
    )
    assert set(rows(result).method) == {"metamodel", "empirical"}
    assert_performance(result, rate.ppf(LEVELS), most=0.02)
    assert_estimates(result, {"mean": rate.mean(), "parametric_variance": rate.var()})
    chance = result.probability("y", above=20.3).iloc[0]
    assert chance.lower < chance.estimate < chance.upper < chance.lower + 0.05
    assert chance.estimate == pytest.approx(
        rate.sf(20.3), abs=Z * (chance.upper - chance.lower) / 3.3
    )


@pytest.mark.parametrize("seed", range(12))
def test_an_output_that_its_scores_explain_exactly_leaves_no_discrepancy(seed):
    """One Poisson count is its mean plus its score, so the residuals are rounding errors."""
    rng = np.random.default_rng(seed)
    rates = rng.gamma(80, 0.1, (6000, 1))
    y = rng.poisson(rates[:100], (100, 3)).astype(float)
    scores = Scores((y - rates[:100])[..., None], np.ones((100, 3, 1)), np.ones((100, 3), bool))
    whole = Population(rates, np.full(6000, 1 / 6000), True)
    sample = Sample.of(y, independent=True)
    surface = fit_surface(sample, Covariates(whole, np.arange(100), scores), rng)
    assert sample.spread(surface.discrepancy.max()) < 0.01 * rates.var()
    assert surface.unevenness.max() < 20
    # A Poisson's sample variance from three runs has a variance of its mean squared, plus a third.
    error = np.sqrt((8**2 + 8 / 3) / 100)
    assert surface_components(sample, surface)(0.9).stochastic_variance.half_width < 3.3 * error


def test_a_parameter_that_is_both_read_and_streamed_keeps_both_effects(orders):
    """The scores see only the effect through the stream, which is half of the whole."""
    result = run(orders, lambda orders, rate: orders() + rate, budget=200)
    assert_performance(result, stats.gamma(4001, scale=2 / 200.1).ppf(LEVELS), most=0.03)


def test_runs_without_scores_count_beside_those_with_them(orders):
    """As after resuming a checkpoint in format 1."""
    tree = run(orders, lambda orders: orders(20).mean(), budget=600).tree.copy(deep=True)
    tree["scores"]["orders"][:, :100] = np.nan
    result = ps.analyze(tree, ci_prob=0.9)
    assert_performance(result, stats.gamma(4001, scale=1 / 200.1).ppf(LEVELS), most=0.08)


def test_scores_are_not_used_when_unlucky_runs_are_missing(orders):
    """The runs that are left have a mean of about 18, where their scores would point to 20."""
    result = run(orders, lambda orders: x if (x := orders()) < 24 else np.nan, budget=2000)
    k = np.arange(24)
    assert_estimates(result, {"mean": np.average(k, weights=stats.poisson.pmf(k, 20))})


def test_the_surface_is_evaluated_on_draws_that_were_not_simulated():
    x = np.random.default_rng(0).normal(size=10_000)
    result = run(
        None,
        lambda x, rng: np.exp(x / 2) + rng.normal(0, 0.01),
        posterior=pd.DataFrame({"x": x}),
        budget=200,
    )
    true = np.quantile(np.exp(x / 2), LEVELS)
    np.testing.assert_allclose(
        rows(result).loc["performance", FIGURES].astype(float), true, atol=0.01
    )
    # A user who keeps some of the draws means those, and not the posterior.
    runs = result.tree.copy()
    low = runs["parameters"]["x"].values < 0
    runs["simulation"] = runs["simulation"].to_dataset().isel(draw=low)
    assert rows(quietly(ps.analyze, runs)).upper["performance"] < 1.02


def test_weights_carry_the_surface_to_the_posterior():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1.6, 8000)
    logs = stats.norm.logpdf(x, 0.5) - stats.norm.logpdf(x, 0, 1.6)
    draws = pd.DataFrame({"x": x, "log_weight": logs})
    result = run(None, lambda x, rng: rng.normal(x, 1), posterior=draws, budget=1000)
    assert rows(result).method["mean"] == "metamodel"
    assert_performance(result, stats.norm(0.5).ppf(LEVELS), most=0.04)
    assert_estimates(result, {"mean": 0.5, "parametric_variance": 1, "stochastic_variance": 1})


def test_intervals_cover_and_errors_are_honest():
    case, hits, close = CASES["claims"], [], []
    known = truth(case)
    for seed in range(60):
        result = analyzed(*case.experiment(150, 2, np.random.default_rng(seed)))
        found, mcse = rows(result), result.mcse()[FIGURES].iloc[0]
        hits.append([found.lower[q] <= x <= found.upper[q] for q, x in known.moments.items()])
        errors = found.loc["performance", FIGURES] - np.quantile(known.expected, LEVELS)
        close.append(np.abs(errors) <= 2 * mcse)
    for column in np.transpose(hits):
        assert_covers(column)
    assert np.mean(close) > 0.88


RESPONSES = {
    "step": lambda t: 4.0 * (t[0] > 0.3),
    "pole": lambda t: 1 / np.maximum(2.2 - t[0], 1e-3),
    "three-way interaction": lambda t: t[0] * t[1] * t[2],
    "waves": lambda t: 2 * np.sin(4 * t[0]) * np.cos(3 * t[1]),
}


@pytest.mark.parametrize("name", RESPONSES)
def test_a_response_that_it_cannot_follow_is_left_to_shrinkage(name):
    rng = np.random.default_rng(0)
    theta = rng.normal(size=(3, 500))
    y = RESPONSES[name](theta)[:, None] + rng.normal(0, 0.3, (500, 3))
    result = analyzed(theta, y)
    pd.testing.assert_frame_equal(result.summary(), analyzed(theta, y, metamodel=False).summary())
    assert verdict(result, "metamodel").status == "noted"
    forced = analyzed(theta, y, metamodel=True)
    assert rows(forced).method["performance"] == "metamodel"
    assert not verdict(forced, "metamodel").passed


def test_no_effect_is_claimed_where_there_is_none():
    claims = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        result = analyzed(rng.normal(size=(4, 100)), rng.exponential(size=(100, 2)))
        claims.append(rows(result).lower["parametric_variance"] > 0)
    assert np.mean(claims) <= 0.05 + Z * np.sqrt(0.05 * 0.95 / 40)


def test_a_forced_method_keeps_its_rows():
    experiment = CASES["normal"].experiment(200, 3, np.random.default_rng(0))
    for option, kept in (
        ({"intervals": "clt"}, "mean"),
        ({"performance": "percentile"}, "performance"),
    ):
        found, plain = (rows(analyzed(*experiment, **option, metamodel=x)) for x in (None, False))
        pd.testing.assert_series_equal(found.loc[kept], plain.loc[kept])
        assert (
            found.method.drop(kept)[["performance" if kept == "mean" else "mean"]].item()
            == "metamodel"
        )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"metamodel": True}, "needs the parameters"),
        ({"metamodel": "yes"}, "True or False"),
        ({"metamodel": True, "intervals": "clt", "performance": "percentile"}, "leave nothing"),
    ],
)
def test_a_metamodel_that_cannot_be_meant_is_refused(options, said):
    with pytest.raises(ps.PplSimError, match=said):
        ps.analyze(np.random.default_rng(0).normal(size=(50, 2)), **options)


@settings(max_examples=6)
@given(st.floats(-1e6, 1e6), st.sampled_from([1e-9, 0.3, 1e7]), st.sampled_from([1, 1e6]))
def test_no_figure_depends_on_the_units(shift, scale, unit):
    theta, y = CASES["repair time"].experiment(80, 2, np.random.default_rng(0))
    theta *= 10  # values within 0 and 1 may be taken for chances
    plain, moved = (
        rows(x).loc["performance", FIGURES].to_numpy(float)
        for x in (analyzed(theta, y), analyzed(unit * theta, scale * (y + shift)))
    )
    np.testing.assert_allclose(moved / scale - shift, plain, rtol=1e-4)


@settings(max_examples=25)
@given(
    st.integers(0, 10_000),
    st.integers(20, 60),
    st.integers(1, 8),
    st.sampled_from(["binary", "count", "skewed"]),
)
def test_untidy_runs_give_ordered_figures_within_their_bounds(seed, draws, columns, kind):
    rng = np.random.default_rng(seed)
    theta = rng.normal(size=(columns, draws))
    theta[-1] = np.round(theta[-1])
    level = np.exp(theta[0] * rng.exponential())[:, None] * np.ones(3)
    y = {
        "binary": 1.0 * (rng.poisson(level) > 0),
        "count": 1.0 * rng.poisson(level),
        "skewed": rng.lognormal(0, 1.5, level.shape) * level,
    }[kind]
    y[rng.random(y.shape) < 0.1] = np.nan
    found = rows(analyzed(theta, y, metamodel=True))
    assert np.all((found.lower <= found.estimate) & (found.estimate <= found.upper))
    assert np.nanmin(y) <= found.lower["performance"] <= found.upper["performance"] <= np.nanmax(y)


def test_a_saved_result_gives_the_same_answers(orders, tmp_path):
    scenarios = {"a": {}, "b": {"days": 2}}
    result = run(orders, lambda orders, days=1: orders(days).sum(), budget=100, scenarios=scenarios)
    result.save(tmp_path / "result.nc")
    loaded = ps.load(tmp_path / "result.nc")
    xr.testing.assert_equal(loaded.tree["scores"].to_dataset(), result.tree["scores"].to_dataset())
    pd.testing.assert_frame_equal(
        quietly(ps.analyze, loaded, ci_prob=0.9).summary(), result.summary()
    )
    pd.testing.assert_frame_equal(loaded.compare("y", best="min"), result.compare("y", best="min"))


def test_decisions_from_few_runs_match_closed_forms():
    """Two independent normal means, and costs that are linear in them."""
    with pm.Model() as model:
        for name in "a", "b":
            pm.Normal(
                name,
                pm.Normal(f"{name}_mean", 0, 100),
                10,
                observed=stats.norm.ppf(np.linspace(0.005, 0.995, 100), 0, 10),
            )

    def cost(a, b, weight=0, fee=0):
        return a() + (2 + weight) * b() + fee

    scenarios = {"base": {}, "other": {"weight": 1, "fee": 0.5}, "dearer": {"fee": 9}}
    result = run(model, cost, budget=300, scenarios=scenarios)
    table = result.compare("y", best="min").set_index("scenario")
    gap = stats.norm(0.5, 1)
    np.testing.assert_allclose(
        table.loc["other", ["lower", "upper"]], gap.ppf([0.05, 0.95]), atol=0.1
    )
    np.testing.assert_allclose(table.probability_best, [gap.sf(0), gap.cdf(0), 0], atol=0.025)
    np.testing.assert_allclose(
        table.expected_regret["base"], gap.expect(lambda x: -x, ub=0), atol=0.02
    )
    shares = result.contributions().query("scenario == 'base'")
    np.testing.assert_allclose(shares.share, [0.2, 0.8, 0], atol=0.02)


def test_an_exported_design_is_evaluated_on_its_whole_fit():
    x = np.random.default_rng(0).normal(size=3000)
    runs = simulate(lambda x, rng: rng.normal(x, 0.01), pd.DataFrame({"x": x}), draws=100)
    del runs["population"]  # as in a design's file, or a result in format 1
    found = rows(ps.analyze(runs, ci_prob=0.9)).loc["performance", FIGURES].astype(float)
    np.testing.assert_allclose(found, np.quantile(x, LEVELS), atol=0.01)
