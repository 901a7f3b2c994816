"""How far a distribution moves when a prior or a likelihood is raised to a power.

The measure is that of Kallioinen, Paananen, Bürkner and Vehtari (2024), as ArviZ computes it.
"""

from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats

from ppl_sim.estimators.sample import Array

THRESHOLD = 0.05  # ArviZ's
_POWERS = 0.99, 1.01
_SHUFFLES = 19


class PowerScaling:
    """``logs`` are of the density, at equally weighted draws."""

    def __init__(self, logs: Array) -> None:
        self._logs = logs

    @cached_property
    def _weights(self) -> list[Array]:
        try:
            found = [array_stats.power_scale_lw(self._logs[None], x, (-2, -1)) for x in _POWERS]
        except ValueError:  # a tail of equal values, which needs no smoothing
            found = [(x - 1) * (self._logs[None] - self._logs.mean()) for x in _POWERS]
        return [np.exp(x) for x in found]

    def sensitivity(self, values: Array) -> float:
        """NaN if the density is not finite at every draw."""
        if not np.isfinite(self._logs).all():
            return np.nan
        if np.ptp(values) == 0 or np.ptp(self._logs) < 1e-9:
            return 0.0
        z = (values - values.min()) / np.ptp(values)
        return float(array_stats.power_scale_sense(z[None], *self._weights, *_POWERS))

    def by_chance(self, values: Array) -> float:
        """The most that so few draws show of a density that has nothing to do with the values."""
        rng = np.random.default_rng(0)
        return max(self.sensitivity(rng.permutation(values)) for _ in range(_SHUFFLES))
