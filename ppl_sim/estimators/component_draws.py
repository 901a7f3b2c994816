"""Draws of the mean and the components, whose intervals are the ones that are reported.

The hierarchical normal model has a posterior. Every other method gives an interval at each
probability, and the ends of those are the quantiles of a confidence distribution (Xie and Singh
2013).
"""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import interpolate, special

from ppl_sim.estimators.components import Components, Splits, average
from ppl_sim.estimators.intervals import UNKNOWN, Estimate
from ppl_sim.estimators.quantiles import Credibility, central_levels
from ppl_sim.estimators.sample import Array, Sample

SHAPE = 4, 1000
_SIZE = SHAPE[0] * SHAPE[1]
_KNOTS = np.array([0.25, 0.5, 0.8, 0.9, 0.95, 0.99])  # probabilities; beyond them tails are normal
_MEAN, _PARAMETRIC, _STOCHASTIC, _TOTAL, _SHARE, _MODEL = Components._fields


class DrawnComponents(NamedTuple):
    components: Components  # with equal-tailed intervals
    draws: dict[str, Array]  # chains x draws, of those that are known

    def reported(self, ci: Credibility) -> Components:
        if ci.kind == "eti":
            return self.components
        found = {}
        for name, draws in self.draws.items():
            value, (lower, upper) = getattr(self.components, name).value, interval_of(draws, ci)
            found[name] = Estimate(value, min(lower, value), max(upper, value))
        return self.components._replace(**found)


def interval_of(draws: Array, ci: Credibility) -> tuple[float, float]:
    """As ArviZ finds it."""
    find = array_stats.hdi if ci.kind == "hdi" else array_stats.eti
    lower, upper = find(draws.ravel(), ci.prob).tolist()
    return lower, upper


def posterior_components(
    sample: Sample, posterior: dict[str, Array], prob: float, admit_zero: bool
) -> DrawnComponents:
    """Medians and intervals of the hierarchical normal model.

    Its posterior has no mass at a parametric variance of 0, so it would always claim an effect. To
    ``admit_zero``, as much of its lower tail as the F test's p-value is moved there.
    """
    draws = {
        _MEAN: posterior["grand_mean"],
        **{x: posterior[x] for x in (_PARAMETRIC, _STOCHASTIC)},
    }
    draws |= {_TOTAL: draws[_PARAMETRIC] + draws[_STOCHASTIC], _SHARE: posterior[_SHARE]}
    mean, parametric, stochastic, *_ = (float(np.median(x)) for x in draws.values())
    if np.ptp(sample.counts) == 0:  # then the posterior is symmetric about the average
        mean = sample.level(average(sample.means, sample.weights).value)
    if admit_zero:
        mass = min(_p_value(sample), 0.49)
        for name in _PARAMETRIC, _SHARE:
            ranks = draws[name].argsort(axis=None).argsort().reshape(draws[name].shape)
            draws[name] = np.where(ranks < int(mass * ranks.size), 0.0, draws[name])
    total = parametric + stochastic
    values = mean, parametric, stochastic, total, parametric / total if total else 0.0
    found = []
    for value, x in zip(values, draws.values(), strict=True):
        _, lower, upper = np.quantile(x, central_levels(prob)).tolist()
        found.append(Estimate(value, min(lower, value), max(upper, value)))
    return DrawnComponents(Components(*found), draws)


def _p_value(sample: Sample) -> float:
    freedom = sample.draws - 1, sample.size - sample.draws
    between = sample.counts @ (sample.means - np.average(sample.means, weights=sample.counts)) ** 2
    return float(special.fdtrc(*freedom, between / freedom[0] / sample.squares.sum() * freedom[1]))


