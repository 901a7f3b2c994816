"""Confidence intervals for an average over draws."""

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


def normal_interval(value: float, influence: Array, prob: float, independent: bool) -> Estimate:
    """The interval that the central limit theorem gives."""
    half = special.ndtri((1 + prob) / 2) * standard_error(influence, independent)[0]
    return Estimate(value, value - half, value + half)


def batch_interval(value: float, batches: Array, prob: float) -> Estimate:
    """From the estimates of consecutive batches: equations (27) to (29) of Muñoz (2009)."""
    half = t_quantile(len(batches) - 1, prob) * batches.std(ddof=1) / np.sqrt(len(batches))
    return Estimate(value, value - half, value + half)


def skewed_interval(
    value: float, influence: Array, prob: float, independent: bool, least_error: float = 0.0
) -> Estimate:
    """Hall's (1992) skewness-corrected t interval.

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
    t = t_quantile(freedom, prob)
    # The correction also shifts the interval; at a low probability that could pass the estimate.
    return Estimate(
        value, value - error * max(_hall(t, skew), 0), value - error * min(_hall(-t, skew), 0)
    )


def _hall(t: float, skew: float) -> float:
    """Inverse of Hall's cubic, written so that it stays exact as the skew goes to zero."""
    root = np.cbrt(1 + skew * (t - skew / 6))
    return float(3 * (t - skew / 6) / (root * root + root + 1))
