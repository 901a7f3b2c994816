import arviz as az
import pandas as pd
import pymc as pm
import pytest

import ppl_sim as ps
from models import sporadic_demand
from tests.helpers import assert_estimates, rates, rows


def test_sporadic_demand_gives_the_known_answers():
    result = ps.run(
        sporadic_demand.model,
        sporadic_demand.simulator,
        draws=4000,
        ci_prob=0.9,
        random_seed=0,
        progressbar=False,
    )
    known = {"mean": 95.333, "parametric_variance": 558.598, "stochastic_variance": 380.667}
    assert_estimates(result, known)
    interval = rows(result).loc["performance", ["lower", "upper"]]
    assert list(interval) == pytest.approx([60.5, 137.4], abs=0.04 * 77)
    assert "rate" in az.summary(result.tree).index


def test_run_is_the_three_steps():
    def simulator(rate, rng):
        return rng.poisson(rate)

    with pm.Model() as model:
        pm.Gamma("rate", 20, 2)
    runs = ps.simulate(ps.fit(model, random_seed=3), simulator, random_seed=3, progressbar=False)
    result = ps.run(model, simulator, random_seed=3, progressbar=False)
    pd.testing.assert_frame_equal(result.summary(), ps.analyze(runs, random_seed=3).summary())


def test_a_supplied_posterior_skips_the_fit(capsys):
    result = ps.run(None, lambda rate, rng: rng.poisson(rate), posterior=rates(), random_seed=0)
    assert result.tree["simulation"].sizes["draw"] == 200
    assert "1000/1000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("simulator", "options", "cause"),
    [
        (lambda rat: 0, {}, "Did you mean 'rate'"),
        (lambda rate: 0, {"draws": 2}, "too few"),
        (lambda rate: 0, {"ci_prob": 2}, "ci_prob"),
    ],
)
def test_mistakes_are_found_before_the_fit(simulator, options, cause):
    with pm.Model() as unfittable:
        pm.Flat("rate")
    with pytest.raises(ps.PplSimError, match=cause):
        ps.run(unfittable, simulator, **options)


def test_an_error_after_the_fit_keeps_it():
    with pm.Model() as model:
        pm.Gamma("rate", 20, 2)
    options = {"draws": 100, "random_seed": 0, "progressbar": False, "cores": 1}
    with pytest.raises(ps.PplSimError, match="`tree` holds the fit") as caught:
        ps.run(model, lambda rate: 1 / 0, **options)
    mended = ps.deterministic(lambda rate: rate)
    resumed = ps.run(None, mended, posterior=caught.value.tree, **options)
    assert resumed.summary().equals(ps.run(model, mended, **options).summary())
