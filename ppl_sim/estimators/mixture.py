"""What new data tell of a posterior that is far from normal, beyond their linear effect.

Where the spread between groups is uncertain, new data also show how much to pool. The posterior is
taken for a mixture of normals, and the new data for a noisy look at each of its directions.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ppl_sim.estimators.sample import Array

_MOST_COMPONENTS, _DRAWS_PER_DIRECTION, _TURNS = 5, 15, 25
_MOST_DRAWS = 4000


class Mixture(NamedTuple):
    rows: slice  # of the draws, that it was fitted to
    draws: Array  # of the directions
    shares: Array  # components x draws: the part of each draw's weight that each has

    @classmethod
    def of(cls, directions: Array, weights: Array) -> Self | None:
        """By EM, from shells about the centre. None if the draws are too few for two components."""
        rows = slice(None, None, -(-len(weights) // _MOST_DRAWS))
        z, weights = directions[rows], weights[rows] / weights[rows].sum()
        most = 1 / (weights @ weights) / _DRAWS_PER_DIRECTION / max(z.shape[1], 4)
        if (count := int(min(most, _MOST_COMPONENTS))) < 2:
            return None
        order = np.argsort(np.sum(z**2, axis=1))
        shells = np.minimum(count * weights[order].cumsum(), count - 1).astype(int)
        found = cls(rows, z, np.eye(count)[:, shells[order.argsort()]] * weights)
        for _ in range(_TURNS):
            found = found._replace(shares=found._seen(z, np.ones(z.shape[1]), 1e-4)[0] * weights)
        return found

    def _seen(self, data: Array, scales: Array, noise: float) -> tuple[Array, Array]:
        """For data that are the scaled directions plus noise of some variance.

        Each component's probability; and what its covariances are multiplied by, to give the
        change in a mean.
        """
        logs, pulls = [], []
        for share in self.shares:
            own = share / max(share.sum(), 1e-300)
            x = (self.draws - (centre := own @ self.draws)) * scales
            covariance = (x.T * own) @ x + noise * np.eye(len(scales))
            pull = (gaps := data - centre * scales) @ np.linalg.inv(covariance)
            deviance = np.linalg.slogdet(covariance)[1] + np.sum(pull * gaps, axis=1)
            logs.append(np.log(max(share.sum(), 1e-300)) - deviance / 2)
            pulls.append(pull * scales)
        return special.softmax(logs, axis=0), np.array(pulls)

    def _missed(self, quantities: Array, precisions: Array) -> Array:
        """Their covariance about their posterior means, once the data are in."""
        scales, weights, found = np.sqrt(precisions), self.shares.sum(axis=0), 0
        own = self.shares / np.maximum(self.shares.sum(axis=1, keepdims=True), 1e-300)
        means = own @ quantities
        slopes = (self.draws.T * own[:, None]) @ (quantities - means[:, None])
        noise = np.random.default_rng(0).standard_normal(self.draws.shape)
        for sign in 1, -1:
            chances, pulls = self._seen(self.draws * scales + sign * noise, scales, 1)
            rest = quantities - np.sum(chances[..., None] * (means[:, None] + pulls @ slopes), 0)
            found += (rest.T * weights) @ rest / 2
        return np.asarray(found)

    def excess(self, quantities: Array, precisions: Array) -> Array:
        """The covariance that the data explain, less what they would if the posterior were normal.

        ``precisions`` are the data's in each direction, over the posterior's.
        """
        normal, x = self._replace(shares=self.shares.sum(axis=0)[None]), quantities[self.rows]
        return normal._missed(x, precisions) - self._missed(x, precisions)
