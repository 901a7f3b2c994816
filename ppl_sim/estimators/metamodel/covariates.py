"""What the metamodel is a function of, and the scale on which it takes that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ppl_sim.estimators.sample import Array

# Added to each eigenvalue of the correlation matrix. Two streams that share a parameter have the
# same column but different scores, so a direction in which no draw varies must be kept.
_RIDGE = 0.02
_ROUNDING = 1e-13  # a column that varies by less than this part of its size is a constant
_NORMAL_ENOUGH = 0.98  # correlation with normal scores; below it, rarer transformations are tried


class Scores(NamedTuple):
    """For each run and column, draws x replications x columns. Both are 0 where none was kept."""

    sums: Array  # of the inverse information times the score, over the variates that it took
    counts: Array  # of those variates
    kept: Array  # draws x replications: whether the run has scores at all


class Population(NamedTuple):
    """The draws that stand for the whole posterior, simulated or not, in their chains' order."""

    values: Array  # draws x columns
    weights: Array  # sum to 1
    independent: bool
    families: Array | None = None


class Standardised(NamedTuple):
    population: Array  # t, which has a mean of 0 and about a unit covariance
    steps: Array | None  # d, in the same units: simulated draws x replications x columns


@dataclass(frozen=True)
class Covariates:
    """The parameters, or a stream's mean and spread in place of its own, one to a column."""

    population: Population
    rows: Array  # where each simulated draw is in it
    scores: Scores | None = None

    def take(self, index: Array) -> Self:
        """At some of the simulated draws.

        They then stand only for themselves: what is missing from the others may be so for a reason.
        """
        if len(index) == len(self.rows):
            return self
        (values, weights, independent, families), rows = self.population, self.rows[index]
        families = None if families is None else families[rows]
        own = Population(values[rows], weights[rows] / weights[rows].sum(), independent, families)
        scores = self.scores and Scores(*(x[index] for x in self.scores))
        return replace(self, population=own, rows=np.arange(len(rows)), scores=scores)

    @cached_property
    def varying(self) -> Array:
        values = self.population.values
        finite = np.flatnonzero(np.isfinite(values).all(axis=0))
        spread = np.ptp(values[:, finite], axis=0)
        return finite[spread > _ROUNDING * np.abs(values[:, finite]).max(axis=0)]

    @cached_property
    def standardised(self) -> Standardised:
        """Each column as near to normal as a smooth transformation takes it, and all whitened."""
        values, weights = self.population.values[:, self.varying], self.population.weights
        columns, slopes = np.transpose([normalised(x) for x in values.T], (1, 2, 0))
        columns = columns - weights @ columns
        spread = np.sqrt(weights @ columns**2)
        columns, slopes = (x / np.where(spread > 0, spread, np.inf) for x in (columns, slopes))
        sizes, vectors = np.linalg.eigh((columns.T * weights) @ columns)
        whitening = (vectors * np.sqrt((1 + _RIDGE) / (sizes + _RIDGE))) @ vectors.T
        t, steps = columns @ whitening, None
        if self.scores is not None and self.scores.counts[..., self.varying].any():
            sums, counts = (x[..., self.varying] for x in self.scores[:2])
            expected = _expected_counts(t[self.rows], counts, self.scores.kept)
            steps = (sums * (slopes[self.rows] / expected)[:, None]) @ whitening
        return Standardised(t, steps)


def normalised(x: Array) -> tuple[Array, Array]:
    """A transformation of the values, and its derivative at each."""
    ordered = np.sort(x[:: -(-len(x) // 4000)])
    low, middle, high = np.quantile(x, [0.25, 0.5, 0.75])
    if len(np.unique(ordered)) < 20 or low == high:
        return x - middle, np.ones(len(x))
    normal = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    width, positive = high - low, x.min() > 0
    type Form = tuple[Callable[[Array], Array], Callable[[Array], Array]]
    common: list[Form] = [(lambda v: (v - middle) / width, lambda v: np.full(len(v), 1 / width))]
    rare: list[Form] = [
        (lambda v: np.arcsinh((v - middle) / width), lambda v: 1 / np.hypot(width, v - middle))
    ]
    if positive:
        common.append((lambda v: np.log(v / middle), np.reciprocal))
        rare.append((np.cbrt, lambda v: np.cbrt(v) / (3 * v)))
    if positive and x.max() < 1:
        common.append((special.logit, lambda v: 1 / (v * (1 - v))))

    def agreement(form: Form) -> float:
        return float(np.corrcoef(form[0](ordered), normal)[0, 1])

    best = max(common, key=agreement)
    if agreement(best) < _NORMAL_ENOUGH:
        best = max([best, *rare], key=agreement)
    return best[0](x), best[1](x)


def _expected_counts(t: Array, counts: Array, kept: Array) -> Array:
    """E[variates taken | draw], which scales one variate's information to a run's.

    It is log-linear in the parameters, with each slope shrunk by its own standard error.
    """
    runs = kept.sum(axis=1)
    means = counts.sum(axis=1)[runs > 0] / runs[runs > 0, None]
    level = np.where(means.any(axis=0), means.mean(axis=0), 1.0)
    x = t - t[runs > 0].mean(axis=0)
    used, relative = x[runs > 0], means / level - means.any(axis=0)
    inverse = np.linalg.inv(used.T @ used + np.eye(x.shape[1]))
    slopes = inverse @ used.T @ relative
    noise = np.sum((relative - used @ slopes) ** 2, axis=0) / max(len(used) - x.shape[1], 1)
    errors = np.outer(np.diag(inverse), noise)
    slopes *= np.maximum(1 - errors * np.log(2 + x.shape[1]) / np.maximum(slopes**2, 1e-300), 0)
    expected = np.exp(np.clip(x @ slopes, -3, 3))
    return np.asarray(level * expected / expected[runs > 0].mean(axis=0))
