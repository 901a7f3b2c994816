"""First-order Sobol indices: Var E[expected output | input] over the variance between draws.

The draws' means are regressed on one input at a time. A leave-one-out residual times one minus its
leverage estimates what is left unexplained without bias, so fitting noise earns an input nothing.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ppl_sim.estimators.components import (
    Statistic,
    average,
    correlation_of,
    from_zero,
    least_parametric_error,
    parametric_statistic,
    share_of,
    variance_of,
)
from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.effects import backfitted
from ppl_sim.estimators.intervals import Estimate, skewed_intervals
from ppl_sim.estimators.metamodel.regression import MAX_COLUMNS, Regression, RegressionFit
from ppl_sim.estimators.sample import Array, Sample

_SLIGHT_CORRELATION = 0.1


class _Effect(NamedTuple):
    statistic: Statistic
    least_error: float  # that it has when it is truly 0


def sobol_indices(
    sample: Sample, inputs: Sequence[Regression], prob: float, independent: bool
) -> list[Estimate]:
    """An estimate for each input, and last for their interactions. NaN if there is no variance."""
    y, weights = sample.means - sample.weights @ sample.means, sample.weights
    noise = sample.variances / sample.counts
    each = backfitted(y, noise, inputs, independent)
    effects, fits = np.array([x.effect for x in each]), [x.fit for x in each if x.fit]
    whole, least = parametric_statistic(sample), least_parametric_error(sample)
    found = [
        _explained(x.own, x.fit, weights, r.columns) for x, r in zip(each, inputs, strict=True)
    ]
    if independent:
        leverage = sum(fit.leverage - weights for fit in fits) + weights
        residuals = y - effects.sum(axis=0)
        rest = average(
            residuals**2 * np.maximum(1 - leverage, 0) / (1 - weights) ** 2 - noise, weights
        )
        found.append(_Effect(rest, least))
        found = [part._replace(statistic=_at_least_zero(part.statistic)) for part in found]
        whole = reduce(Statistic.plus, (part.statistic for part in found))
    else:
        found.append(_Effect(reduce(Statistic.minus, (p.statistic for p in found), whole), least))
    if whole.value <= 1e-12 * (weights @ y**2):
        return [Estimate(np.nan, 0.0, 1.0)] * len(found)

    def interval(statistic: Statistic, least_error: float) -> Estimate:
        return from_zero(skewed_intervals(*statistic, sample.independent, least_error)(prob))

    estimates = []
    for part in found:
        others = whole.minus(part.statistic)
        floor = np.linalg.norm([other.least_error for other in found if other is not part])
        correlation = correlation_of(part.statistic.influence, others.influence)
        estimates.append(share_of(interval(*part), interval(others, float(floor)), correlation))
    return estimates


def _explained(y: Array, fit: RegressionFit | None, weights: Array, columns: int) -> _Effect:
    whole = variance_of(y, weights)
    left = whole
    if fit is not None:
        left = average((y - fit.predictions) ** 2 * (1 - fit.leverage), weights)
    # An effect smaller than the regression's test can see would have been missed.
    unseen = np.sqrt(2 * columns) + (6 + np.sqrt(2 * columns)) * (fit is None and columns > 0)
    return _Effect(whole.minus(left), float(left.value * unseen * (weights @ weights)))


def _at_least_zero(statistic: Statistic) -> Statistic:
    return statistic._replace(value=max(statistic.value, 0.0))


def most_dependent(inputs: Sequence[Array], weights: Array) -> tuple[int, int, float] | None:
    """Two inputs whose ranks, or whose distances from their medians, are plainly correlated."""
    inputs = [x[:, np.ptp(x, axis=0) > 0][:, :MAX_COLUMNS] for x in inputs]
    owner = np.tile(np.repeat(np.arange(len(inputs)), [x.shape[1] for x in inputs]), 2)
    apart = owner[:, None] != owner
    if not apart.any():
        return None
    ranks = stats.rankdata(np.hstack(inputs), axis=0) - (len(weights) + 1) / 2
    terms = np.hstack([ranks, np.abs(ranks)])
    terms -= weights @ terms
    spread = np.sqrt(weights @ terms**2)
    terms /= np.where(spread > 1e-6, spread, np.inf)
    correlations = np.abs((terms.T * weights) @ terms) * apart
    a, b = np.unravel_index(correlations.argmax(), correlations.shape)
    influence = average(terms[:, a] * terms[:, b], weights).influence
    variance = np.maximum(influence.var() / len(weights), weights @ weights)
    error = np.sqrt(variance * variance_inflation(influence))
    chance = special.ndtr(-correlations[a, b] / error) * apart.sum()
    if chance > 0.002 or correlations[a, b] < _SLIGHT_CORRELATION:
        return None
    return int(min(owner[[a, b]])), int(max(owner[[a, b]])), float(correlations[a, b])
