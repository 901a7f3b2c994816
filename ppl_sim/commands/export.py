"""Export a design as a table, for a simulator that is run elsewhere. See docs/files.md."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.commands.study import Study
from ppl_sim.core.design import Design, Kind
from ppl_sim.core.groups import (
    LOG_WEIGHT,
    families_of,
    forecasts_of,
    groups_of,
    labels_of,
)
from ppl_sim.core.memory import shortage
from ppl_sim.core.options import resolve_seed
from ppl_sim.core.record import AnnotateRecord, ExportRecord
from ppl_sim.errors import PplSimError, listing, plural, warn
from ppl_sim.io.results import write_tree
from ppl_sim.io.tables.grid import MOST_CELLS, MOST_COLUMNS
from ppl_sim.io.tables.reading import Layout, TableFile
from ppl_sim.io.tables.writing import write_table
from ppl_sim.simulation.binding import (
    REQUIRED,
    UNKNOWN_DEFAULT,
    Binding,
    Names,
    Offer,
    ambiguous_setting,
    checked_names,
    defaults_of,
    meanings,
    overrides_of,
)
from ppl_sim.simulation.budget import study_size
from ppl_sim.simulation.design import DEFAULT_DRAWS, available_draws, build_design, drawn_group
from ppl_sim.simulation.deterministic import is_deterministic
from ppl_sim.simulation.forecasts import described, draw_forecasts, forecast_values
from ppl_sim.simulation.population import population_size, write_population
from ppl_sim.simulation.preparation import model_values
from ppl_sim.simulation.seeds import Seeds, check_distinct_seeds
from ppl_sim.simulation.supplied import posterior_tree
from ppl_sim.simulation.table_columns import SET_ASIDE

if TYPE_CHECKING:
    from ppl_sim.simulation.model_values import ModelValues

FORMAT, FORMAT_VERSION, SUFFIX = "ppl_sim design", 1, ".design.nc"
KEYS = ("run", "scenario", "draw", "replication")
SEED = "seed"  # the last column; outputs go after it
_BYTES_PER_CELL = 32  # while the table is put together and written


def export_runs(
    study: Study,
    path: Path,
    draws: int | None = None,
    replications: int | None = None,
    budget: int | None = None,
    method: str = "auto",
    random_seed: int | None = None,
    deterministic: bool = False,
) -> tuple[int, Path]:
    """The number of runs, and the file beside the table that holds the fit."""
    tree = None if study.posterior is None else _supplied(study.posterior, method)
    available = None if tree is None else available_draws(tree)
    deterministic = deterministic or is_deterministic(study.simulator)
    draws, replications, length = study_size(draws, replications, budget, deterministic, available)
    wanted = draws or DEFAULT_DRAWS
    if Kind.of_method(method).frequentist:
        raise PplSimError(f"A design holds posterior draws, and {method} gives none. Use auto.")
    seed, scenarios = resolve_seed(random_seed), study.scenarios
    # What is wrong with the scenarios, or with the size, is said before the fit.
    per_draw = replications * len(draw_forecasts(scenarios, seed, 1)[0])
    _check_size(per_draw * min(wanted, available or wanted), 0)
    check_distinct_seeds(wanted, replications)
    model = model_values(study.model, tree)
    known = sorted(model.lineage.free) if model else []
    offer = Offer(known if tree is None else list(labels_of(drawn_group(tree))))
    offer = model.extend(offer) if model else offer
    names = checked_names(study.names, offer.variables)
    if tree is None:
        from ppl_sim.api.stored_fit import stored_fit

        options = {"method": method}
        tree, draws = stored_fit(None, study.model, wanted, seed, options, length), wanted
    design, scenarios = build_design(tree, draws, study.scenarios, seed)
    every_variable = labels_of(design.parameters)
    if design.forecasts and (size := population_size(tree, design, every_variable)) > design.draws:
        population, _ = build_design(tree, size, study.scenarios, seed, design.positions)
        write_population(tree, population, every_variable)  # the analysis cannot draw forecasts
    draws = design.draws
    if study.posterior is not None:
        _warn_of_blanks(design.parameters)
        if model:
            _check_unchanged(model, offer, design.parameters)

    defaults = _defaults(study.simulator)
    every = dict.fromkeys([*names, *(name for settings in scenarios.values() for name in settings)])
    defaults = {name: defaults.get(name, REQUIRED) for name in every}
    columns: dict[str, dict[str, Any]] = {}  # by scenario, with a value for each draw
    changed, headings, labels = set(), set[str](), labels_of(design.parameters)
    for scenario, settings in scenarios.items():
        overrides = overrides_of(scenario, settings, offer.variables, names)
        binding = Binding(scenario, dict(settings), overrides, frozenset(), {})
        variables = _variables(design, model, binding, offer, names, defaults)
        changed |= {
            label
            for label in labels.keys() & variables.keys()
            if not variables[label].equals(design.parameters[labels[label]])
        }
        columns[scenario] = dict(column for x in variables.items() for column in _columns(*x))
        _check_names(columns[scenario])
        headings.update(columns[scenario])
        _check_size(per_draw * draws, len(headings))

    seeds, pairs = Seeds(seed), product(range(draws), range(replications))
    draw, replication = np.divmod(np.arange(draws * replications), replications)
    last = {} if design.log_weights is None else {LOG_WEIGHT: design.log_weights[draw]}
    last[SEED] = np.fromiter((seeds.integer(*pair) for pair in pairs), int, len(draw))
    parts = []
    for scenario, own in columns.items():
        keys = {"scenario": scenario, "draw": draw, "replication": replication}
        parts.append(pd.DataFrame(keys | {name: x[draw] for name, x in own.items()}))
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
        changed=sorted(changed),
        deterministic=deterministic,
    ).write(tree)
    if study.annotations:
        AnnotateRecord(**study.annotations).write(tree)
    tree.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    # Named for its seed, so that a new design does not replace the fit of one still being run.
    beside = path.with_name(f"{path.stem}-{seed}{SUFFIX}")
    write_tree(tree, beside)
    write_table(table, path)
    return len(table), beside


def _supplied(posterior: Any, method: str) -> xr.DataTree:
    if method != "auto":
        raise PplSimError(
            "--method is for the fit, which a supplied posterior skips. Give one or the other."
        )
    return groups_of(posterior_tree(posterior), without=[SET_ASIDE])


def _warn_of_blanks(parameters: xr.Dataset) -> None:
    blank = [label for label, x in labels_of(parameters).items() if parameters[x].isnull().any()]
    if blank and not families_of(parameters):  # a candidate may lack a parameter
        warn(
            f"The posterior has no value of {listing(blank)} in some draws, so those cells of the "
            "design are empty. If the simulator needs them, remove those draws."
        )


def _check_unchanged(model: "ModelValues", offer: Offer, parameters: xr.Dataset) -> None:
    changed = [
        *offer.changed,
        *(name for name in labels_of(parameters) if model.revised(name, parameters) is not None),
    ]
    if changed:
        raise PplSimError(
            f"The model and the posterior disagree about {listing(sorted(set(changed)))}. Give the "
            "model as it was fitted, and change its pm.Data in a scenario."
        )


def _defaults(simulator: Any) -> dict[str, Any]:
    found = defaults_of(simulator) if callable(simulator) else {}
    return {name: x for name, x in found.items() if x is not UNKNOWN_DEFAULT}


def _variables(
    design: Design,
    model: "ModelValues | None",
    binding: Binding,
    offer: Offer,
    names: Names,
    defaults: Mapping[str, Any],
) -> dict[str, xr.DataArray]:
    """In one scenario: the model's variables, then the settings and renamed arguments of any."""
    parameters, forecasts = design.parameters, design.forecasts
    found = {label: parameters[name] for label, name in labels_of(parameters).items()}
    found.pop(LOG_WEIGHT, None)  # it has a place of its own
    for name in names.values():
        if model and name in offer.deterministics and name not in found:
            found[name] = xr.DataArray(model.revised(name, parameters))
    for name, candidates in families_of(parameters).values():
        found[name] = xr.DataArray(np.array(candidates)[parameters[name]], dims="draw")
    drawn = {
        name: forecasts[key] for name, key in forecasts_of(forecasts, binding.scenario).items()
    }

    def setting(name: str, replaced: xr.DataArray | None) -> xr.DataArray:
        if name in drawn:
            return drawn[name]
        return _as_variable(name, binding.settings[name], replaced, design.draws)

    values = forecast_values(forecasts)
    for name, old in found.items():
        if name in binding.overrides:
            found[name] = setting(binding.overrides[name], old)
        elif model and (new := model.computed(name, binding, parameters, values)) is not None:
            found[name] = old.copy(data=new) if old.shape == new.shape else xr.DataArray(new)
    for name, default in defaults.items():
        meant = meanings(name, offer.variables, names)
        if len(meant) > 1 and name in binding.settings:
            raise ambiguous_setting(name, binding, meant)
        variable = meant[0] if len(meant) == 1 else ""
        if name in found and variable != name and name in names:
            raise PplSimError(
                f"names= binds {name!r} to {variable}, but the table has a column for the "
                f"variable {name} too. Rename that argument."
            )
        if variable in found:
            found[name] = found[variable]
        elif name in binding.settings or variable in binding.overrides:
            found[name] = setting(binding.overrides.get(variable, name), None)
        elif variable not in offer.streams or name not in names:
            if default is REQUIRED or name in names:
                default = offer.data.get(variable, np.nan)
            found[name] = _as_variable(name, default, None, design.draws)
    return found


