"""Find a point where the model's density is finite, or say which data rule that out."""

from collections.abc import Callable

import numpy as np

from ppl_sim.errors import PplSimError, listing, plural
from ppl_sim.inputs.graph import Array, batch_function
from ppl_sim.posterior.blocks import Block

_TRIES = 64


def starting_point(block: Block) -> tuple[dict[str, Array], bool]:
    """A point on the sampler's scale, and whether PyMC's own start would not have done.

    Points are tried ever further from PyMC's start, but never at it: a round value such as a
    shape of 1 can hide that a zero in the data is impossible at every other.
    """
    model, rng = block.model, np.random.default_rng(0)
    factors = [*block.observed, *block.free, *block.potentials]

    def build() -> tuple[dict[str, Array], Callable[..., list[Array]]]:
        terms = model.logp(factors, sum=False)
        function = batch_function(model.value_vars, terms, block.observations, logp=True)
        return model.initial_point(random_seed=0), function

    start, evaluate = block.kept("start", build)
    reach = np.geomspace(0.1, 30, _TRIES)
    points = [_scatter(start[value.name], reach, rng) for value in model.value_vars]

    ever_finite = [np.False_] * len(factors)
    for index in range(_TRIES):
        finite = [
            np.isfinite(term[0]) for term in evaluate(*(p[index : index + 1] for p in points))
        ]
        if all(term.all() for term in finite):
            point = {v.name: p[index] for v, p in zip(model.value_vars, points, strict=True)}
            return point, index > 0
        ever_finite = [a | b for a, b in zip(ever_finite, finite, strict=True)]

    for variable, possible in zip(block.observed, ever_finite, strict=False):
        if not possible.all() and not np.isnan(block.data(variable)).all():
            _refuse_data(variable.name, block.data(variable), np.asarray(possible))
    never = [f.name for f, finite in zip(factors, ever_finite, strict=True) if not finite.all()]
    raise PplSimError(
        f"The density of {listing(never) or block.name} is zero or undefined at every parameter "
        "value tried. Check the priors' arguments and any Potential (model.debug() helps), or "
        "give the parameters an initval at which the model is possible."
    )


def _scatter(start: Array, reach: Array, rng: np.random.Generator) -> Array:
    steps = rng.standard_normal((len(reach), *start.shape)) * reach.reshape(-1, *[1] * start.ndim)
    steps[1::2] *= 1 + np.abs(start)
    if start.dtype.kind == "f":
        return np.asarray(start + steps)
    steps[::4] = 0  # a discrete start may be the only valid value nearby
    return np.asarray(start + np.trunc(steps)).astype(start.dtype)


def _refuse_data(name: str, data: Array, possible: Array) -> None:
    rows = np.flatnonzero(~possible)
    values = data.reshape(possible.size, -1)[rows].squeeze(
        axis=-1 if data.size == possible.size else ()
    )
    raise PplSimError(
        f"{name} has {plural(len(rows), 'value')} with zero or undefined likelihood at every "
        f"parameter value tried (at index {listing(rows, 5)}: {listing(values.tolist(), 5)}). "
        "Correct the data, or use a distribution, and priors, that can produce them."
    )
