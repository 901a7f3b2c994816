"""A rough mean and standard deviation of an input, on which its weak priors are centred."""

import warnings

import numpy as np
from scipy import stats

from ppl_sim.inputs.graph import Array
from ppl_sim.inputs.measurements import Measurements

_SHAPES = 0.25, 50  # of a Weibull, beyond which a fit to a few values is not believed


def rough_moments(data: Measurements, positive: bool) -> tuple[float, float]:
    """Of the excess over any least value, without the true zeros, in a typical group."""
    x, inexact = data.numbers(), data.inexact
    rows, least = ~(data.zeros & (x == 0) & ~inexact), data.minimum or 0
    upper = np.where(inexact, np.inf, x) if data.upper is None else data.upper
    x, upper = (np.maximum(y[rows] - least, 0) if positive else y[rows] for y in (x, upper))
    if inexact.any():
        return _within_bounds(x, upper, positive)
    if data.groups is None:
        return float(x.mean()), float(x.std()) if np.ptp(x) else 0.0
    codes = np.unique(data.groups.codes[rows], return_inverse=True)[1]
    means = np.bincount(codes, x) / np.bincount(codes)
    level, deviations = x.mean(), x - means[codes]
    if positive and means.all():
        level = stats.gmean(means)
        deviations *= level / means[codes]
    return float(level), float(np.sqrt(deviations @ deviations / max(len(x) - len(means), 1)))


def _within_bounds(low: Array, high: Array, positive: bool) -> tuple[float, float]:
    """By maximum likelihood, since the bounds themselves may be far from typical."""
    finite = np.append(low, high[np.isfinite(high)])
    origin = 0 if positive else finite.mean()
    unit = np.abs(finite - origin).mean() or 1.0
    low, high = (low - origin) / unit, (high - origin) / unit
    if positive:  # a count of 0, or a value that was rounded to it, is below half the least
        least = np.min(finite[finite > 0], initial=unit) / unit
        high = np.where(high == 0, least / 2, high)
    sample = stats.CensoredData.interval_censored(low, high)
    with warnings.catch_warnings(action="ignore"):
        if not positive:
            mean, sd = stats.norm.fit(sample, loc=0, scale=1)
            return float(origin + unit * mean), float(unit * np.clip(sd, 0.05, 1000))
        shape, _, scale = stats.weibull_min.fit(sample, 1, floc=0, scale=1)
    fitted = stats.weibull_min(np.clip(shape, *_SHAPES), scale=unit * np.clip(scale, 1e-3, 1e6))
    return float(fitted.mean()), float(fitted.std())


def reliabilities(values: Array, codes: Array) -> Array:
    """How much each group's own values say of its mean, from 0 to 1. It errs on the low side."""
    counts = np.bincount(codes)
    means = np.bincount(codes, values) / counts
    noise = np.sum((values - means[codes]) ** 2) / max(len(values) - len(counts), 1) / counts
    between = max(means.var(ddof=1) / 2 - noise.mean(), 0)
    return np.asarray(between / np.maximum(between + noise, 1e-300))