def _as_variable(name: str, value: Any, replaced: xr.DataArray | None, draws: int) -> xr.DataArray:
    array = np.asarray(np.nan if value is None else value)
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


def _check_names(columns: dict[str, Any]) -> None:
    if clash := [name for name in columns if name.lower() in (*KEYS, LOG_WEIGHT, SEED)]:
        raise PplSimError(f"The design has a column {clash[0]} of its own. Rename that variable.")


def _check_size(runs: int, parameters: int) -> None:
    """``parameters`` is 0 while their number is not known."""
    table = f"{runs:,} runs" + (f" with {plural(parameters, 'parameter')}" if parameters else "")
    width = len(KEYS) + parameters + 2  # the seed, and at least one output
    if runs * max(width, 2 * parameters) > MOST_CELLS or width > MOST_COLUMNS:
        remedy = "parameters" if width > MOST_COLUMNS else "draws or replications"
        raise PplSimError(f"{table} make a table too large to read back. Use fewer {remedy}.")
    if lack := shortage(needed := _BYTES_PER_CELL * runs * width):
        raise PplSimError(
            f"{table} would take {needed / 1e9:,.1f} GB of memory to write; {lack}. Use fewer "
            "draws or replications."
        )


def _check_replaceable(path: Path, table: pd.DataFrame) -> None:
    if path.is_file() and path.stat().st_size:
        names = TableFile(path, Layout()).names
        if added := [name for name in names if name not in table.columns]:
            raise PplSimError(
                f"{path} was left as it is, because its columns {listing(added)} would be lost. "
                "Choose another path."
            )
