"""A variance that follows the metamodel's index."""

from typing import NamedTuple

import numpy as np

from ppl_sim.estimators.sample import Array

_REACH = 3.0  # standard deviations of the index, beyond which the variance stays as it is
# Prior standard deviations of the slope and the curvature of the log variance. The first allows a
# queue's, which is about 1.5.
_PRIOR = np.array([np.inf, 1.0, 0.15])
_FIXED = np.array([np.inf, 1e-3, 1e-3])


class Noise(NamedTuple):
    """offset x exp(a + b u + c u²): a gamma regression of squared residuals on the index u."""

    coefficients: Array = np.zeros(3)

    @classmethod
    def of(cls, squares: Array, weights: Array, index: Array, offset: Array, free: bool) -> "Noise":
        """Unless it is ``free``, the variance is in proportion to the offset."""
        x, y = (
            _powers(index),
            np.maximum(squares / offset, 1e-12 * np.mean(squares / offset) + 1e-300),
        )
        weights = weights / weights.mean()
        found = np.array([np.log(np.average(y, weights=weights)), 0, 0])
        information = (x.T * weights) @ x
        for _ in range(15):  # Fisher scoring, with the dispersion from the residuals
            excess = y / np.exp(x @ found) - 1
            prior = (
                np.clip(np.average(excess**2, weights=weights), 0.2, 10)
                / (_PRIOR if free else _FIXED) ** 2
            )
            move = np.linalg.solve(
                information + np.diag(prior), (weights * excess) @ x - prior * found
            )
            found += move / max(1, np.abs(x @ move).max() / 2)
            if np.abs(move).max() < 0.01:
                break
        return cls(found)

    def at(self, index: Array, offset: Array) -> Array:
        return np.asarray(offset * np.exp(_powers(index) @ self.coefficients))


def _powers(index: Array) -> Array:
    return np.vander(np.clip(index, -_REACH, _REACH), 3, increasing=True)
