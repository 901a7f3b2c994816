"""Runs made elsewhere, as an array or a long table, brought into the form ``simulate`` gives."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.checks.weights import check_log_weights, is_weight_name, unused_weight_checks
from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.groups import (
    COMMON_SEEDS,
    LOG_WEIGHT,
    family_variable,
    simulation_group,
    variable_name,
)
from ppl_sim.core.options import BASE_SCENARIO, DEFAULT_OUTPUT
from ppl_sim.errors import PplSimError, listing, plural, suggestion, warn
from ppl_sim.io.seeds import SEED_NAMES, seed_index
from ppl_sim.io.wide import column_of_labels

type ColumnNames = str | Sequence[str] | None

_MOST_CELLS = 2 * 10**8
_COUNTER = re.compile(r"draw|iter|sample|index|(\b|_)(id|run|i)(\b|_)", re.IGNORECASE)
_REGULAR = 0.9  # the share of a numbering's steps that are alike, though some draws were lost


def runs_array(y: Any, if_long: str) -> NDArray[np.float64]:
    """A copy of ``y`` as a draws x replications array of floats, with NaN for a missing run.

    ``if_long`` says what to do with a DataFrame that has a row for each run.
    """
    names, labelled = list(y.columns) if isinstance(y, pd.DataFrame) else [], False
    long = f"For a table with one row for each run or measurement, pass a DataFrame and {if_long}."
    form = "a numeric draws x replications array, with NaN for a missing run"
    if isinstance(y, xr.DataArray) and {"draw", "replication"} <= set(y.dims):
        y = y.squeeze([d for d in y.dims if d not in ("draw", "replication") and y.sizes[d] == 1])
        y, labelled = y.transpose("draw", "replication", ...), True
    try:
        if isinstance(y, list | tuple) and y and all(np.ndim(row) == 1 for row in y):
            width = max(len(row) for row in y)
            y = [[*row, *[np.nan] * (width - len(row))] for row in y]
        if isinstance(y, pd.DataFrame):
            y = y.astype(float)
        given = np.ma.asarray(y)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its values are of type {given.dtype}")
        array = np.array(np.ma.filled(given.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        raise PplSimError(f"The runs must be {form}; {error}. {long}") from None
    if array.ndim != 2 or array.size == 0:
        hint = " For one run per draw, pass y[:, None]." if array.ndim == 1 else ""
        raise PplSimError(f"The runs must be {form}; got the shape {array.shape}.{hint}")
    if not labelled and (index := column_of_labels(array, names)) is not None:
        raise PplSimError(
            f"The column {names[index] if names else index!r} looks like labels, and not like a "
            f"replication. {long} If each row is one draw, drop that column; or, if it is a "
            'replication, pass xarray.DataArray(y, dims=("draw", "replication")).'
        )
    return array


def tree_from_array(y: Any) -> xr.DataTree:
    runs = runs_array(y, "name its columns with draw= and outputs=")
    group = simulation_group({DEFAULT_OUTPUT: runs[None]}, [BASE_SCENARIO])
    return xr.DataTree.from_dict({"simulation": group})


def tree_from_table(
    table: pd.DataFrame,
    draw: str | None,
    outputs: ColumnNames,
    parameters: ColumnNames,
    scenario: str | None,
    replication: str | None,
    families: ColumnNames = None,
    *,
    common_seeds: bool | None = None,
) -> xr.DataTree:
    """One row per run, in any order. A column ``log_weight`` holds importance weights.

    A column ``seed`` shows whether the draws share their seeds, unless ``common_seeds`` is False.
    """
    if draw is None or not _as_list(outputs):
        raise PplSimError(
            "For a table with one row per run, name its columns with draw= and outputs=; it has: "
            f"{listing(table.columns, 20)}. For one row per draw, pass table.to_numpy()."
        )
    outputs, parameters, families = map(_as_list, (outputs, parameters, families))
    taken = draw, scenario, replication, *outputs, *parameters, *families
    spare = {str(name).strip().lower(): name for name in table.columns if name not in taken}
    scenario = spare.get("scenario") if scenario is None else scenario
    replication = spare.get("replication") if replication is None else replication
    keys = [name for name in (scenario, draw, replication) if name is not None]
    weights = [LOG_WEIGHT] if LOG_WEIGHT in table.columns else []
    others = [name for name in parameters if name != draw]
    check_columns(table, keys, [*outputs, *others, *families, *weights])
    check_columns(table, [*families, *weights], [])

    draw_index, draws = _draw_codes(table[draw], draw in parameters)
    if not weights:
        warn_of_unused_weights(table, draw, spare.values())
    scenario_index, scenarios = np.zeros(len(table), int), np.array([BASE_SCENARIO])
    if scenario is not None:
        scenario_index, scenarios = _codes(table[scenario])
    if replication is None:
        turn = pd.Series(0, range(len(table))).groupby([scenario_index, draw_index]).cumcount()
        replication_index = turn.to_numpy()
    else:
        replication_index = _replication_index(table, keys, draw_index)
    seeds = [x for x in (*spare.values(), replication) if str(x).strip().lower() in SEED_NAMES]
    cells = scenario_index, draw_index, replication_index
    by_seed = seed_index(table, seeds, replication, cells, common_seeds)
    replication_index = replication_index if by_seed is None else by_seed

    shape = len(scenarios), len(draws), int(replication_index.max()) + 1
    if np.prod(shape, dtype=float) > max(_MOST_CELLS, 4 * len(table)):
        raise PplSimError(
            f"The table has {shape[1]:,} draws and up to {shape[2]:,} runs at one of them, too "
            f"uneven to lay out. Check that {draw!r} is the column that identifies a draw."
        )
    arrays = {}
    for name in outputs:
        arrays[str(name)] = np.full(shape, np.nan)
        arrays[str(name)][scenario_index, draw_index, replication_index] = numbers_in(table[name])
    groups = {"simulation": simulation_group(arrays, [str(s) for s in scenarios], draws)}
    if by_seed is not None:
        groups["simulation"].attrs[COMMON_SEEDS] = 1
    drawn: dict[str, Any] = {}
    forecasts: dict[str, Any] = {}
    for name in parameters:
        values = _per_draw(name, numbers_in(table[name]), scenario_index, draw_index, draws)
        common = np.fmax.reduce(values)
        if np.array_equal(common, np.fmin.reduce(values), equal_nan=True):
            drawn[variable_name(str(name), ["draw", *drawn])] = "draw", common, {"label": str(name)}
            continue
        for label, own in zip(scenarios, values, strict=True):  # a setting, which may be drawn
            if np.fmax.reduce(own) > np.fmin.reduce(own):
                marks = {"setting": str(name), "scenario": str(label)}
                forecasts[variable_name(f"{name} ({label})", list(forecasts))] = "draw", own, marks
    for name in families:
        codes, labels = pd.factorize(table[name].astype(str), sort=True)
        (chosen,) = _per_draw(name, codes.astype(float), 0, draw_index, draws)
        marks = {"input": str(name).removesuffix("_family"), "candidates": labels.tolist()}
        drawn[family_variable(marks["input"])] = "draw", chosen.astype(int), marks
    coords: dict[str, Any] = {"draw": draws}
    for name in weights:
        coords[name] = "draw", _per_draw(name, numbers_in(table[name]), 0, draw_index, draws)[0]
        check_log_weights(coords[name][1])
    if drawn or weights:
        groups["parameters"] = xr.Dataset(drawn, coords, {"sample_dims": ["draw"]})
    if forecasts:
        groups["forecasts"] = xr.Dataset(forecasts, {"draw": draws}, {"sample_dims": ["draw"]})
    return xr.DataTree.from_dict(groups)


def _as_list(columns: Any) -> list[str]:
    if columns is None:
        return []
    return list(columns) if pd.api.types.is_list_like(columns) else [columns]


def check_columns(table: pd.DataFrame, keys: list[str], values: list[str]) -> None:
    if table.empty:
        raise PplSimError("The table has no rows. It needs one row per run.")
    named = [*keys, *values]
    for name in named:
        if name not in table.columns:
            raise PplSimError(
                f"The table has no column {name!r}. {suggestion(name, table.columns)}"
            )
        if named.count(name) > 1 or list(table.columns).count(name) > 1:
            raise PplSimError(f"The column {name!r} appears twice. Give each column one role.")
    for name in keys:
        if (blank := table[name].isna()).any():
            raise PplSimError(
                f"The column {name!r} is empty in {rows_named(blank)}. Every row needs a value "
                "there: fill it in, or remove the row."
            )


def rows_named(mask: pd.Series) -> str:
    return f"{plural(int(mask.sum()), 'row')} ({listing(mask.index[mask.to_numpy()], 5)})"


def warn_of_unused_weights(table: pd.DataFrame, draw: str, names: Iterable[str]) -> None:
    """Weights have one value for each draw."""
    by_draw = table.groupby(draw, observed=True)
    suspects = [name for name in names if is_weight_name(str(name)) or name == "w"]
    columns = {
        str(name): by_draw[name].first().to_numpy()
        for name in suspects
        if np.all(by_draw[name].nunique() <= 1)
    }
    warn_of_failures(unused_weight_checks(columns))


def _codes(column: pd.Series) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each row's place among the column's labels, and those in the order of the table."""
    numeric = pd.api.types.is_numeric_dtype(column)
    codes, labels = pd.factorize(column if numeric else column.astype(str))
    return codes, np.array(labels.tolist())