def confidence_components(
    splits: Splits, bounds: tuple[float, float], prob: float, rng: np.random.Generator
) -> DrawnComponents:
    """``bounds`` are those of the runs, beyond which no tail of the mean is extended."""
    found = splits(prob)
    known = [i for i, x in enumerate(found) if x is not UNKNOWN]
    if not known:
        return DrawnComponents(found, {})
    probs = np.sort([prob, *_KNOTS[np.abs(np.log((1 - _KNOTS) / (1 - prob))) > 0.05]])
    own = int(np.searchsorted(probs, prob))
    figures = np.array([found if x == prob else splits(x) for x in probs])[:, known]
    values = figures[own, :, 0]
    below, above = (
        _nested(sign * (figures[..., side] - values), own) for side, sign in ((1, -1), (2, 1))
    )
    z = special.ndtri((1 + probs) / 2)
    ordered = values + _quantiles(
        np.r_[-z[::-1], 0, z], np.vstack([-below[::-1], 0 * values, above])
    )

    draws = {}
    for index, column in zip(known, ordered.T, strict=True):
        name, (_, lower, upper) = found._fields[index], found[index]
        low, high = {_MEAN: bounds, _SHARE: (0, 1)}.get(name, (0, np.inf))
        ends = figures[:, known.index(index)]
        column = np.clip(column, min(low, ends.min()), max(high, ends.max()))
        for place, end in zip(central_levels(prob)[1:] * (_SIZE - 1), (lower, upper), strict=True):
            column[int(place) : int(place) + 2] = end  # so that interpolation gives just that
        draws[name] = np.sort(column)
    return DrawnComponents(found, _coupled(draws, rng))


def _nested(distances: Array, own: int) -> Array:
    """Ends that move outwards with the probability, and stay where they are at ``own``."""
    distances = np.maximum(distances, 0)
    distances[:own] = np.minimum(distances[:own], distances[own])
    return np.maximum.accumulate(distances)


def _quantiles(scores: Array, values: Array) -> Array:
    """At evenly spaced probabilities, from those at some normal scores."""
    z = special.ndtri(np.clip(np.arange(_SIZE), 0.4, _SIZE - 1.4) / (_SIZE - 1))
    inner, unit = np.clip(z, scores[0], scores[-1]), np.maximum(np.ptp(values, axis=0), 1e-300)
    slopes = np.diff(values, axis=0) / np.diff(scores)[:, None]
    beyond = (z - inner)[:, None] * np.where(z[:, None] < 0, slopes[0], slopes[-1])
    with np.errstate(all="ignore"):
        return np.asarray(
            unit * interpolate.PchipInterpolator(scores, values / unit)(inner) + beyond
        )


def _coupled(ordered: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    """Each one's draws in a random order, in which the total and the share follow their parts."""
    scores = dict(zip(Components._fields, rng.standard_normal((6, _SIZE)), strict=True))

    def arranged(name: str) -> Array:
        found = np.empty(_SIZE)
        found[np.argsort(scores[name])] = ordered[name]
        return found

    if _PARAMETRIC in ordered:
        # The correlation that gives the sum of the two about the spread of the total.
        a, b, total = (
            np.ptp(ordered[name][[_SIZE // 6, -_SIZE // 6]])
            for name in (_PARAMETRIC, _STOCHASTIC, _TOTAL)
        )
        rho = np.clip((total / a * total / b - a / b - b / a) / 2, -0.9, 0.9) if a and b else 0.0
        scores[_STOCHASTIC] = rho * scores[_PARAMETRIC] + np.sqrt(1 - rho**2) * scores[_STOCHASTIC]
        parts = [arranged(name) for name in (_PARAMETRIC, _STOCHASTIC, _MODEL) if name in ordered]
        whole = np.sum(parts, axis=0)
        if np.ptp(whole):
            # Ties, as at 0, are broken at random and not by a draw's place in its chain.
            jitter = 1e-9 * scores[_TOTAL]
            scores[_TOTAL] = whole / whole.max() + jitter
            scores[_SHARE] = parts[0] / np.where(whole > 0, whole, 1) + jitter
    return {name: arranged(name).reshape(SHAPE) for name in ordered}
