"""One variate at a time, at parameters that change from call to call.

Each takes exactly one standard variate, so the nth call has the same luck whatever its parameters.
Each refuses invalid parameters, or arrays, before it takes that. This runs in workers.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate, chain
from math import exp, inf, lgamma, log, log1p, sqrt
from typing import Any

from numpy.random import Generator

type Variate = Callable[..., Any]  # of a distribution's parameters, as they are in the graph

_FROM_ZERO = 20  # a count with a smaller mean is found by summing from 0


def _endless(block: Callable[[int], Any]) -> Callable[[], float]:
    def blocks() -> Iterator[list[float]]:
        size = 32
        while True:
            yield block(size := min(2 * size, 4096)).tolist()

    return chain.from_iterable(blocks()).__next__


def _invalid() -> Any:
    raise ValueError("its distribution has no such parameters")


def _normal(rng: Generator) -> Variate:
    z = _endless(rng.standard_normal)
    return lambda mu, sd: mu + sd * z() if -inf < mu < inf and 0 < sd < inf else _invalid()


def _lognormal(rng: Generator) -> Variate:
    z = _endless(rng.standard_normal)
    return lambda mu, sd: exp(mu + sd * z()) if -inf < mu < 600 and 0 < sd < inf else _invalid()


def _exponential(rng: Generator) -> Variate:
    e = _endless(rng.standard_exponential)
    return lambda scale: scale * e() if 0 < scale < inf else _invalid()


def _weibull(rng: Generator) -> Variate:
    e = _endless(rng.standard_exponential)
    return lambda k, scale: scale * e() ** (1 / k) if k > 0 and 0 < scale < inf else _invalid()


def _gamma(rng: Generator) -> Variate:
    from scipy.special.cython_special import gammaincinv

    u = _endless(rng.random)
    return lambda k, scale: scale * gammaincinv(k, u()) if k > 0 and 0 < scale < inf else _invalid()


def _gamma_of_one_shape(rng: Generator) -> Variate:
    shape = 0.0
    standard = _endless(lambda size: rng.standard_gamma(shape, size))

    def variate(k: float, scale: float) -> float:
        nonlocal shape
        shape = k
        return scale * standard() if 0 < scale < inf else _invalid()

    return variate


def _bernoulli(rng: Generator) -> Variate:
    u = _endless(rng.random)
    return lambda p: int(u() < p) if 0 <= p <= 1 else _invalid()


def _categorical(rng: Generator) -> Variate:
    u = _endless(rng.random)

    def variate(p: list[float]) -> int:
        *edges, total = accumulate(p)
        return bisect_right(edges, total * u()) if min(p) >= 0 and 0 < total < inf else _invalid()

    return variate


def _count(u: float, k: int, below: float, at: float, a: float, b: float) -> int:
    """The quantile at u, from P(X <= k) and P(X = k), if P(k + 1) / P(k) = (a + b k)/(k + 1)."""
    while below < u and at > 1e-300:
        at *= (a + b * k) / (k := k + 1)
        below += at
    while k and below - at >= u:
        below -= at
        at *= k / (a + b * (k := k - 1))
    return k


def _poisson(rng: Generator) -> Variate:
    from scipy.special.cython_special import ndtri, pdtr

    uniform = _endless(rng.random)

    def variate(mu: float) -> int:
        if 0 <= mu < _FROM_ZERO:
            return _count(uniform(), 0, at := exp(-mu), at, mu, 0.0)
        z = ndtri(u := uniform()) if 0 < mu < inf else _invalid()
        k = max(int(mu + sqrt(mu) * z + (z * z + 2) / 6), 0)
        return _count(u, k, pdtr(k, mu), exp(k * log(mu) - mu - lgamma(k + 1)), mu, 0.0)

    return variate


def _binomial(rng: Generator) -> Variate:
    from scipy.special.cython_special import betainc, ndtri

    uniform = _endless(rng.random)

    def rarer(u: float, n: float, p: float) -> int:
        k, odds = 0, p / (1 - p)
        if n * p < _FROM_ZERO:
            below = at = (1 - p) ** n
        else:
            k = int(min(max(n * p + sqrt(n * p * (1 - p)) * ndtri(u), 0), n - 1))
            ways = lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
            below, at = betainc(n - k, k + 1.0, 1 - p), exp(ways + k * log(odds) + n * log1p(-p))
        return min(_count(u, k, below, at, n * odds, -odds), int(n))

    def variate(n: float, p: float) -> int:
        u = uniform() if n >= 0 and n % 1 == 0 and 0 <= p <= 1 else _invalid()
        return rarer(u, float(n), p) if p <= 0.5 else int(n) - rarer(1 - u, float(n), 1 - p)

    return variate


def _negative_binomial(rng: Generator) -> Variate:
    from scipy.special.cython_special import betainc, gammaincinv

    uniform = _endless(rng.random)

    def variate(n: float, p: float) -> int:
        u, q = uniform() if 0 < n < inf and 0 < p <= 1 else _invalid(), 1 - p
        if n * q < _FROM_ZERO * p:
            return _count(u, 0, p**n, p**n, n * q, q)
        k = int(gammaincinv(n * q, u) / p)  # of the gamma with its mean and variance
        at = exp(lgamma(n + k) - lgamma(n) - lgamma(k + 1) + n * log(p) + k * log(q))
        return _count(u, k, betainc(float(n), k + 1.0, p), at, n * q, q)

    return variate


ONE_SHAPE = "GammaRV of one shape"
# By their keys in ``SAMPLERS``.
VARIATES: dict[str, Callable[[Generator], Variate]] = {
    "BernoulliRV": _bernoulli,
    "BinomialRV": _binomial,
    "CategoricalRV": _categorical,
    "ExponentialRV": _exponential,
    "GammaRV": _gamma,
    ONE_SHAPE: _gamma_of_one_shape,
    "LogNormalRV": _lognormal,
    "NegBinomialRV": _negative_binomial,
    "NormalRV": _normal,
    "PoissonRV": _poisson,
    "WeibullBetaRV": _weibull,
}


def with_hurdle(make: Callable[[Generator], Variate], rng: Generator) -> Variate:
    """It takes the chance of a zero and the least value after the other parameters."""
    variate, u = make(rng), _endless(rng.spawn(1)[0].random)

    def hurdle(*parameters: Any) -> Any:
        value = variate(*parameters[:-2]) + parameters[-1]
        return value if u() >= parameters[-2] else 0 * value

    return hurdle
