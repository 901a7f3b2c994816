"""The mean and the variance components, each with an interval.

Every component is the average of a per-draw statistic, which needs no model of the output:

    stochastic: S[r]²        parametric: (mean[r] - mean)² R / (R - 1) - S[r]² / m[r]
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ppl_sim.estimators.intervals import (
    UNKNOWN,
    Estimate,
    Intervals,
    batch_intervals,
    normal_intervals,
    skewed_intervals,
)
from ppl_sim.estimators.sample import Array, Sample


class Components(NamedTuple):
    mean: Estimate
    parametric_variance: Estimate
    stochastic_variance: Estimate
    total_variance: Estimate
    parametric_share: Estimate
    model_variance: Estimate = UNKNOWN


type Splits = Callable[[float], Components]  # with intervals at any probability


class Statistic(NamedTuple):
    """An estimate in standardised units, and each draw's part in its error."""

    value: float
    influence: Array

    def plus(self, other: "Statistic") -> "Statistic":
        return Statistic(self.value + other.value, self.influence + other.influence)

    def minus(self, other: "Statistic") -> "Statistic":
        return Statistic(self.value - other.value, self.influence - other.influence)


def average(values: Array, weights: Array) -> Statistic:
    """A weighted mean over draws: the ratio estimator, whose error includes that of the weights."""
    weights = weights / weights.sum()
    value = float(values[0] + weights @ (values - values[0]))  # exact if all values are equal
    return Statistic(value, len(values) * weights * (values - value))


def variance_of(values: Array, weights: Array) -> Statistic:
    deviations = values - average(values, weights).value
    return average(deviations**2 / (1 - weights @ weights), weights)


def stochastic_statistic(sample: Sample) -> Statistic:
    return average(sample.variances, sample.weights * (sample.counts > 1))


def parametric_statistic(sample: Sample) -> Statistic:
    between = variance_of(sample.means, sample.weights)
    noise = average(sample.variances / sample.counts, sample.weights)
    # Draws with one run borrow the pooled noise, and with it its error.
    borrowed = sample.weights[sample.counts == 1].sum() * stochastic_statistic(sample).influence
    return Statistic(between.value - noise.value, between.influence - noise.influence - borrowed)


def model_statistic(sample: Sample, families: Array) -> tuple[Statistic, float]:
    """The variance between the families' means, and the error it has even when they are equal."""
    weights, y = sample.weights, sample.means - sample.weights @ sample.means
    group = np.unique(families, return_inverse=True)[1]
    mass, total = np.bincount(group, weights)[group], np.bincount(group, weights * y)[group]
    if np.ptp(group) == 0:
        return Statistic(0.0, np.zeros(sample.draws)), 0.0
    # A draw's mean times that of the other draws of its family holds no square of noise.
    rest = mass - weights
    others = np.divide(total - weights * y, rest, out=np.zeros(len(y)), where=rest > 1e-12 * mass)
    value = float(weights @ (y * others) + weights**2 @ y**2)
    influence = len(y) * weights * (2 * others * y - others**2 - value)
    least = np.sqrt(2 * group.max()) * (weights**2 @ (y - others) ** 2)
    return Statistic(value, influence - influence.mean()), float(least)


def least_parametric_error(sample: Sample) -> float:
    """The error that products of independent noise alone put into the parametric variance."""
    pairs = np.maximum(sample.counts * (sample.counts - 1), 1)
    return float(
        stochastic_statistic(sample).value * np.sqrt(2 * np.sum(sample.weights**2 / pairs))
    )


def robust_components(sample: Sample) -> Splits:
    """Distribution-free intervals that allow for skewness and heavy tails."""
    return _components(sample, lambda s, least: skewed_intervals(*s, sample.independent, least))


def clt_components(sample: Sample) -> Splits:
    """The asymptotic intervals of Muñoz's paper on nested simulation, equations (5) to (7)."""
    return _components(sample, lambda s, _: normal_intervals(*s, sample.independent))


