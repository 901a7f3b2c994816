"""The groups that let a metamodel reach beyond the simulated draws. See docs/files.md."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ppl_sim.core.design import Design
from ppl_sim.core.groups import (
    POPULATION,
    RUN_DIMS,
    VARIATES,
    labels_of,
    variable_name,
    variables_of,
)
from ppl_sim.core.record import Record
from ppl_sim.simulation.design import available_draws, build_design
from ppl_sim.simulation.job import Array, Job

_MOST_DRAWS = 20_000  # they place the ends of an interval to within about 0.5% of its width
_MOST_NUMBERS = 4_000_000
_SMALL = 30  # numbers at each draw; a larger variable is left out unless the runs depend on it


def population_size(tree: xr.DataTree, design: Design, used: Collection[str]) -> int:
    """How many draws the metamodel is to be evaluated on, the simulated ones among them."""
    if not design.kind.is_distribution or not (used or design.forecasts):
        return design.draws
    width = (
        sum(x.size for x in variables_of(_kept(design, used).parameters).values()) // design.draws
    )
    room = min(available_draws(tree), _MOST_DRAWS, _MOST_NUMBERS // max(width, 1))
    return max(room, design.draws)


def write_population(tree: xr.DataTree, population: Design, used: Collection[str]) -> None:
    _kept(population, used).write(tree, POPULATION)


def _kept(design: Design, used: Collection[str]) -> Design:
    draws, used = design.parameters, set(used)
    large = [
        name
        for label, name in labels_of(draws).items()
        if label not in used and draws.variables[name].size > _SMALL * design.draws
    ]
    return replace(design, parameters=draws.drop_vars(large))


def add_population(tree: xr.DataTree, design: Design, used: Collection[str]) -> None:
    """For runs that came without one, at draws from a posterior that the tree still holds.

    Forecasts cannot be drawn again, since a tree does not keep their distributions.
    """
    record = Record(tree)
    if POPULATION in tree.children or "posterior" not in tree.children or design.forecasts:
        return
    if not record.runs or design.draws != record.runs.draws:
        return
    if (size := population_size(tree, design, used)) == design.draws:
        return
    try:
        whole, _ = build_design(tree, size, None, 0, design.positions)
    except (ValueError, IndexError):  # the posterior has been cut since
        return
    if whole.parameters.isel(draw=slice(design.draws)).equals(design.parameters):
        write_population(tree, whole, used)


def scores_group(job: Job, scores: Array, simulation: xr.Dataset) -> xr.Dataset:
    """A variable for each stream that has a score."""
    group = xr.Dataset(coords=simulation.coords)
    for key, columns in job.score_columns.items():
        name = variable_name(key, [*RUN_DIMS, *map(str, group.variables)])
        entries = {f"{name} score": [VARIATES, *job.streams[key].score_names]}
        group[name] = (*RUN_DIMS, *entries), scores[..., columns], {"label": key}
        group = group.assign_coords(entries)
    return group


def streams_group(
    job: Job, coordinates: Mapping[str, Array], behind: Mapping[str, list[str]], alone: list[str]
) -> xr.Dataset:
    """Streams' coordinates at each draw. The parameters ``alone`` act only through those."""
    group = xr.Dataset(attrs={"stands_for": alone})
    for key, values in coordinates.items():
        name = variable_name(key, ["draw", *map(str, group.variables)])
        entries = {f"{name} coordinate": list(job.streams[key].coordinates)}
        scenarios = [b.scenario for b in job.bindings if key in b.streams.values()]
        marks = {"label": key, "parameters": behind[key], "scenarios": scenarios}
        if job.streams[key].covariate_dimensions:
            marks["covariates"] = list(job.streams[key].covariate_dimensions)
        group[name] = ("draw", *entries), values, marks
        group = group.assign_coords(entries | {"draw": np.arange(len(values))})
    return group
