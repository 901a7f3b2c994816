"""Put the draws of a model's blocks together as ArviZ groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants

from ppl_sim.core.groups import SAMPLE_DIMS
from ppl_sim.inputs.graph import Array, Model, batch_function, parents, value_of
from ppl_sim.inputs.likelihood import Observed, observed_in
from ppl_sim.inputs.streams.sources import labels_dim

_REPLICATES, _ORDER_STATISTICS = 30, 200


def with_deterministics(model: Model, draws: Mapping[str, Array], size: int) -> dict[str, Array]:
    """Draws of the free variables, which have one leading axis, and of what follows from them."""
    values = {variable.name: draws[variable.name] for variable in model.free_RVs}
    if not model.deterministics:
        return values
    data = {observed.variable: observed.data for observed in observed_in(model)}
    given = parents(model.deterministics, model.basic_RVs)
    inputs = [
        np.broadcast_to(data[v], (size, *data[v].shape)) if v in data else values[v.name]
        for v in given
    ]
    if given:
        found = batch_function(given, model.deterministics, sum(x.size for x in data.values()))(
            *inputs
        )
    else:
        found = [np.stack([value_of(variable)] * size) for variable in model.deterministics]
    return values | {v.name: x for v, x in zip(model.deterministics, found, strict=True)}


def chains_of(
    draws: Mapping[str, Array], chains: int, coords: Any = None, dims: Any = None
) -> xr.Dataset:
    shaped = {name: x.reshape(chains, len(x) // chains, *x.shape[1:]) for name, x in draws.items()}
    return _dataset(shaped, coords, dims, list(SAMPLE_DIMS))


def draws_group(model: Model, draws: Mapping[str, Array], chains: int, length: int) -> xr.Dataset:
    values = with_deterministics(model, draws, chains * length)
    group = chains_of(values, chains, *coords_and_dims_for_inferencedata(model))
    return group.assign_coords(chain=np.arange(chains), draw=np.arange(length))


def data_groups(model: Model) -> dict[str, xr.Dataset]:
    coords, dims = coords_and_dims_for_inferencedata(model)
    groups = {
        "observed_data": {observed.name: observed.data for observed in observed_in(model)},
        "constant_data": find_constants(model) if model.data_vars else {},
    }
    return {name: _dataset(group, coords, dims, []) for name, group in groups.items() if group}


def fit_group(observed: Observed, data: Array, replicates: Array) -> xr.Dataset:
    """Evenly spaced order statistics of an input's data, and of data simulated from its fit."""
    values = np.sort(np.vstack([data.ravel(), *map(np.ravel, replicates[:_REPLICATES])]), axis=1)
    count = min(data.size, _ORDER_STATISTICS)
    values = values[:, ((np.arange(count) + 0.5) * data.size / count).astype(int)]
    labels = np.array(observed.model.coords.get(labels_dim(observed.name)) or [""])
    values = labels[values] if labels.dtype.kind in "iuf" and values.dtype.kind == "i" else values
    variables = {"observed": ("rank", values[0]), "simulated": (("replicate", "rank"), values[1:])}
    return xr.Dataset(variables, attrs={"label": observed.name})


def _dataset(
    values: Mapping[str, Array], coords: Any, dims: Any, sample_dims: list[str]
) -> xr.Dataset:
    arrays = {name: np.asarray(array) for name, array in values.items()}
    found: xr.Dataset = dict_to_dataset(
        arrays, coords=coords, dims=dims, sample_dims=sample_dims, check_conventions=False
    )
    found.attrs = {"sample_dims": sample_dims}
    return found
