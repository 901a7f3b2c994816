"""Runs that come back in a file: a design with outputs added, or any long table."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.weights import is_weight_name
from ppl_sim.commands.export import FORMAT, FORMAT_VERSION, KEYS, SEED, SUFFIX
from ppl_sim.core.groups import LOG_WEIGHT, labels_of
from ppl_sim.core.record import ExportRecord, Record
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.io.results import read_tree
from ppl_sim.io.runs import tree_from_table, warn_of_unused_weights
from ppl_sim.io.tables.forms import folded
from ppl_sim.io.tables.reading import Layout, TableFile
from ppl_sim.simulation.seeds import Seeds

_ROW_NAMES = re.compile(r"column_[12]|Unnamed: \d+(\.\d+)?|\.\.\.1")  # by pandas, R and readr
_NETLOGO_RUN, _NETLOGO_STEP = "[run number]", "[step]"


@dataclass(frozen=True)
class Roles:
    """The columns that the user has named."""

    draw: str | None
    outputs: Sequence[str]
    parameters: Sequence[str]
    scenario: str | None
    replication: str | None

    @property
    def named(self) -> list[str]:
        names = self.draw, *self.outputs, *self.parameters, self.scenario, self.replication
        return [name for name in names if name]


@dataclass(frozen=True)
class _ColumnRoles:
    """What each of a file's columns is taken for, by its name and its place."""

    draw: str
    scenario: str | None
    replication: str | None
    is_export: bool
    moved: bool  # a design whose columns' places no longer show their roles
    marks: dict[str, str]  # the run's number, weight and seed, by their names in the file
    families: list[str]
    before_seed: list[str]  # numbers that are a design's parameters, or outputs put among them
    numbers: list[str]  # the other numbers
    words: list[str]  # text where an output might have been

    @classmethod
    def of(cls, file: TableFile, roles: Roles) -> "_ColumnRoles":
        taken = {file.find(name) for name in roles.named}
        found = {name: file.find(name) for name in (*KEYS, LOG_WEIGHT, SEED)}
        own = {name: column for name, column in found.items() if column and column not in taken}
        if (draw := roles.draw or own.get("draw")) is None:
            raise PplSimError(
                f"{file.path} has no column named draw. Name the one that groups the runs with "
                f"--draw, and the outputs with --output. Its columns: {listing(file.names, 20)}."
            )
        is_export = file.find(draw) == found["draw"] and bool(found["replication"] and found[SEED])
        left = file.names[: file.names.index(str(found[SEED]))] if is_export else []
        rest = [name for name in file.names if name not in taken and name not in own.values()]
        counters = [_NETLOGO_RUN, _NETLOGO_STEP] if _NETLOGO_RUN in file.names else []
        if not file.names[-1].startswith("column_"):
            counters += takewhile(_ROW_NAMES.fullmatch, file.names)
        rest = [name for name in rest if name not in counters]
        keys = [name for key in KEYS if (name := found[key])]
        front = [name for name in file.names if name not in counters][: len(keys)]
        moved = is_export and "run" in own and (front != keys or not {*left} - {*keys, *counters})
        families = [name for name in rest if is_export and name.lower().endswith("_family")]
        numbers = [name for name in rest if name not in families and not file.is_text(name)]
        marks = ("run", LOG_WEIGHT, SEED) if is_export else (LOG_WEIGHT, SEED)
        return cls(
            draw,
            roles.scenario or own.get("scenario"),
            roles.replication or own.get("replication"),
            is_export,
            moved,
            {own[name]: name for name in marks if name in own},
            families,
            [name for name in numbers if name in left],
            [name for name in numbers if name not in left],
            [name for name in rest if name not in (*numbers, *families, *left)],
        )


