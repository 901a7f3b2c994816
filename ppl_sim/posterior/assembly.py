"""Put the draws of a model's blocks together as ArviZ groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants

from ppl_sim.core.groups import SAMPLE_DIMS, SCORED
from ppl_sim.inputs.graph import (
    Array,
    Model,
    Variable,
    batch_function,
    detached,
    parents,
    random_function,
    value_of,
)
from ppl_sim.inputs.imputation import ignorable_in
from ppl_sim.inputs.likelihood import Observed, labels_dim, observed_in, values_of
from ppl_sim.posterior.salvage import salvaging

_REPLICATES, _ORDER_STATISTICS = 30, 200


def with_missing_values(
    model: Model, draws: Mapping[str, Array], size: int, rng: np.random.Generator
) -> dict[str, Array]:
    """The draws of the parameters, and at each of them a draw of the data that the fit ignored."""
    found = dict(draws)
    for variable in ignorable_in(model):
        given = parents(variable.owner.inputs, model.basic_RVs)
        with salvaging(f"{variable.name} is left out of the posterior"):
            draw = random_function(*detached(given, [variable]))
            points = zip(*values_of(model, given, draws, size), strict=True)
            found[variable.name] = np.array([draw(rng, *point)[0] for point in points])
    return found


def _computed(
    model: Model, deterministics: Sequence[Variable], draws: Mapping[str, Array], size: int
) -> dict[str, Array]:
    if given := parents(deterministics, model.basic_RVs):
        width = sum(observed.data.size for observed in observed_in(model))
        found = batch_function(given, deterministics, width)(*values_of(model, given, draws, size))
    else:
        found = [np.stack([value_of(variable)] * size) for variable in deterministics]
    return {variable.name: x for variable, x in zip(deterministics, found, strict=True)}


def chains_of(
    draws: Mapping[str, Array], chains: int, coords: Any = None, dims: Any = None
) -> xr.Dataset:
    shaped = {name: x.reshape(chains, len(x) // chains, *x.shape[1:]) for name, x in draws.items()}
    return _dataset(shaped, coords, dims, list(SAMPLE_DIMS))


def draws_group(
    model: Model, draws: Mapping[str, Array], chains: int, length: int, whole: bool = True
) -> xr.Dataset:
    """Draws of the free variables, which have one leading axis, and of the Deterministics.

    Unless the draws are meant to be ``whole``, a Deterministic that needs others is left out.
    """
    free = {v.name: draws[v.name] for v in model.free_RVs if v.name in draws}
    size, labels = chains * length, coords_and_dims_for_inferencedata(model)
    known = [
        x
        for x in model.deterministics
        if whole or all(v.name in free for v in parents([x], model.free_RVs))
    ]
    try:
        group = chains_of(free | _computed(model, known, free, size), chains, *labels)
    except Exception:  # find which of them are at fault, and keep the rest
        group = chains_of(free, chains)
        with salvaging("The posterior lacks the model's dims"):
            group = chains_of(free, chains, *labels)
        for variable in known:
            with salvaging(f"The Deterministic {variable.name} is left out of the posterior"):
                found = chains_of(_computed(model, [variable], free, size), chains, *labels)
                group = xr.merge([group, found], compat="override", join="exact")
    return group.assign_coords(chain=np.arange(chains), draw=np.arange(length))


def data_groups(model: Model) -> dict[str, xr.Dataset]:
    coords, dims = coords_and_dims_for_inferencedata(model)
    groups = {
        "observed_data": {observed.name: observed.data for observed in observed_in(model)},
        "constant_data": find_constants(model) if model.data_vars else {},
    }
    return {name: _dataset(group, coords, dims, []) for name, group in groups.items() if group}


def fit_group(
    observed: Observed, data: Array, replicates: Array, scored: bool = False
) -> xr.Dataset:
    """Evenly spaced order statistics of an input's data, and of data simulated from its fit."""
    values = np.sort(np.vstack([data.ravel(), *map(np.ravel, replicates[:_REPLICATES])]), axis=1)
    count = min(data.size, _ORDER_STATISTICS)
    values = values[:, ((np.arange(count) + 0.5) * data.size / count).astype(int)]
    labels = np.array(observed.model.coords.get(labels_dim(observed.name)) or [""])
    values = labels[values] if labels.dtype.kind in "iuf" and values.dtype.kind == "i" else values
    variables = {"observed": ("rank", values[0]), "simulated": (("replicate", "rank"), values[1:])}
    return xr.Dataset(variables, attrs={"label": observed.name} | ({SCORED: 1} if scored else {}))


def _dataset(
    values: Mapping[str, Array], coords: Any, dims: Any, sample_dims: list[str]
) -> xr.Dataset:
    arrays = {name: np.asarray(array) for name, array in values.items()}
    found: xr.Dataset = dict_to_dataset(
        arrays, coords=coords, dims=dims, sample_dims=sample_dims, check_conventions=False
    )
    found.attrs = {"sample_dims": sample_dims}
    return found
