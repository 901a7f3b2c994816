import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from tests.helpers import assert_follows, assert_mean


def worth(tree, name):
    return float(az.ess(tree, var_names=name)[name].min())


def test_vectors_with_coords_and_deterministics():
    gaps = np.random.default_rng(0).exponential([1, 3], (12, 2))
    with pm.Model(coords={"site": ["north", "south"]}) as model:
        rate = pm.Gamma("rate", 2, 1, dims="site")
        pm.Deterministic("mean_gap", 1 / rate, dims="site")
        pm.Exponential("gap", rate, observed=gaps)
    tree = ps.fit(model, method="nuts", random_seed=0)
    posterior = tree["posterior"].to_dataset()
    assert tree.attrs["method"] == "nuts"
    assert posterior["rate"].shape == (4, 1000, 2)
    known = stats.gamma(14, scale=1 / (1 + gaps[:, 1].sum()))
    assert_follows(posterior["rate"].sel(site="south"), known.cdf, worth(tree, "rate"))
    np.testing.assert_allclose(posterior["mean_gap"], 1 / posterior["rate"])
    np.testing.assert_array_equal(tree["observed_data"]["gap"], gaps)
    again = ps.fit(model, method="nuts", random_seed=0)
    np.testing.assert_array_equal(again["posterior"]["rate"], posterior["rate"])


def test_a_discrete_parameter_is_sampled_until_it_is_worth_the_draws():
    with pm.Model() as model:
        size = pm.Poisson("size", 20)
        pm.Binomial("seen", size, 0.4, observed=9)
    result = ps.run(model, lambda size, rng: rng.normal(size), random_seed=0, progressbar=False)
    assert worth(result.tree, "size") >= 1000
    assert result.checks.passed.all()
    assert_mean(result.tree["posterior"]["size"], 9 + 20 * 0.6, worth(result.tree, "size"))


def test_priors_alone_are_drawn_from():
    with pm.Model() as model:
        level = pm.Normal("level", 3, 1)
        pm.Normal("next", level, 2)
        pm.Poisson("count", 4)
    tree = ps.fit(model, random_seed=0)
    assert tree.attrs["method"] == "prior"
    assert_follows(tree["posterior"]["next"], stats.norm(3, np.sqrt(5)).cdf)
    assert_mean(tree["posterior"]["count"], 4)


def test_a_funnel_is_warned_of():
    with pm.Model() as model:
        scale = pm.Normal("scale", 0, 5)
        x = pm.Normal("x", 0, pm.math.exp(scale), shape=8)
        pm.Normal("y", x, 100, observed=np.zeros(8))
    with pytest.warns(ps.PplSimWarning) as caught:
        ps.fit(model, draws=1000, random_seed=0)
    assert any("R-hat" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("data", [[1.0, -2.0, 3.0], [1.0, 0.0, 3.0]])
def test_impossible_data_are_named(data):
    with pm.Model() as model:
        pm.LogNormal("service", pm.StudentT("mu", 5), pm.HalfNormal("sd"), observed=data)
    with pytest.raises(ps.PplSimError, match=r"service has 1 value with zero.*index 1"):
        ps.fit(model)


def test_models_that_cannot_be_fitted():
    with pytest.raises(ps.PplSimError, match="no parameters"):
        ps.fit(pm.Model())
    with pytest.raises(ps.PplSimError, match=r"must be a pymc\.Model"):
        ps.fit("model")
    with pm.Model() as model:
        pm.Flat("x")
    with pytest.raises(ps.PplSimError, match="flat prior"):
        ps.fit(model)


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_effects_that_sum_to_zero(method):
    y = np.array([-1.5, 0.2, 1.6])
    with pm.Model(coords={"day": range(3)}) as model:
        pm.Normal("y", pm.ZeroSumNormal("effect", 1, dims="day"), 1, observed=y)
    effects = ps.fit(model, method=method, random_seed=0)["posterior"]["effect"]
    # The posterior's sd is 0.58, so 0.06 is four standard errors for 1500 effective draws.
    np.testing.assert_allclose(effects.mean(["chain", "draw"]), (y - y.mean()) / 2, atol=0.06)
