"""Arrays that a table holds as a row for each element, as ``to_dataframe()`` gives them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.core.groups import SAMPLE_DIMS, variable_name
from ppl_sim.errors import PplSimError, listing, warn

# A column of variables' names and one of their values: pandas's melt, tidybayes and ggmcmc.
_MELTED = ({"variable", "value"}, {".variable", ".value"}, {"Parameter", "value"})
_MOST = 0.9  # of the draws have each place along a dimension, even if some rows were lost


class _Dimension(NamedTuple):
    codes: NDArray[Any]  # each row's place along it
    labels: list[Any]


def unmelted(table: pd.DataFrame, draw: NDArray[Any]) -> pd.DataFrame | None:
    """A column for each variable, if the table only names one in each row and gives its value."""
    if set(table.columns) not in _MELTED:
        return None
    names, values = sorted(table.columns, key=lambda name: name.endswith("value"))
    rows = pd.MultiIndex.from_arrays([draw, table[names]])
    if rows.has_duplicates:
        return None
    return table[values].set_axis(rows).unstack()[list(table[names].unique())]


def folded_rows(table: pd.DataFrame, draw: NDArray[Any]) -> xr.Dataset | None:
    """The variables, each over the dimensions along which it varies.

    ``draw`` numbers each row's draw from 0. None if no columns tell a draw's rows apart.
    """
    rows = np.bincount(draw)
    if not (dims := _dimensions(table, draw, int(rows.max()))):
        return None
    shape = [len(dim.labels) for dim in dims.values()]
    place = np.ravel_multi_index([draw, *(dim.codes for dim in dims.values())], [len(rows), *shape])
    if not len(np.unique(place)) == len(table) == len(rows) * math.prod(shape):
        raise PplSimError(
            f"The table has several rows for each draw, but not one for each combination of "
            f"{listing(dims)}: {len(table):,} rows for {len(rows):,} draws and "
            f"{math.prod(shape):,} combinations. Restore the rows, or give each element a column."
        )
    order, variables = np.argsort(place), {}
    for label in table.columns.difference(list(dims), sort=False):
        values = table[label].to_numpy()[order].reshape(-1, *shape)
        array = xr.Variable(["draw", *dims], values, {"label": str(label)})
        repeats = [dim for dim in dims if array.broadcast_equals(array.isel({dim: 0}))]
        variables[variable_name(str(label), SAMPLE_DIMS)] = array.isel(dict.fromkeys(repeats, 0))
    return xr.Dataset(variables, {name: dim.labels for name, dim in dims.items()})


def stray_labels(table: pd.DataFrame, draw: NDArray[Any]) -> str:
    """A sentence on a column that would tell each draw's rows apart, but for a few labels."""
    for name, column in table.select_dtypes(exclude="float").items():
        counts = column.value_counts(dropna=False)
        common = counts > _MOST * (draw.max() + 1)
        if common.any() and not pd.MultiIndex.from_arrays([draw, column]).has_duplicates:
            return (
                f"The column {name!r} tells a draw's rows apart, but only some draws have "
                f"{listing(map(repr, counts.index[~common].tolist()), 4)}. Give every draw the "
                "same labels."
            )
    return ""


def _dimensions(table: pd.DataFrame, draw: NDArray[Any], rows: int) -> dict[str, _Dimension]:
    """The first columns that tell a draw's rows apart, and have the same values at each draw."""
    dims: dict[str, _Dimension] = {}
    cell = np.zeros(len(table), int)
    for name, column in table.items():
        codes, labels = pd.factorize(column, use_na_sentinel=False)
        finer = pd.factorize(cell * len(labels) + codes)[0]
        # A parameter that takes few values gives more combinations than a draw has rows.
        if cell.max() < finer.max() < rows and _at_most_draws(finer, draw):
            dims[name], cell = _in_order(name, column, codes, labels, draw), finer
    return dims


def _at_most_draws(cell: NDArray[Any], draw: NDArray[Any]) -> bool:
    pairs = len(np.unique(draw * (cell.max() + 1) + cell))
    return bool(pairs > _MOST * (cell.max() + 1) * (draw.max() + 1))


def _in_order(
    name: str, column: pd.Series, codes: NDArray[Any], labels: pd.Index, draw: NDArray[Any]
) -> _Dimension:
    """In the order of the rows, unless draws disagree on that."""
    first = pd.DataFrame({"draw": draw, "code": codes}).drop_duplicates()
    if not np.array_equal(first.groupby("draw").cumcount(), first["code"]):
        codes, labels = pd.factorize(column, sort=True, use_na_sentinel=False)
        if pd.api.types.is_string_dtype(column):
            warn(
                f"The draws list {name} in different orders, so arrays follow the alphabet: "
                f"{listing(labels)}. For another order, sort the rows by it."
            )
    return _Dimension(codes, labels.tolist())