def returned_runs(
    path: Path, roles: Roles, layout: Layout, design: Path | None, common_seeds: bool | None = None
) -> xr.DataTree:
    file = TableFile(path, layout, roles.named)
    c = _ColumnRoles.of(file, roles)
    _check_one_row_a_run(file)
    outputs = list(roles.outputs) or c.numbers
    keys = [name for name in (c.draw, c.scenario, c.replication) if name]
    suspects = [name for name in c.numbers if is_weight_name(name)]
    placed = [*c.before_seed, *(c.numbers if c.moved else [])]
    wanted = *keys, *c.marks, *outputs, *roles.parameters, *placed, *c.families, *suspects
    table = file.read(
        list(dict.fromkeys(wanted)),
        text=[*c.families, *filter(None, [c.scenario])],
        numeric=[*outputs, *roles.parameters],
    )
    table = in_seconds(table.rename(columns=c.marks))
    for name in {*keys, "run", SEED}.intersection(table.select_dtypes(float)):
        if ((table[name] % 1 == 0) & (table[name].abs() <= 2**53)).all():  # written as 3.0
            table[name] = table[name].astype(np.int64)
    if "run" in c.marks.values():
        table = table.sort_values("run", kind="stable")
    fitted = _export_of(path, design, table, (c.draw, c.replication)) if c.is_export else None
    if design and not fitted:
        raise PplSimError(
            f"{path} did not come from {design}: it needs that design's draw, replication, "
            "parameter and seed columns, unchanged. Give the right file, or leave out --design."
        )
    if c.is_export and not fitted and (beside := next(path.parent.glob(f"*{SUFFIX}"), None)):
        warn(
            f"{path.name} does not have the seeds and parameters of {beside.name}, or of another "
            "design beside it, so it is analyzed alone. If it came from one, restore its columns."
        )

    words, parameters = c.words, []
    if fitted:
        known = set(map(_plain, _record(fitted).columns))
        added = [name for name in (*c.before_seed, *c.numbers) if _plain(name) not in known]
        words = [name for name in words if _plain(name) not in known]
    else:  # an output put among the parameters shows itself by varying within a draw
        added = _varying(table, placed, [name for name in (c.draw, c.scenario) if name])
        parameters = [name for name in placed if name not in added]
        added += [name for name in c.numbers if name not in placed]
        if c.moved and parameters and not roles.outputs:
            doubt = (
                f"{path} does not have a design's order of columns, so it does not show whether "
                f"{listing(parameters)} are parameters or outputs. Name the outputs with --output, "
                "or the design's fit with --design."
            )
            if not added:
                raise PplSimError(doubt)
            warn(f"{doubt} They do not vary within a draw, and were taken for parameters.")
    if not roles.outputs:
        outputs = added
        if not c.is_export and LOG_WEIGHT not in table:
            warn_of_unused_weights(table, c.draw, suspects)
        if words:
            warn(f"Columns of text are no outputs, and were left out: {listing(words)}.")
    if not outputs:
        raise PplSimError(f"{path} has no outputs. Add a column of numbers for each, at the right.")
    parameters = [*roles.parameters, *parameters]
    parameters, families = ([], []) if fitted else (parameters, c.families)
    runs = tree_from_table(
        table,
        c.draw,
        outputs,
        parameters,
        c.scenario,
        c.replication,
        families,
        common_seeds=common_seeds,
    )
    if c.is_export and SEED in table:
        _check_not_copied(path, table, [name for name in (c.scenario, c.draw) if name], outputs)
    if fitted:
        return _joined(fitted, runs, path)
    return _with_every_draw(runs) if c.is_export else runs


def in_seconds(table: pd.DataFrame) -> pd.DataFrame:
    if names := list(table.select_dtypes("timedelta")):
        print(f"Durations are taken in seconds: {listing(names)}.", file=sys.stderr)
    return table.assign(**{name: table[name].dt.total_seconds() for name in names})


def _check_one_row_a_run(file: TableFile) -> None:
    if _NETLOGO_RUN in file.names and _NETLOGO_STEP in file.names:
        runs = file.read([_NETLOGO_RUN], text=[_NETLOGO_RUN])[_NETLOGO_RUN]
        if (again := runs.duplicated()).any():
            raise PplSimError(
                f"{file.path}: row {again.idxmax()} is another step of an earlier run, and steps "
                "are no replications. Keep one row for each run, or have BehaviorSpace measure "
                "runs only at their end."
            )


def _plain(name: str) -> str:
    """R's read.csv makes rate.a. of rate[a]."""
    return re.sub(r"\W", ".", folded(name))


