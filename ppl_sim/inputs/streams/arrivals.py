"""One period's arrival times, and their score. This runs in workers, so it imports no PyMC.

The expected counts in bins are multiplied by a gamma factor for the whole period. They are then
shared out among blocks of about an hour by a Dirichlet, and are Poisson given those two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.streams.conditional import checked_shape, unknown_keywords

EVERY_DAY = -1  # in place of a weekday, where they are not told apart
_STEADY = 1e-6  # added to a squared coefficient of variation, which keeps its shape finite
_MOST_CELLS, _MOST_COORDINATES = 40, 80


def shapes(day_cv: Any, hour_cv: Any, blocks: int) -> tuple[Any, Any]:
    """That of the gamma factor, and the Dirichlet's total."""
    return 1 / (day_cv**2 + _STEADY), blocks / (hour_cv**2 + _STEADY)


def period_counts(rng: Generator, means: Any, day_cv: float, hour_cv: float, blocks: Any) -> Any:
    totals = np.bincount(blocks, means)
    a, kappa = shapes(day_cv, hour_cv, len(totals))
    factor, shares = rng.gamma(a) / a, rng.dirichlet(kappa * totals / totals.sum())
    return rng.poisson(means * factor * (shares * totals.sum() / totals)[blocks])


@dataclass(frozen=True)
class Arrivals:
    """Its parameters are the expected counts, as weekdays x bins, and the two cvs."""

    name: str
    edges: Any  # of the bins
    blocks: Any  # the one that each bin is in
    weekdays: tuple[int, ...]

    @cached_property
    def _cells(self) -> Any:
        """The first bin of each stretch whose expected count is a coordinate."""
        count = min(len(self.blocks), _MOST_CELLS, _MOST_COORDINATES // len(self.weekdays))
        return np.arange(count) * len(self.blocks) // count

    @property
    def names(self) -> tuple[str, ...]:
        days = ["" if day == EVERY_DAY else f"weekday {day}, " for day in self.weekdays]
        cells = (f"{day}from {start:.10g}" for day in days for start in self.edges[self._cells])
        return *cells, "day_cv", "hour_cv"

    def coordinates(self, means: Any, day_cv: Any, hour_cv: Any) -> list[Any]:
        return [
            *np.add.reduceat(means, self._cells, axis=-1).reshape(len(means), -1).T,
            day_cv,
            hour_cv,
        ]

    def score(self, counts: Any, means: Any, day_cv: float, hour_cv: float) -> Any:
        """For one weekday's cells, times the inverse information. The cvs are orthogonal to them.

        The total, its shares among the blocks and those within each block have scores that are
        uncorrelated. The information of the second is taken at the expected total.
        """
        from scipy import special

        totals, seen = np.bincount(self.blocks, means), np.bincount(self.blocks, counts)
        whole, kappa = totals.sum(), shapes(day_cv, hour_cv, len(totals))[1]
        alpha = kappa * totals / whole
        pull = kappa * (special.digamma(seen + alpha) - special.digamma(alpha))
        of_shares = (pull - pull @ totals / whole) * (whole + kappa) / (whole * (1 + kappa))
        relative = seen.sum() / whole - 1 + of_shares - seen / totals
        return np.add.reduceat(counts + means * relative[self.blocks], self._cells)

    def opened(
        self, rng: Generator, means: Any, day_cv: float, hour_cv: float
    ) -> tuple[Callable[..., Any], Callable[[], list[float]]]:
        """The stream, and the score of what it has given."""
        sums, periods = np.zeros((len(means), len(self._cells))), np.zeros(len(means))

        def period(row: int) -> Any:
            own = rng.spawn(1)[0]  # so the next period's luck does not depend on this one's weekday
            counts = period_counts(own, means[row], day_cv, hour_cv, self.blocks)
            sums[row] += self.score(counts, means[row], day_cv, hour_cv)
            periods[row] += 1
            bins = np.repeat(np.arange(len(counts)), counts)
            return np.sort(self.edges[bins] + own.random(len(bins)) * np.diff(self.edges)[bins])

        def stream(size: Any = None, **covariates: Any) -> Any:
            """One period's sorted arrival times, or a list of those of ``size`` periods."""
            row = self._row(covariates)
            return (
                period(row)
                if size is None
                else [period(row) for _ in np.ndindex(checked_shape(size))]
            )

        def score() -> list[float]:
            return [periods.sum(), *sums.ravel(), 0, 0, *periods.repeat(sums.shape[1]), 0, 0]

        return stream, score

    def _row(self, covariates: dict[str, Any]) -> int:
        valid = [] if self.weekdays == (EVERY_DAY,) else ["weekday"]
        if unknown := [name for name in covariates if name not in valid]:
            error = unknown_keywords(self.name, unknown, valid)
            hint = (
                "" if valid else ' To tell weekdays apart, pass by="weekday" to ps.arrival_model.'
            )
            raise PplSimError(f"{error}{hint}")
        day = covariates.get("weekday") if valid else EVERY_DAY
        if not isinstance(day, Real) or day not in self.weekdays:
            raise PplSimError(
                f"The stream {self.name} needs a weekday that its data have, as in "
                f"{self.name}(weekday={self.weekdays[0]}); got {day!r}. Monday is 0, and the data "
                f"have: {listing(self.weekdays)}."
            )
        return self.weekdays.index(day)
