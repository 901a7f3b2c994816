"""The Monte Carlo standard errors of ``performance``, and how many runs would make them small."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from ppl_sim.estimators.components import least_parametric_error, variance_of
from ppl_sim.estimators.crossed import seed_errors
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.quantiles import Credibility, Distribution, effective_sample_size, shortest
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.shrinkage import level_error

# The standard error of the ends, over the interval's width. At the first, noise adds at most 1% to
# the width. At the second, the width itself has a standard error of up to a fifth.
ENOUGH, TOO_MUCH = 0.05, 0.1
_SPAN = 1.5  # standard errors on each side, over which the gaps between draws are smoothed
_RESAMPLES = 200
# Shrunken residuals keep the shape of their noise, so part of what they add to an end is in doubt.
# Alone, they may have a skewness that is out by 1, which moves an end by a sixth (by Cornish and
# Fisher's expansion). Beside a regression they are its local misfit, and may not belong at an end.
_DOUBT_ALONE, _DOUBT_BESIDE = 1 / 6, 2 / 3


class Errors(NamedTuple):
    """Of the median, the lower end and the upper end, in the output's units."""

    noise: Array  # from that of the runs
    draws: Array  # from having only so many draws of the parameters

    @property
    def total(self) -> Array:
        return np.asarray(np.hypot(self.noise, self.draws))

    def with_bias(self, bias: Array) -> Self:
        return self._replace(noise=np.hypot(self.noise, bias))


NO_ERRORS = Errors(np.full(3, np.nan), np.full(3, np.nan))


class Shortfall(NamedTuple):
    """How far the ends of an interval are from being well placed."""

    ratio: float  # their mean standard error over the interval's width
    of_noise: float  # the same, for the error that noise alone causes
    for_want_of_draws: bool  # more than because of noise

    @classmethod
    def of(cls, errors: Errors, width: float) -> Self:
        noise, draws, error = (float(x[1:].mean()) for x in (*errors, errors.total))
        ratio, of_noise = (x / width if width > 0 else x and x * np.inf for x in (error, noise))
        return cls(ratio, of_noise, draws > noise)

    def needed(self, now: float) -> float:
        """The runs or draws that would bring the ratio down to ``ENOUGH``, to two digits."""
        return float(f"{now * (self.ratio / ENOUGH) ** 2:.2g}")


def sampling_errors(values: Distribution, size: float, ci: Credibility) -> Array:
    """Of the median and the ends, from so many independent draws (Woodruff 1952).

    Where the shortest interval lies is in doubt too, so its errors are a bootstrap's.
    """
    levels, *others = choices = ci.choices
    if others:
        marks, index = np.unique(choices, return_inverse=True)
        gaps = np.diff(marks, prepend=0, append=1) * (size + 1) + 1e-9
        reached = np.random.default_rng(0).dirichlet(gaps, _RESAMPLES).cumsum(axis=1)
        return np.asarray(shortest(values.quantile(reached[:, index])).std(axis=0))
    z = special.ndtri(levels)
    errors = np.sqrt(2 * np.pi * levels * (1 - levels) / size) * np.exp(z * z / 2)  # in z
    ends = special.ndtr(z + np.outer([-_SPAN, _SPAN], errors))
    low, high = values.quantile(ends)
    return np.asarray((high - low) / (2 * _SPAN))


@dataclass(frozen=True)
class ShrinkageErrors:
    """The errors of noise-corrected values, for their own design or for any other."""

    replications: float
    sampling: Array
    reach: Array  # from the median to each figure
    doubtful: Array  # the part of that which depends on the shape of the residuals
    level: Array
    # These four are over the variance of the values.
    crossed: float  # the error in that variance from products of noise and signal
    squared: float  # and from products of noise alone
    noise: float  # the variance of one run
    unexplained: float  # the variance that a regression on the parameters leaves

    @classmethod
    def of(cls, sample: Sample, predicted: Array, values: Array, ci: Credibility) -> Self:
        weights, spread = sample.weights, Distribution.of(values, sample.weights)
        x, left = ((values - other) / sample.scale for other in (weights @ values, predicted))
        variance = variance_of(x, weights).value
        products = 2 * np.linalg.norm(weights * x * np.sqrt(sample.variances / sample.counts))
        parts = products, least_parametric_error(sample), weights @ sample.variances
        crossed, squared, noise, unexplained = (
            float(part / variance) if variance else 0.0
            for part in (*parts, variance_of(left, weights).value)
        )
        levels = spread.levels(ci)
        ends = spread.quantile(levels)
        doubt = np.interp(unexplained, [0, 1], [_DOUBT_BESIDE, _DOUBT_ALONE])
        return cls(
            sample.size / sample.draws,
            sampling_errors(spread, effective_sample_size(sample), ci),
            np.abs(ends - ends[0]),
            doubt * np.abs(ends - Distribution.of(predicted, weights).quantile(levels)),
            np.maximum(level_error(sample, values), seed_errors(sample, values, levels)),
            crossed,
            squared,
            noise,
            min(unexplained, 1),
        )

    def at(self, growth: Any = 1.0, replications: Any = None) -> Errors:
        """With ``growth`` times as many draws. Both may be columns, for several designs."""
        m = then = self.replications
        m = m if replications is None else replications
        runs, pairs = growth * m / then, growth * m * (m - 1) / (then * (then - 1))
        error = np.sqrt(self.crossed**2 / runs + self.squared**2 / pairs)
        stretch = (np.sqrt(1 + error) - np.sqrt(np.maximum(1 - error, 0))) / 2
        shape = self.doubtful * self.noise / np.maximum(self.noise + m * self.unexplained, 1e-300)
        noise = self.level**2 / runs + (self.reach * stretch) ** 2 + shape**2
        return Errors(np.sqrt(noise), self.sampling / np.sqrt(growth))

    def of_interval(self, found: Estimate) -> Errors:
        """Whatever it was widened by counts as error too."""
        return self.at().with_bias(np.abs(np.array(found) - found.value) - self.reach)
