"""The mean and the variance components, each with an interval.

Every component is the average of a per-draw statistic, which needs no model of the output:

    stochastic: S[r]²        parametric: (mean[r] - mean)² R / (R - 1) - S[r]² / m[r]
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ppl_sim.estimators.anova import analysis_of_variance
from ppl_sim.estimators.intervals import (
    UNKNOWN,
    Estimate,
    batch_interval,
    normal_interval,
    skewed_interval,
)
from ppl_sim.estimators.sample import Array, Sample


class Components(NamedTuple):
    mean: Estimate
    parametric_variance: Estimate
    stochastic_variance: Estimate
    total_variance: Estimate
    parametric_share: Estimate
    model_variance: Estimate = UNKNOWN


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


def robust_components(sample: Sample, prob: float) -> Components:
    """Distribution-free intervals that allow for skewness and heavy tails."""

    def interval(statistic: Statistic, least_error: float) -> Estimate:
        return skewed_interval(*statistic, prob, sample.independent, least_error)

    return _components(sample, interval)


def clt_components(sample: Sample, prob: float) -> Components:
    """The asymptotic intervals of Muñoz's paper on nested simulation, equations (5) to (7)."""
    return _components(sample, lambda s, _: normal_interval(*s, prob, sample.independent))


def batch_components(sample: Sample, prob: float, batches: int) -> Components:
    """The batch-means intervals of Muñoz (2009)."""

    def interval(statistic: Statistic, _: float) -> Estimate:
        parts = np.array_split(statistic.influence, min(batches, sample.draws))
        return batch_interval(statistic.value, np.array([part.mean() for part in parts]), prob)

    return _components(sample, interval)


def hierarchical_components(sample: Sample, posterior: dict[str, Array], prob: float) -> Components:
    """Posterior medians and equal-tailed intervals of the hierarchical normal model."""

    def around(value: float, draws: Array) -> Estimate:
        lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2])
        return Estimate(float(value), float(min(lower, value)), float(max(upper, value)))

    between, within = posterior["parametric_variance"], posterior["stochastic_variance"]
    parametric, stochastic = np.median(between), np.median(within)
    total = parametric + stochastic
    # With equal counts the posterior is symmetric about the average, which has no sampling noise.
    balanced = np.ptp(sample.counts) == 0
    mean = sample.level(average(sample.means, sample.weights).value)
    return Components(
        around(mean if balanced else np.median(posterior["grand_mean"]), posterior["grand_mean"]),
        around(parametric, between),
        around(stochastic, within),
        around(total, between + within),
        around(parametric / total if total else 0.0, posterior["parametric_share"]),
    )


def admitting_zero(components: Components, sample: Sample, prob: float) -> Components:
    """Start the parametric intervals at zero, unless the F test rules zero out.

    An equal-tailed posterior interval never holds zero, so it would always claim an effect.
    """
    found, draws = analysis_of_variance(sample), sample.draws
    if found.ms_between > found.ms_within * special.fdtri(
        draws - 1, sample.size - draws, (1 + prob) / 2
    ):
        return components
    return components._replace(
        parametric_variance=components.parametric_variance._replace(lower=0.0),
        parametric_share=components.parametric_share._replace(lower=0.0),
    )


def _components(sample: Sample, interval: Callable[[Statistic, float], Estimate]) -> Components:
    mean = interval(average(sample.means, sample.weights), 0).affine(sample.scale, sample.center)
    if sample.two_valued:
        mean = mean.clip(*sample.run_range)
    units = sample.spread(1.0)
    models, model = Statistic(0.0, np.zeros(sample.draws)), Estimate(0.0, 0.0, 0.0)
    if sample.families is not None:
        models, least = model_statistic(sample, sample.families)
        model = from_zero(interval(models, least))
    of_models = UNKNOWN if sample.families is None else model.clip(0).affine(units)
    if not sample.replicated:
        total = interval(variance_of(sample.means, sample.weights), 0).clip(0)
        return Components(mean, UNKNOWN, UNKNOWN, total.affine(units), UNKNOWN, of_models)

    between, within = parametric_statistic(sample).minus(models), stochastic_statistic(sample)
    parametric = from_zero(interval(between, least_parametric_error(sample)))
    stochastic, total = interval(within, 0), interval(between.plus(within).plus(models), 0)
    value = parametric.value + stochastic.value + model.value
    total = Estimate(value, min(total.lower, value), total.upper + value - total.value)
    others = within.plus(models)
    rest = interval(others, 0).affine(1, model.value - models.value)
    share = share_of(parametric, rest, correlation_of(between.influence, others.influence))
    parametric, stochastic, total = (
        x.clip(0).affine(units) for x in (parametric, stochastic, total)
    )
    return Components(mean, parametric, stochastic, total, share, of_models)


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
