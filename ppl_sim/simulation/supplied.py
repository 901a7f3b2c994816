"""Bring a posterior, from wherever it came, into the form that a fit gives."""

import os
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.convergence import ALL_DIVERGENCES, THINNED
from ppl_sim.checks.weights import check_log_weights
from ppl_sim.core.groups import ANALYSIS_GROUPS, LOG_WEIGHT, SAMPLE_DIMS, STAND_INS, groups_of
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError, listing
from ppl_sim.io.draws import DrawRows, draws_in
from ppl_sim.io.elements import COLUMNS
from ppl_sim.io.results import PathLike, from_netcdf
from ppl_sim.io.stan import is_stan_csv, read_stan_csv
from ppl_sim.io.tables.reading import read_table
from ppl_sim.simulation.design import END_TO_END, TABLE_ROW, drawn_group
from ppl_sim.simulation.table_columns import APART, ORDER, SET_ASIDE

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")  # how such a file begins


def posterior_tree(posterior: Any) -> xr.DataTree:
    """A new tree whose ``posterior`` group has chain and draw dimensions."""
    paths = posterior if isinstance(posterior, list | tuple) else [posterior]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        tree = _from_files(paths)
    elif isinstance(posterior, pd.DataFrame):
        tree = _from_data_frame(posterior)
    else:
        tree = _from_xarray(posterior)
    if LOG_WEIGHT in (draws := drawn_group(tree)) and not Record(tree).fit:
        if set(draws[LOG_WEIGHT].dims) - set(SAMPLE_DIMS):
            raise PplSimError(
                f"{LOG_WEIGHT} is taken for the logarithm of each draw's weight, but it has "
                "several values at each. Rename it."
            )
        check_log_weights(draws[LOG_WEIGHT].values)
    return tree


def _from_data_frame(table: pd.DataFrame) -> xr.DataTree:
    """It keeps the table's own columns and the order of its rows, which programs may rely on."""
    rows = draws_in(table)
    for array in rows.variables.values():
        if COLUMNS in array.attrs:
            array.attrs[APART] = 1
    if rows.table_rows is not None and np.any(np.diff(rows.table_rows) < 0):
        rows.variables.coords[TABLE_ROW] = "draw", rows.table_rows
    tree = _from_rows(rows)
    if rows.set_aside is not None:
        tree[SET_ASIDE] = rows.set_aside.assign_attrs({ORDER: list(map(str, table))})
    return tree


def _from_xarray(posterior: Any) -> xr.DataTree:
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
    else:
        given = "an empty" if isinstance(posterior, list | tuple) and not posterior else "a"
        raise PplSimError(
            "The posterior must be an ArviZ DataTree, a Dataset, a DataFrame of draws, a path or a "
            f"list of paths; got {given} {type(posterior).__name__}. For a PyMC model, call ps.fit "
            "or ps.run; for a Bambi model, pass the tree that its fit() returns."
        )
    return xr.DataTree.from_dict({"posterior": _with_sample_dims(draws)})


def _from_files(paths: Sequence[PathLike]) -> xr.DataTree:
    """Each file's chains follow those of the one before."""
    found = [_read(Path(path).expanduser()) for path in paths]
    if len(found) == 1:
        return found[0] if isinstance(found[0], xr.DataTree) else _from_rows(found[0])
    parts = [_as_rows(x) if isinstance(x, xr.DataTree) else x for x in found]
    for (one, a), (other, b) in combinations(zip(paths, parts, strict=True), 2):
        if differing := _differences(a.variables, b.variables):
            raise PplSimError(
                f"{one} and {other} differ in which variables they have, or in their shapes or "
                f"labels: {listing(differing)}. Pass the chains of one model."
            )
        if a.variables.equals(b.variables):
            raise PplSimError(
                f"{one} and {other} hold the same draws, which would count twice. Leave one out."
            )
    options: dict[str, Any] = {"coords": "minimal", "compat": "equals", "join": "exact"}
    variables = xr.concat([x.variables for x in parts], "draw", data_vars="minimal", **options)
    recorded = [x.statistics.assign_coords(draw=range(x.variables.sizes["draw"])) for x in parts]
    statistics = xr.concat(
        recorded, "draw", data_vars="all", fill_value={"diverging": False}, **options
    )
    lengths = dict(enumerate(length for x in parts for length in x.lengths.values()))
    return _from_rows(DrawRows(variables, statistics, lengths))


