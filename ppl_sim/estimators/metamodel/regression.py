"""Regression of the draws' means on their parameters, with honest predictions.

Every prediction is leave-one-out, so it holds none of its own draw's noise, and a model that
overfits shows as a poor one. Ridge polynomials find the broad shape; a spline along the best
prediction then bends it, which suits outputs that saturate or take off, as queues do.
"""

import copy
from collections.abc import Callable
from functools import cached_property, partial, reduce
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ppl_sim.estimators.sample import Array, tied

MAX_TERMS = 130  # of a polynomial; with the next, keeps the cost linear in the number of draws
MAX_COLUMNS = 300
_DRAWS_PER_TERM = 5
_MIN_DRAWS = 20
_MOST_DRAWS = 20_000  # to fit to; any others are only predicted
_PENALTIES = np.logspace(-5, 1.5, 14)

type _Terms = Callable[[Array], Array]  # of the parameters' columns, at any draws


class RegressionFit(NamedTuple):
    predictions: Array
    leverage: Array
    error: float  # weighted mean square
    predict: _Terms
    ranking: "RegressionFit | None" = (
        None  # of the means' ranks, which a few huge means cannot sway
    )


class _Ridge:
    """Ridge regression with an intercept, factored once for any penalty and response."""

    def __init__(self, basis: Array, terms: _Terms, weights: Array) -> None:
        self.basis, self.terms, self.weights = basis, terms, weights / weights.sum()
        self.centre = self.weights @ basis
        centred = basis - self.centre
        values, self.vectors = np.linalg.eigh(centred.T @ (self.weights[:, None] * centred))
        values = np.maximum(values, 0)
        self.scores = centred @ self.vectors
        self.inverses = 1 / (values[:, None] + _PENALTIES * max(values.mean(), 1e-300))
        self.leverage = self.weights[:, None] * (1 + self.scores**2 @ self.inverses)

    def fit(self, y: Array, judge: Array) -> RegressionFit:
        """Fit at the penalty whose leave-one-out error, weighted by ``judge``, is least."""
        centred = y - self.weights @ y
        moments = (self.weights * centred) @ self.scores
        residuals = centred[:, None] - self.scores @ (moments[:, None] * self.inverses)
        residuals /= np.maximum(1 - self.leverage, 1e-6)
        errors = judge @ residuals**2
        best = errors.argmin()
        slopes = self.vectors @ (moments * self.inverses[:, best])
        level, terms = self.weights @ y - self.centre @ slopes, self.terms
        return RegressionFit(
            y - residuals[:, best],
            self.leverage[:, best],
            float(errors[best]),
            lambda columns: level + terms(columns) @ slopes,
        )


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
    def _shared(self) -> list[_Ridge]:
        """The models that do not depend on the output."""
        if self._columns.shape[1] > MAX_COLUMNS:
            return []
        return [
            _Ridge(basis, partial(_basis, slice(None), self._waves, index), self.weights)
            for index, basis in enumerate(_bases(self._columns, self._waves))
        ]

    @cached_property
    def _thinned(self) -> tuple[int, "Regression"]:
        step, part = -(-len(self.weights) // _MOST_DRAWS), copy.copy(self)
        part._columns, part.weights = self._columns[::step], self.weights[::step].copy()
        part.weights /= part.weights.sum() or 1
        return step, part

    @property
    def columns(self) -> int:
        """How many of the parameters' numbers vary."""
        return int(self._raw.shape[1])

    def smooth(self, fit: RegressionFit) -> Array:
        """Its values from all the draws, since predictions that leave one out are jagged."""
        return fit.predict(self._columns)

    def fit(self, y: Array, noise: Array) -> RegressionFit | None:
        """Predict each draw's mean ``y``, whose noise variance is estimated by ``noise``.

        None if the parameters explain nothing that can be told from chance.
        """
        if len(y) <= _MOST_DRAWS or self._waves or not self._raw.size:
            return self._fit(y, noise)
        step, part = self._thinned
        if (fit := part._fit(y[::step], noise[::step])) is None:
            return None

        def at_all_draws(fit: RegressionFit) -> RegressionFit:
            found = np.concatenate([fit.predict(x) for x in np.array_split(self._columns, step)])
            found[::step] = fit.predictions
            leverage = np.full(len(y), part.weights @ fit.leverage)
            return fit._replace(predictions=found, leverage=leverage)

        return at_all_draws(fit)._replace(ranking=fit.ranking and at_all_draws(fit.ranking))

    def _fit(self, y: Array, noise: Array) -> RegressionFit | None:
        weights = self.weights
        if not self._raw.size or not 0 < weights @ weights <= 1 / _MIN_DRAWS or np.ptp(y) == 0:
            return None
        models = self._shared + [
            _Ridge(terms(self._columns), terms, weights) for terms in self._screened(y)
        ]
        if not models:
            return None
        fits = [ridge.fit(y, weights) for ridge in models]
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
        fits += [_Ridge(ridge.basis, ridge.terms, precise).fit(y, judge) for ridge in models]
        for index in fits[0], min(fits, key=_error):
            # With no signal in it, a leave-one-out prediction is a function of the draw's own
            # value, and a spline along it would read that back.
            if _beats_the_mean(y, index, judge):
                fits += _bend(index, y, precise, judge)
        best = min(fits, key=_error)
        if self._waves:
            return best
        scores = _rank_scores(tied(y))
        ranking = min((ridge.fit(scores, weights) for ridge in models), key=_error)
        return best._replace(ranking=ranking) if _beats_the_mean(scores, ranking, weights) else best

    def _screened(self, y: Array) -> list[_Terms]:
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
        return [partial(_basis, order[:size], False, -1) for size in sorted(sizes)]


def _error(fit: RegressionFit) -> float:
    return fit.error


def _rank_scores(values: Array) -> Array:
    return np.asarray(special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values)))


