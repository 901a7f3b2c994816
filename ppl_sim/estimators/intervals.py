"""Confidence intervals for an average over draws."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.sample import Array


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float

    def affine(self, scale: float, shift: float = 0.0) -> Self:
        return type(self)(*(shift + scale * float(x) for x in self))

    def clip(self, low: float, high: float = np.inf) -> Self:
        return type(self)(*(float(np.clip(x, low, high)) for x in self))

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2


UNKNOWN = Estimate(np.nan, np.nan, np.nan)

type Intervals = Callable[[float], Estimate]  # of one figure, at any probability


def added(a: Estimate, b: Estimate, correlation: float = 0.0) -> Estimate:
    """The interval of a sum, from the distances to the ends of each (Zou and Donner 2008)."""
    x, y = (np.abs(np.array(one[1:]) - one.value) for one in (a, b))
    below, above = np.sqrt(np.maximum(x * x + y * y + 2 * correlation * x * y, 0))
    value = a.value + b.value
    return Estimate(value, value - below, value + above)


def on_log_scale(found: Estimate) -> Estimate:
    """The same relative errors, taken as those of the logarithm of a positive figure."""
    if found.value <= 0:
        return found
    relative = np.minimum(np.array(found) / found.value - 1, 3)
    return Estimate(*(found.value * np.exp(relative)).tolist())


def standard_error(influence: Array, independent: bool) -> tuple[float, float]:
    """The standard error of an estimate, and its degrees of freedom.

    ``influence`` has one value per draw, and its mean is to first order the estimate's error.
    """
    draws = len(influence)
    inflation = 1.0 if independent else variance_inflation(influence)
    error = np.sqrt(inflation * influence.var(ddof=1) / draws)
    # An autocorrelation sum spans about 3 * inflation lags, and each lag is estimated.
    return float(error), max(2.0, (draws - 1) / (3 * inflation - 2))


def t_quantile(freedom: float, prob: float) -> float:
    return float(special.stdtrit(freedom, (1 + prob) / 2))


def normal_intervals(value: float, influence: Array, independent: bool) -> Intervals:
    """Those that the central limit theorem gives."""
    return _t_intervals(value, standard_error(influence, independent)[0], np.inf)


def batch_intervals(value: float, batches: Array) -> Intervals:
    """From the estimates of consecutive batches: equations (27) to (29) of Muñoz (2009)."""
    return _t_intervals(value, batches.std(ddof=1) / np.sqrt(len(batches)), len(batches) - 1)


def skewed_intervals(
    value: float, influence: Array, independent: bool, least_error: float = 0.0
) -> Intervals:
    """Hall's (1992) skewness-corrected t intervals.

    Heavy tails make the standard error itself noisy, so the degrees of freedom are
    Satterthwaite's, from the kurtosis. ``least_error`` is a floor that theory puts under the
    standard error, for samples that happen to hold none of the rare values that make it up.
    """
    error, freedom = standard_error(influence, independent)
    skew = 0.0
    if error > 0:
        z = (influence - influence.mean()) / influence.std()
        squares = z * z
        skew = float(np.mean(squares * z) / np.sqrt(len(z)))
        freedom = min(freedom, 2 * len(z) / max(np.mean(squares * squares) - 1, 1e-9))
    if error < least_error:
        error, skew = least_error, max(skew, 0.0)
    return _t_intervals(value, error, freedom, skew)


def _t_intervals(value: float, error: float, freedom: float, skew: float = 0.0) -> Intervals:
    def at(prob: float) -> Estimate:
        t = t_quantile(freedom, prob)
        # The correction also shifts the interval, which at a low probability could pass the value.
        below, above = max(_hall(t, skew), 0), min(_hall(-t, skew), 0)
        return Estimate(value, value - error * below, value - error * above)

    return at


def _hall(t: float, skew: float) -> float:
    """Inverse of Hall's cubic, written so that it stays exact as the skew goes to zero."""
    root = np.cbrt(1 + skew * (t - skew / 6))
    return float(3 * (t - skew / 6) / (root * root + root + 1))
