"""Put the draws of a model's blocks together as an ArviZ tree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants
from pytensor.graph import graph_replace

from ppl_sim.posterior.graph import Array, Model, batch_function, parents, value_of


def with_deterministics(model: Model, draws: Mapping[str, Array]) -> dict[str, Array]:
    """Draws of the free variables, which have one leading axis, and of what follows from them."""
    values = {variable.name: draws[variable.name] for variable in model.free_RVs}
    if not model.deterministics:
        return values
    data = {
        v: v.type.filter_variable(model.rvs_to_values[v])
        for v in parents(model.deterministics, model.basic_RVs)
        if v in model.observed_RVs
    }
    graphs = (
        graph_replace(model.deterministics, data, strict=False) if data else model.deterministics
    )
    width = sum(value_of(model.rvs_to_values[v]).size for v in model.observed_RVs)
    found = batch_function(model.free_RVs, graphs, width)(*values.values())
    return values | {v.name: x for v, x in zip(model.deterministics, found, strict=True)}


def draws_group(model: Model, draws: Mapping[str, Array], chains: int) -> xr.Dataset:
    coords, dims = coords_and_dims_for_inferencedata(model)
    shaped = {
        name: values.reshape(chains, len(values) // chains, *values.shape[1:])
        for name, values in with_deterministics(model, draws).items()
    }
    return _dataset(shaped, coords, dims, ["chain", "draw"])


def data_groups(model: Model) -> dict[str, xr.Dataset]:
    coords, dims = coords_and_dims_for_inferencedata(model)
    groups = {
        "observed_data": {v.name: value_of(model.rvs_to_values[v]) for v in model.observed_RVs},
        "constant_data": find_constants(model),
    }
    return {name: _dataset(group, coords, dims, []) for name, group in groups.items() if group}


def _dataset(
    values: Mapping[str, Array], coords: Any, dims: Any, sample_dims: list[str]
) -> xr.Dataset:
    arrays = {name: np.asarray(array) for name, array in values.items()}
    found: xr.Dataset = dict_to_dataset(
        arrays, coords=coords, dims=dims, sample_dims=sample_dims, check_conventions=False
    )
    found.attrs = {"sample_dims": sample_dims}
    return found
