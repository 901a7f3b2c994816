"""Regression of the draws' means on their parameters, with honest predictions.

Every prediction is leave-one-out, so it holds none of its own draw's noise, and a model that
overfits shows as a poor one. Ridge polynomials find the broad shape; a spline along the best
prediction then bends it, which suits outputs that saturate or take off, as queues do.
"""

from functools import cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ppl_sim.estimators.sample import Array

MAX_TERMS = 130  # of a polynomial; with the next, keeps the cost linear in the number of draws
MAX_COLUMNS = 300
_DRAWS_PER_TERM = 5
_MIN_DRAWS = 20
_PENALTIES = np.logspace(-5, 1.5, 14)


class Fit(NamedTuple):
    predictions: Array
    leverage: Array
    error: float  # weighted mean square


class _Ridge:
    """Ridge regression with an intercept, factored once for any penalty and response."""

    def __init__(self, basis: Array, weights: Array) -> None:
        self.weights = weights / weights.sum()
        centred = basis - self.weights @ basis
        values, vectors = np.linalg.eigh(centred.T @ (self.weights[:, None] * centred))
        values = np.maximum(values, 0)
        self.scores = centred @ vectors
        self.inverses = 1 / (values[:, None] + _PENALTIES * max(values.mean(), 1e-300))
        self.leverage = self.weights[:, None] * (1 + self.scores**2 @ self.inverses)

    def fit(self, y: Array, judge: Array) -> Fit:
        """Fit at the penalty whose leave-one-out error, weighted by ``judge``, is least."""
        centred = y - self.weights @ y
        moments = (self.weights * centred) @ self.scores
        residuals = centred[:, None] - self.scores @ (moments[:, None] * self.inverses)
        residuals /= np.maximum(1 - self.leverage, 1e-6)
        errors = judge @ residuals**2
        best = errors.argmin()
        return Fit(y - residuals[:, best], self.leverage[:, best], float(errors[best]))


class Regression:
    """The parameters of a set of draws, ready to explain any number of outputs.

    With ``waves``, splines in each parameter are tried too, for effects that rise and fall.
    """

    def __init__(self, parameters: Array, weights: Array, waves: bool = False) -> None:
        self._waves = waves
        usable = np.isfinite(parameters).all(axis=0) & (np.ptp(parameters, axis=0) > 0)
        self._raw, self.weights = parameters[:, usable], weights

    @cached_property
    def _columns(self) -> Array:
        return _normal_scores(self._raw)

    @cached_property
    def _shared(self) -> list[tuple[Array, _Ridge]]:
        """The models that do not depend on the output."""
        bases = _polynomials(self._columns) if self._columns.shape[1] <= MAX_COLUMNS else []
        if bases and self._waves:
            bases += _with_splines(bases[-1], self._columns)
        return [(basis, _Ridge(basis, self.weights)) for basis in bases]

    @property
    def columns(self) -> int:
        """How many of the parameters' numbers vary."""
        return int(self._raw.shape[1])

    def fit(self, y: Array, noise: Array) -> Fit | None:
        """Predict each draw's mean ``y``, whose noise variance is estimated by ``noise``.

        None if the parameters explain nothing that can be told from chance.
        """
        weights = self.weights
        if not self._raw.size or 1 / (weights @ weights) < _MIN_DRAWS or np.ptp(y) == 0:
            return None
        models = self._shared + [(basis, _Ridge(basis, weights)) for basis in self._screened(y)]
        if not models:
            return None
        fits = [ridge.fit(y, weights) for _, ridge in models]
        rough = min(fits, key=_error)
        if not _beats_the_mean(y, rough, weights):
            return None

        # Noisy draws should count for less. The weights follow the prediction, not the draw's own
        # runs: in a skewed output a high variance goes with a high mean.
        precise = weights / _local_variance(rough.predictions, y, noise, weights)
        precise /= precise.sum()
        judge = np.sqrt(weights * precise)
        judge /= judge.sum()
        fits = [fit._replace(error=float(judge @ (y - fit.predictions) ** 2)) for fit in fits]
        fits += [_Ridge(basis, precise).fit(y, judge) for basis, _ in models]
        for index in fits[0], min(fits, key=_error):
            # With no signal in it, a leave-one-out prediction is a function of the draw's own
            # value, and a spline along it would read that back.
            if _beats_the_mean(y, index, judge):
                fits += _bend(index, y, precise, judge)
        return min(fits, key=_error)

    def _screened(self, y: Array) -> list[Array]:
        """Polynomials in the few parameters that plainly matter, when there are many others."""
        columns, weights = self._columns, self.weights
        count = columns.shape[1]
        if count <= 2:
            return []
        centred = weights * (y - weights @ y)
        strength = np.zeros(count)
        for term in columns, columns**2:
            term = term - weights @ term
            spread = centred**2 @ term**2
            strength += (centred @ term) ** 2 / np.where(spread > 0, spread, 1)
        order = np.argsort(-strength)
        found = min(int(np.sum(special.chdtrc(2, strength) < 0.05 / count)), MAX_COLUMNS)
        sizes = {min(found, 2), min(found, 5), found} - {0, count}
        return [_polynomials(columns[:, order[:size]])[-1] for size in sorted(sizes)]


