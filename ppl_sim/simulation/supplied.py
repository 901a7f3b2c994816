"""Bring a posterior, from wherever it came, into the form that a fit gives."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.groups import ANALYSIS_GROUPS, SAMPLE_DIMS, groups_of, variable_name
from ppl_sim.errors import PplSimError, listing


def posterior_tree(posterior: Any) -> xr.DataTree:
    """A new tree whose ``posterior`` group has chain and draw dimensions."""
    if isinstance(posterior, xr.DataTree) and "posterior" in posterior.children:
        tree = groups_of(
            posterior,
            without=("parameters", "forecasts", "simulation", "failures", *ANALYSIS_GROUPS),
        )
        tree["posterior"] = _with_sample_dims(tree["posterior"].to_dataset())
        return tree
    if isinstance(posterior, xr.DataTree) and posterior.data_vars:
        draws = posterior.to_dataset()
    elif isinstance(posterior, xr.DataTree):
        raise PplSimError(
            f"The tree has no posterior group, only: {listing(posterior.children) or 'none'}. "
            'To simulate from another group, pass that group, as in tree["prior"].'
        )
    elif isinstance(posterior, xr.Dataset):
        draws = posterior
    elif isinstance(posterior, pd.DataFrame):
        draws = _from_table(posterior)
    else:
        raise PplSimError(
            "The posterior must be an ArviZ DataTree, a Dataset, or a DataFrame with one row per "
            f"draw; got a {type(posterior).__name__}. For a PyMC model, call ps.fit or ps.run."
        )
    return xr.DataTree.from_dict({"posterior": _with_sample_dims(draws)})


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise PplSimError(f"The table of draws has more than one column named {repeated}.")
    if order := [name for name in SAMPLE_DIMS if name in table.columns]:
        table = table.reset_index(drop=True).sort_values(order, kind="stable").drop(columns=order)
    variables = {}
    for label, column in table.items():
        values = column.to_numpy()
        if values.dtype == object and any(isinstance(x, list | np.ndarray) for x in values[:1]):
            values = np.stack(list(values))
        name = variable_name(str(label), SAMPLE_DIMS)
        dims = ["draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))]
        variables[name] = (dims, values, {"label": str(label)})
    return xr.Dataset(variables, {"draw": np.arange(len(table))})


def _with_sample_dims(draws: xr.Dataset) -> xr.Dataset:
    if "draw" not in draws.dims and "sample" in draws.dims:  # as az.extract returns them
        if order := [name for name in SAMPLE_DIMS if name in draws.coords]:
            draws = draws.sortby(order)
        draws = draws.drop_vars(["sample", *order], errors="ignore").rename_dims(sample="draw")
    if "draw" not in draws.dims or not draws.data_vars:
        raise PplSimError(
            "The posterior needs at least one variable, with a dimension named draw; it has the "
            f"dimensions: {listing(draws.dims) or 'none'}. Rename the one that counts the draws."
        )
    return draws if "chain" in draws.dims else draws.expand_dims("chain")
