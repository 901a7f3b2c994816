"""The error that another design would have, from the runs of a pilot."""

import numpy as np

from ppl_sim.estimators.components import average
from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.sample import Array, Sample


def mean_variance(sample: Sample) -> float:
    """The variance of the mean from one draw with one run, which is the best design for it."""
    scale = sample.draws * sample.weights**2
    deviations = sample.means - sample.weights @ sample.means
    between = _inflation(sample, deviations) * (scale @ deviations**2) / (1 - scale.mean())
    noise = scale @ (sample.variances * (1 - 1 / sample.counts)) if sample.replicated else 0
    return float(sample.spread(between + noise))


def parametric_variances(sample: Sample, expected: Array, replications: Array) -> Array:
    """The variance that one draw adds to the estimate of the parametric variance, for each m.

    With d the expected output's deviation and v the noise variance at a draw, it is
    Var(d²) + 4 E[d² v] / m + 2 E[v²] / (m (m - 1)) (Sun, Apley and Staum 2011).
    """
    weights, scale = sample.weights, sample.draws * sample.weights**2
    values = (expected - sample.center) / sample.scale
    group = np.zeros(sample.draws, int) if sample.families is None else sample.families
    centres = np.bincount(group, weights * values) / np.maximum(np.bincount(group, weights), 1e-300)
    squares = (values - centres[group]) ** 2
    between = scale @ (squares - weights @ squares) ** 2 * _inflation(sample, squares)
    crossed = scale @ (squares * sample.variances)
    noise = scale.sum() * average(_squared_variances(sample), scale * (sample.counts > 1)).value
    m = replications
    return np.asarray(
        sample.spread(sample.spread(between + 4 * crossed / m + 2 * noise / (m * (m - 1))))
    )


def _squared_variances(sample: Sample) -> Array:
    """Unbiased for v² from four runs or more; with fewer, only if the noise is normal."""
    n, second = sample.counts, sample.squares
    centred = (sample.runs - sample.center) / sample.scale - sample.means[:, None]
    fourth = np.nansum(centred**4, axis=1)
    pairs = np.maximum(1.0 * n * (n - 1) * (n - 2) * (n - 3), 1)
    unbiased = ((n * n - 3 * n + 3) * second**2 - n * (n - 1) * fourth) / pairs
    return np.where(n >= 4, np.maximum(unbiased, 0), sample.variances**2 * (n - 1) / (n + 1))


def _inflation(sample: Sample, values: Array) -> float:
    return (
        1.0 if sample.independent else variance_inflation(average(values, sample.weights).influence)
    )
