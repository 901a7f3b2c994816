"""One independent part of a study's model, fitted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.core.check import Check
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import (
    DELTA_STEP,
    DIRECTION,
    INFORMATION,
    SAMPLE_DIMS,
    STAND_INS,
    variable_name,
)
from ppl_sim.core.record import CandidateRecord, InputRecord
from ppl_sim.inputs.graph import Array, Model, parents
from ppl_sim.posterior.assembly import data_groups, draws_group, with_missing_values
from ppl_sim.posterior.blocks import Block, is_refittable
from ppl_sim.posterior.routes import Draws, FitOptions, Route
from ppl_sim.posterior.salvage import salvaging
from ppl_sim.posterior.worth import Worth, counted, worth_of


@dataclass(frozen=True)
class Fitted:
    draws: xr.Dataset  # chains x draws: from the posterior, or proposals if there are log weights
    log_weights: Array | None  # the weights have a mean of 1
    inputs: dict[str, InputRecord]
    routes: set[Route]
    checks: list[Check]
    groups: dict[str, xr.Dataset]
    model_weights: list[CandidateRecord] = field(default_factory=list)


def gather(
    model: Model, found: Sequence[Draws], options: FitOptions, rng: np.random.Generator
) -> Fitted:
    def group(parameters: Iterable[dict[str, Array]], chains: int) -> xr.Dataset:
        values = {name: x for part in parameters for name, x in part.items()}
        values = with_missing_values(model, values, options.size, rng)
        return draws_group(model, values, chains, options.size // chains)

    posterior, groups = group((draws.values for draws in found), options.chains), {}
    with salvaging("The tree lacks the model's data"):
        groups = data_groups(model)
    for draws in found:
        groups |= draws.groups
    if options.kind is Kind.DELTA:
        groups[STAND_INS] = group((draws.stand_ins for draws in found), 1).assign_coords(
            {DELTA_STEP: (SAMPLE_DIMS, np.array([found[0].steps]))}
        )
    log_weights = None
    if weighted := [draws.log_weights for draws in found if draws.log_weights is not None]:
        total = np.sum([logs - logs.max() for logs in weighted], axis=0)
        log_weights = total - special.logsumexp(total) + np.log(options.size)

    order = list(model.free_RVs)
    blocks = sorted(
        ((b, d) for d in found for b in d.blocks), key=lambda x: order.index(x[0].free[0])
    )
    inputs = {}
    for block, draws in blocks:
        worth = _worth(block, draws, options)
        inputs[block.name] = _record(block, draws, worth)
        if found_out := worth.information:
            directions = found_out.directions.reshape(options.chains, options.length, -1)
            groups[f"{INFORMATION}/{variable_name(block.name)}"] = xr.Dataset(
                {
                    "position": ((*SAMPLE_DIMS, DIRECTION), directions),
                    "part": (DIRECTION, found_out.parts),
                },
                {dim: posterior[dim].values for dim in SAMPLE_DIMS},
                {"label": block.name},
            )
    return Fitted(
        posterior,
        log_weights,
        inputs,
        {draws.route for draws in found},
        [check for draws in found for check in draws.checks],
        groups,
    )


def _worth(block: Block, draws: Draws, options: FitOptions) -> Worth:
    if not (block.observed or block.potentials):
        return Worth()
    found = Worth(block.observations)
    with salvaging(f"What more observations of {block.name} would do is not known"):
        found = counted(block)
        plain = options.kind.frequentist or is_refittable(block.source)
        return found if plain else worth_of(block, draws)
    return replace(found, obstacle="its likelihood could not be read")


def _record(block: Block, draws: Draws, worth: Worth) -> InputRecord:
    model = block.source
    own = [*block.free, *block.ignored]
    derived = block.ignored + [
        variable
        for variable in model.deterministics
        if set() < set(parents([variable], model.free_RVs)) <= set(own)
    ]
    unsettled = {model[name] for name in worth.beyond_the_data} | set(block.ignored)
    return InputRecord(
        route=draws.route.name,
        observed=[variable.name for variable in block.observed],
        parameters=[variable.name for variable in block.free],
        derived=[variable.name for variable in derived],
        observations=worth.observations,
        observation=worth.observation,
        prior_observations=worth.prior_observations,
        prior_parts=worth.prior_parts,
        obstacle=worth.obstacle,
        doubt=worth.doubt,
        beyond_the_data=[
            v.name for v in (*block.free, *derived) if unsettled & set(parents([v], own))
        ],
    )
