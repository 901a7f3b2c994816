"""Streams that take covariates, against PyMC's own distribution at those covariates."""

import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ppl_sim as ps
from ppl_sim.inputs.streams.conditional import Formula
from ppl_sim.inputs.streams.inversion import VARIATES
from ppl_sim.inputs.streams.sources import Streams
from tests.helpers import assert_estimates, assert_follows, outputs, quietly

pytestmark = pytest.mark.usefixtures("no_compiler")

AGES, WARDS = np.array([30, 45, 60, 80, 52, 67, 41, 75, 58]), np.arange(9) % 3
POINT = {"a": 0.5, "b": 0.02, "u": np.array([-0.3, 0.0, 0.4]), "s": 0.7}


def regression(likelihood):
    with pm.Model() as model:
        age, ward = pm.Data("age", AGES), pm.Data("ward", WARDS)
        a, b, u, s = pm.Normal("a"), pm.Normal("b"), pm.Normal("u", shape=3), pm.HalfNormal("s")
        kind, parameters = likelihood(a + b * age + u[ward], s)
        kind("stay", **parameters, observed=np.ones(9))
    return model


def posterior(draws=3, **values):
    return xr.Dataset(
        {
            name: (("draw", *(f"{name}{i}" for i in range(np.ndim(x)))), np.stack([x] * draws))
            for name, x in (values or POINT).items()
        }
    )


def opened(model, seed=0, **values):
    """As a worker gets it."""
    found = Streams(posterior(**values))
    found.add("stay", [model], "stay", {})
    stream = pickle.loads(pickle.dumps(found.streams["stay"]))
    take = stream.at({name: x[0] for name, x in found.values.items()})(
        np.random.default_rng(seed)
    ).take
    return take, isinstance(stream.sources[0].conditional.parameters, Formula)


def assert_is_from(values, distribution):
    """By a randomised probability integral transform, with PyMC's own distribution function.

    Its uniforms must not be the stream's own.
    """
    values = np.asarray(values)
    points = np.array([values - (values.dtype.kind == "i"), values])
    below, within = np.exp(pm.logcdf(distribution, points).eval(mode="FAST_COMPILE"))
    assert_follows(np.random.default_rng([0, 1]).uniform(below, within), stats.uniform.cdf)


