"""Shrinking for outputs that are far noisier at some draws than at others, as queues are.

One factor for all draws is set by the noisy ones. At the quiet ones it would move means that are
all but exact, and most of a credible interval's mass may be there.
"""

import numpy as np
from scipy import ndimage, optimize

from ppl_sim.estimators.components import average, variance_of
from ppl_sim.estimators.forecast import Distribution
from ppl_sim.estimators.sample import Array, Sample

_CUTS = 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98
_FEWEST_IN_A_GROUP = 15
_MOST_TO_SOLVE_WITH = 5000
_PLAIN = 3  # standard errors


def on_even_scale(sample: Sample, predicted: Array, values: Array, factors: Array) -> Array:
    """Values with the same mean and variance, but shrunk on a scale where the noise is even.

    The scale stretches each step from one mean to the next by the noise of the draws around it.
    ``factors`` are in proportion to how much of each draw's residual is to be kept.
    """
    means = sample.means
    if not factors.any() or np.ptp(means) == 0:
        return values
    order = np.argsort(tied(means), kind="stable")
    window = max(9, sample.draws // 25) | 1
    noise = ndimage.uniform_filter1d(sample.variances[order], window, mode="nearest")
    noise = np.maximum(noise[1:] + noise[:-1], 1e-12 * noise.max())
    knots = np.maximum.accumulate(means[order])
    even = np.concatenate([[0], np.cumsum(np.diff(knots) / np.sqrt(noise))])
    even /= even[-1]
    centres = np.interp(predicted, knots, even)
    steps = (np.interp(means, knots, even) - centres) * factors / factors.max()

    stride = 1 if sample.weighted else 1 + sample.draws // _MOST_TO_SOLVE_WITH
    some = slice(None, None, stride)
    weights = sample.weights[some] / sample.weights[some].sum()
    mean, variance = weights @ values[some], variance_of(values[some], weights).value
    if not knots[0] < mean < knots[-1]:
        return values

    def shrunk(factor: float, shift: float, rows: slice = some) -> Array:
        return np.asarray(np.interp(centres[rows] + factor * steps[rows] + shift, even, knots))

    def shift_for(factor: float) -> float:
        return float(optimize.brentq(lambda x: weights @ shrunk(factor, x) - mean, -3, 3))

    def excess(factor: float) -> float:
        return variance_of(shrunk(factor, shift_for(factor)), weights).value - variance

    if excess(0) >= 0:
        return values
    factor = optimize.brentq(excess, 0, 1) if excess(1) > 0 else 1.0
    return shrunk(factor, shift_for(factor), slice(None))


def restored(sample: Sample, index: Array, predicted: Array, values: Array) -> tuple[Array, Array]:
    """Predictions and values that keep a group's residuals, where those are plainly not noise.

    Groups are of draws with a like ``index``, which must hold none of a draw's own noise.
    """
    noise, cuts = sample.variances / sample.counts, [0]
    for cut in (sample.draws * np.array(_CUTS)).astype(int):
        if min(cut - cuts[-1], sample.draws - cut) >= _FEWEST_IN_A_GROUP:
            cuts.append(cut)
    predicted, values = predicted.copy(), values.copy()
    for rows in np.split(np.argsort(index, kind="stable"), cuts[1:]):
        weights = sample.weights[rows]
        if not weights.any() or np.sum((weights / weights.sum()) ** 2) > 2 / _FEWEST_IN_A_GROUP:
            continue
        residuals = sample.means[rows] - predicted[rows]
        seen, noisy, kept = (
            average(x, weights)
            for x in (residuals**2, noise[rows], (values[rows] - predicted[rows]) ** 2)
        )
        lost = seen.minus(noisy).minus(kept)
        # Squares are so skewed that their error can hide residuals of twice the noise and more.
        error = lost.influence.std() / np.sqrt(len(rows) - 1) * (seen.value < 4 * noisy.value)
        if lost.value > _PLAIN * error:
            predicted[rows] += residuals * np.sqrt(1 - noisy.value / seen.value)
            values[rows] = predicted[rows]
    return predicted, values


def level_error(sample: Sample, values: Array) -> float:
    """The standard error, from noise, of where the middle 90% of the values lie."""
    _, lower, upper = Distribution.of(values, sample.weights).central(0.9)
    errors = sample.scale * np.sqrt(sample.variances / sample.counts)
    near = (values >= lower - _PLAIN * errors) & (values <= upper + _PLAIN * errors)
    return float(np.linalg.norm((sample.weights * errors)[near]) / sample.weights[near].sum())


def tied(means: Array) -> Array:
    """So that means which differ only by rounding sort alike in any units."""
    return np.asarray(np.round(means / np.ptp(means), 12))
