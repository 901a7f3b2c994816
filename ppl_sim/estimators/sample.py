"""One output's runs, reduced to the per-draw statistics that every estimator starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


@dataclass(frozen=True)
class Sample:
    """Runs of one output, at the draws that have at least one.

    Means and sums of squares are of ``(y - center) / scale``. The center is one of the runs and
    the scale a power of two, so the change of units costs no precision, and no estimator can
    depend on the output's units or offset.
    """

    runs: Array  # draws x replications, in the output's own units; NaN is a missing run
    rows: Array  # where each draw stood in the array given
    center: float
    scale: float
    counts: Array
    means: Array
    squares: Array  # sum of squares within each draw
    weights: Array  # sum to 1
    independent: bool  # known to be, by construction; otherwise the order of draws is examined
    families: Array | None = None  # with candidates: numbers each draw's combination of them
    # If replication j had one seed at every draw: what each adds. The squares are then about those.
    seed_effects: Array | None = None

    @classmethod
    def of(
        cls,
        y: Array,
        *,
        log_weights: Array | None = None,
        independent: bool = False,
        families: Array | None = None,
    ) -> Self:
        """Reduce a draws x replications array that holds at least one run."""
        present = ~np.isnan(y)
        rows = np.flatnonzero(present.any(axis=1))
        y, present = y[rows], present[rows]
        counts = present.sum(axis=1)
        first = y[np.arange(len(y)), present.argmax(axis=1)]
        center = float(np.quantile(first, 0.5, method="lower"))
        reach = max(np.nanmax(y) - center, center - np.nanmin(y))
        scale = float(2.0 ** np.floor(np.log2(reach))) if reach > 0 else 1.0

        # Measured from each draw's first run, identical replications differ by exactly zero.
        steps = np.where(present, y - first[:, None], 0.0) / scale
        offsets = steps.sum(axis=1) / counts
        squares = (np.where(present, steps - offsets[:, None], 0.0) ** 2).sum(axis=1)
        means = (first - center) / scale + offsets

        logs = np.zeros(len(rows)) if log_weights is None else log_weights[rows]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        families = None if families is None else families[rows]
        return cls(y, rows, center, scale, counts, means, squares, weights, independent, families)

    def take(self, index: Array) -> Self:
        """The same output at some of the draws."""
        weights = self.weights[index]
        return replace(
            self,
            runs=self.runs[index],
            rows=self.rows[index],
            counts=self.counts[index],
            means=self.means[index],
            squares=self.squares[index],
            weights=weights / weights.sum(),
            families=None if self.families is None else self.families[index],
        )

    @property
    def draws(self) -> int:
        return len(self.counts)

    @property
    def size(self) -> int:
        """The number of runs."""
        return int(self.counts.sum())

    @property
    def replicated(self) -> bool:
        """Whether some draw has two runs, without which noise cannot be measured."""
        return bool(self.weights[self.counts > 1].any())

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 0)

    @property
    def effective_draws(self) -> float:
        """Kish's effective sample size."""
        return float(1 / np.sum(self.weights**2))

    @property
    def variances(self) -> Array:
        """Each draw's sample variance; at a draw with one run, the average of the others."""
        repeated = self.counts > 1
        own = self.squares / np.maximum(self.counts - 1, 1)
        return np.where(repeated, own, np.average(own, weights=self.weights * repeated))

    @property
    def deviations(self) -> Array:
        """The terms of ``squares`` before they are squared, with 0 for a missing run."""
        found = (self.runs - self.center) / self.scale - self.means[:, None]
        return np.nan_to_num(found if self.seed_effects is None else found - self.seed_effects)

    @property
    def seeds(self) -> int:
        """The number of replications that have a run at any draw."""
        return int(np.sum(~np.isnan(self.runs).all(axis=0)))

    @property
    def seed_error(self) -> float:
        """The standard error that common seeds give the draws' level, in the output's units."""
        if self.seed_effects is None:
            return 0.0
        pairs = self.seeds * (self.seeds - 1)
        return float(self.scale * np.linalg.norm(self.seed_effects) / np.sqrt(pairs))

    @property
    def run_range(self) -> tuple[float, float]:
        return float(np.nanmin(self.runs)), float(np.nanmax(self.runs))

    @property
    def two_valued(self) -> bool:
        """Whether the output is of the pass-or-fail kind."""
        low, high = self.run_range
        return low < high and not np.any((self.runs > low) & (self.runs < high))

    def level(self, value: Any) -> Any:
        """A standardised mean, in the output's units."""
        return self.center + self.scale * value

    def spread(self, variance: Any) -> Any:
        """A standardised variance, in the output's units."""
        return self.scale * self.scale * variance


def tied(means: Array) -> Array:
    """So that means which differ only by rounding sort alike in any units."""
    return np.asarray(np.round(means / np.ptp(means), 12))


def groups_along(index: Array, levels: Sequence[float], fewest: int) -> list[Array]:
    """The rows between these quantiles of an index, in groups of at least ``fewest``."""
    cuts = [0]
    for cut in (len(index) * np.array(levels)).astype(int):
        if min(cut - cuts[-1], len(index) - cut) >= fewest:
            cuts.append(cut)
    return np.split(np.argsort(index, kind="stable"), cuts[1:])


def resampled(weights: Array, offset: float = 0.5) -> Array:
    """The rows of a systematic resample, which has each once if the weights are equal."""
    marks = (np.arange(len(weights)) + offset) / len(weights)
    return np.searchsorted(np.cumsum(weights)[:-1], marks)