LIKELIHOODS = {
    "normal": lambda x, s: (pm.Normal, {"mu": x, "sigma": s}),
    "lognormal": lambda x, s: (pm.LogNormal, {"mu": x, "sigma": s * pt.sqrt(pt.softplus(x))}),
    "exponential": lambda x, s: (pm.Exponential, {"lam": pt.exp(-x)}),
    "gamma": lambda x, s: (pm.Gamma, {"alpha": 1 / s**2, "beta": pt.exp(-x) / s**2}),
    "gamma by its moments": lambda x, s: (pm.Gamma, {"mu": pt.exp(x), "sigma": s}),
    "weibull": lambda x, s: (pm.Weibull, {"alpha": 1 + s, "beta": pt.exp(x)}),
    "poisson": lambda x, s: (pm.Poisson, {"mu": pt.exp(x)}),
    "bernoulli": lambda x, s: (pm.Bernoulli, {"logit_p": x - 2}),
    "binomial": lambda x, s: (pm.Binomial, {"n": 200, "p": pt.sigmoid(x)}),
    "negative binomial": lambda x, s: (pm.NegativeBinomial, {"mu": pt.exp(2 * x), "alpha": 3 * s}),
    "logistic": lambda x, s: (pm.Logistic, {"mu": x, "s": s}),
    "truncated": lambda x, s: (pm.TruncatedNormal, {"mu": x, "sigma": s, "lower": 0.9}),
    "zero-inflated": lambda x, s: (pm.ZeroInflatedPoisson, {"psi": s / (1 + s), "mu": pt.exp(x)}),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_stream_follows_its_likelihood_at_the_covariates(name):
    stay, is_written = opened(regression(LIKELIHOODS[name]))
    kind, parameters = LIKELIHOODS[name](pt.as_tensor(0.5 + 0.02 * 70.5 + 0.4), pt.as_tensor(0.7))
    assert_is_from([stay(age=70.5, ward=2) for _ in range(1000)], kind.dist(**parameters))
    assert is_written or name in ("truncated", "zero-inflated")


@given(st.floats(0.01, 5000), st.floats(0.05, 50), st.integers(0, 3000), st.floats(0, 1))
def test_counts_are_the_quantiles_of_their_uniforms(mean, shape, trials, p):
    cases = {
        "PoissonRV": (stats.poisson, (mean,)),
        "NegBinomialRV": (stats.nbinom, (shape, shape / (shape + mean / 10))),
        "BinomialRV": (stats.binom, (trials, round(p, 6))),
    }
    for name, (exact, parameters) in cases.items():
        variate = VARIATES[name](np.random.default_rng(0))
        expected = exact.ppf(np.random.default_rng(0).random(20), *parameters)
        assert [variate(*parameters) for _ in range(20)] == expected.tolist()


@pytest.mark.parametrize("name", ["gamma", "poisson", "truncated"])
def test_the_nth_call_has_the_same_luck_whatever_came_before(name):
    model = regression(LIKELIHOODS[name])
    one, other, whole = (opened(model)[0] for _ in range(3))
    ages = np.linspace(20, 120, 70)
    first = [one(age=age, ward=0) for age in ages]
    other(69, age=200, ward=1)
    assert other(age=120, ward=0) == first[-1]
    np.testing.assert_array_equal(whole(age=ages, ward=0), first)


def test_rows_centring_constant_data_and_categories():
    design = np.random.default_rng(0).normal(size=(9, 3))
    with pm.Model(coords={"stay_values": ["short", "long"]}) as model:
        x, age, exposure = (
            pm.Data("x", design),
            pm.Data("age", 1.0 * AGES),
            pm.Data("exposure", np.ones(9)),
        )
        u, b = pm.Normal("u", shape=3), pm.Normal("b")
        mean = exposure * (x @ u + b * (age - age.mean()) / age.std() + x[:, 0])
        pm.Normal("stay", mean, 1e-9, observed=np.ones(9))
    stay, is_written = opened(model, u=POINT["u"], b=2.0)
    expected = POINT["u"] @ [1, 2, 3] + 2 * (70 - AGES.mean()) / AGES.std() + 1
    assert is_written
    assert stay(x=[1, 2, 3], age=70) == pytest.approx(expected)
    assert stay(x=[[1, 2, 3]] * 3, age=70, exposure=2) == pytest.approx([2 * expected] * 3)
    with pytest.raises(ps.PplSimError, match="shapes"):
        stay(x=[1, 2, 3, 4], age=70)
    with pm.Model(coords={"stay_values": ["short", "long"]}) as model:
        logits = pm.Data("age", 1.0 * AGES)[:, None] * pm.Normal("u", shape=2)
        pm.Categorical("stay", pm.math.softmax(logits, axis=-1), observed=WARDS % 2)
    long = opened(model, u=np.array([0, 0.01]))[0](1000, age=100) == "long"
    assert_is_from(long.astype(int), pm.Bernoulli.dist(logit_p=1.0))


@pytest.mark.parametrize(
    ("covariates", "said"),
    [
        ({}, "needs a value for age, ward"),
        ({"age": 70}, "needs a value for ward.*takes: age, ward"),
        ({"age": 70, "ward": 0, "sex": 1}, "no covariate sex.*age, ward"),
        ({"age": 70, "ward": -1}, "ward=-1"),
        ({"age": 70, "ward": 3}, "counts from 0"),
        ({"age": 70, "ward": 0.5}, "ward=0.5"),
        ({"age": np.nan, "ward": 0}, "finite"),
        ({"age": "old", "ward": 0}, "age='old'"),
        ({"age": [1, 2], "ward": [0, 1, 2]}, "do not suit"),
    ],
)
def test_what_a_stream_refuses(covariates, said):
    with pytest.raises(ps.PplSimError, match=said):
        opened(regression(LIKELIHOODS["poisson"]))[0](**covariates)


def test_a_covariate_that_is_no_pm_data_is_refused():
    model = regression(lambda x, s: (pm.Normal, {"mu": x + s * np.arange(9), "sigma": s}))
    with pytest.raises(ps.PplSimError, match="Declare every covariate"):
        outputs(lambda stay: stay(age=1, ward=0), posterior(), model=model)


def test_workers_and_batches_give_the_same_runs():
    def single(stay, age):
        return stay(3, age=age, ward=1).sum()

    options = {"model": regression(LIKELIHOODS["lognormal"]), "scenarios": {"a": {"old": 30}}}
    found = [
        outputs(f, posterior(5), cores=cores, **options)
        for f, cores in [
            (lambda stay, old: single(stay, old), 1),
            (lambda stay, old: single(stay, old), 2),
            (ps.batched(lambda stay, old: stay(3, age=old, ward=1).sum(axis=1), size=2), 1),
        ]
    ]
    assert found[0].equals(found[1])
    xr.testing.assert_allclose(found[0], found[2])


def test_covariates_given_to_a_stream_that_could_do_without_them_reach_the_metamodel():
    """The data's doses are all 0, so the stream's own mean says nothing of the slope."""
    with pm.Model() as model:
        mean = pm.Normal("a") + pm.Normal("b") * pm.Data("dose", np.zeros(4))
        pm.Normal("effect", mean, observed=np.zeros(4))
    draws = np.random.default_rng(0).normal(size=(2, 4000))
    table = xr.Dataset({"a": ("draw", draws[0]), "b": ("draw", draws[1])})
    options = {
        "posterior": table,
        "budget": 600,
        "cores": 1,
        "random_seed": 0,
        "progressbar": False,
    }
    result = quietly(ps.run, model, lambda effect: effect(dose=2), **options)
    assert result.summary().method[0] == "metamodel"
    assert_estimates(result, {"parametric_variance": np.var(draws[0] + 2 * draws[1])})


def test_a_scenario_s_covariate_is_centred_as_the_data_were():
    with pm.Model() as model:
        age = pm.Data("age", 1.0 * AGES)
        pm.Normal("stay", pm.Normal("b") * (age - age.mean()), 1e-9, observed=np.ones(9))
    scenarios = {"young": {"age": 30.0}, "old": {"age": 80.0}}
    found = outputs(lambda stay: stay(), posterior(b=2.0), model=model, scenarios=scenarios)
    np.testing.assert_allclose(
        found["y"].mean(["draw", "replication"]), 2 * ([30, 80] - AGES.mean())
    )
