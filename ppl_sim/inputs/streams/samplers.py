"""Common likelihoods, drawn straight from NumPy. A worker that uses these needs no PyMC."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

type Sampler = Callable[..., Any]  # of a generator, a size and the distribution's parameters


def _categorical(rng: Generator, size: Any, p: Any) -> Any:
    edges, chance = np.cumsum(p, axis=-1), rng.random(size)
    edges = edges[..., :-1] / edges[..., -1:]
    if p.size == p.shape[-1]:
        return np.searchsorted(edges.ravel(), chance, side="right")
    return np.sum(edges <= chance[..., None], axis=-1)


# By the name of the operation, with the parameters that it has in the graph.
SAMPLERS: dict[str, Sampler] = {
    "BernoulliRV": lambda rng, size, p: (rng.random(size) < p).astype(int),
    "BetaRV": lambda rng, size, a, b: rng.beta(a, b, size),
    "BinomialRV": lambda rng, size, n, p: rng.binomial(n, p, size),
    "CategoricalRV": _categorical,
    "ExponentialRV": lambda rng, size, scale: rng.exponential(scale, size),
    "GammaRV": lambda rng, size, shape, scale: rng.gamma(shape, scale, size),
    "GeometricRV": lambda rng, size, p: rng.geometric(p, size),
    "LogNormalRV": lambda rng, size, mu, sigma: rng.lognormal(mu, sigma, size),
    "MultinomialRV": lambda rng, size, n, p: rng.multinomial(n, p, size),
    "NegBinomialRV": lambda rng, size, n, p: rng.negative_binomial(n, p, size),
    "NormalRV": lambda rng, size, mu, sigma: rng.normal(mu, sigma, size),
    "PoissonRV": lambda rng, size, mu: rng.poisson(mu, size),
    "TriangularRV": lambda rng, size, low, mode, high: rng.triangular(low, mode, high, size),
    "UniformRV": lambda rng, size, low, high: rng.uniform(low, high, size),
    "WeibullBetaRV": lambda rng, size, shape, scale: scale * rng.weibull(shape, size),
}


@dataclass(frozen=True)
class HurdleSampler:
    """One of those, whose parameters are followed by the chance of a zero and the least value."""

    excess: str

    def __call__(self, rng: Generator, size: Any, *parameters: Any) -> Any:
        values = SAMPLERS[self.excess](rng, size, *parameters[:-2]) + parameters[-1]
        return np.where(rng.random(size) < parameters[-2], 0, values)
