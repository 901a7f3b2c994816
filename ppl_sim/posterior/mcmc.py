"""Run Markov chains until their effective sample size is large enough."""

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ppl_sim.checks.convergence import least_ess
from ppl_sim.errors import PplSimError
from ppl_sim.posterior.blocks import Block, is_refittable
from ppl_sim.posterior.compiled import REUSABLE_OPTIONS, compiled_sampler
from ppl_sim.posterior.salvage import salvaging
from ppl_sim.posterior.samplers import whole_chains
from ppl_sim.posterior.support import starting_point

type Chains = Callable[[int], xr.DataTree]  # of a given length

DRAWS_PER_EFFECTIVE = 4  # a first guess, with room to spare for NUTS
_MOST_LENGTHENING = 25


def nuts(
    block: Block,
    chains: int,
    rng: np.random.Generator,
    sample_kwargs: Mapping[str, Any],
    progressbar: bool,
) -> Chains:
    point, needed = starting_point(block)
    if targets := [v.tag.target_accept for v in block.free if hasattr(v.tag, "target_accept")]:
        own = sample_kwargs.keys() & {"target_accept", "nuts", "step", "nuts_sampler_kwargs"}
        sample_kwargs = sample_kwargs if own else {"target_accept": max(targets), **sample_kwargs}
    # PyMC draws its bar on the standard output, where it would spoil a file or a pipe.
    live = "ipykernel" in sys.modules or (sys.stdout is not None and sys.stdout.isatty())
    options = {
        "quiet": not progressbar,
        "progressbar": progressbar and live,
        "compute_convergence_checks": False,
        **({"initvals": point} if needed else {}),
        **sample_kwargs,
    }

    sample: Callable[..., xr.DataTree] = partial(pm.sample, model=block.model)
    if is_refittable(block.source) and not needed and sample_kwargs.keys() <= REUSABLE_OPTIONS:
        sample = block.kept(
            ("sampler", repr(sample_kwargs)), lambda: compiled_sampler(block, sample_kwargs)
        )
        options = {}

    def run(length: int) -> xr.DataTree:
        seed, free = int(rng.integers(2**31)), [variable.name for variable in block.free]
        try:
            return whole_chains(sample, free, chains, length, random_seed=seed, **options)
        except (pm.exceptions.SamplingError, RuntimeError) as error:
            raise PplSimError(
                f"Sampling {block.name} failed: {str(error).splitlines()[0]}. Give the parameters "
                "an initval at which the data are possible; model.debug() helps to find one."
            ) from error

    return run


def long_enough(run: Chains, chains: int, length: int, min_ess: int | None) -> xr.DataTree:
    """Chains of the given length, or of the multiple of it that ``min_ess`` takes."""
    if min_ess is None:
        return run(length)
    length *= math.ceil(DRAWS_PER_EFFECTIVE * min_ess / (chains * length))
    tree = run(length)
    with salvaging(f"The chains were not lengthened to an effective sample size of {min_ess:,}"):
        ess = least_ess(tree["posterior"].to_dataset())[0]
        # Chains with only a few effective draws each are stuck, and longer ones would be no better.
        if 3 * chains < ess < min_ess:
            tree = run(length * math.ceil(min(1.5 * min_ess / ess, _MOST_LENGTHENING)))
    return tree


def thinned(group: xr.Dataset, length: int) -> xr.Dataset:
    """A divergence is kept with the draw that stands for it."""
    step = group.sizes["draw"] // length
    kept = group.isel(draw=slice(None, None, step)).assign_coords(draw=np.arange(length))
    if "diverging" in group:
        diverging = group["diverging"].transpose("chain", "draw").values
        kept["diverging"] = ("chain", "draw"), diverging.reshape(-1, length, step).any(axis=2)
    return kept
