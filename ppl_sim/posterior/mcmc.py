"""Sample a block with ``pm.sample``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ppl_sim.checks.convergence import least_ess
from ppl_sim.errors import PplSimError
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.support import starting_point

DRAWS_PER_EFFECTIVE = 4  # a first guess, with room to spare for NUTS
_MOST_LENGTHENING = 25


def sample(
    block: Block,
    shape: tuple[int, int],
    min_ess: int | None,
    rng: np.random.Generator,
    sample_kwargs: Mapping[str, Any],
) -> xr.DataTree:
    """Chains of at least the given length, and longer if that is what ``min_ess`` takes."""
    chains, length = shape
    point, needed = starting_point(block)
    options = {
        "quiet": True,
        "compute_convergence_checks": False,
        **({"initvals": point} if needed else {}),
        **sample_kwargs,
    }

    def run(length: int) -> xr.DataTree:
        seed = int(rng.integers(2**31))
        try:
            return pm.sample(length, chains=chains, model=block.model, random_seed=seed, **options)
        except (pm.exceptions.SamplingError, RuntimeError) as error:
            raise PplSimError(
                f"Sampling {block.name} failed: {str(error).splitlines()[0]}. Give the parameters "
                "an initval at which the data are possible; model.debug() helps to find one."
            ) from error

    if min_ess is None:
        return _whole(run(length), length)
    length = max(length, math.ceil(DRAWS_PER_EFFECTIVE * min_ess / chains))
    tree = _whole(run(length), length)
    ess = least_ess(tree["posterior"].to_dataset())[0]
    # Chains worth only a few draws each are stuck, and longer ones would be no better.
    if 3 * chains < ess < min_ess:
        length = math.ceil(length * min(1.5 * min_ess / ess, _MOST_LENGTHENING))
        tree = _whole(run(length), length)
    return tree


def _whole(tree: xr.DataTree, length: int) -> xr.DataTree:
    """PyMC answers Ctrl-C by returning what it has, which would let the study carry on."""
    if tree["posterior"].sizes["draw"] < length:
        raise KeyboardInterrupt
    return tree
