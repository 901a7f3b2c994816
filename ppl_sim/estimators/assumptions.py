"""Whether an output looks as the hierarchical normal model says it should."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ppl_sim.estimators.dependence import serial_p_value
from ppl_sim.estimators.sample import Array, Sample

LEVEL = 0.05  # for all the tests together


class NormalFit(NamedTuple):
    p_value: float
    reason: str  # the assumption that fits worst

    @property
    def holds(self) -> bool:
        return self.p_value >= LEVEL


def normal_model_fit(sample: Sample) -> NormalFit:
    """Test each assumption of the model, with Bonferroni's allowance for testing several."""
    if sample.weighted:
        return NormalFit(0.0, "the draws carry importance weights")
    if sample.families is not None:
        return NormalFit(0.0, "it has no term for the choice between candidates")
    if sample.seed_effects is not None:
        return NormalFit(0.0, "it has no term for seeds that the draws share")
    if not sample.squares.any():
        return NormalFit(0.0, "the runs do not vary within a draw")
    if sample.two_valued:
        return NormalFit(0.0, "the output takes only two values")

    repeated = sample.counts > 1
    tests = {
        "the means of the draws are not normal": _normality(_standard_means(sample)),
        "the noise is not normal with one variance at every draw": _equal_noise(sample),
        "the noise changes with the mean": _unrelated(
            sample.means[repeated], sample.variances[repeated]
        ),
    }
    if not sample.independent:
        tests["successive draws are dependent"] = serial_p_value(sample.means)
    reason = min(tests, key=tests.__getitem__)
    return NormalFit(min(1.0, len(tests) * tests[reason]), reason)


def _standard_means(sample: Sample) -> Array:
    noise = sample.variances.mean() / sample.counts
    between = max(sample.means.var(ddof=1) - noise.mean(), 0)
    return np.asarray((sample.means - sample.means.mean()) / np.sqrt(between + noise))


def _normality(values: Array) -> float:
    if np.ptp(values) == 0:
        return 0.0
    test = stats.shapiro if len(values) <= 5000 else stats.jarque_bera
    return float(test(values / np.ptp(values)).pvalue)


def _equal_noise(sample: Sample) -> float:
    """Do the draws' variances scatter as chi-squares do? Too much and too little both matter."""
    repeated = sample.counts > 1
    freedom, squares = sample.counts[repeated] - 1, sample.squares[repeated]
    if len(freedom) < 2:
        return 1.0
    # Given their sum, the sums of squares are Dirichlet under the model, so the moments of this
    # statistic are exact. Unlike Bartlett's it takes no logarithm, which ties would break.
    half, total, groups = freedom / 2, freedom.sum() / 2, len(freedom)
    statistic = np.sum((squares / squares.sum()) ** 2 / half) - 1 / total
    mean = (groups - 1) / (total * (total + 1))
    fourth = np.sum((half + 1) * (4 * half + 6) / half) + (total + groups) ** 2
    variance = fourth / special.poch(total, 4) - (mean + 1 / total) ** 2
    shape = mean**2 / variance
    below = special.gammainc(shape, shape * max(statistic, 0) / mean)
    return float(2 * min(below, 1 - below))


def _unrelated(a: Array, b: Array) -> float:
    if len(a) < 5 or np.ptp(a) == 0 or np.ptp(b) == 0:
        return 1.0
    correlation = np.corrcoef(stats.rankdata(a), stats.rankdata(b))[0, 1]
    return float(2 * special.ndtr(-abs(correlation) * np.sqrt(len(a) - 1)))


def shared_noise_p_value(sample: Sample) -> float | None:
    """Friedman's test that replication j runs high or low at every draw, as with reused seeds.

    None if fewer than two draws have all their runs.
    """
    runs = (sample.runs[sample.counts == sample.runs.shape[1]] - sample.center) / sample.scale
    if min(runs.shape) < 2:
        return None
    ranks = stats.rankdata(runs, axis=1) - (runs.shape[1] + 1) / 2
    if not ranks.any():
        return 1.0
    freedom = runs.shape[1] - 1
    friedman = freedom * np.sum(ranks.sum(axis=0) ** 2) / np.sum(ranks**2)
    return float(special.chdtrc(freedom, friedman))