def _normal_scores(columns: Array) -> Array:
    """Ranks on a normal scale, so that no parameter's units or outliers matter."""
    scores = _rank_scores(columns)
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
    z = np.ascontiguousarray(columns.T)
    hermite = [z, (z * z - 1) / np.sqrt(2), z * (z * z - 3) / np.sqrt(6)]
    bases = [columns]
    for degree in 2, 3:
        if comb(count + degree, degree) > most:
            if degree == 2 and 2 * count <= most:
                bases.append(np.hstack([columns, hermite[1].T / 2]))
            break
        terms = [
            reduce(np.multiply, [hermite[powers.count(i) - 1][i] for i in set(powers)])
            for powers in combinations_with_replacement(range(count), degree)
        ]
        # Scaling a term down penalises it more: a higher degree has to earn its place.
        bases.append(np.vstack([bases[-1].T, np.divide(terms, 2 ** (degree - 1))]).T)
    return bases


def _bases(columns: Array, waves: bool) -> list[Array]:
    bases = _polynomials(columns)
    return bases + _with_splines(bases[-1], columns) if waves else bases


def _basis(chosen: Array | slice, waves: bool, index: int, columns: Array) -> Array:
    return _bases(columns[:, chosen], waves)[index]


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


def _beats_the_mean(y: Array, fit: RegressionFit, weights: Array) -> bool:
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


def _bend(index: RegressionFit, y: Array, weights: Array, judge: Array) -> list[RegressionFit]:
    """Natural splines of ``y`` along an earlier prediction."""
    x, fits = index.predictions, []
    for count in 3, 4, 6:
        knots = np.unique(np.quantile(x, np.linspace(0.02, 0.98, count)))
        if len(knots) < count or len(x) < 4 * _DRAWS_PER_TERM * count:
            break
        terms = partial(_along, index.predict, knots)
        fit = _Ridge(_natural_spline(x, knots), terms, weights).fit(y, judge)
        fits.append(fit._replace(leverage=np.maximum(fit.leverage, index.leverage)))
    return fits


def _along(predict: _Terms, knots: Array, columns: Array) -> Array:
    return _natural_spline(predict(columns), knots)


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
