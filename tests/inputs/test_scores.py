"""A score over the number of variates is, to first order, the step to a fit to them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from ppl_sim.inputs.streams.scores import FAMILIES, MOMENTS
from ppl_sim.inputs.streams.stream import Source, Stream
from tests.helpers import assert_mean

# The sampler's parameters, and SciPy's distribution at any such parameters.
CASES = {
    "BernoulliRV": ([0.3], stats.bernoulli),
    "BetaRV": ([2.0, 5.0], stats.beta),
    "BinomialRV": ([0.3], lambda p: stats.binom(12, p)),
    "ExponentialRV": ([2.0], lambda scale: stats.expon(scale=scale)),
    "GammaRV": ([0.8, 3.0], lambda shape, scale: stats.gamma(shape, scale=scale)),
    "GeometricRV": ([0.3], stats.geom),
    "LogNormalRV": ([0.5, 0.8], lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    "NegBinomialRV": ([3.0, 0.3], stats.nbinom),
    "NormalRV": ([3.0, 2.0], stats.norm),
    "PoissonRV": ([4.0], stats.poisson),
    "WeibullBetaRV": ([1.4, 3.0], lambda shape, scale: stats.weibull_min(shape, scale=scale)),
}


def opener(sampler, parameters, coordinates=MOMENTS, labels=None):
    values = {str(i): x for i, x in enumerate(parameters)}
    return Stream("x", (Source(sampler, tuple(values), labels),), None, coordinates).at(values)


def test_every_family_is_tested():
    assert CASES.keys() == FAMILIES.keys()


@pytest.mark.parametrize("sampler", CASES)
def test_a_score_is_the_step_to_the_maximum_likelihood_estimate(sampler):
    free, distribution = CASES[sampler]
    parameters = [12, *free] if sampler == "BinomialRV" else free
    stream = opener(sampler, parameters)(np.random.default_rng(0))
    x, counts = np.unique(stream.take(40_000), return_counts=True)

    def loss(logs):
        at = distribution(*np.exp(logs))
        return -counts @ (at.logpmf(x) if x.dtype.kind == "i" else at.logpdf(x))

    found = optimize.minimize(loss, np.log(free), method="Nelder-Mead", options={"xatol": 1e-6})
    true, fitted = (np.array(distribution(*p).stats("mv")) for p in (free, np.exp(found.x)))
    count, *score = stream.score()
    assert count == 40_000
    np.testing.assert_allclose(FAMILIES[sampler].coordinates(*parameters), true)
    # The step itself is about 1% of each moment, and the second-order term about 0.01%.
    assert np.all(np.abs(np.array(score) / count - (fitted - true)) < 5e-4 * true)


def test_an_empirical_stream_is_scored_by_its_moments():
    values, p = np.array([1.0, 2.5, 4.0, 9.0]), np.array([0.4, 0.3, 0.2, 0.1])
    stream = opener("CategoricalRV", [p], labels=values)(np.random.default_rng(0))
    x, mean = stream.take(500), p @ values
    expected = [500, np.sum(x - mean), np.sum((x - mean) ** 2 - p @ (values - mean) ** 2)]
    np.testing.assert_allclose(stream.score(), expected)


@pytest.mark.parametrize("trials", [None, 7])
def test_a_few_outcomes_are_scored_by_their_frequencies(trials):
    p = np.array([0.5, 0.3, 0.2])
    kind, parameters = ("MultinomialRV", [trials, p]) if trials else ("CategoricalRV", [p])
    stream = opener(kind, parameters, ("p[1]", "p[2]"))(np.random.default_rng(0))
    x = stream.take(300)
    seen = x.mean(axis=0) / trials if trials else np.bincount(x) / 300
    np.testing.assert_allclose(stream.score(), [300, *(300 * (seen - p)[1:])], atol=1e-9)


@given(st.lists(st.none() | st.integers(0, 5000), max_size=12))
def test_a_score_covers_just_the_variates_taken_and_leaves_them_as_they_were(requests):
    stream = opener("ExponentialRV", [2.0], MOMENTS[:1])(np.random.default_rng(0))
    x = [x for n in requests for x in ([stream.take()] if n is None else stream.take(n))]
    unscored = opener("ExponentialRV", [2.0], ())(np.random.default_rng(0))
    assert x == list(unscored.take(len(x)))
    np.testing.assert_allclose(stream.score(), [len(x), sum(x) - 2 * len(x)], atol=1e-8)


def test_a_score_has_a_mean_of_0_when_the_simulator_decides_how_many_to_take():
    at_draw, rng, scores = opener("GammaRV", [2.0, 1.0]), np.random.default_rng(0), []
    for _ in range(4000):
        stream, clock = at_draw(rng), 0
        while clock < 5:
            clock += stream.take()
        scores.append(stream.score()[1:])
    for column in np.transpose(scores):
        assert_mean(column, 0)
