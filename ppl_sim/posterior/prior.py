"""Draws from the prior."""

import numpy as np
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor.random.op import RandomVariable

from ppl_sim.errors import PplSimError, listing
from ppl_sim.graph import Array, Variable, as_tensors, is_constant, random_function
from ppl_sim.posterior.blocks import Block


def only_prior(block: Block) -> bool:
    """Whether running the block's graph forward gives its posterior."""
    return not (block.observed or block.potentials or block.constrained)


def draw_prior(block: Block, size: int, rng: np.random.Generator) -> dict[str, Array]:
    if block.improper:
        raise PplSimError(
            f"{listing(block.improper)} has a flat prior, which cannot be drawn from"
            + ("" if block.observed else ", and no data")
            + ". Give it a proper prior."
        )
    try:
        found = _draw(block.free, size, rng)
    except ValueError as error:
        raise PplSimError(
            f"The prior of {block.name} cannot be drawn from: {str(error).splitlines()[0]}. "
            "Check its arguments."
        ) from error
    return {variable.name: values for variable, values in zip(block.free, found, strict=True)}


def _draw(variables: list[Variable], size: int, rng: np.random.Generator) -> list[Array]:
    nodes = [variable.owner for variable in variables]
    if all(isinstance(n.op, RandomVariable) and all(map(is_constant, n.inputs[1:])) for n in nodes):
        return random_function([], [change_dist_size(v, (size,), expand=True) for v in variables])(
            rng
        )
    draw = random_function([], as_tensors(variables))
    return [np.stack(values) for values in zip(*(draw(rng) for _ in range(size)), strict=True)]
