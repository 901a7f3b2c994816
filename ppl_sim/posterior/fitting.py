"""The fit step."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ppl_sim.checks.base import warn_of_failures
from ppl_sim.checks.convergence import convergence_checks
from ppl_sim.layout import record
from ppl_sim.options import (
    Seed,
    Step,
    check_choice,
    check_count,
    check_draws,
    generator,
    resolve_seed,
)
from ppl_sim.posterior import mcmc
from ppl_sim.posterior.assembly import data_groups, draws_group
from ppl_sim.posterior.blocks import check_model, merge, split
from ppl_sim.posterior.graph import Array, Model
from ppl_sim.posterior.prior import draw_prior, only_prior

METHODS = ("auto", "nuts")


def fit(
    model: Model,
    *,
    method: str = "auto",
    draws: int = 4000,
    chains: int = 4,
    min_ess: int | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    random_seed: Seed = None,
) -> xr.DataTree:
    """Draw from the posterior of a model's parameters."""
    check_model(model)
    check_choice("method", method, METHODS)
    chains, seed = check_count("chains", chains), resolve_seed(random_seed)
    length = math.ceil(max(check_draws(draws), min_ess or 0) / chains)
    blocks = [block for block in split(model) if block.free]
    sampled = [block for block in blocks if not only_prior(block)]
    values: dict[str, Array] = {}
    groups, checks = data_groups(model), []
    if sampled:
        rng = generator(seed, Step.FIT)
        found = mcmc.sample(merge(sampled), (chains, length), min_ess, rng, sample_kwargs or {})
        length = found["posterior"].sizes["draw"]
        for name, variable in found["posterior"].data_vars.items():
            values[str(name)] = variable.values.reshape(chains * length, *variable.shape[2:])
        groups["sample_stats"] = found["sample_stats"].to_dataset()
        checks = convergence_checks(found)
    for index, block in enumerate(blocks):
        if block not in sampled:
            values |= draw_prior(block, chains * length, generator(seed, Step.FIT, index))
    tree = xr.DataTree.from_dict({"posterior": draws_group(model, values, chains), **groups})
    routes = {block.name: "nuts" if block in sampled else "prior" for block in blocks}
    tree.attrs["method"] = "mixed" if len(set(routes.values())) > 1 else routes[blocks[0].name]
    record(tree, "fit", random_seed=seed, routes=routes, independent=not sampled, checks=checks)
    warn_of_failures(checks)
    return tree
