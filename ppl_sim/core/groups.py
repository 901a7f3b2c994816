"""The names and layout of a tree's groups. docs/files.md describes them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.core.naming import FirstLabel

RUN_DIMS = ("scenario", "draw", "replication")
SAMPLE_DIMS = ("chain", "draw")
LOG_WEIGHT = "log_weight"
DELTA_STEP = "delta_step"
STAND_INS = "design"  # the group of points that are simulated in place of the posterior's draws
WARMUP = "warmup_"  # begins the names of the groups that hold a sampler's tuning
SCORED = "normal_scores"  # marks an input's fit that holds those in place of its values
SCORES = "scores"
POPULATION = "population"  # the parent of the groups that a metamodel is evaluated on
AXES = "axes"  # of an array output's first element: the names of the array's axes
VARIATES = "variates"  # the first entry of a score
FIGURES = ("estimate", "lower", "upper")
FAILURE_COLUMNS = ("scenario", "draw", "replication", "seed", "message")
LOG_DENSITY = "log_density"  # each input's log prior and log likelihood, at the draws to simulate
INFORMATION, DIRECTION = "information", "direction"  # what an input's data inform, and how much
COMPONENT_DRAWS = "variance_components"
COMMON_SEEDS = "common_seeds"  # marks a simulation group whose seeds are known to be so
ANALYSIS_GROUPS = ("summary", "checks", "random_effects", COMPONENT_DRAWS, "performance")


def variable_name(label: str, taken: Sequence[str] = RUN_DIMS) -> str:
    """A name that a tree and a netCDF file accept. Nearly always it is the label itself."""
    name = label.replace("/", "\N{DIVISION SLASH}").replace("\0", "")
    while name in taken or name in ("", ".", ".."):
        name += "_"
    return name


def family_variable(input_name: str) -> str:
    """The variable that numbers each draw's candidate for an input."""
    return variable_name(f"{input_name}_family")


def families_of(group: xr.Dataset) -> dict[str, tuple[str, list[str]]]:
    """For each input that has candidates: its family variable, and the candidates' names."""
    return {
        variable.attrs["input"]: (name, list(variable.attrs["candidates"]))
        for name, variable in variables_of(group).items()
        if {"input", "candidates"} <= variable.attrs.keys()
    }


def forecasts_of(group: xr.Dataset, scenario: str) -> dict[str, str]:
    """The settings that are forecasts in a scenario, mapped to their variables."""
    return {
        variable.attrs["setting"]: str(name)
        for name, variable in group.data_vars.items()
        if variable.attrs["scenario"] == scenario
    }


def simulation_group(
    outputs: Mapping[str, NDArray[Any]],
    scenarios: Sequence[str],
    draws: NDArray[Any] | None = None,
) -> xr.Dataset:
    """One variable per output. A run that is not finite becomes a missing one."""
    variables: dict[str, Any] = {}
    for label, values in outputs.items():
        values[np.isinf(values)] = np.nan
        variables[variable_name(str(label), [*RUN_DIMS, *variables])] = (
            RUN_DIMS,
            values,
            {"label": str(label)}
            | ({AXES: json.dumps(label.axes)} if isinstance(label, FirstLabel) else {}),
        )
    _, count, replications = values.shape
    coords = {
        "scenario": list(scenarios),
        "draw": np.arange(count) if draws is None else draws,
        "replication": np.arange(replications),
    }
    return xr.Dataset(variables, coords)


def labels_of(group: xr.DataTree | xr.Dataset) -> dict[str, str]:
    """The user's label for each variable, mapped to the variable's name."""
    return {str(v.attrs.get("label", name)): name for name, v in variables_of(group).items()}


def variables_of(group: xr.DataTree | xr.Dataset) -> dict[str, xr.Variable]:
    """Its data, without the DataArrays that each take a time in proportion to their number."""
    variables = group.variables
    return {str(name): variables[name] for name in group.data_vars}


def observed_names(tree: xr.DataTree) -> list[str]:
    return (
        list(map(str, tree["observed_data"].data_vars)) if "observed_data" in tree.children else []
    )


def groups_of(tree: xr.DataTree, *, without: Sequence[str] = ()) -> xr.DataTree:
    """A new tree that shares the data of this one, less some groups."""
    groups = {
        node.relative_to(tree): node.to_dataset(inherit=True)
        for node in tree.descendants
        if node.relative_to(tree).split("/")[0] not in without
    }
    copy = xr.DataTree.from_dict(groups)
    copy.attrs = dict(tree.attrs)
    return copy