def _error(fit: Fit) -> float:
    return fit.error


def _normal_scores(columns: Array) -> Array:
    """Ranks on a normal scale, so that no parameter's units or outliers matter."""
    scores = special.ndtri((stats.rankdata(columns, axis=0) - 0.5) / len(columns))
    # Ranks are a jagged function of a parameter. Where the parameter or its logarithm is close
    # to normal anyway, use that, and a smooth output stays smooth.
    for score, column in zip(scores.T, columns.T, strict=True):
        forms = [column, np.log(column)] if column.min() > 0 else [column]
        forms = [(form - form.mean()) / np.ptp(form) for form in forms if np.ptp(form) > 0]
        agreement = [np.corrcoef(form, score)[0, 1] for form in forms]
        if max(agreement) > 0.95:
            score[:] = forms[int(np.argmax(agreement))]
    return np.asarray((scores - scores.mean(axis=0)) / scores.std(axis=0))


def _polynomials(columns: Array) -> list[Array]:
    """Hermite polynomials of rising degree, as far as the number of draws supports."""
    draws, count = columns.shape
    most = min(MAX_TERMS, draws // _DRAWS_PER_TERM)
    hermite = [columns, (columns**2 - 1) / np.sqrt(2), (columns**3 - 3 * columns) / np.sqrt(6)]
    bases = [columns]
    for degree in 2, 3:
        if comb(count + degree, degree) > most:
            if degree == 2 and 2 * count <= most:
                bases.append(np.hstack([columns, hermite[1] / 2]))
            break
        terms = [
            np.prod([hermite[powers.count(i) - 1][:, i] for i in set(powers)], axis=0)
            for powers in combinations_with_replacement(range(count), degree)
        ]
        # Scaling a term down penalises it more: a higher degree has to earn its place.
        bases.append(np.column_stack([bases[-1], np.transpose(terms) / 2 ** (degree - 1)]))
    return bases


def _with_splines(basis: Array, columns: Array) -> list[Array]:
    """The basis with a coarse, and with a fine, spline in each column's ranks."""
    ranks = stats.rankdata(columns, axis=0)
    ranks = [x for x in ranks.T if len(np.unique(x)) > 20]
    most = min(MAX_TERMS, len(columns) // (2 * _DRAWS_PER_TERM))
    return [
        np.hstack([basis, *(_natural_spline(x, np.linspace(1, len(x), count)) for x in ranks)])
        for count in (8, 20)
        if ranks and basis.shape[1] + count * len(ranks) <= most
    ]


def _beats_the_mean(y: Array, fit: Fit, weights: Array) -> bool:
    """Whether the gain in squared error is more than picking the best of several models yields."""
    plain = weights @ ((y - weights @ y) / (1 - weights)) ** 2
    return bool(fit.error < plain * (1 - 6 * weights @ weights))


def _local_variance(index: Array, y: Array, noise: Array, weights: Array) -> Array:
    """The residuals' variance as a smooth function of the prediction."""
    bins = np.array_split(np.argsort(index, kind="stable"), int(np.clip(len(y) // 80, 1, 12)))
    squares = ((y - index) ** 2 + noise) / 2
    centres = [index[rows].mean() for rows in bins]
    levels = [weights[rows] @ squares[rows] / max(weights[rows].sum(), 1e-300) for rows in bins]
    floor = max(0.05 * weights @ squares, 1e-300)
    return np.asarray(np.maximum(np.interp(index, centres, levels), floor))


def _bend(index: Fit, y: Array, weights: Array, judge: Array) -> list[Fit]:
    """Natural splines of ``y`` along an earlier prediction."""
    x, fits = index.predictions, []
    for count in 3, 4, 6:
        knots = np.unique(np.quantile(x, np.linspace(0.02, 0.98, count)))
        if len(knots) < count or len(x) < 4 * _DRAWS_PER_TERM * count:
            break
        basis = _natural_spline(x, knots)
        fit = _Ridge(basis, weights).fit(y, judge)
        fits.append(fit._replace(leverage=np.maximum(fit.leverage, index.leverage)))
    return fits


def _natural_spline(x: Array, knots: Array) -> Array:
    """Column j is the natural cubic spline that is 1 at knot j and 0 at the others.

    SciPy's ``CubicSpline`` gives the same, but building one took most of the time of a fit.
    """
    points = (np.concatenate([knots, x]) - knots[0]) / (knots[-1] - knots[0])
    at = points[: len(knots)]
    beyond = np.maximum(points[:, None] - at, 0)
    cubes = beyond * beyond * beyond
    steps = (cubes[:, :-1] - cubes[:, -1:]) / (1 - at[:-1])
    powers = np.column_stack([np.ones(len(points)), points, steps[:, :-1] - steps[:, -1:]])
    return np.asarray(powers[len(knots) :] @ np.linalg.pinv(powers[: len(knots)]))
