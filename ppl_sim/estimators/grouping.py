"""Measurements in groups: one factor, or several that are nested or crossed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ppl_sim.estimators.sample import Array, Sample


@dataclass(frozen=True, eq=False)
class Factor:
    codes: Array  # each measurement's level; all from 0 up occur

    @classmethod
    def constant(cls, size: int) -> Self:
        return cls(np.zeros(size, int))

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes)

    @property
    def levels(self) -> int:
        return len(self.counts)

    @cached_property
    def first(self) -> Array:
        """Each level's first measurement."""
        return np.unique(self.codes, return_index=True)[1]

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """Measurements x levels."""
        size = len(self.codes)
        return sparse.csr_array((np.ones(size), (np.arange(size), self.codes)))

    def within(self, other: "Factor") -> bool:
        """Whether each of its levels lies in one level of the other."""
        return bool(np.array_equal(other.codes[self.first][self.codes], other.codes))

    def by(self, other: "Factor") -> "Factor":
        """The combinations of the two that occur."""
        return Factor(np.unique(self.codes * other.levels + other.codes, return_inverse=True)[1])

    def means(self, y: Array) -> Array:
        """Measured from one of its own, the mean of equal values is exactly that value."""
        origins = y[self.first]
        return np.asarray(origins + np.bincount(self.codes, y - origins[self.codes]) / self.counts)


@dataclass(frozen=True)
class Grouped:
    factors: tuple[Factor, ...]
    sample: Sample  # with a row for each measurement

    @classmethod
    def of(cls, y: Array, *factors: Factor) -> Self:
        return cls(factors, Sample.of(y[:, None]))

    @property
    def y(self) -> Array:
        """In the sample's standardised units."""
        return self.sample.means

    def by_first_factor(self) -> Sample:
        """With a row for each of its levels."""
        factor, order = self.factors[0], np.argsort(self.factors[0].codes, kind="stable")
        places = np.arange(len(order)) - np.repeat(
            np.cumsum(factor.counts) - factor.counts, factor.counts
        )
        runs = np.full((factor.levels, factor.counts.max()), np.nan)
        runs[factor.codes[order], places] = self.sample.runs[order, 0]
        return Sample.of(runs)


def side_by_side(factors: list[Factor], size: int) -> sparse.csr_array:
    """The indicators of all their levels."""
    return sparse.hstack([sparse.csr_array((size, 0)), *(x.indicators for x in factors)]).tocsr()
