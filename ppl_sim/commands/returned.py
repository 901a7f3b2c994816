"""Runs that come back in a file: a design with outputs added, or any long table."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.commands.design import FORMAT, FORMAT_VERSION, KEYS, SEED, SUFFIX
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.io.results import read_tree
from ppl_sim.io.runs import tree_from_table
from ppl_sim.io.tables.reading import Layout, TableFile
from ppl_sim.layout import LOG_WEIGHT, labels_of, settings_of
from ppl_sim.simulation.seeds import Seeds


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


def returned_runs(path: Path, roles: Roles, layout: Layout, design: Path | None) -> xr.DataTree:
    file = TableFile(path, layout, roles.named)
    taken = {file.find(name) for name in roles.named}
    own = {
        name: x for name in (*KEYS, LOG_WEIGHT, SEED) if (x := file.find(name)) and x not in taken
    }
    draw, scenario, replication = (
        getattr(roles, name) or own.get(name) for name in ("draw", "scenario", "replication")
    )
    if draw is None:
        raise PplSimError(
            f"{path} has no column named draw. Name the one that groups the runs with --draw, and "
            f"the outputs with --output. Its columns are: {listing(file.names, 20)}."
        )
    rest = [name for name in file.names if name not in taken and name not in own.values()]
    is_design = all(map(file.find, ("draw", "replication", SEED)))
    is_design &= file.find(draw) == file.find("draw")
    families = [n for n in rest if n.lower().endswith("_family")] if is_design else []
    numeric = [name for name in rest if name not in families and not file.is_text(name)]
    before = []
    if is_design:
        before = [
            n for n in numeric if file.names.index(n) < file.names.index(file.find(SEED) or "")
        ]
    outputs = list(roles.outputs) or [name for name in numeric if name not in before]

    keys = [name for name in (draw, scenario, replication) if name]
    marks = [
        own[name]
        for name in ("run", LOG_WEIGHT, SEED)[not is_design : 2 + is_design]
        if name in own
    ]
    table = file.read(
        list(dict.fromkeys([*keys, *marks, *outputs, *roles.parameters, *before, *families])),
        text=[*families, *filter(None, [scenario])],
        numeric=[*outputs, *roles.parameters],
    )
    table = _in_seconds(table.rename(columns={x: name for name, x in own.items() if x in marks}))
    if "run" in table and is_design:
        table = table.sort_values("run", kind="stable")
    fitted = _design_of(path, design, table, (draw, replication)) if is_design else None
    if design and not fitted:
        raise PplSimError(
            f"{path} did not come from {design}: it needs that design's draw, replication, "
            "parameter and seed columns, unchanged. Give the right file, or leave out --design."
        )

    if fitted:
        known = {file.find(name) for name in settings_of(fitted)["design"]["columns"]}
        added = [name for name in before if name not in known]
    else:  # an output put among the parameters shows itself by varying within a draw
        added = _varying(table, before, [name for name in (draw, scenario) if name])
    if not roles.outputs:
        outputs = [*added, *outputs]
        if skipped := [
            n
            for n in rest
            if n not in numeric + families
            and file.names.index(n) > file.names.index(file.find(SEED) or file.names[0])
        ]:
            warn(f"Columns of text are no outputs, and were left out: {listing(skipped)}.")
    if not outputs:
        raise PplSimError(f"{path} has no outputs. Add a column of numbers for each, at the right.")
    parameters = [*roles.parameters, *(name for name in before if name not in added)]
    if fitted:
        runs = tree_from_table(table, draw, outputs, None, scenario, replication)
        return _joined(fitted, runs, path)
    runs = tree_from_table(table, draw, outputs, parameters, scenario, replication, families)
    return _with_every_draw(runs) if is_design else runs


def _in_seconds(table: pd.DataFrame) -> pd.DataFrame:
    if names := list(table.select_dtypes("timedelta")):
        print(f"Durations are taken in seconds: {listing(names)}.", file=sys.stderr)
    return table.assign(**{name: table[name].dt.total_seconds() for name in names})


def _varying(table: pd.DataFrame, names: list[str], keys: list[str]) -> list[str]:
    groups = table.groupby(keys, sort=False)[names]
    return (
        [name for name, varies in (groups.max() > groups.min()).any().items() if varies]
        if names
        else []
    )


def _design_of(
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
        settings, parameters = settings_of(tree)["design"], tree["parameters"].to_dataset()
        seeds = Seeds(settings["random_seed"])
        if table[keys[0]].max() >= settings["draws"] or any(
            seeds.integer(*pair) != seed
            for pair, seed in zip(pairs.to_numpy().tolist(), some[SEED], strict=True)
        ):
            continue
        settled = {name for one in settings["scenarios"].values() for name in one}
        if all(
            _agree(some[label], parameters[name].values[pairs[keys[0]]])
            for label, name in _scalar_labels(parameters, some).items()
            if label not in settled
        ):
            return tree
    return None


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
    settings, simulation = settings_of(fitted)["design"], runs["simulation"].to_dataset()
    scenarios = list(settings["scenarios"])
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
        draw=np.arange(settings["draws"]),
        replication=np.arange(max(settings["replications"], simulation.sizes["replication"])),
    )
    return fitted


def _with_every_draw(runs: xr.DataTree) -> xr.DataTree:
    """A design numbers its draws from 0, so a gap is a draw whose runs are all missing."""
    draws = runs["simulation"]["draw"].values
    if draws.dtype.kind != "i" or draws[0] < 0 or not len(draws) <= draws[-1] < 10 * len(draws):
        return runs
    every = np.arange(draws[0] > 0 and draws[0], draws[-1] + 1)
    for name in runs.children:
        group = runs[name].to_dataset()
        nearest = None if name == "simulation" else "nearest"  # no run will use these
        runs[name] = group.reindex(draw=every, method=nearest)
    return runs