def _draw_codes(column: pd.Series, is_parameter: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """The draws in the order that they were made, along which any dependence lies.

    That is the order of their numbers. Names, and the values of a parameter, keep the table's.
    """
    codes, labels = _codes(column)
    if labels.dtype.kind not in "iuf":
        return codes, labels
    order, runs = np.argsort(labels), np.bincount(codes)
    if is_parameter or not _is_numbering(str(column.name), labels[order], runs):
        if runs.max() >= 2 * np.median(runs):
            warn(
                f"{column.name!r} was taken for a parameter's value, and some values have "
                f"{runs.max():,} runs where others have {runs.min():,}. Each value counts as one "
                "draw. If several draws share a value, that distorts the posterior: number the "
                "draws in a column of their own, and group by that."
            )
        if abs(np.sign(np.diff(order)).sum()) < len(order) - 1:
            return codes, labels
        # Sorted values have lost their order, and would pass for a slow chain.
        order = order[np.random.default_rng(0).permutation(len(order))]
    return np.argsort(order)[codes], labels[order]


def _is_numbering(name: str, ascending: NDArray[Any], runs: NDArray[Any]) -> bool:
    """Whole numbers are one if they are so named, or count evenly as a sample's values do not."""
    if not np.array_equal(ascending, np.round(ascending)):
        return False
    if _COUNTER.search(name) or len(ascending) < 2:
        return True
    steps = np.diff(ascending)
    even = np.mean(steps == np.median(steps)) >= _REGULAR
    return bool(even and (ascending[0] in (0, 1) or np.mean(runs == np.median(runs)) > 0.5))


def _replication_index(table: pd.DataFrame, keys: list[str], draw: NDArray[Any]) -> NDArray[Any]:
    if (repeated := table.duplicated(keys)).any():
        raise PplSimError(
            f"{rows_named(repeated)} of the table repeat an earlier row's {listing(keys)}. A run "
            "counted twice would understate the noise: remove the copies."
        )
    # Ranked within each draw, since some tools number runs through the whole table.
    codes = pd.Series(pd.factorize(table[keys[-1]], sort=True)[0])
    return np.asarray(codes.groupby(draw).rank(method="dense").to_numpy(int) - 1)


def numbers_in(column: pd.Series) -> NDArray[np.float64]:
    if column.dtype.kind in "mMc":
        raise PplSimError(
            f"The column {column.name!r} holds {column.dtype} values. Convert it to plain "
            "numbers, with .dt.total_seconds() for durations."
        )
    numbers = pd.to_numeric(column, errors="coerce")
    if (bad := numbers.isna() & column.notna()).any():
        raise PplSimError(
            f"The column {column.name!r} is not a number in {rows_named(bad)}; the first is "
            f"{column[bad].iloc[0]!r}. Correct it, or leave it empty for a missing run."
        )
    return np.asarray(numbers.to_numpy(dtype=float, na_value=np.nan))


def _per_draw(
    name: str, values: NDArray[Any], scenario: Any, draw: NDArray[Any], draws: NDArray[Any]
) -> NDArray[Any]:
    """Scenarios x draws. NaN is for a parameter that a draw's candidate does not have."""
    found = np.full((np.max(scenario) + 1, len(draws)), np.nan)
    found[scenario, draw] = values
    kept = found[scenario, draw]
    if (differs := (kept != values) & ~(np.isnan(kept) & np.isnan(values))).any():
        raise PplSimError(
            f"{name!r} is missing or changes within draw {draws[draw[differs.argmax()]]}, but "
            "should have one value per draw. Check the draw column, or leave this one out of the "
            "parameters."
        )
    return found
