"""Export a design as a table, for a simulator that is run elsewhere. See docs/files.md."""

import inspect
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import ppl_sim as ps
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import (
    LOG_WEIGHT,
    families_of,
    forecasts_of,
    labels_of,
)
from ppl_sim.core.options import check_count, check_draws, resolve_seed
from ppl_sim.core.record import ExportRecord
from ppl_sim.errors import PplSimError, listing
from ppl_sim.io.results import write_tree
from ppl_sim.io.tables.grid import MOST_CELLS
from ppl_sim.io.tables.reading import Layout, TableFile
from ppl_sim.io.tables.writing import write_table
from ppl_sim.simulation.binding import Forecast
from ppl_sim.simulation.design import build_design
from ppl_sim.simulation.forecasts import described, draw_forecasts
from ppl_sim.simulation.seeds import Seeds, check_distinct_seeds

FORMAT, FORMAT_VERSION, SUFFIX = "ppl_sim design", 1, ".design.nc"
KEYS = ("run", "scenario", "draw", "replication")
SEED = "seed"  # the last column; outputs go after it


def export_runs(
    study: Any,
    path: Path,
    draws: int = 1000,
    replications: int = 5,
    method: str = "auto",
    random_seed: int | None = None,
) -> tuple[int, Path]:
    """The number of runs, and the file beside the table that holds the fit."""
    check_distinct_seeds(check_draws(draws), check_count("replications", replications))
    if Kind.of_method(method).frequentist:
        raise PplSimError(f"A design holds posterior draws, and {method} gives none. Use auto.")
    seed, scenarios = resolve_seed(random_seed), getattr(study, "scenarios", None)
    draw_forecasts(scenarios, seed, 1)  # what is wrong with them is said before the fit
    tree = ps.fit(study.model, method=method, min_ess=draws, random_seed=seed)
    design, scenarios = build_design(tree, draws, scenarios, seed)
    parameters, forecasts = design.parameters, design.forecasts

    defaults = _defaults(getattr(study, "simulator", None))
    names = dict.fromkeys(name for settings in scenarios.values() for name in settings)
    seeds = Seeds(seed)
    pairs = list(product(range(draws), range(replications)))
    draw, replication = np.transpose(pairs)
    last = {} if design.log_weights is None else {LOG_WEIGHT: design.log_weights[draw]}
    last[SEED] = np.array([seeds.integer(*pair) for pair in pairs])
    parts = []
    for scenario, settings in scenarios.items():
        variables = {label: parameters[name] for label, name in labels_of(parameters).items()}
        for name, candidates in families_of(parameters).values():
            variables[name] = xr.DataArray(np.array(candidates)[parameters[name]], dims="draw")
        given = {n: defaults.get(n, np.nan) for n in names if n not in variables} | dict(settings)
        for name, value in given.items():
            variables[name] = _as_variable(name, value, variables.get(name), draws)
        variables |= {n: forecasts[key] for n, key in forecasts_of(forecasts, scenario).items()}
        columns = dict(column for item in variables.items() for column in _columns(*item))
        _check(columns, len(pairs) * len(scenarios))
        keys = {"scenario": scenario, "draw": draw, "replication": replication}
        parts.append(pd.DataFrame(keys | {name: x[draw] for name, x in columns.items()}))
    table = pd.concat(parts, ignore_index=True).rename_axis("run").reset_index()
    table = table.assign(**{name: np.tile(x, len(scenarios)) for name, x in last.items()})
    _check_replaceable(path, table)

    design.write(tree)
    ExportRecord(
        random_seed=seed,
        draws=draws,
        replications=replications,
        scenarios={name: described(settings) for name, settings in scenarios.items()},
        columns=list(table.columns),
    ).write(tree)
    tree.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    # Named for its seed, so that a new design does not replace the fit of one still being run.
    beside = path.with_name(f"{path.stem}-{seed}{SUFFIX}")
    write_tree(tree, beside)
    write_table(table, path)
    return len(table), beside


def _defaults(simulator: Any) -> dict[str, Any]:
    arguments = inspect.signature(simulator).parameters if callable(simulator) else {}
    return {name: x.default for name, x in arguments.items() if x.default is not x.empty}


def _as_variable(name: str, value: Any, replaced: xr.DataArray | None, draws: int) -> xr.DataArray:
    array = np.asarray(np.nan if value is None or isinstance(value, Forecast) else value)
    if array.dtype.kind not in "biufU":
        raise PplSimError(
            f"The setting {name!r} is a {type(value).__name__}, which a table cannot hold. Use "
            "numbers or text."
        )
    values = np.broadcast_to(array, (draws, *array.shape))
    if replaced is not None and replaced.shape == values.shape:
        return replaced.copy(data=values)
    return xr.DataArray(values)


def _columns(label: str, variable: xr.DataArray) -> Iterator[tuple[str, Any]]:
    axes = [variable[dim].values for dim in variable.dims[1:]]
    values = variable.values.reshape(len(variable), -1)
    for index, column in zip(product(*axes), values.T, strict=True):
        yield f"{label}[{', '.join(map(str, index))}]" if axes else label, column


def _check(columns: dict[str, Any], runs: int) -> None:
    if clash := [name for name in columns if name.lower() in (*KEYS, LOG_WEIGHT, SEED)]:
        raise PplSimError(f"The design has a column {clash[0]} of its own. Rename that variable.")
    if runs * len(columns) > MOST_CELLS / 2:
        raise PplSimError(
            f"{runs:,} runs with {len(columns):,} parameters make a table too large to read back. "
            "Use fewer draws or replications."
        )


def _check_replaceable(path: Path, table: pd.DataFrame) -> None:
    if path.is_file() and path.stat().st_size:
        names = TableFile(path, Layout()).names
        if added := [name for name in names if name not in table.columns]:
            raise PplSimError(
                f"{path} was left as it is, because its columns {listing(added)} would be lost. "
                "Choose another path."
            )
