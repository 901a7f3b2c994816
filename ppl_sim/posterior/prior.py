"""Draws from the prior."""

import numpy as np

from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.graph import Array, draw_forward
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
    variables = [*block.free, *block.ignored]
    try:
        found = draw_forward(variables, size, rng)
    except ValueError as error:
        raise PplSimError(
            f"The prior of {block.name} cannot be drawn from: {str(error).splitlines()[0]}. "
            "Check its arguments."
        ) from error
    return {variable.name: values for variable, values in zip(variables, found, strict=True)}
