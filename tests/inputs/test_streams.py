import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph import graph_replace
from scipy import stats

import ppl_sim as ps
from ppl_sim.inputs.graph import batch_function
from ppl_sim.inputs.streams.stream import Source, Stream
from tests.helpers import Z, assert_follows, assert_mean, outputs, quietly, rates
from tests.posterior.quadrature import build

X = np.array([0.7, 2.1, 0.4, 1.3, 2.9, 0.9, 1.6])
COUNTS = np.array([3, 0, 9, 2, 4, 1, 2])


def variates(model, posterior, size=4000):
    """From the stream y, at the posterior's first draw."""
    seen = []
    options = {"draws": 3, "replications": 1, "cores": 1}
    outputs(lambda y: seen.append(y(size)) or 0, posterior, model=model, **options)
    return seen[0]


def assert_has_pymcs_distribution(values, variable, model, point):
    """By PyMC's logp for counts, and by its integral for continuous values."""
    discrete = values.dtype.kind != "f"
    grid = (
        np.arange(values.max() + 1)
        if discrete
        else np.quantile(values, np.linspace(0.005, 0.995, 3000))
    )
    value = variable.type()
    # The parameters go in first, since pm.logp may copy the variables that it is given.
    fixed = {v: pt.constant(point[v.name], dtype=v.dtype) for v in model.free_RVs}
    logp = pm.logp(graph_replace(variable, fixed, strict=False), value, warn_rvs=False)[0]
    filled = np.broadcast_to(grid[:, None], (len(grid), *model.rvs_to_values[variable].type.shape))
    density = np.exp(batch_function([value], [logp], logp=True)(filled)[0])
    if discrete:
        distance = np.abs(np.cumsum(np.bincount(values) / len(values) - density)).max()
    else:
        mass = np.diff(grid) * (density[1:] + density[:-1]) / 2
        distance = np.abs(np.cumsum(mass - 0.99 / len(mass))).max()
    assert distance < 2.3 / np.sqrt(len(values))  # Kolmogorov's test at the level of Z


@pytest.mark.parametrize(
    ("family", "data"),
    [
        *((name, X) for name in ("exponential", "gamma", "lognormal", "weibull", "normal")),
        ("poisson", COUNTS),
        ("negative_binomial", COUNTS),
        ("bernoulli", COUNTS > 2),
        ("categorical", COUNTS % 3),
        ("empirical", COUNTS % 3),
    ],
)
def test_each_familys_stream_has_its_likelihoods_distribution(family, data):
    model = ps.input_model("y", data, family)
    tree = quietly(ps.fit, model, method="importance", draws=4, chains=1, random_seed=0)[
        "posterior"
    ]
    posterior = tree.to_dataset().isel(draw=[0, 0, 0])
    point = {name: variable.values[0, 0] for name, variable in posterior.items()}
    assert_has_pymcs_distribution(variates(model, posterior), model["y"], model, point)


LIKELIHOODS = {
    "beta": lambda r: pm.Beta("y", r, 2, observed=X / 3),
    "binomial": lambda r: pm.Binomial("y", 12, 1 / r, observed=COUNTS),
    "geometric": lambda r: pm.Geometric("y", 1 / r, observed=COUNTS + 1),
    "triangular": lambda r: pm.Triangular("y", lower=0, c=r, upper=30, observed=X),
    "uniform": lambda r: pm.Uniform("y", -1, r, observed=X),
    "the same for all": lambda r: pm.Exponential("y", r * np.ones(7), observed=X),
    "student t": lambda r: pm.StudentT("y", r, mu=r, sigma=2, observed=X),
    "truncated": lambda r: pm.Truncated("y", pm.Exponential.dist(1 / r), 0.2, 3, observed=X),
    "truncated normal": lambda r: pm.TruncatedNormal("y", r, 9, lower=0, observed=X),
    "truncated gamma": lambda r: pm.Truncated("y", pm.Gamma.dist(r, 3), upper=3, observed=X),
    "mixture": lambda r: pm.Mixture(
        "y", [0.3, 0.7], [pm.Exponential.dist(1), pm.Gamma.dist(r, 2)], observed=X
    ),
    "normal mixture": lambda r: pm.NormalMixture(
        "y", [0.3, 0.7], r * np.array([0.7, 1]), 1, observed=X
    ),
    "zero-inflated": lambda r: pm.ZeroInflatedPoisson("y", 0.8, r, observed=COUNTS),
    "custom": lambda r: pm.CustomDist(
        "y", r, dist=lambda r, size: pm.Exponential.dist(r, size=size) + 0.1, observed=X
    ),
    "no parameters": lambda r: pm.Gamma("y", 2, 3, observed=X),
}


