"""Samplers that are compiled once, for a block that is fitted to many data sets."""

from collections.abc import Callable, Mapping
from typing import Any

import nutpie
import pymc as pm
import xarray as xr
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import CompoundStep

from ppl_sim.posterior.blocks import Block

REUSABLE_OPTIONS = {"target_accept", "tune"}


def compiled_sampler(block: Block, options: Mapping[str, Any]) -> Callable[..., xr.DataTree]:
    """It is called as ``pm.sample`` is, and reads the block's data as they are then."""
    provided, selected = assign_step_methods(block.model)
    if all(issubclass(kind, pm.NUTS) for kind in selected):
        return _by_nutpie(block, options)
    tuning = (
        {"nuts": {"target_accept": options["target_accept"]}}
        if "target_accept" in options and pm.NUTS in selected
        else {}
    )
    step = instantiate_steppers(block.model, provided, selected, step_kwargs=tuning)
    step = CompoundStep(step) if isinstance(step, list) else step
    untuned = step.sampling_state

    def sample(draws: int, **own: Any) -> xr.DataTree:
        step.sampling_state = untuned
        found: xr.DataTree = pm.sample(
            draws,
            tune=options.get("tune"),
            step=step,
            model=block.model,
            cores=1,
            quiet=True,
            compute_convergence_checks=False,
            **own,
        )
        return found

    return sample


def _by_nutpie(block: Block, options: Mapping[str, Any]) -> Callable[..., xr.DataTree]:
    compiled = nutpie.compile_pymc_model(block.model)
    data = [block.source.rvs_to_values[variable] for variable in block.observed]

    def sample(draws: int, chains: int, random_seed: int) -> xr.DataTree:
        found: xr.DataTree = nutpie.sample(
            compiled.with_data(**{values.name: values.get_value() for values in data}),
            draws=draws,
            chains=chains,
            cores=1,
            seed=random_seed,
            save_warmup=False,
            progress_bar=False,
            **options,
        )
        return found

    return sample
