"""A DataFrame's columns as they were given, for the simulators and checkpoints that go by those."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.io.elements import COLUMNS, elements_of
from ppl_sim.simulation.design import END_TO_END, select

SET_ASIDE = "table_columns"  # the group of a table's columns that are no parameters


def offered(
    draws: xr.Dataset, asked: Collection[str], takes_all: bool, has_model: bool
) -> xr.Dataset:
    """The draws, with each array that was made of columns in the form that a simulator wants.

    One that takes ``**kwargs`` may read ``kwargs["theta[1]"]``, or add up all that it gets, so it
    has the columns unless it has ``asked`` for the array. A model always needs the array.
    """
    variables = {}
    for name, array in draws.data_vars.items():
        named, columns = array.attrs.get("label") in asked, array.attrs.get(COLUMNS, ())
        apart = columns and ((takes_all and not named) or any(x in asked for x in columns))
        if named or has_model or not apart:
            variables[name] = array.variable
        if apart:
            variables.update(elements_of(array).items())
    return xr.Dataset(variables, draws.coords, draws.attrs)


def at_rows(
    tree: xr.DataTree, draws: xr.Dataset, rows: NDArray[Any], asked: Collection[str]
) -> tuple[NDArray[Any], xr.Dataset] | None:
    """Where some rows of a table are among its chains, and every column's values in those rows.

    A checkpoint may know its draws so. An array that is ``asked`` for stays whole, and so will not
    match: runs that were offered only its columns did not get it.
    """
    length = draws.sizes["draw"]
    if END_TO_END not in draws.attrs or rows.max() >= draws.sizes["chain"] * length:
        return None
    positions = np.array(np.divmod(rows, length))
    columns = offered(select(draws, positions), asked, takes_all=True, has_model=False)
    if SET_ASIDE in tree.children:
        columns.update(tree[SET_ASIDE].to_dataset().isel(row=rows).rename(row="draw"))
    return positions, columns
