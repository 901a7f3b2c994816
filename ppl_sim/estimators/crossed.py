"""Runs that reuse the same seeds at every draw, which makes them a crossed layout.

    y[r, j] = eta[r] + seed[j] + residual[r, j]

What a seed adds to every draw is no part of the differences between draws, but it is part of a
run's noise, and only the number of seeds averages it away. A seed may also scale the effect of the
parameters, so its part in every figure is measured by leaving it out.
"""

from dataclasses import replace

import numpy as np

from ppl_sim.estimators import components as kinds
from ppl_sim.estimators.components import Components, Splits
from ppl_sim.estimators.intervals import (
    UNKNOWN,
    Estimate,
    added,
    skewed_intervals,
    t_quantile,
)
from ppl_sim.estimators.sample import Array, Sample

_MOST_GROUPS = 30  # of seeds, that are left out in turn
_NEAR = 0.1  # of the draws, around a quantile
# A few seeds seldom hold a large value, and so understate the error of their own variance. For its
# lower end their kurtosis is taken to be at least a normal's, and for its upper an exponential's.
_KURTOSIS = np.array([3.0, 9.0])


def crossed(sample: Sample) -> Sample:
    """With the seeds' effects taken out of its means and squares."""
    present = ~np.isnan(sample.runs)
    mass, y = sample.weights @ present, sample.deviations
    if not sample.replicated:
        return sample
    effects, shifts = np.zeros(len(mass)), np.zeros(sample.draws)
    for _ in range(1 if present.all() else 50):  # least squares, by turns
        totals = sample.weights @ (y + present * shifts[:, None])
        effects = np.divide(totals, mass, out=np.zeros(len(mass)), where=mass > 0)
        effects -= (mass > 0) * effects.sum() / np.sum(mass > 0)
        shifts = present @ effects / sample.counts
    found = replace(sample, means=sample.means - shifts, seed_effects=effects)
    freedom = sample.size - sample.draws
    lost = min((sample.seeds - 1) * sample.draws / sample.effective_draws / freedom, 0.9)
    return replace(found, squares=np.sum(found.deviations**2, axis=1) / (1 - lost))


def uncrossed(sample: Sample, seeds: Array | slice = slice(None)) -> Sample:
    """The runs of some seeds, as if each had had its own."""
    with np.errstate(divide="ignore"):
        found = Sample.of(sample.runs[:, seeds], log_weights=np.log(sample.weights))
    families = None if sample.families is None else sample.families[found.rows]
    return replace(
        found, rows=sample.rows[found.rows], independent=sample.independent, families=families
    )


def crossed_components(sample: Sample) -> Splits:
    """The estimates of the analysis of variance. The errors from draws and from seeds are added."""
    whole = uncrossed(sample)
    between, within = kinds.robust_components(sample), kinds.robust_components(whole)
    parts = _seed_parts(sample)
    correlation = kinds.correlation_of(parts[:, 1] + parts[:, 2], parts[:, 3])
    errors = parts.std(axis=0, ddof=1) / np.sqrt(len(parts))
    of_noise = np.maximum(
        errors[3], _owed_to_seeds(whole) * np.sqrt((_KURTOSIS - 1) / sample.seeds)
    )
    level = skewed_intervals(0, parts[:, 0], True)
    bounds = sample.run_range if sample.two_valued else (-np.inf, np.inf)

    def at(prob: float) -> Components:
        own, t = between(prob), t_quantile(len(parts) - 1, prob)
        parametric = _with_error(own.parametric_variance, errors[1], t)
        model = _with_error(own.model_variance, errors[2], t)
        stochastic = _with_error(within(prob).stochastic_variance, of_noise, t)
        rest = stochastic if sample.families is None else added(stochastic, model)
        _, lower, upper = level(prob)  # its skewness may lengthen a side, but not shorten it
        of_seeds = Estimate(0, min(lower, -t * errors[0]), max(upper, t * errors[0]))
        return Components(
            added(own.mean, of_seeds).clip(*bounds),
            parametric,
            stochastic,
            added(parametric, rest, correlation).clip(0),
            kinds.share_of(parametric, rest, correlation),
            UNKNOWN if sample.families is None else model,
        )

    return at


def _with_error(variance: Estimate, errors: Array, t: float) -> Estimate:
    """With a further error on each side. It is lognormal, as a low variance also seems surer."""
    if not errors.all():
        return variance
    sizes = np.maximum(variance.value, errors)
    below, above = sizes * np.expm1(np.array([-t, t]) * errors / sizes + (errors / sizes) ** 2 / 2)
    return added(variance, Estimate(0, min(below, 0), above)).clip(0)


def _owed_to_seeds(sample: Sample) -> float:
    """The variance of the pattern over the seeds that all draws show, each in its own measure."""
    rows = np.sqrt(sample.weights)[:, None] * sample.deviations
    first, *rest = np.linalg.svd(rows, compute_uv=False)[: sample.seeds - 1] ** 2
    return float(sample.spread(first - np.mean(rest or 0)) / (sample.seeds - 1))


def _seed_parts(sample: Sample) -> Array:
    """The jackknife's pseudo-values of the mean and of the three variances, about their means."""
    used = np.flatnonzero(~np.isnan(sample.runs).all(axis=0))
    found = []
    for group in np.array_split(used, min(len(used), _MOST_GROUPS)):
        rest = uncrossed(sample, np.setdiff1d(used, group))
        own, model = crossed(rest), 0.0
        if own.families is not None:
            model = kinds.model_statistic(own, own.families)[0].value
        if rest.replicated:
            inputs = kinds.parametric_statistic(own).value
            noise = kinds.stochastic_statistic(rest).value
        else:
            inputs, noise = kinds.variance_of(own.means, own.weights).value, 0.0
        variances = own.spread(np.array([inputs - model, model, noise]))
        found.append([own.level(own.weights @ own.means), *variances])
    return np.asarray((len(found) - 1) * (np.mean(found, axis=0) - found))


def seed_errors(sample: Sample, values: Array, levels: Array) -> Array:
    """The standard error that common seeds give some quantiles of the draws' values."""
    if sample.seed_effects is None:
        return np.zeros(len(levels))
    order = np.argsort(values)
    ranks, found = np.cumsum(sample.weights[order]), []
    for level in levels:
        first, last = np.searchsorted(ranks[:-1], [level - _NEAR / 2, level + _NEAR / 2])
        near = sample.take(order[first : last + 1])
        effects = sample.seed_effects + near.weights @ near.deviations
        found.append(replace(sample, seed_effects=effects).seed_error)
    return np.array(found)


def with_seeds(sample: Sample, event: Array, error: float, freedom: float) -> tuple[float, float]:
    """The standard error of a share of the runs with the seeds' part, and its freedom."""
    marks = replace(sample, runs=np.where(np.isnan(sample.runs), np.nan, event))
    own = crossed(uncrossed(marks)).seed_error
    if not own:
        return error, freedom
    total = np.hypot(error, own)
    return total, 1 / ((error / total) ** 4 / freedom + (own / total) ** 4 / (sample.seeds - 1))
