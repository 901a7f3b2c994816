import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import ppl_sim as ps
from tests.helpers import assert_estimates, assert_follows, outputs, quietly, rates, simulate


def given(forecast, draws=1000, **options):
    found = outputs(
        lambda x: x, rates(draws), scenarios={"a": {"x": forecast}}, draws=draws, **options
    )
    return found.to_dataarray().values[:, 0].squeeze()


@pytest.mark.parametrize(
    ("forecast", "cdf"),
    [
        (lambda: stats.gamma(3, scale=2), stats.gamma(3, scale=2).cdf),
        (lambda: stats.Normal(mu=1, sigma=2), stats.norm(1, 2).cdf),
        (lambda: pm.Gamma.dist(3, 0.5), stats.gamma(3, scale=2).cdf),
        (lambda: pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3).cdf),
        (lambda: pm.Normal.dist(pm.Normal.dist(0, 3), 4), stats.norm(0, 5).cdf),
    ],
)
def test_a_forecast_is_drawn_once_for_each_draw(forecast, cdf):
    found = given(forecast())
    assert (found == found[:, :1]).all()
    assert_follows(found[:, 0], cdf)


def test_vectors_and_whole_numbers():
    for forecast in stats.norm([0, 100], 1), pm.Normal.dist(np.array([0, 100]), 1):
        assert list(given(forecast, 50).mean(axis=(1, 2))) == pytest.approx([0, 100], abs=1)
    found = outputs(lambda n: isinstance(n, int), scenarios={"a": {"n": stats.poisson(3)}})
    assert found["y"].all()


def test_it_counts_as_parametric_and_moves_together_in_the_scenarios():
    scenarios = {"a": {"x": stats.gamma(4)}, "b": {"x": pm.Gamma.dist(9, 1)}, "c": {"x": 0}}
    simulator = ps.batched(lambda rate, x, rng: rng.normal(rate + x))
    runs = simulate(simulator, rates(4000), scenarios=scenarios, draws=4000)
    for scenario, variance in zip("abc", (9, 14, 5), strict=True):
        truth = {"parametric_variance": variance, "stochastic_variance": 1}
        assert_estimates(ps.analyze(runs), truth, scenario=scenario)
    assert stats.spearmanr(
        *runs["forecasts"].to_dataset().to_dataarray().values
    ).statistic == pytest.approx(1)


def test_forecasts_are_replayed_resumed_and_sent_to_workers(tmp_path):
    def simulator(x, rng):
        return rng.normal(x)

    options = {"scenarios": {"a": {"x": pm.Normal.dist(5, 2)}}, "checkpoint": tmp_path / "c"}
    simulate(simulator, rates(), draws=10, **options)
    runs = simulate(simulator, rates(), draws=30, cores=2, **options)
    fresh = simulate(simulator, rates(), draws=30, scenarios=options["scenarios"])
    xr.testing.assert_identical(runs["simulation"], fresh["simulation"])
    quietly(ps.analyze, runs).save(tmp_path / "r.nc")
    assert (
        ps.replay(ps.load(tmp_path / "r.nc"), simulator, 20, 1) == runs["simulation"]["y"][0, 20, 1]
    )
    with pytest.raises(ps.PplSimError, match="the setting x"):
        simulate(simulator, rates(), **options | {"scenarios": {"a": {"x": pm.Normal.dist(6, 2)}}})


def test_what_is_no_forecast():
    with pm.Model() as model:
        pm.Poisson("n", pm.Gamma("rate", 2, 1), observed=[1, 2])
    for value, method, cause in [
        (2 * model["rate"], "auto", "not a model's variable"),
        (stats.gamma, "auto", "cannot be drawn from"),
        (pm.Flat.dist(), "auto", "cannot be drawn from"),
        (stats.norm(), "mle", 'method="mle"'),
    ]:
        with pytest.raises(ps.PplSimError, match=cause):
            ps.run(model, lambda x: x, scenarios={"a": {"x": value}}, method=method)


def test_one_behind_a_stream_is_an_input_of_its_own():
    """The mean is rate x growth, with relative variances of 1/400 and 1/100."""
    with pm.Model() as model:
        growth = pm.Data("growth", 1.0)
        pm.Poisson("calls", growth * pm.Gamma("rate", 1, 0.1), observed=[10] * 40)
    result = quietly(
        ps.run,
        model,
        lambda calls: calls(10).mean(),
        scenarios={"base": {"growth": stats.gamma(100, scale=0.01)}},
        budget=600,
        random_seed=0,
        progressbar=False,
    )
    shares = result.contributions().set_index("input").share
    assert [shares["calls"], shares["growth"]] == pytest.approx([0.2, 0.8], abs=0.04)
