"""How large each part of the metamodel is: the posterior of the priors' standard deviations.

The parts are the linear terms, the pairs, the bends and the discrepancy. One of them leads, with a
flat prior on its standard deviation, as the hierarchical normal model has. Each other one is a
half-Cauchy fraction of that. The parts are close to orthogonal, so the marginal likelihood is
taken to be the product of one factor for each, and the posterior is tabulated.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ppl_sim.estimators.sample import Array

# Standard deviations, in units of that of the runs.
GRID = np.geomspace(1e-5, 10, 140)
# A posterior is narrow beside the scale on which most outputs curve, so a plane usually leads.
_LEADS = np.array([0.88, 0.05, 0.0, 0.07])
_FRACTIONS = np.array([0.1, 0.1, 0.1, 0.07])  # medians


class Scales(NamedTuple):
    """Given which part leads, and its size, the others are independent."""

    root: Array  # leading part x grid
    given: Array  # part x the leader's place on the grid x grid

    @classmethod
    def of(cls, log_likelihoods: Array) -> "Scales":
        """``log_likelihoods`` is parts x ``GRID``."""
        logs = log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)
        likelihoods = np.exp(np.maximum(logs, -150))
        given = _fractions() * likelihoods[:, None]
        evidence = given.sum(axis=2)
        root = _LEADS[:, None] * GRID * likelihoods / evidence * evidence.prod(axis=0)
        return cls(root / root.sum(), given / evidence[..., None])

    @property
    def marginals(self) -> Array:
        others = self.root.sum(axis=0) - self.root
        return np.asarray(self.root + np.einsum("pl,plg->pg", others, self.given))

    @property
    def typical(self) -> Array:
        """The posterior mean of each."""
        return np.asarray(self.marginals @ GRID)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """A Latin hypercube sample, count x parts."""
        parts = len(self.root)
        ranks = rng.permuted(np.tile(np.arange(count), (parts + 1, 1)), axis=1)
        chances = (ranks + rng.random(ranks.shape)) / count
        cells = np.searchsorted(np.cumsum(self.root)[:-1], chances[-1])
        leader, size = np.divmod(cells, len(GRID))
        places = np.sum(
            self.given[:, size].cumsum(axis=2)[..., :-1] < chances[:-1, :, None], axis=2
        )
        places[leader, np.arange(count)] = size
        step = np.log(GRID[1] / GRID[0])
        return np.asarray(GRID[places.T] * np.exp(step * (rng.random((count, parts)) - 0.5)))


@cache
def _fractions() -> Array:
    """The prior of each part, given the size of the one that leads."""
    edges = np.concatenate([[0], np.sqrt(GRID[1:] * GRID[:-1]), [np.inf]])
    ratios = np.minimum(edges / GRID[:, None], 1)
    mass = np.diff(np.arctan(ratios / _FRACTIONS[:, None, None]), axis=2)
    return np.asarray(mass / mass.sum(axis=2, keepdims=True))


def group_log_likelihood(precision: Array, moments: Array, prior: Array, own: Array) -> Array:
    """Of one group's standard deviation on ``GRID``, with the other coefficients integrated out.

    ``precision`` and ``moments`` are X'WX and X'Wy, and ``prior`` the coefficients' precisions.
    """
    if not own.any():
        return np.zeros(len(GRID))
    rest = precision[np.ix_(~own, ~own)] + np.diag(prior[~own])
    cross = precision[np.ix_(~own, own)]
    through = np.linalg.solve(rest, cross)
    values, vectors = np.linalg.eigh(precision[np.ix_(own, own)] - cross.T @ through)
    signal = ((moments[own] - moments[~own] @ through) @ vectors) ** 2
    gains = GRID[:, None] ** 2 * np.maximum(values, 0)
    seen = values > 1e-10 * values.max()
    return np.asarray(
        np.sum(seen * signal * GRID[:, None] ** 2 / (1 + gains) - np.log1p(gains), 1) / 2
    )


def discrepancy_log_likelihood(
    between: float, within: float, freedom: tuple[float, float], gains: Array
) -> Array:
    """From the sums of squares of the residuals, with the level of the noise integrated out.

    ``gains`` are the discrepancy's variance over that of a draw's mean, at each point of ``GRID``.
    """
    squares = np.maximum(within + between / (1 + gains), 1e-300)
    return np.asarray(-(freedom[0] * np.log1p(gains) + special.xlogy(sum(freedom), squares)) / 2)