def with_likelihood(declare):
    return build(lambda: declare(pm.Gamma("rate", 20, 2)))


@pytest.mark.parametrize("declare", LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_any_likelihood_gives_a_stream(declare):
    model = with_likelihood(declare)
    assert_has_pymcs_distribution(variates(model, rates(3)), model["y"], model, rates(3).iloc[0])


def test_a_censored_likelihood_gives_the_uncensored_quantity():
    upper = np.where(X > 2, X, np.inf)
    model = with_likelihood(
        lambda r: pm.Censored("y", pm.Weibull.dist(2, r), None, upper, observed=X)
    )
    assert_follows(variates(model, rates(3)), stats.weibull_min(2, scale=rates(3).rate[0]).cdf)


def test_a_multivariate_likelihood_gives_vectors():
    covariance = [[1, 0.8], [0.8, 1]]
    model = with_likelihood(
        lambda r: pm.MvNormal("y", r * np.ones(2), covariance, observed=np.ones((5, 2)))
    )
    found = variates(model, rates(3))
    assert found.shape == (4000, 2)
    assert_mean((found - rates(3).rate[0]).prod(axis=1), 0.8)


@pytest.mark.parametrize(
    "declare",
    [
        lambda r: pm.Poisson("y", r * X, observed=COUNTS),
        lambda r: pm.Weibull("y", 2, r * X[:2], observed=np.ones((4, 2))),
        lambda r: pm.StudentT("y", 3, mu=r * X[:2], observed=X[:2]),
        lambda r: pm.StudentT("y", 3, mu=r * X[:2], observed=np.ones((4, 2))),
        lambda r: pm.Truncated("y", pm.Exponential.dist(r), upper=X + 1, observed=X),
        lambda r: pm.NormalMixture("y", [0.3, 0.7], r * np.outer(X, [0, 1]), 1, observed=X),
        lambda r: pm.Normal("y", pm.Normal("x", r, observed=X), observed=X),
    ],
)
def test_parameters_that_differ_by_observation_are_refused(declare):
    with pytest.raises(ps.PplSimError, match=r"differ by observation.*take the parameters"):
        variates(with_likelihood(declare), rates(3))


@given(st.lists(st.none() | st.integers(0, 300), max_size=30))
def test_variates_come_in_one_order_however_they_are_asked_for(requests):
    opener = Stream("x", (Source("GammaRV", ("a", "b"), None),), None).at({"a": 2, "b": 3})
    stream, whole = (opener(np.random.default_rng(0)).take for _ in range(2))
    found = [x for size in requests for x in ([stream()] if size is None else stream(size))]
    assert found == list(whole(len(found)))
    assert type(stream()) is float


def test_streams_stay_in_step_across_scenarios_and_are_independent():
    with pm.Model() as model:
        rate = pm.Gamma("rate", 20, 2)
        pm.Normal("a", rate, observed=X)
        pm.Normal("b", rate, observed=X)

    def simulator(a, b, rate, rng, extra):
        first = a() - rate
        a(extra), rng.random(extra)
        return {"a": first, "b": b() - rate}

    found = outputs(
        simulator, rates(), model=model, scenarios={"0": {"extra": 0}, "1": {"extra": 500}}
    )
    np.testing.assert_array_equal(found["b"][0], found["b"][1])
    assert abs((found["a"] * found["b"])[0].mean()) < Z / np.sqrt(1000)
    assert_follows(found["b"][0], stats.norm.cdf)


def test_what_a_stream_cannot_do_is_refused():
    model = with_likelihood(LIKELIHOODS["the same for all"])
    with pytest.raises(ps.PplSimError, match="Pass model="):
        outputs(lambda y: y(), quietly(ps.fit, model))
    with pytest.raises(ps.PplSimError, match="needs rate"):
        outputs(lambda y: y(), rates(3).rename(columns={"rate": "r"}), model=model)
    with pytest.raises(ps.PplSimError, match="would not reach the stream"):
        outputs(lambda y, rate: y(), model=model, scenarios={"busy": {"rate": 3}})
    with pytest.raises(ps.PplSimError, match="how many variates"):
        outputs(lambda y: y(2.5), model=model)
