"""Whether a few draws dominate, so that the mean or the variance may not exist."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from ppl_sim.estimators.sample import Array, Sample

MIN_DRAWS = 50


class Tail(NamedTuple):
    pareto_k: float  # moments of order 1 / k and above do not exist; NaN if ties prevent a fit
    largest: float  # the share of the variance that the most extreme draw makes up
    heavy: bool


def pareto_k(values: Array) -> float:
    """Shape of a generalised Pareto distribution fitted to the right tail; NaN if it has ties."""
    top = np.sort(values)[-_tail_length(len(values)) :]
    if len(values) < MIN_DRAWS or len(np.unique(top)) < len(top) / 2:
        return np.nan
    with np.errstate(all="ignore"):
        return float(array_stats.pareto_khat(values[None, :], r_eff=1, tail="right"))


def tail_of(sample: Sample) -> Tail:
    """Judge the tails of the draws' means.

    The variance stops existing at k = 0.5, but estimates of k are noisy. The limits are set so
    that a lognormal with a log standard deviation of 1, which is heavy but has every moment,
    passes about 19 times in 20 at any number of draws.
    """
    terms = sample.draws * sample.weights * (sample.means - sample.weights @ sample.means)
    if sample.draws < MIN_DRAWS or np.ptp(sample.means) == 0:
        return Tail(np.nan, np.nan, False)
    k = float(np.fmax(pareto_k(terms), pareto_k(-terms)))
    largest = float(np.max(terms**2) / np.sum(terms**2))
    k_limit = max(0.5, 0.3 + 2.3 / np.sqrt(_tail_length(sample.draws)))
    largest_limit = max(0.4, 4 / np.cbrt(sample.draws))
    return Tail(k, largest, bool(k > k_limit or largest > largest_limit))


def _tail_length(draws: int) -> int:
    return max(1, int(min(draws / 5, 3 * np.sqrt(draws))))  # ArviZ's
