"""What more observations of an input would tell, as docs/methods.md derives it.

The posterior has independent directions. In each, k more observations remove k r / (1 + k r) of the
variance, where r is what one observation tells beside all that is known now.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from ppl_sim.estimators.mixture import Mixture
from ppl_sim.estimators.sample import Array

_PLAIN, _LOG, _LOGIT = range(3)
_GAINS = 4.0 ** np.arange(-1, 5)  # k r, in the direction where that is largest
_LINEAR = 0.9  # of an effect's variance, above which it is taken for linear
_DEGREES, _FEW = 7, 12  # the highest; and columns, beyond which their pairs are left out
_WHOLE = 0.95  # of a variance, above which what the directions miss is put down to curvature


class Unskewed:
    """For each column: itself, its logarithm or its log odds, whichever is least skewed."""

    def __init__(self, columns: Array, weights: Array) -> None:
        low, high = columns.min(axis=0), columns.max(axis=0)
        with np.errstate(all="ignore"):
            forms = columns, np.log(columns), special.logit(columns)
            skews = np.array([skewness(x, weights) for x in forms])
        skews[_LOG, low <= 0] = skews[_LOGIT, (low <= 0) | (high >= 1)] = np.inf
        self._form = np.nan_to_num(skews, nan=np.inf).argmin(axis=0)
        values = np.choose(self._form, forms)
        self._mean = weights @ values
        self._sd = np.sqrt(weights @ (values - self._mean) ** 2)
        self.standard = (values - self._mean) / np.where(self._sd > 0, self._sd, np.inf)

    def natural(self, standard: Array) -> Array:
        x = self._mean + self._sd * standard
        with np.errstate(over="ignore"):
            return np.asarray(np.choose(self._form, [x, np.exp(x), special.expit(x)]))


def skewness(x: Array, weights: Array) -> Array:
    x = x - weights @ x
    return np.asarray(np.abs(weights @ (x * x * x)) / (weights @ (x * x)) ** 1.5)


def whitened(columns: Array, weights: Array, least: float = 1e-9) -> Array:
    """Uncorrelated columns of unit variance that span the given ones, the strongest first."""
    x = columns - weights @ columns
    sizes, vectors = np.linalg.eigh((x.T * weights) @ x)
    kept = sizes > least * sizes.max(initial=0)
    return np.asarray(x @ (vectors[:, kept] / np.sqrt(sizes[kept])))[:, ::-1]


def degrees_of(effect: Array, columns: Array, weights: Array) -> tuple[float, ...]:
    """The parts of an effect's variance in Hermite polynomials of each degree in the columns.

    Beyond the second they are taken along its gradient, and the last holds what is left.
    """
    columns, root = columns[:, np.ptp(columns, axis=0) > 0], np.sqrt(weights)
    y = root * (effect - weights @ effect)

    def fitted(terms: Array) -> Array:
        basis = root[:, None] * whitened(terms, weights)
        return np.asarray(basis @ (basis.T @ y))

    if not (columns.size and y.any()):
        return (1.0,)
    z = np.transpose([_normal_scores(x, weights) for x in columns.T])
    if max(np.sum(fitted(x) ** 2) for x in (columns / columns.std(axis=0), z)) >= _LINEAR * (y @ y):
        return (1.0,)
    index = _normal_scores(fitted(z) / np.maximum(root, 1e-150), weights)
    first, second = np.triu_indices(z.shape[1]) if z.shape[1] <= _FEW else [slice(None)] * 2
    higher = np.polynomial.hermite_e.hermevander(index, _DEGREES - 1)[:, 3:]
    terms = [z, z[:, first] * z[:, second], *np.hsplit(higher, higher.shape[1])]
    held = [np.sum(fitted(np.hstack(terms[:j])) ** 2) / (y @ y) for j in range(1, _DEGREES)]
    return tuple(np.maximum(np.diff([0, *held, 1]), 0).tolist())


def _normal_scores(x: Array, weights: Array) -> Array:
    places = np.unique(x, return_inverse=True)[1]
    each = np.bincount(places, weights)
    return np.asarray(special.ndtri(np.clip(each.cumsum() - each / 2, 1e-6, 1 - 1e-6))[places])


def curvature(function: Callable[[Array], float], size: int, step: float) -> Array:
    """Minus the Hessian at 0, by central differences."""
    steps, centre = step * np.eye(size), function(np.zeros(size))

    def along(x: Array) -> float:
        return (2 * centre - function(x) - function(-x)) / step**2

    found = np.diag([along(x) for x in steps])
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        found[i, j] = found[j, i] = (along(steps[i] + steps[j]) - found[i, i] - found[j, j]) / 2
    return found


def own_part(columns: Array, directions: Array, parts: Array, weights: Array) -> float:
    """The columns' posterior variance over that of their estimate from the data alone, on average.

    It is 1 unless they lie among the directions, of whose precisions the data have such ``parts``.
    """
    own = Unskewed(columns, weights).standard
    x = np.column_stack([np.ones(len(weights)), directions])
    slopes = np.linalg.lstsq(x * np.sqrt(weights)[:, None], own * np.sqrt(weights)[:, None])[0]
    if np.max(weights @ (own - x @ slopes) ** 2) > 1 - _WHOLE:
        return 1
    squares = slopes[1:] ** 2 / np.maximum(np.sum(slopes[1:] ** 2, axis=0), 1e-300)
    return float(np.mean(1 / np.maximum(1 / np.maximum(parts, 1e-3) @ squares, 1)))


class Learning(NamedTuple):
    """Of some uncorrelated quantities of unit variance."""

    parts: Array  # directions x quantities x quantities: the covariance that lies along each
    rates: Array  # r in each direction
    degrees: tuple[float, ...] = (1.0,)  # of a function of them: its linear part, its quadratic ...
    excess: Array | None = None  # covariance beyond the parts', at each of `_GAINS`

    @classmethod
    def even(cls, size: float, quantities: int = 1) -> Self:
        """For exchangeable data. ``size`` is the observations plus the prior's own ESS."""
        return cls(np.eye(quantities)[None], np.array([1 / size]))

    @classmethod
    def along(cls, quantities: Array, directions: Array, rates: Array, weights: Array) -> Self:
        """From the values of both at the same draws."""
        x = np.column_stack([np.ones(len(weights)), directions])
        inverse = np.linalg.pinv((x.T * weights) @ x, hermitian=True)
        slopes = inverse @ ((x.T * weights) @ quantities)
        rest = quantities - x @ slopes
        # Each slope's square holds its own error, and each direction's variance is truly 1.
        errors = np.diag(inverse) / max(1 / (weights @ weights) - x.shape[1], 1)
        missed = (rest.T * weights) @ rest
        parts = (slopes[:, :, None] * slopes[:, None] - errors[:, None, None] * missed)[1:]
        whole = np.sum(weights @ (quantities - weights @ quantities) ** 2)
        reach = max(1 - np.trace(missed) * (1 + errors[1:].sum()) / max(whole, 1e-300), 0)
        total = np.trace(parts.sum(axis=0)) / len(missed)
        return cls(
            parts * (1 if reach > _WHOLE else reach) / total if total > 0 else 0 * parts, rates
        )

    def beyond_normal(self, quantities: Array, mixture: Mixture) -> Self:
        ratios = self.rates / self.rates.max()
        return self._replace(
            excess=np.array([mixture.excess(quantities, x * ratios) for x in _GAINS])
        )

    def covariance(self, extra: float) -> Array:
        """Of their posterior means, once there are so many more observations."""
        gained = np.where(self.rates > 0, 1.0, 0.0)
        if np.isfinite(extra):
            gained = extra * self.rates / (1 + extra * self.rates)
        found = np.tensordot(gained, self.parts, 1)
        if self.excess is not None:
            knots, at = np.log1p([0, *_GAINS]), np.log1p(extra * self.rates.max())
            mix = [np.interp(at, knots, x) for x in np.eye(len(knots))[1:]]
            found = found + np.tensordot(mix, self.excess, 1)
        return np.asarray(found)

    def removed(self, extra: float) -> float:
        """The fraction of that function's variance. A term of degree j keeps the jth power."""
        linear = float(np.clip(np.diag(self.covariance(extra)).mean(), 0, 1))
        return sum(part * linear**j for j, part in enumerate(self.degrees, 1))

    def needed(self, fraction: float) -> float:
        """The observations that remove so much; infinite if none do."""
        if np.isnan(fraction) or fraction <= 0:
            return float(np.maximum(fraction, 0))
        most = 1e9 / self.rates.max(initial=1e-100)
        if fraction >= self.removed(most):
            return np.inf
        return float(np.ceil(optimize.brentq(lambda k: self.removed(k) - fraction, 0, most)))
