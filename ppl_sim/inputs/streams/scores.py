"""How lucky a run was: the score of the variates that it took.

A stream's coordinates are its mean and variance, or the chances of its few outcomes, which mean the
same whichever candidate a draw has. A score is given in those coordinates and multiplied by the
inverse of one variate's Fisher information. So it has an expectation of 0, and over the number of
variates it is, to first order, how far a fit to them would lie from the draw.

This runs in workers, so SciPy is imported only by the families that need it.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

type Pair = Sequence[Any]  # for the mean and the variance

MOMENTS = ("mean", "variance")
ZEROS = "zeros"  # their chance; the moments are then those of the other values
_TINY = 1e-300  # a variate that underflows to 0 has no logarithm
_ALL_BUT_POISSON = 1e4  # the negative binomial's n; its score then drowns in rounding


class Family(NamedTuple):
    coordinates: Callable[..., Sequence[Any]]  # of the sampler's parameters, at any number of draws
    score: Callable[..., Sequence[Any]]  # of some variates and the parameters, at one draw
    tied: bool = False  # whether the variance follows from the mean


def _of_mean(moments: Callable[..., Pair], slope: Callable[..., Any]) -> Family:
    """A natural exponential family. ``slope`` is that of the variance in the mean."""

    def score(x: Any, *parameters: Any) -> Pair:
        excess = x.sum() - len(x) * moments(*parameters)[0]
        return excess, slope(*parameters) * excess

    return Family(moments, score, tied=True)


def centred_sums(x: Any, mean: Any, variance: Any) -> Pair:
    """The normal's score, and that of an empirical distribution tilted by x and x²."""
    x = x - mean
    return x.sum(), x @ x - len(x) * variance


def _lognormal_moments(mu: Any, sigma: Any) -> Pair:
    mean = np.exp(mu + sigma * sigma / 2)
    return mean, mean * mean * np.expm1(sigma * sigma)


def _lognormal(x: Any, mu: float, sigma: float) -> Pair:
    level, spread = centred_sums(np.log(np.maximum(x, _TINY)), mu, sigma * sigma)
    mean, variance = _lognormal_moments(mu, sigma)
    return mean * (level + spread / 2), 2 * variance * (level + spread) + mean * mean * spread


def _gamma(x: Any, shape: float, scale: float) -> Pair:
    from scipy import special

    n, mean = len(x), shape * scale
    level = x.sum() / mean - n
    logs = np.log(np.maximum(x, _TINY)).sum() - n * (math.log(scale) + special.digamma(shape))
    by_shape = (logs - level) / (shape * special.zeta(2, shape) - 1)
    return mean * level, mean * scale * (2 * level - by_shape)


def _weibull_moments(shape: Any, scale: Any) -> Pair:
    from scipy import special

    mean = scale * special.gamma(1 + 1 / shape)
    return mean, scale * scale * special.gamma(1 + 2 / shape) - mean * mean


def _weibull(x: Any, shape: float, scale: float) -> Pair:
    from scipy import special

    u, c = np.maximum((x / scale) ** shape, _TINY), 1 - np.euler_gamma
    excess = u.sum() - len(u)
    by_shape = (len(u) + np.log(u) @ (1 - u) + c * excess) * 6 / np.pi**2  # both on the log scale
    by_scale = (excess + c * by_shape) / shape
    mean, variance = _weibull_moments(shape, scale)
    first, second = (by_scale - special.digamma(1 + k / shape) / shape * by_shape for k in (1, 2))
    return mean * first, 2 * (variance + mean * mean) * second - 2 * mean * mean * first


def _beta_moments(a: Any, b: Any) -> Pair:
    mean = a / (a + b)
    return mean, mean * (1 - mean) / (a + b + 1)


def _beta(x: Any, a: float, b: float) -> Pair:
    from scipy import special

    sizes = np.array([a, b, a + b])
    first, second = special.digamma(sizes), special.zeta(2, sizes)
    logs = np.log(np.maximum([x, 1 - x], _TINY)).sum(axis=1) - len(x) * (first[:2] - first[2])
    by_a, by_b = np.linalg.solve(np.diag(second[:2]) - second[2], logs)
    mean = (b * by_a - a * by_b) / (a + b) ** 2
    return mean, ((b - a) / (a + b) * mean - _beta_moments(a, b)[1] * (by_a + by_b)) / (a + b + 1)


def _negative_binomial_moments(n: Any, p: Any) -> Pair:
    return n * (1 - p) / p, n * (1 - p) / (p * p)