def _check_not_copied(path: Path, table: pd.DataFrame, keys: list[str], outputs: list[str]) -> None:
    """A row copied with its seed is the same run again, unless the simulator ignores the seed."""
    seeded = table[table[SEED].notna()]
    again = seeded.duplicated([*keys, SEED])
    if again.any() and seeded.duplicated([*keys, SEED, *outputs]).equals(again):
        raise PplSimError(
            f"{path}: row {again.idxmax()} has the draw, seed and outputs of another, as do "
            f"{again.sum() - 1:,} more: a repeated run would hide noise. Remove them; for more "
            "runs at each draw, use `ppl-sim draws --replications`."
        )


def _varying(table: pd.DataFrame, names: list[str], keys: list[str]) -> list[str]:
    if not names:
        return []
    groups = table.groupby(keys, sort=False)[names]
    return [name for name, varies in (groups.max() > groups.min()).any().items() if varies]


def _export_of(
    path: Path, given: Path | None, table: pd.DataFrame, keys: tuple[str, str | None]
) -> xr.DataTree | None:
    """The file that `ppl-sim draws` wrote beside the table, known by its seeds and parameters."""
    some = table.iloc[:: max(1, len(table) // 200)]
    pairs = some[list(keys)]
    if SEED not in some or any(x.kind != "i" for x in pairs.dtypes) or (pairs < 0).any(axis=None):
        return None
    remedy = "Restore it, or remove it to analyze the table alone."
    for candidate in [given] if given else sorted(path.parent.glob(f"*{SUFFIX}")):
        tree = read_tree(candidate, FORMAT, FORMAT_VERSION, ["parameters"], remedy)
        record, parameters = _record(tree), tree["parameters"].to_dataset()
        seeds = Seeds(record.random_seed)
        if table[keys[0]].max() >= record.draws or any(
            seeds.integer(*pair) != seed
            for pair, seed in zip(pairs.to_numpy().tolist(), some[SEED], strict=True)
        ):
            continue
        settled = {name for one in record.scenarios.values() for name in one} | {*record.changed}
        if all(
            _agree(some[label], parameters[name].values[pairs[keys[0]]])
            for label, name in _scalar_labels(parameters, some).items()
            if label not in settled
        ):
            return tree
    return None


def _record(exported: xr.DataTree) -> ExportRecord:
    record = Record(exported).export
    assert record is not None  # the file's format has been checked
    return record


def _scalar_labels(parameters: xr.Dataset, table: pd.DataFrame) -> dict[str, str]:
    return {
        label: name
        for label, name in labels_of(parameters).items()
        if label in table and parameters[name].ndim == 1 and table[label].dtype.kind in "if"
    }


def _agree(column: pd.Series, values: np.ndarray) -> bool:
    """As far as a spreadsheet's rounding allows."""
    spread = np.nan_to_num(pd.Series(values).std())
    return bool(np.allclose(column, values, rtol=1e-6, atol=0.05 * spread, equal_nan=True))


def _joined(fitted: xr.DataTree, runs: xr.DataTree, path: Path) -> xr.DataTree:
    record, simulation = _record(fitted), runs["simulation"].to_dataset()
    scenarios = list(record.scenarios)
    if len(scenarios) == 1 == simulation.sizes["scenario"]:
        simulation = simulation.assign_coords(scenario=scenarios)
    if unknown := [
        name for name in simulation["scenario"].values.tolist() if name not in scenarios
    ]:
        raise PplSimError(
            f"{path} has the scenario {unknown[0]!r}, and its design has {listing(scenarios)}. "
            "Restore the names."
        )
    fitted["simulation"] = simulation.reindex(
        scenario=scenarios,
        draw=np.arange(record.draws),
        replication=np.arange(max(record.replications, simulation.sizes["replication"])),
    )
    return fitted


def _with_every_draw(runs: xr.DataTree) -> xr.DataTree:
    """A design numbers its draws from 0, so a gap is a draw whose runs are all missing."""
    draws = runs["simulation"].to_dataset()["draw"].values
    if draws.dtype.kind != "i" or draws[0] < 0 or not len(draws) <= draws[-1] < 10 * len(draws):
        return runs
    every = np.arange(draws[0], draws[-1] + 1)
    for name, node in list(runs.children.items()):
        # No run uses the parameters that fill a gap.
        method: Any = None if name == "simulation" else "nearest"
        runs[name] = node.to_dataset().reindex(draw=every, method=method)
    return runs
