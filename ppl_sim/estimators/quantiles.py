"""Quantiles and probabilities of one future run, with their Monte Carlo error (Muñoz 2009).

The draw is the unit of sampling throughout, since replications at one draw are dependent.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ppl_sim.estimators.components import average
from ppl_sim.estimators.crossed import with_seeds
from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.intervals import Estimate, batch_intervals, standard_error, t_quantile
from ppl_sim.estimators.sample import Array, Sample

_PLACES = 201  # that are tried for the shortest interval


class Credibility(NamedTuple):
    """Which interval of a distribution is wanted."""

    prob: float
    kind: str = "eti"  # equal-tailed; or "hdi", the shortest

    @property
    def name(self) -> str:
        return f"{100 * self.prob:g}% {'HDI' if self.kind == 'hdi' else 'interval'}"

    @property
    def choices(self) -> Array:
        """The levels of the median and the ends of each interval that it may be, a row for each.

        They begin with the equal-tailed one, which is preferred among the equally short.
        """
        shifts = np.linspace(-1, 1, _PLACES) if self.kind == "hdi" else np.zeros(1)
        shifts = shifts[np.argsort(np.abs(shifts), kind="stable")] * (1 - self.prob) / 2
        return np.asarray(np.clip(central_levels(self.prob) + np.outer(shifts, [0, 1, 1]), 0, 1))


def shortest(figures: Array) -> Array:
    """The figures of the shortest interval, from those at each of the choices, for any batch."""
    best = (figures[..., 2] - figures[..., 1]).argmin(axis=-1)
    return np.asarray(np.take_along_axis(figures, best[..., None, None], axis=-2)[..., 0, :])


@dataclass(frozen=True)
class Distribution:
    """A weighted empirical distribution."""

    values: Array
    cumulative: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> Self:
        order = np.argsort(values)
        cumulative = np.cumsum(weights[order])
        return cls(values[order], cumulative / cumulative[-1])

    @classmethod
    def of_runs(cls, sample: Sample) -> Self:
        """Each draw keeps its weight, however many of its runs are missing."""
        weights = np.repeat(sample.weights / sample.counts, sample.counts)
        return cls.of(sample.runs[~np.isnan(sample.runs)], weights)

    def quantile(self, q: Any) -> Any:
        """The smallest value at which the distribution function reaches q."""
        # The allowance absorbs rounding in the running sum where q falls exactly on a step.
        return self.values[np.searchsorted(self.cumulative, q * (1 - 1e-10))]

    def central(self, prob: float) -> Estimate:
        """The median and the equal-tailed interval."""
        return self.interval(Credibility(prob))

    def levels(self, ci: Credibility) -> Array:
        """Of the median and the ends."""
        _, lower, upper = self.quantile(ci.choices).T
        return np.asarray(ci.choices[np.argmin(upper - lower)])

    def interval(self, ci: Credibility) -> Estimate:
        return Estimate(*self.quantile(self.levels(ci)).astype(float).tolist())


def central_levels(prob: float) -> Array:
    return np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])


def run_quantile(
    sample: Sample, runs: Distribution, q: float, prob: float, clt: bool = False
) -> Estimate:
    """Woodruff's (1952) interval: the error of the distribution function, read back through it.

    An end is infinite if the runs do not reach far enough into the tail to bound the quantile.
    With ``clt`` it is (15) or (24) of Muñoz (2009), of which the first rounds its lower rank down.
    """
    value = runs.quantile(q)
    # With ties the estimate lies on a step, whose two sides have different errors.
    sides = [_proportion(sample, sample.runs <= value), _proportion(sample, sample.runs < value)]
    _, size, freedom = min([s for s in sides if 0 < s[0] < 1] or sides, key=lambda side: side[1])
    margin = t_quantile(np.inf if clt else freedom, prob) * np.sqrt(q * (1 - q) / size)
    below = q - margin - (1 / sample.size if clt and not sample.weighted else 0)
    lowest, highest = sample.run_range if _bounded(sample) else (-np.inf, np.inf)
    return Estimate(
        value,
        runs.quantile(below) if below > 0 else lowest,
        runs.quantile(q + margin) if q + margin < 1 else highest,
    )


def batch_quantile(
    sample: Sample, runs: Distribution, q: float, prob: float, batches: int
) -> Estimate:
    parts = np.array_split(np.arange(sample.draws), min(batches, sample.draws))
    found = [
        Distribution.of_runs(sample.take(rows)).quantile(q)
        for rows in parts
        if sample.weights[rows].any()
    ]
    return batch_intervals(runs.quantile(q), np.array(found))(prob)


def run_probability(sample: Sample, event: Array, prob: float) -> Estimate:
    """The chance of an event, given as a mask over the runs."""
    share, size, freedom = _proportion(sample, event)
    return wilson(share, size, t_quantile(freedom, prob))


def wilson(share: float, size: float, t: float) -> Estimate:
    """Wilson's interval, which keeps a width when the event was never, or always, seen."""
    k = t * t / size
    middle = (share + k / 2) / (1 + k)
    half = np.sqrt(k * share * (1 - share) + k * k / 4) / (1 + k)
    return Estimate(share, min(middle - half, share), max(middle + half, share)).clip(0, 1)


def effective_sample_size(sample: Sample) -> float:
    """Of the draws, allowing for their weights and their autocorrelation."""
    return sample.effective_draws / (1 if sample.independent else variance_inflation(sample.means))


def _bounded(sample: Sample) -> bool:
    return sample.two_valued or np.ptp(sample.run_range) == 0


def _proportion(sample: Sample, event: Array) -> tuple[float, float, float]:
    """A share of the runs, its effective sample size, and degrees of freedom."""
    share, influence = average(event.sum(axis=1) / sample.counts, sample.weights)
    error, freedom = standard_error(influence, sample.independent)
    if sample.seed_effects is not None:
        error, freedom = with_seeds(sample, event, error, freedom)
    if error == 0:  # no sign of how the event clusters, so count each draw once
        seeds = np.inf if sample.seed_effects is None else sample.seeds
        return share, min(effective_sample_size(sample), seeds), freedom
    size = share * (1 - share) / error**2
    return share, size if sample.weighted else min(size, sample.size), freedom
