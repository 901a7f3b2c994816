"""How much the order of the draws matters to an average over them."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats

from ppl_sim.estimators.sample import Array

MIN_LENGTH = 20  # shorter series say nothing about their own autocorrelation


def variance_inflation(series: Array) -> float:
    """The variance of the series' mean over what it would be for independent draws; at least 1."""
    if len(series) < MIN_LENGTH or np.ptp(series) == 0:
        return 1.0
    # ArviZ takes a series of small absolute range for a constant, hence the standardising.
    standard = (series - series.mean()) / np.ptp(series)
    with np.errstate(invalid="ignore", divide="ignore"):
        size = float(array_stats.ess(standard[None, :], method="mean"))
    return max(1.0, len(series) / size) if size > 0 else 1.0


def serial_p_value(series: Array) -> float:
    """One-sided p-value for positive lag-1 autocorrelation of the ranks."""
    if len(series) < MIN_LENGTH or np.ptp(series) == 0:
        return 1.0
    ranks = stats.rankdata(series)
    ranks -= ranks.mean()
    products = ranks[1:] * ranks[:-1]
    # The second term keeps a few neighbours among many ties from looking significant.
    variance = max(np.mean(ranks**2) ** 2 * len(products), products @ products)
    return float(special.ndtr(-products.sum() / np.sqrt(variance)))