def _negative_binomial(x: Any, n: float, p: float) -> Pair:
    mean, variance = _negative_binomial_moments(n, p)
    if n > _ALL_BUT_POISSON or p == 1:
        return centred_sums(x, mean, variance)
    excess = x.sum() - len(x) * mean
    by_n = _dispersion_score(x, n, p).sum() / _dispersion_information(n, p)
    return excess, (1 + 2 * mean / n) * excess - (mean / n) ** 2 * by_n


def _dispersion_score(x: Any, n: float, p: float) -> Any:
    """For the negative binomial's n, at a fixed mean."""
    from scipy import special

    return special.digamma(x + n) - special.digamma(n) + math.log(p) + 1 - p - x * p / n


@lru_cache(16)
def _dispersion_information(n: float, p: float) -> float:
    """A sum over the support, whose steps grow where the terms are smooth."""
    from scipy import special

    mean, variance = _negative_binomial_moments(n, p)
    ends = max(mean - 10 * variance**0.5, 0) + 1, mean + 10 * variance**0.5 + 30 / p
    x = np.unique(np.geomspace(*ends, 400).astype(int)) - 1
    logs = special.gammaln(x + n) - special.gammaln(x + 1) + x * math.log1p(-p)
    return float(
        np.average(_dispersion_score(x, n, p) ** 2, None, np.gradient(x) * special.softmax(logs))
    )


# By their keys in ``SAMPLERS``. A family whose support moves with its parameters has no score.
FAMILIES = {
    "BernoulliRV": _of_mean(lambda p: (p, p * (1 - p)), lambda p: 1 - 2 * p),
    "BetaRV": Family(_beta_moments, _beta),
    "BinomialRV": _of_mean(lambda n, p: (n * p, n * p * (1 - p)), lambda n, p: 1 - 2 * p),
    "ExponentialRV": _of_mean(lambda scale: (scale, scale * scale), lambda scale: 2 * scale),
    "GammaRV": Family(lambda shape, scale: (shape * scale, shape * scale * scale), _gamma),
    "GeometricRV": _of_mean(lambda p: (1 / p, (1 - p) / (p * p)), lambda p: 2 / p - 1),
    "LogNormalRV": Family(_lognormal_moments, _lognormal),
    "NegBinomialRV": Family(_negative_binomial_moments, _negative_binomial),
    "NormalRV": Family(
        lambda mu, sigma: (mu, sigma * sigma),
        lambda x, mu, sigma: centred_sums(x, mu, sigma * sigma),
    ),
    "PoissonRV": _of_mean(lambda mu: (mu, mu), lambda mu: 1),
    "WeibullBetaRV": Family(_weibull_moments, _weibull),
}


def with_zeros(excess: Family) -> Family:
    """Its parameters are followed by the chance of a zero and the least value."""

    def coordinates(*parameters: Any) -> Sequence[Any]:
        mean, variance = excess.coordinates(*parameters[:-2])
        return mean + parameters[-1], variance, parameters[-2]

    def score(x: Any, *parameters: Any) -> Sequence[Any]:
        *own, chance, least = parameters
        others = x[x != 0] if chance else x
        found = (each / (1 - chance) for each in excess.score(others - least, *own))
        return *found, len(x) * (1 - chance) - len(others)

    return Family(coordinates, score)


def empirical(values: Any) -> Family:
    """A categorical whose outcomes stand for these numbers."""
    values = np.asarray(values, float)
    centre = values.mean()

    def moments(p: Any) -> Pair:
        mean = p @ (values - centre) / p.sum(axis=-1)
        return centre + mean, p @ (values - centre) ** 2 / p.sum(axis=-1) - mean * mean

    return Family(moments, lambda x, p: centred_sums(values[x], *moments(p)))


def _chances(*parameters: Any) -> Sequence[Any]:
    p = parameters[-1]
    return list((p / p.sum(axis=-1, keepdims=True)).T[1:])


def _counted(x: Any, *parameters: Any) -> Any:
    trials, p = parameters[0] if len(parameters) > 1 else 1, parameters[-1]
    counts = x.sum(axis=0) if x.ndim > 1 else np.bincount(x, minlength=len(p))
    return (counts / max(trials, 1) - len(x) * (trials > 0) * p / p.sum())[1:]


# A categorical or multinomial, by the chance of each outcome but the first.
CHANCES = Family(_chances, _counted)
