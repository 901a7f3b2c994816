"""The directions in which a block's data inform its posterior, and how much they do in each.

They are found in the likelihood's own parameters, such as each observation's mean, and so do not
depend on whether a hierarchy is centred.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.distribution import PartialObservedRV

from ppl_sim.estimators.learning import Unskewed, curvature, whitened
from ppl_sim.inputs.graph import (
    Array,
    Variable,
    batch_function,
    detached,
    generators_in,
    interpreter,
    parents,
    random_function,
    untransposed,
)
from ppl_sim.inputs.likelihood import Observed, obstacle_to_redrawing
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.log_densities import pointwise

_MOST_NUMBERS, _FEWEST_DRAWS = 10_000_000, 300
_MOST_DIRECTIONS, _DRAWS_PER_DIRECTION = 400, 4
# Directions, and terms of the log likelihood in all, beyond which its gradient is used.
_MOST_BY_DIFFERENCES, _MOST_TERMS = 30, 20_000_000
_FEWEST_SETS, _MOST_SETS = 4, 1000  # of simulated data
# In posterior standard deviations. The data in hand need the longer one, to smooth over kinks.
_STEP, _SHORT_STEP = 0.7, 0.2
_FAR_FROM_NORMAL = 5  # a normal posterior has at most 1


class Information(NamedTuple):
    directions: Array  # draws x directions, standardised; NaN at draws that were not used
    parts: Array  # the data's part of the posterior's precision in each


class _LogLikelihood(NamedTuple):
    total: Callable[..., float]
    gradient: Callable[..., list[Array]] | None
    step: float = _STEP


class _Parameterised(NamedTuple):
    parameters: list[Array]  # at each draw
    # Averaged over so many data sets, simulated at a point; or else of the data in hand.
    expected: Callable[[list[Array], int], _LogLikelihood]


def information_of(
    block: Block, potentials: Sequence[Variable], draws: Mapping[str, Array], weights: Array
) -> Information | None:
    """None if the posterior is too far from normal, or too large for its draws."""
    numbers = sum(draws[variable.name][0].size for variable in block.free)
    count = max(_MOST_NUMBERS // max(block.observations, 1), _FEWEST_DRAWS)
    rows = np.flatnonzero(weights > 1e-10 * weights.max())
    rows = rows[:: -(-len(rows) // count)]
    w = weights[rows] / weights[rows].sum()
    likelihood = _likelihood(block, potentials, {name: x[rows] for name, x in draws.items()})
    space = _Space(likelihood.parameters, w)
    directions = space.directions(min(2 * numbers + 10, _MOST_DIRECTIONS))
    size = directions.shape[1]
    if not 0 < size < min(_MOST_DIRECTIONS, 1 / (w @ w) / _DRAWS_PER_DIRECTION):
        return None

    slopes = (directions.T * w) @ space.unskewed.standard
    costly = size > _MOST_BY_DIFFERENCES or size**2 * block.observations > _MOST_TERMS
    terms = (8 * size if costly else size**2 + 10) * max(block.observations, 1)
    centre = space.at(np.zeros(slopes.shape[1]))
    sets = min(_MOST_TERMS // 2 // terms, _MOST_SETS)
    total, gradient, step = likelihood.expected(centre, sets)
    with np.errstate(all="ignore"):
        if costly and gradient:
            pulls = [
                space.pull(gradient, -step * x) - space.pull(gradient, step * x) for x in slopes
            ]
            found = np.array(pulls) @ slopes.T / (2 * step)
        else:
            found = curvature(lambda z: total(*space.at(z @ slopes)), size, step)
    if not np.isfinite(found).all():
        return None
    parts, axes = np.linalg.eigh((found + found.T) / 2)
    if not 0 < parts.max() < _FAR_FROM_NORMAL:
        return None
    # Few draws for many directions spread the parts about their true values, so some exceed 1.
    everywhere = np.full((len(weights), size), np.nan, np.float32)
    everywhere[rows] = directions @ axes
    return Information(everywhere, np.maximum(parts, 0))


class _Space:
    """The distinct numbers among some arrays, each on a scale where it is nearly normal."""

    def __init__(self, arrays: Sequence[Array], weights: Array) -> None:
        self._weights, self._first = weights, [x[0] for x in arrays]
        self._simplexes = [
            x.ndim > 1 and x.shape[-1] > 1 and np.allclose(x[:20].sum(axis=-1), 1) for x in arrays
        ]
        flat = np.hstack([x.reshape(len(x), -1) for x in arrays]).astype(float)
        self._fixed, self._varies = flat[0].copy(), (flat != flat[0]).any(axis=0)
        flat = flat[:, self._varies]
        marks = flat[:: max(len(flat) // 8, 1)]
        _, own, self._copies = np.unique(marks, axis=1, return_index=True, return_inverse=True)
        self._ends = np.cumsum([x.size for x in self._first])[:-1]
        owner = np.searchsorted(self._ends, np.flatnonzero(self._varies)[own], side="right")
        self._scale = np.bincount(owner)[owner] ** -0.5  # one spread counts as much as many means
        self.unskewed = Unskewed(flat[:, own], weights)

    def directions(self, most: int) -> Array:
        x = self.unskewed.standard * self._scale
        if x.shape[1] > most:
            x = x @ np.random.default_rng(0).standard_normal((x.shape[1], most))
        return whitened(x, self._weights, 1e-7)

    def at(self, standard: Array) -> list[Array]:
        flat = self._fixed.copy()
        flat[self._varies] = self.unskewed.natural(standard)[self._copies]
        arrays = zip(np.split(flat, self._ends), self._first, self._simplexes, strict=True)
        shaped = [(x.reshape(like.shape).astype(like.dtype), s) for x, like, s in arrays]
        return [x / x.sum(axis=-1, keepdims=True) if simplex else x for x, simplex in shaped]

    def pull(self, gradient: Callable[..., list[Array]], standard: Array) -> Array:
        """The gradient in the standardised numbers."""
        flat = np.concatenate([np.ravel(x) for x in gradient(*self.at(standard))])
        natural = self.unskewed.natural
        stretch = (natural(standard + 1e-3) - natural(standard - 1e-3)) / 2e-3
        return np.asarray(np.bincount(self._copies, flat[self._varies]) * stretch)


def _likelihood(
    block: Block, potentials: Sequence[Variable], draws: Mapping[str, Array]
) -> _Parameterised:
    plain = block.plain
    if potentials or any(isinstance(v.owner.op, PartialObservedRV) for v in plain.observed):
        return _of_the_free(block, [*block.observed, *potentials], draws)
    given = [*plain.free, *plain.observed]
    taken = list(dict.fromkeys(x for v in plain.observed for x in _taken(untransposed(v), given)))
    size = len(draws[plain.free[0].name])
    data = [plain.data(variable) for variable in plain.observed]
    values = [
        *(draws[v.name] for v in plain.free),
        *(np.broadcast_to(x, (size, *x.shape)) for x in data),
    ]
    found = batch_function(given, taken, block.observations)(*values)
    cores, variables = detached(taken, plain.observed)

    def expected(point: list[Array], sets: int) -> _LogLikelihood:
        """A small group's own values are no guide to its next: a count of 0 has no curvature."""
        total, step, rng = 0, _SHORT_STEP, np.random.default_rng(0)
        for named, variable, x in zip(plain.observed, variables, data, strict=True):
            new = None
            if sets >= _FEWEST_SETS and _can_be_stacked(Observed(plain.source, named)):
                with suppress(NotImplementedError):  # a CustomDist need have no sampler
                    draw = random_function(cores, [variable])
                    new = np.stack([draw(rng, *point)[0] for _ in range(sets)])
            if new is None:
                total, step = total + pm.logp(variable, x).sum(), _STEP
            else:
                total += pm.logp(variable, new).sum() / sets
        return _with_gradient(cores, total)._replace(step=step)

    return _Parameterised(found, expected)


