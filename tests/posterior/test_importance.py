import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from models import exponential_demand as demand
from tests.helpers import assert_estimates, assert_follows, assert_mean, quietly, rows, verdict
from tests.posterior.quadrature import Quadrature, build

COUNTS = [9, 14, 11, 8, 12, 15]
POSTERIOR = stats.gamma(2 + 69, scale=1 / 6.2)
KNOWN = {
    "mean": POSTERIOR.mean(),
    "parametric_variance": POSTERIOR.var(),
    "stochastic_variance": POSTERIOR.mean(),
}


def counts_model():
    return build(lambda: pm.Poisson("count", pm.Gamma("rate", 2, 0.2), observed=COUNTS))


def run(model=None, simulator=None, **options):
    simulator = simulator or ps.batched(lambda rate, rng: rng.poisson(rate))
    options = {"ci_prob": 0.9, "random_seed": 0, "progressbar": False, **options}
    return ps.run(model or counts_model(), simulator, **options)


@pytest.mark.parametrize("method", ["importance", "independence"])
@pytest.mark.parametrize("proposal", ["t", "normal", "prior"])
def test_the_weights_reach_every_estimate(method, proposal):
    result = quietly(run, method=method, proposal=proposal, draws=12_000)
    assert result.tree.attrs["method"] == method
    assert_estimates(result, KNOWN)
    ends = rows(result).loc["performance", ["lower", "upper"]]
    assert list(ends) == pytest.approx(POSTERIOR.interval(0.9), abs=0.06 * 4.5)
    one_run = stats.nbinom(71, 6.2 / 7.2)
    assert result.quantile(0.8).estimate[0] == one_run.ppf(0.8)
    chance = result.probability("y", above=13).estimate
    assert list(chance) == pytest.approx([POSTERIOR.sf(13), one_run.sf(13)], abs=0.025)
    effects = result.tree["random_effects"]["parametric_variance"].values
    assert abs(effects.mean() - POSTERIOR.var()) < 4 * effects.std() < 0.8


def test_the_posterior_group_is_fit_for_arviz():
    tree = ps.fit(counts_model(), method="importance", proposal="prior", random_seed=0)
    weights = np.exp(tree["design"]["log_weight"].values)
    worth = weights.sum() ** 2 / np.sum(weights**2)
    assert_follows(tree["posterior"]["rate"], POSTERIOR.cdf, worth)
    errors = weights / weights.sum() * (tree["design"]["rate"].values - POSTERIOR.mean())
    assert float(az.mcse(tree)["rate"]) == pytest.approx(np.sqrt(np.sum(errors**2)), rel=0.2)


def test_the_example_of_munoz_2009():
    result = run(demand.model, demand.simulator, method="importance", draws=20_000, replications=2)
    assert_estimates(result, {"mean": 22.8333, "total_variance": 32.5247})
    quantile = result.quantile(0.9).iloc[0]
    assert abs(quantile.estimate - 30.19) < 1.25 * (quantile.upper - quantile.lower) < 0.6


def test_the_papers_proposal_is_the_normal_at_the_maximum_likelihood_estimate():
    tree = quietly(ps.fit, demand.model, method="importance", proposal="normal", random_seed=0)
    limit = stats.truncnorm(-np.sqrt(10), np.inf, 3, 3 / np.sqrt(10))
    assert_follows(tree["design"]["rate"].sel(state=3), limit.cdf)


def test_a_simplex_under_each_proposal():
    model = build(
        lambda: pm.Multinomial("y", 90, pm.Dirichlet("p", [1, 2, 1]), observed=[20, 30, 40])
    )
    exact = Quadrature(model)
    for proposal in "t", "normal", "prior":
        tree = quietly(
            ps.fit, model, method="importance", proposal=proposal, draws=4000, random_seed=0
        )
        exact.assert_matches(tree)


def test_100_000_observations_neither_underflow_nor_overflow():
    gaps = np.random.default_rng(0).exponential(1e4, 100_000)
    model = build(lambda: pm.Exponential("gap", pm.Gamma("rate", 1, 1), observed=gaps))
    result = run(model, ps.batched(lambda rate, rng: rng.normal(rate, 1e-7)), method="importance")
    exact = stats.gamma(100_001, scale=1 / (1 + gaps.sum()))
    assert_estimates(result, {"mean": exact.mean(), "parametric_variance": exact.var()})
    assert verdict(result, "importance_ess").value > 3600


@pytest.mark.parametrize("size", [3000, 30_000])
def test_a_hopeless_proposal_is_warned_of(size):
    data = np.random.default_rng(0).normal(5, 1, size)
    model = build(lambda: pm.Normal("x", pm.Normal("rate", 0, 30), observed=data))
    with pytest.warns(ps.PplSimWarning):
        result = run(
            model,
            ps.batched(lambda rate, rng: rng.normal(rate)),
            method="importance",
            proposal="prior",
        )
    assert not verdict(result, "pareto_k").passed
    assert not verdict(result, "importance_ess").passed
    assert "worth" in str(result)


def test_weights_with_missing_runs_and_after_loading(tmp_path):
    simulator = ps.batched(
        lambda rate, rng: np.where(rng.random(len(rate)) < 0.4, np.nan, rng.poisson(rate))
    )
    result = quietly(run, None, simulator, method="importance", proposal="prior", draws=12_000)
    assert_estimates(result, KNOWN)
    result.save(tmp_path / "r.nc")
    assert (
        quietly(ps.analyze, ps.load(tmp_path / "r.nc"), ci_prob=0.9)
        .summary()
        .equals(result.summary())
    )


def test_batch_means_are_equations_27_and_29():
    tree = ps.fit(demand.model, method="independence", draws=4000, chains=1, random_seed=0)
    runs = ps.simulate(
        tree, demand.simulator, draws=4000, replications=1, random_seed=0, progressbar=False
    )
    result = quietly(ps.analyze, runs, intervals="batch_means", batches=8, ci_prob=0.9)
    batches, t = runs["simulation"]["demand"].values.reshape(8, 500), stats.t(7).ppf(0.95)
    mean, quantile = rows(result).loc["mean"], result.quantile(0.9).iloc[0]
    assert mean.method == "batch_means"
    assert mean.upper - batches.mean() == pytest.approx(t * stats.sem(batches.mean(axis=1)))
    assert quantile.upper - quantile.estimate == pytest.approx(
        t * stats.sem(np.sort(batches)[:, 449])
    )
    assert_mean(batches.mean(axis=1), 22.8333)


def test_a_discrete_parameter_needs_the_prior_as_its_proposal():
    model = build(lambda: pm.Binomial("seen", pm.Poisson("size", 20), 0.4, observed=9))
    with pytest.raises(ps.PplSimError, match=r'size is discrete.*proposal="prior"'):
        ps.fit(model, method="importance")
    tree = ps.fit(model, method="importance", proposal="prior", random_seed=0)
    assert_mean(tree["posterior"]["size"], 21, 2000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "gibbs"}, "'importance'"),
        ({"proposal": "t"}, "proposal= is for"),
        ({"method": "importance", "proposal": "cauchy"}, "'normal'"),
        ({"intervals": "batch_means", "batches": 30}, "5 to 20"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        run(**options)