def batch_components(sample: Sample, batches: int) -> Splits:
    """The batch-means intervals of Muñoz (2009)."""

    def intervals(statistic: Statistic, _: float) -> Intervals:
        parts = np.array_split(statistic.influence, min(batches, sample.draws))
        return batch_intervals(statistic.value, np.array([part.mean() for part in parts]))

    return _components(sample, intervals)


def _components(sample: Sample, intervals: Callable[[Statistic, float], Intervals]) -> Splits:
    units, means = sample.spread(1.0), intervals(average(sample.means, sample.weights), 0)
    models, of_models = Statistic(0.0, np.zeros(sample.draws)), None
    if sample.families is not None:
        models, least = model_statistic(sample, sample.families)
        of_models = intervals(models, least)
    bounds = sample.run_range if sample.two_valued else (-np.inf, np.inf)

    def unsplit(prob: float) -> Components:
        mean = means(prob).affine(sample.scale, sample.center).clip(*bounds)
        model = from_zero(of_models(prob)).clip(0).affine(units) if of_models else UNKNOWN
        return Components(
            mean, UNKNOWN, UNKNOWN, totals(prob).clip(0).affine(units), UNKNOWN, model
        )

    if not sample.replicated:
        totals = intervals(variance_of(sample.means, sample.weights), 0)
        return unsplit

    between, within = parametric_statistic(sample).minus(models), stochastic_statistic(sample)
    others = within.plus(models)
    parametrics = intervals(between, least_parametric_error(sample))
    stochastics, rests, totals = (
        intervals(x, 0) for x in (within, others, between.plus(within).plus(models))
    )
    correlation = correlation_of(between.influence, others.influence)

    def split(prob: float) -> Components:
        parametric, stochastic = from_zero(parametrics(prob)), stochastics(prob)
        model, total = max(models.value, 0), totals(prob)
        value = parametric.value + stochastic.value + model
        total = Estimate(value, min(total.lower, value), total.upper + value - total.value)
        rest = rests(prob).affine(1, model - models.value)
        return unsplit(prob)._replace(
            parametric_variance=parametric.clip(0).affine(units),
            stochastic_variance=stochastic.clip(0).affine(units),
            total_variance=total.clip(0).affine(units),
            parametric_share=share_of(parametric, rest, correlation),
        )

    return split


def from_zero(variance: Estimate) -> Estimate:
    """Moving the interval up with a negative estimate keeps an upper bound; clipping would not."""
    return variance.affine(1, max(-variance.value, 0))


def correlation_of(a: Array, b: Array) -> float:
    norm = np.sqrt(a @ a) * np.sqrt(b @ b)
    return float(a @ b / norm) if norm > 0 else 0.0


def share_of(part: Estimate, rest: Estimate, correlation: float) -> Estimate:
    """Interval for part / (part + rest) from the intervals of the two.

    A share s is kept if the interval for (1 - s) part - s rest holds zero, and that interval is
    built from the nearer ends of the two (Zou and Donner 2008). It inherits their asymmetry, which
    the delta method loses.
    """
    if rest.upper <= 0 or part.value + rest.value <= 0:
        return Estimate(*[float(part.value > 0)] * 3)
    value = part.value / (part.value + rest.value)

    def end(part_end: float, rest_end: float, limit: float) -> float:
        def outside(s: float) -> float:
            a, b = (1 - s) * abs(part_end - part.value), s * abs(rest_end - rest.value)
            margin = np.sqrt(max(a * a + b * b - 2 * correlation * a * b, 0))
            return float(abs(s - value) * (part.value + rest.value) - margin)

        return limit if outside(limit) <= 0 else float(optimize.brentq(outside, value, limit))

    return Estimate(value, end(part.lower, rest.upper, 0.0), end(part.upper, rest.lower, 1.0))
