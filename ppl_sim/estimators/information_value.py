"""What knowing more would be worth to a choice among scenarios.

Losses are scenarios x draws: the expected loss of each, given what would be known at that draw.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.learning import Learning, Unskewed, skewness, whitened
from ppl_sim.estimators.sample import Array

_LEAST = 1e-6  # of the strongest combination's variance, for another to count


def value_of_knowing(losses: Array, weights: Array) -> float:
    return float((losses[(losses @ weights).argmin()] - losses.min(axis=0)) @ weights)


def with_errors(
    value: float,
    losses: Array,
    versions: Array,
    realised: Array,
    weights: Array,
    size: float,
    prob: float,
) -> Estimate:
    """``versions`` of the losses differ by their error. ``realised`` are those with all known.

    The choice at each draw is optimal, so to first order only the gain under it varies.
    """
    chosen = np.take_along_axis(realised, losses.argmin(axis=0)[None], axis=0)[0]
    gains = realised[(losses @ weights).argmin()] - chosen
    variance, above = weights @ (gains - weights @ gains) ** 2 / size, 0.0
    if others := [value_of_knowing(x, weights) for x in versions]:
        variance, above = variance + np.var(others), max(float(np.mean(others)) - value, 0.0)
    margin = special.ndtri((1 + prob) / 2) * np.sqrt(variance)
    return Estimate(value, value - margin, value + margin + above).clip(0)


def linear_part(effects: Array, columns: Array, weights: Array) -> Array:
    """Of effects x draws, in an input's columns on scales where those are nearly normal."""
    basis = whitened(Unskewed(columns, weights).standard, weights)
    return np.asarray((effects * weights) @ basis @ basis.T)


def fewest_for_matching(effects: Array, columns: Array, weights: Array) -> float:
    """The new data, as a multiple of those in hand, that `after_sampling` needs.

    A posterior of skewness 2/√a is like that of a rate after a events. New data that would hold
    under three events have few outcomes, and the posterior's own shape is no guide to them.
    """

    def most(x: Array) -> float:
        return float(skewness(x[:, np.ptp(x, axis=0) > 0], weights).max(initial=0))

    least = min(most(effects.T), most(columns))
    return 3 * min(least, 2) ** 2 / 4 if least > 1 else 0.0


def after_sampling(
    effects: Array,
    columns: Array,
    weights: Array,
    learning_of: Callable[[Array], Learning],
    extra: float,
) -> Array:
    """Draws of the effects' posterior means, once an input has so many more observations.

    Their part that is linear in the input gets the covariance that the data explain, as in Heath et
    al. (2018). A quadratic keeps the square of that fraction, and so the rest is taken to.
    """
    linear = linear_part(effects, columns, weights)
    basis = whitened(linear.T, weights, _LEAST)
    if not basis.size:
        return np.zeros(effects.shape)
    loadings, learning = (linear * weights) @ basis, learning_of(basis)
    sizes, vectors = np.linalg.eigh(learning.covariance(extra))
    root = (vectors * np.sqrt(np.clip(sizes, 0, 1))) @ vectors.T
    kept = np.sum((loadings @ root) ** 2) / np.sum(loadings**2)
    return np.asarray(loadings @ root @ basis.T + kept * (effects - linear))