def _read(path: Path) -> xr.DataTree | DrawRows:
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) in _NETCDF
    except OSError as error:
        raise PplSimError(
            f"The posterior {path} cannot be read: {error.strerror}. Give the path of a file, or a "
            "list of paths."
        ) from None
    if is_netcdf:
        try:
            tree = from_netcdf(path)
        except PplSimError:
            raise
        except Exception as error:  # a damaged file can fail anywhere in HDF5 or in decoding
            raise PplSimError(
                f"{path} cannot be read as netCDF-4 ({error}). Save it again with ArviZ."
            ) from error
    else:
        table = read_stan_csv(path) if is_stan_csv(path) else _read_table(path)
    try:
        return _from_xarray(tree) if is_netcdf else draws_in(table)
    except PplSimError as error:
        raise PplSimError(f"{path}: {error}") from None


def _read_table(path: Path) -> pd.DataFrame:
    try:
        return read_table(path)
    except PplSimError as error:
        raise PplSimError(
            f"{error} To say how the file is written, pass ps.read_table(path, ...) as the "
            "posterior."
        ) from None


def _differences(one: xr.Dataset, other: xr.Dataset) -> list[str]:
    forms = [
        {
            (str(name), *(tuple(array[dim].values) for dim in array.dims if dim != "draw"))
            for name, array in draws.data_vars.items()
        }
        for draws in (one, other)
    ]
    return sorted({str(form[0]) for form in forms[0] ^ forms[1]})


def _as_rows(tree: xr.DataTree) -> DrawRows:
    draws = drawn_group(tree)
    statistics = xr.Dataset()
    if "sample_stats" in tree.children and STAND_INS not in tree.children:
        statistics = _end_to_end(_with_sample_dims(tree["sample_stats"].to_dataset()))
    lengths = dict.fromkeys(range(draws.sizes["chain"]), draws.sizes["draw"])
    return DrawRows(_end_to_end(draws), statistics, lengths)


def _end_to_end(group: xr.Dataset) -> xr.Dataset:
    places = np.indices([group.sizes[dim] for dim in SAMPLE_DIMS]).reshape(2, -1)
    rows = {dim: xr.Variable("draw", x) for dim, x in zip(SAMPLE_DIMS, places, strict=True)}
    return group.drop_vars([*SAMPLE_DIMS, TABLE_ROW], errors="ignore").isel(rows)


def _from_rows(rows: DrawRows) -> xr.DataTree:
    """A group's chains are equally long, so longer ones are thinned; but not for the simulator."""
    every, lengths = _with_sample_dims(rows.variables), np.array(list(rows.lengths.values()))
    least = int(lengths.min())
    starts = np.cumsum(lengths) - lengths
    places = starts[:, None] + np.outer(lengths, np.arange(least)) // max(least, 1)
    coords = {"chain": list(rows.lengths), "draw": np.arange(least)}
    groups = {
        name: group.drop_vars("draw", errors="ignore")
        .isel(draw=xr.Variable(SAMPLE_DIMS, places))
        .assign_coords(coords)
        for name, group in {"posterior": rows.variables, "sample_stats": rows.statistics}.items()
        if group
    }
    groups["posterior"].attrs = {END_TO_END: 1}
    if lengths.max() > least:
        groups[STAND_INS] = every.assign_attrs({END_TO_END: 1})
        groups["posterior"].attrs[THINNED] = 1
        if "diverging" in rows.statistics:
            groups["sample_stats"].attrs = {
                ALL_DIVERGENCES: int(rows.statistics["diverging"].sum())
            }
    return xr.DataTree.from_dict(groups)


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
