"""Further outputs, computed run by run from those that a result has."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.api.analyze import analyze, analyze_scenario, first_that_varies
from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.groups import ANALYSIS_GROUPS, RUN_DIMS, groups_of, labels_of, simulation_group
from ppl_sim.core.naming import with_axes
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError, UserCodeError, listing, plural, warn
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.arrays import arrays_of, folded, typed
from ppl_sim.output_analysis.assessing import options_of
from ppl_sim.output_analysis.result_groups import ResultGroups
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import checks_of

type Formula = Callable[[xr.Dataset], Any]


def derived(tree: xr.DataTree, formulas: Mapping[str, Formula]) -> xr.DataTree:
    if not formulas or not all(map(callable, formulas.values())):
        raise PplSimError(
            "Name each new output and give it a function of the runs, as in "
            'result.derive(net=lambda runs: runs["revenue"] - runs["cost"]).'
        )
    new, added = groups_of(tree, without=ANALYSIS_GROUPS), list[str]()
    for name, formula in formulas.items():
        simulation = new["simulation"].to_dataset()
        values = _elements(name, _computed(name, formula, _with_arrays(new)))
        if {name, *values} & {*labels_of(simulation), *arrays_of(new)}:
            raise PplSimError(
                f"There is already an output {name!r}. Give the new one another name."
            )
        group = simulation_group(values, list(simulation["scenario"].values))
        for variable in group.data_vars.values():
            own = str(variable.name)
            while own in simulation.variables:
                own += "_"
            simulation[own] = variable.variable
        new["simulation"], added = simulation, [*added, *map(str, values)]
    return _analyzed(tree, new, added)


def _with_arrays(tree: xr.DataTree) -> xr.Dataset:
    """The outputs by their labels, and each array output whole as well."""
    stored = tree["simulation"].to_dataset()
    each = {label: stored.variables[name] for label, name in labels_of(stored).items()}
    whole, taken = dict[str, xr.DataArray](), {*each, *RUN_DIMS, *(arrays := arrays_of(tree))}
    for name, array in arrays.items():
        if name in each or name in RUN_DIMS or array.places != list(product(*array.indexes)):
            continue
        coords = {}
        for axis, (own, index) in enumerate(zip(array.axes, array.indexes, strict=True)):
            known = [x.coords[own].values for x in whole.values() if own in x.dims]
            free = own and own not in taken and all(np.array_equal(x, typed(index)) for x in known)
            coords[own if free else f"{name}_dim_{axis}"] = typed(index)
        values = np.stack([each[x].transpose(*RUN_DIMS).values for x in array.labels], axis=-1)
        shape = *values.shape[:3], *map(len, array.indexes)
        whole[name] = xr.DataArray(values.reshape(shape), coords, [*RUN_DIMS, *coords])
    named = {
        stored_name: stored.variables[stored_name] for stored_name in map(str, stored.data_vars)
    }
    labelled = {label: x for label, x in each.items() if label not in RUN_DIMS}
    return xr.Dataset(named | labelled | whole, stored.coords)


def _computed(name: str, formula: Formula, runs: xr.Dataset) -> xr.DataArray:
    def on(part: xr.Dataset) -> xr.DataArray:
        try:
            with np.errstate(all="ignore"):
                found = formula(part.copy(deep=True))
        except Exception as error:
            raise UserCodeError(
                f"The function for {name} raised {type(error).__name__}: {error}. It is given a "
                f"Dataset with the outputs {listing(runs.data_vars)}."
            ) from error
        if isinstance(found, np.ndarray) and found.shape == tuple(map(part.sizes.get, RUN_DIMS)):
            found = xr.DataArray(found, dims=RUN_DIMS)
        if not isinstance(found, xr.DataArray) or found.dtype.kind not in "biuf":
            raise PplSimError(
                f"The function for {name} must return numbers, as a DataArray with one for each "
                f"run; got the {type(found).__name__} {str(found)[:60]!r}."
            )
        if any(found.sizes.get(dim) != part.sizes[dim] for dim in RUN_DIMS[1:]):
            raise not_run_by_run
        if "scenario" not in found.dims:
            found = found.drop_vars("scenario", errors="ignore").expand_dims(
                scenario=part["scenario"]
            )
        found = found.reindex({dim: part[dim] for dim in RUN_DIMS if dim in found.indexes})
        return found.transpose(*RUN_DIMS, ...).astype(float)

    not_run_by_run = PplSimError(
        f"{name} must be computed from each run alone, but its function combines or drops draws or "
        "replications. That would mix chance with the uncertainty about the inputs. Leave averages "
        "over the runs to result.summary()."
    )
    found, some = on(runs), {"draw": slice(1, None, 2), "replication": slice(0, 1)}
    if not np.allclose(on(runs.isel(some)), found.isel(some), rtol=1e-9, atol=0, equal_nan=True):
        raise not_run_by_run
    lacking = [x.isnull() for x in runs.data_vars.values() if x.ndim == len(RUN_DIMS)]
    if any(x.any() for x in lacking):
        found = found.where(
            ~xr.concat(lacking, "output").all("output").variable
        )  # a run that failed
        # A comparison with NaN is False, and a sum skips it.
        guessed = (on(runs.fillna(1e150)) != on(runs.fillna(-1e150))) & found.notnull()
        if count := int(guessed.any([x for x in found.dims if x not in RUN_DIMS]).sum()):
            warn(
                f"{name} has a value in {plural(count, 'run')} where an output that it uses is "
                'missing. Unless that is meant, add .where(runs["..."].notnull()) to its function.'
            )
    return found


def _elements(name: str, found: xr.DataArray) -> dict[str, Array]:
    if not (dims := found.dims[len(RUN_DIMS) :]):
        return {name: found.values.copy()}
    labels = [
        f"{name}[{', '.join(map(str, x))}]"
        for x in product(*(pd.Index(found[d].values) for d in dims))
    ]
    labels[0] = with_axes(labels[0], ["" if "_dim_" in str(dim) else str(dim) for dim in dims])
    values = np.moveaxis(found.values.reshape(*found.shape[:3], -1), -1, 0).copy()
    return dict(zip(labels, values, strict=True))


def _analyzed(old: xr.DataTree, new: xr.DataTree, added: list[str]) -> xr.DataTree:
    """The other outputs keep their figures, which can take minutes to find."""
    settings = Record(old).analyze
    if "mcse" not in old["performance"]:  # format 1 stored less than an analysis now does
        options = settings.as_json()
        return analyze(new, **options).tree
    study = Runs(new)
    varies, outputs = bool(first_that_varies(study)), study.outputs
    study.outputs = added
    found = ResultGroups(study)
    for scenario in study.scenarios:
        analyze_scenario(study, scenario, options_of(settings), varies, found)
    groups = found.groups(new["simulation"]["draw"].values, checks_of(old))
    new["checks"] = groups.pop("checks")
    for name in (x for x in ANALYSIS_GROUPS if x != "checks"):
        parts = [old[name].to_dataset()] if name in old.children else []
        if parts := parts + ([groups[name]] if name in groups else []):
            whole = xr.concat(parts, "output", "all", "minimal", "override", join="outer")
            blanks = {"fits": False, "method": "unavailable"}
            new[name] = whole.reindex(output=outputs, fill_value=blanks)
    warn_of_failures(folded(found.checks, arrays_of(new).values()))
    return new
