"""Main effects: the expected output given one input, less its mean."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.metamodel.regression import Regression, RegressionFit
from ppl_sim.estimators.metamodel.shares import polynomial_span
from ppl_sim.estimators.sample import Array, Sample

_VERSIONS = 16  # of a surface, that stand for its error
_BY_CHANCE = 0.003  # that noise is taken for an effect


class Backfit(NamedTuple):
    own: Array  # what was left for this input to explain
    fit: RegressionFit | None
    effect: Array


class MainEffects(NamedTuple):
    """In the output's units, at some draws."""

    best: Array  # inputs x draws; 0 for an input whose effect cannot be told from noise
    versions: Array  # versions x inputs x draws, each with the mean's error; none from regressions
    unseen: Array  # for each input, the standard deviation of an effect that could have been missed
    whole: Array  # the output at each draw, less its mean
    weights: Array
    size: float  # the effective number of draws
    shrinkage: Array  # for each input, the factor by which its effect may have been made too small


def backfitted(
    y: Array, noise: Array, inputs: Sequence[Regression], independent: bool
) -> list[Backfit]:
    """Independent inputs' effects add, and each shows more clearly with the others' taken away."""
    found = [Backfit(y, None, np.zeros(len(y)))] * len(inputs)
    for _ in range(2 if independent and len(inputs) > 1 else 1):
        for i, regression in enumerate(inputs):
            own = y - (sum(x.effect for x in found) - found[i].effect) * independent
            fit = regression.fit(own, noise)
            effect = fit.predictions - regression.weights @ own if fit else np.zeros(len(y))
            found[i] = Backfit(own, fit, effect)
    return found


def by_regression(sample: Sample, inputs: Sequence[Regression], independent: bool) -> MainEffects:
    weights = sample.weights
    y = sample.means - weights @ sample.means
    found = backfitted(y, sample.variances / sample.counts, inputs, independent)
    size = sample.effective_draws / (1 if sample.independent else variance_inflation(y))
    best = np.array([x.effect - weights @ x.effect for x in found])
    unseen = [
        np.sqrt(weights @ x.own**2 * (6 + 2 * one.columns) / size) * (one.columns and not x.fit)
        for x, one in zip(found, inputs, strict=True)
    ]
    errors = [weights @ ((x.own - x.effect) ** 2 * x.fit.leverage) if x.fit else 0 for x in found]
    shrinkage = 1 + np.array(errors) / np.maximum(best**2 @ weights, 1e-300)
    best, unseen_, y = (sample.scale * np.asarray(x) for x in (best, unseen, y))
    return MainEffects(best, np.empty((0, *best.shape)), unseen_, y, weights, size, shrinkage)


def _size(slopes: Array, errors: Array, sampling: float) -> float:
    """The factor on an effect: 0 if it is not clear of its error, and otherwise at least 1.

    Many slopes can be clear together though none is alone. Each is then shrunk, and the effect's
    variance is theirs plus what is not known of them.
    """
    covariance = errors.T @ errors / len(errors) + sampling * np.eye(len(slopes))
    error, seen = np.trace(covariance), slopes @ slopes
    if not (error and seen):
        return 1.0
    count = error**2 / np.sum(covariance**2)  # of slopes with equal errors that would vary as much
    if seen <= error * special.chdtri(count, _BY_CHANCE) / count:
        return 0.0
    return float(np.sqrt(1 + np.sum(errors**2) / len(errors) / seen * max(1 - 4 / count, 0)))


def by_surface(
    fitted: Performance, inputs: Sequence[Array], independent: bool, step: int
) -> MainEffects:
    """At every so many of the population's ``rows``, over which the inputs' columns are given."""
    values, rows = fitted.inside[:, ::step], fitted.rows[::step]
    weights = np.full(len(rows), 1 / len(rows))
    levels = values.mean(axis=1)
    values = values - levels[:, None]
    whole = values.mean(axis=0)
    spans = [polynomial_span(x[rows], whole, weights) * np.sqrt(len(rows)) for x in inputs]
    basis = np.hstack(spans)
    slopes = values @ basis / len(rows)
    if independent:
        slopes = np.linalg.solve(
            basis.T @ basis / len(rows) + 1e-9 * np.eye(len(basis.T)), slopes.T
        ).T
    size = min(fitted.size, len(rows))
    some = np.linspace(0, len(values) - 1, _VERSIONS).astype(int)
    rest = np.var(whole - basis @ slopes.mean(axis=0)) if independent else whole.var()
    best, versions = [], []
    ends = np.cumsum([span.shape[1] for span in spans])[:-1]
    for span, own in zip(spans, np.split(slopes, ends, axis=1), strict=True):
        mean = own.mean(axis=0)
        best.append(span @ mean * _size(mean, own - mean, rest / size))
        versions.append(own[some] @ span.T + (levels[some] - levels.mean())[:, None])
    stacked = np.stack(versions, axis=1).astype(np.float32)
    shrinkage = np.full(len(spans), values.var(axis=1).mean() / max(whole.var(), 1e-300))
    unseen = np.zeros(len(spans))
    return MainEffects(np.array(best), stacked, unseen, whole, weights, size, shrinkage)