def _can_be_stacked(observed: Observed) -> bool:
    """Whether new data can be drawn, and its density surely takes many sets of them at once."""
    op = observed.variable.owner.op
    simple = getattr(op, "ndim_supp", None) == 0 or str(getattr(op, "name", "")).endswith("nomial")
    return simple and not obstacle_to_redrawing([observed], [])


def _with_gradient(cores: list[Variable], total: Variable) -> _LogLikelihood:
    evaluate, built = interpreter(cores, [total]), list[Callable[..., list[Array]]]()

    def gradient(*point: Array) -> list[Array]:
        if not built:
            each = [
                pytensor.grad(total, x, disconnected_inputs="ignore")
                if x.dtype.startswith("float")
                else x.zeros_like()
                for x in cores
            ]
            built.append(interpreter(cores, each))
        return built[0](*point)

    return _LogLikelihood(lambda *point: float(evaluate(*point)[0]), gradient)


def _taken(variable: Variable, given: Sequence[Variable]) -> list[Variable]:
    """Its parameters, or those of the distributions that it censors, mixes or starts from."""
    found = []
    for x in variable.owner.inputs if variable.owner else ():
        if generators_in([x], given):
            found += _taken(x, given)
        elif parents([x], given):
            found.append(x)
    return found


def _of_the_free(
    block: Block, factors: list[Variable], draws: Mapping[str, Array]
) -> _Parameterised:
    function, names = pointwise(block, factors, total=True), [v.name for v in block.free]

    def total(*point: Array) -> float:
        return float(function({n: x[None] for n, x in zip(names, point, strict=True)})[0].item())

    return _Parameterised([draws[name] for name in names], lambda *_: _LogLikelihood(total, None))
