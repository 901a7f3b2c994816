"""Each rule against quadrature of PyMC's own density, which shares no code with the rules."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import ppl_sim as ps
from ppl_sim.posterior.blocks import split
from ppl_sim.posterior.conjugate import solve
from tests.helpers import assert_follows, assert_mean, quietly
from tests.posterior.quadrature import Quadrature, build

X = np.array([0.7, 2.1, 0.4, 1.3, 3.2, 0.9, 1.6])
COUNTS = np.array([3, 0, 5, 2, 4, 1, 2])
FLAGS = np.array([1, 1, 0, 1, 1, 0, 1])
GROUP = np.array([0, 1, 1, 0, 1, 0, 0])
exp, sqrt = pm.math.exp, pm.math.sqrt


def both(kind, variance, sd, mean):
    sigma = sd(variance())
    return kind("y", mean(sigma), sigma, observed=X)


def precision_form():
    tau = pm.Gamma("a", 2, 3)
    pm.Normal("y", pm.Normal("b", 1, tau=0.5 * tau), tau=tau, observed=X)


RULES = {
    "exponential": lambda: pm.Exponential("y", pm.Gamma("a", 2, 3), observed=X),
    "exponential prior": lambda: pm.Exponential("y", pm.Exponential("a", 3), observed=X),
    "mean and sd of prior": lambda: pm.Exponential("y", pm.Gamma("a", mu=2, sigma=1), observed=X),
    "flat rate": lambda: pm.Exponential("y", pm.HalfFlat("a"), observed=X),
    "flat log rate": lambda: pm.Exponential(
        "y", pm.Deterministic("r", exp(pm.Flat("a"))), observed=X
    ),
    "flat log mean": lambda: pm.Exponential("y", scale=exp(pm.Flat("a")), observed=X),
    "inverse gamma mean": lambda: pm.Exponential("y", scale=pm.InverseGamma("a", 2, 3), observed=X),
    "indexed rates": lambda: pm.Exponential("y", pm.Gamma("a", [2, 5], 3)[GROUP], observed=X),
    "broadcast rates": lambda: pm.Exponential(
        "y", pm.Gamma("a", 2, 3, shape=2), observed=X[:6].reshape(3, 2)
    ),
    "data container": lambda: pm.Exponential(
        "y", pm.Gamma("a", 2, pm.Data("b", 3.0)), observed=pm.Data("x", X)
    ),
    "known shape": lambda: pm.Gamma("y", 1 + COUNTS / 2, pm.Gamma("a", 2, 3), observed=X),
    "poisson": lambda: pm.Poisson("y", pm.Gamma("a", 2, 3), observed=COUNTS),
    "exposures": lambda: pm.Poisson(
        "y", X * pm.Gamma("a", 2, 3, shape=2)[GROUP] / 4, observed=COUNTS
    ),
    "poisson flat log": lambda: pm.Poisson("y", 2 * exp(pm.Flat("a")), observed=COUNTS),
    "bernoulli": lambda: pm.Bernoulli("y", pm.Beta("a", 2, 3), observed=FLAGS),
    "binomial": lambda: pm.Binomial(
        "y", COUNTS + FLAGS, pm.Beta("a", 2, 3, shape=2)[GROUP], observed=COUNTS
    ),
    "an element with no data": lambda: pm.Binomial(
        "y", 10, pm.Uniform("a", shape=2)[1:], observed=[3]
    ),
    "cut beta": lambda: pm.Binomial("y", 40, pm.Uniform("a", 0.8, 0.95), observed=38),
    "cut beta, far tail": lambda: pm.Binomial("y", 400, pm.Uniform("a", 0.8, 0.95), observed=200),
    "cut beta prior": lambda: pm.Bernoulli(
        "y", pm.Truncated("a", pm.Beta.dist(2, 3), 0.2, 0.7), observed=FLAGS
    ),
    "categorical": lambda: pm.Categorical("y", pm.Dirichlet("a", [1, 2, 3]), observed=COUNTS % 3),
    "rows": lambda: pm.Categorical("y", pm.Dirichlet("a", [[1, 2], [3, 1]])[GROUP], observed=FLAGS),
    "multinomial": lambda: pm.Multinomial(
        "y", [6, 4], pm.Dirichlet("a", [1, 2, 3]), observed=[[1, 2, 3], [4, 0, 0]]
    ),
    "mean": lambda: pm.Normal("y", pm.Normal("a", 1, 2), 1 + GROUP, observed=X),
    "means": lambda: pm.Normal("y", pm.Normal("a", [1, -1], 2)[GROUP], 0.7, observed=X),
    "flat mean": lambda: pm.LogNormal("y", pm.Flat("a"), 0.7, observed=X),
    "precision": lambda: pm.Normal("y", 1, tau=pm.Gamma("a", 2, 3), observed=X),
    "variance": lambda: pm.LogNormal("y", 0.2, pm.InverseGamma("a", 2, 3) ** 0.5, observed=X),
    "flat sd": lambda: pm.Normal("y", 1, pm.HalfFlat("a"), observed=X),
    "normal inverse gamma": lambda: both(
        pm.Normal, lambda: pm.InverseGamma("a", 2, 3), sqrt, lambda s: pm.Normal("b", 3, s / 2)
    ),
    "lognormal, both": lambda: both(
        pm.LogNormal, lambda: pm.InverseGamma("a", 2, 3), sqrt, lambda s: pm.Normal("b", 3, 2 * s)
    ),
    "normal gamma": precision_form,
    "both flat": lambda: both(pm.Normal, lambda: pm.Flat("a"), exp, lambda s: pm.Flat("b")),
}


@pytest.mark.parametrize("declare", RULES.values(), ids=RULES)
def test_rules_agree_with_quadrature(declare):
    model = build(declare)
    tree, known = (
        quietly(ps.fit, model, method="exact", draws=20_000, random_seed=0),
        Quadrature(model),
    )
    assert tree.attrs["method"] == "exact"
    known.assert_matches(tree)
    (block,) = split(model)
    evidence = solve(block).log_evidence
    assert (
        np.isnan(evidence)
        if block.improper
        else evidence == pytest.approx(known.log_evidence, abs=1e-3)
    )


def with_rate(then):
    return lambda: then(pm.Gamma("a", 2, 3))


NEAR_MISSES = {
    "a scale for a rate": with_rate(lambda a: pm.Exponential("y", scale=a, observed=X)),
    "a gamma's scale": with_rate(lambda a: pm.Gamma("y", 2, 1 / a, observed=X)),
    "a gamma's shape": with_rate(lambda a: pm.Gamma("y", a, 2, observed=X)),
    "a gamma's mean": with_rate(lambda a: pm.Gamma("y", mu=a, sigma=1, observed=X)),
    "multiplied": with_rate(lambda a: pm.Exponential("y", 2 * a, observed=X)),
    "squared": with_rate(lambda a: pm.Poisson("y", a * a, observed=COUNTS)),
    "shifted": with_rate(lambda a: pm.Poisson("y", a + 1, observed=COUNTS)),
    "exponentiated": with_rate(lambda a: pm.Poisson("y", exp(a), observed=COUNTS)),
    "a second child": with_rate(
        lambda a: (pm.Exponential("y", a, observed=X), pm.Poisson("z", a, observed=COUNTS))
    ),
    "a child without data": with_rate(
        lambda a: (pm.Exponential("y", a, observed=X), pm.Normal("b", a))
    ),
    "a potential": with_rate(
        lambda a: (pm.Exponential("y", a, observed=X), pm.Potential("p", -5 * a))
    ),
    "censored": with_rate(
        lambda a: pm.Censored("y", pm.Exponential.dist(a), None, 1, observed=X.clip(0, 1))
    ),
    "truncated": with_rate(
        lambda a: pm.Truncated("y", pm.Exponential.dist(a), upper=3.5, observed=X)
    ),
    "missing": with_rate(lambda a: pm.Exponential("y", a, observed=np.append(X, np.nan))),
    "a hyperprior": with_rate(lambda a: pm.Exponential("y", pm.Gamma("b", 2, a), observed=X)),
    "a gamma on the sd": with_rate(lambda a: pm.Normal("y", 1, a, observed=X)),
    "a gamma on the variance": with_rate(lambda a: pm.Normal("y", 1, sqrt(a), observed=X)),
    "a prior for the mean that ignores the noise": with_rate(
        lambda a: pm.Normal("y", pm.Normal("b"), tau=a, observed=X)
    ),
    "a truncated prior": lambda: pm.Exponential(
        "y", pm.Truncated("a", pm.Exponential.dist(3), 0.1, 0.5), observed=X
    ),
    "one minus p": lambda: pm.Bernoulli("y", 1 - pm.Beta("a", 2, 3), observed=FLAGS),
    "half of p": lambda: pm.Bernoulli("y", pm.Beta("a", 2, 3) / 2, observed=FLAGS),
    "a logit": lambda: pm.Bernoulli("y", logit_p=pm.Beta("a", 2, 3), observed=FLAGS),
    "reversed shares": lambda: pm.Categorical(
        "y", pm.Dirichlet("a", [1, 2, 3])[::-1], observed=COUNTS % 3
    ),
    "a slope": lambda: pm.Normal("y", pm.Normal("a") * X, 1, observed=COUNTS),
    "a folded mean": lambda: pm.Normal("y", sqrt(pm.Normal("a", 3, 0.5) ** 2), 1, observed=X),
}
# Compiling for NUTS takes seconds a model, so it sees one of each kind and the rest go through the
# independence sampler.
BY_NUTS = [
    "a scale for a rate",
    "shifted",
    "a second child",
    "a potential",
    "censored",
    "truncated",
    "missing",
    "a hyperprior",
]


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", NEAR_MISSES)
def test_near_misses_are_sampled_and_right(name):
    model = build(NEAR_MISSES[name])
    with pytest.raises(ps.PplSimError, match=r"No closed form.*'y"):
        ps.fit(model, method="exact")
    tree = quietly(
        ps.fit, model, method="auto" if name in BY_NUTS else "independence", random_seed=0
    )
    assert tree.attrs["method"] == ("nuts" if name in BY_NUTS else "independence")
    Quadrature(model).assert_matches(tree)


def test_an_ordered_prior_is_not_taken_at_its_word():
    with pm.Model() as model:
        mean = pm.Normal(
            "a", shape=2, transform=pm.distributions.transforms.ordered, initval=[0, 1]
        )
        pm.Normal("y", mean[GROUP], observed=X)
    with pytest.raises(ps.PplSimError, match="No closed form"):
        ps.fit(model, method="exact")


@pytest.mark.parametrize(
    "declare",
    [
        lambda: pm.Poisson("y", exp(pm.Flat("a")), observed=[0, 0]),
        lambda: pm.Exponential("y", pm.HalfFlat("a", shape=3)[GROUP], observed=X),
        lambda: pm.Normal("y", pm.Flat("a", shape=3)[GROUP], observed=X),
        lambda: pm.Normal("y", pm.Flat("b"), exp(pm.Flat("a")), observed=[1.5]),
        lambda: pm.Normal("y", pm.Flat("b"), exp(pm.Flat("a")), observed=[0.1] * 7),
        lambda: pm.Normal("y", pm.Flat("b"), pm.HalfFlat("a"), observed=[1.0, 2.0]),
    ],
)
def test_an_improper_posterior_is_an_error(declare):
    with pytest.raises(ps.PplSimError, match="posterior of a is improper"):
        ps.fit(build(declare))


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(
    "declare",
    [
        with_rate(lambda a: pm.Exponential("y", a, observed=[1.0, -1.0])),
        with_rate(lambda a: pm.Poisson("y", a, observed=[1, -1])),
        lambda: pm.Binomial("y", 3, pm.Beta("a", 1, 1), observed=[1, 4]),
        lambda: pm.Categorical("y", pm.Dirichlet("a", [1, 1]), observed=[1, 2]),
        lambda: pm.LogNormal("y", pm.Normal("a"), observed=[1.0, 0.0]),
    ],
)
def test_impossible_data_have_no_closed_form(declare, method):
    with pytest.raises(ps.PplSimError, match="y has 1 value with zero"):
        ps.fit(build(declare), method=method)


def test_each_block_goes_its_own_way():
    with pm.Model() as model:
        pm.Poisson("count", rate := pm.Gamma("rate", 2, 3), observed=COUNTS)
        NEAR_MISSES["a scale for a rate"]()
        pm.Deterministic("product", rate * pm.Uniform("guess"))
    result = ps.run(
        model, lambda product, a, rng: rng.normal(product + a), random_seed=0, progressbar=False
    )
    assert result.tree.attrs["method"] == "mixed"
    assert "count (exact), y (nuts), guess (prior)" in " ".join(str(result).split())
    assert_follows(result.tree["posterior"]["rate"], stats.gamma(19, scale=0.1).cdf)
    assert_mean(result.tree["posterior"]["product"], 0.95)


def test_a_conjugate_fit_compiles_nothing(monkeypatch):
    with pm.Model() as model:
        RULES["flat log rate"]()
        pm.Beta("guess", 2, 2)
    monkeypatch.setattr(pytensor.compile.maker.FunctionMaker, "__init__", None)
    assert ps.fit(model, random_seed=0).attrs["method"] == "mixed"


@given(st.lists(st.integers(0, 30), min_size=1, max_size=6), st.floats(0.1, 9), st.floats(0.1, 9))
def test_the_evidence_of_counts_is_the_product_of_their_predictions(counts, a, b):
    (block,) = split(build(lambda: pm.Poisson("y", pm.Gamma("a", a, b), observed=counts)))
    shapes, rates = a + np.cumsum([0, *counts[:-1]]), b + np.arange(len(counts))
    expected = stats.nbinom.logpmf(counts, shapes, special.expit(np.log(rates))).sum()
    assert solve(block).log_evidence == pytest.approx(expected, rel=1e-5)
