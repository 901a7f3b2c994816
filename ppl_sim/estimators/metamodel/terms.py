"""The pieces of the metamodel's mean: a quadratic index, bends along it, and a link."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import integrate, special

from ppl_sim.estimators.sample import Array

MOST_PAIRS = 100  # all those of 13 parameters; with more, the likeliest
BENDS = 7
_EVEN_RELEVANCE = 0.2  # so that a parameter with no slope at the centre may still curve
_SLOPE_FREEDOM = 4
_BEND_LENGTH = 1.0  # of the curvature's correlation, in standard deviations of the index
_REACH = 3.5  # standard deviations, beyond which the surface goes on in a straight line


@dataclass(frozen=True)
class Quadratic:
    """Linear terms, then products of pairs. Each group has a total variance of 1."""

    slopes: Array  # the factors on the linear terms
    first: Array
    second: Array
    centres: Array
    factors: Array

    @classmethod
    def linear(cls, count: int) -> Self:
        none = np.empty(0, int)
        return cls(np.full(count, count**-0.5), none, none, none, none)

    @classmethod
    def of(cls, population: Array, weights: Array, relevance: Array) -> Self:
        """A pair is expected to matter as much as its two members do alone (effect heredity)."""
        count = population.shape[1]
        # As under a Student t prior, a slope that stands out is shrunk less and the others more.
        slopes = _SLOPE_FREEDOM * np.median(relevance) + relevance
        relevance = (1 - _EVEN_RELEVANCE) * relevance / relevance.sum() + _EVEN_RELEVANCE / count
        first, second = np.triu_indices(count)
        shares = relevance[first] * relevance[second] * np.where(first == second, 2, 1)
        kept = np.argsort(-shares, kind="stable")[:MOST_PAIRS]
        first, second, shares = first[kept], second[kept], shares[kept] / shares[kept].sum()
        centres, squares = (
            ((x.T * weights) @ x)[first, second] for x in (population, population * population)
        )
        return cls(
            np.sqrt(slopes / slopes.sum()),
            first,
            second,
            centres,
            np.sqrt(shares / np.maximum(squares - centres**2, 1)),
        )

    def at(self, t: Array) -> Array:
        pairs = (t[:, self.first] * t[:, self.second] - self.centres) * self.factors
        return np.hstack([t * self.slopes, pairs])

    def along(self, t: Array, d: Array) -> Array:
        """The terms' derivatives in the directions d."""
        pairs = t[..., self.first] * d[..., self.second] + d[..., self.first] * t[..., self.second]
        return np.concatenate([d * self.slopes, pairs * self.factors], axis=-1)


def bends(u: Array) -> Array:
    """Curves in a standard normal u, and their first two derivatives: 3 x points x ``BENDS``."""
    grid, table = _bend_table()
    place = (np.clip(u, grid[0], grid[-1]) - grid[0]) / (grid[1] - grid[0])
    left = np.minimum(place.astype(int), len(grid) - 2)
    part = (place - left)[:, None]
    return np.asarray(table[:, left] * (1 - part) + table[:, left + 1] * part)


@cache
def _bend_table() -> tuple[Array, Array]:
    """The leading eigenfunctions of a Gaussian process on the curvature, integrated twice.

    Their mean and slope are taken out, and their variances add up to 1.
    """
    grid = np.linspace(-8, 8, 321)
    kernel = np.exp(-(((grid[:, None] - grid) / _BEND_LENGTH) ** 2) / 2)
    fade = special.expit(4 * (_REACH - np.abs(grid)))
    values, vectors = np.linalg.eigh(fade[:, None] * kernel * fade)
    second = vectors[:, -BENDS:] * np.sqrt(values[-BENDS:])
    second *= np.sign(second[len(grid) // 2 + 3])  # so that no library's choice of sign matters
    first = integrate.cumulative_trapezoid(second, grid, axis=0, initial=0)
    curves = integrate.cumulative_trapezoid(first, grid, axis=0, initial=0)
    normal = special.softmax(-(grid**2) / 2)
    slopes = (normal * grid) @ curves
    curves -= normal @ curves + np.outer(grid, slopes)
    return grid, np.array([curves, first - slopes, second]) / np.sqrt(np.sum(normal @ curves**2))


class LinkValues(NamedTuple):
    """h(z), its first two derivatives in z, and the derivatives of h and h' in the link's shape."""

    value: Array
    slope: Array
    curvature: Array
    by_shape: Array
    slope_by_shape: Array


def exponential_link(z: Array, shape: float, spread: float) -> LinkValues:
    """(exp(k z) - 1) / k, the inverse of Box and Cox's transformation, with k = shape / spread."""
    k = (shape if abs(shape) > 1e-4 else 1e-4) / spread
    inside = np.clip(z, -_REACH * spread, _REACH * spread)
    rise = np.expm1(k * inside) / k
    slope = 1 + k * rise
    beyond = slope * (z - inside)
    by_k = (inside * slope - rise) / k + inside * beyond
    return LinkValues(
        rise + beyond, slope, k * slope * (z == inside), by_k / spread, inside * slope / spread
    )


def logistic_link(z: Array, shape: float, low: float, high: float) -> LinkValues:
    """Between two bounds, with h(0) = 0 and h'(0) = 1 when the shape, an intercept, is 0."""
    centre = -low / (high - low)
    k = 1 / ((high - low) * centre * (1 - centre))
    p = special.expit(np.clip(special.logit(centre) + shape + k * z, -25, 25))
    slope = (high - low) * k * p * (1 - p)
    curvature = k * slope * (1 - 2 * p)
    return LinkValues(low + (high - low) * p, slope, curvature, slope / k, curvature / k)
