"""Draws from the prior."""

import numpy as np
import pymc as pm

from ppl_sim.errors import PplSimError, listing
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.graph import PYTHON, Array, as_tensors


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
        found = pm.draw(as_tensors(block.free), size, random_seed=rng, mode=PYTHON)
    except ValueError as error:
        raise PplSimError(
            f"The prior of {block.name} cannot be drawn from: {str(error).splitlines()[0]}. "
            "Check its arguments."
        ) from error
    return {variable.name: values for variable, values in zip(block.free, found, strict=True)}
