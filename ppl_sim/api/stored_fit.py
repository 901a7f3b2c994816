"""The fit within ``run``: checked against the simulator first, and kept in the checkpoint."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.api.analyze import check_intervals
from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import WARMUP
from ppl_sim.core.options import Seed, Step, generator, resolve_seed
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.assessment import Options
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.identity import model_fingerprint
from ppl_sim.inputs.study_models import parameter_names, parts_of
from ppl_sim.io.results import as_netcdf, from_netcdf
from ppl_sim.posterior.extra_groups import add_extra_groups, add_log_density, checked_groups
from ppl_sim.posterior.fit import fit
from ppl_sim.simulation.binding import Names, Offer, Scenarios, Simulator
from ppl_sim.simulation.checkpoints.store import Checkpoint
from ppl_sim.simulation.deterministic import check_no_randomness, is_deterministic, unmarked
from ppl_sim.simulation.forecasts import draw_forecasts
from ppl_sim.simulation.introspection.hashing import digest
from ppl_sim.simulation.model_values import ModelValues
from ppl_sim.simulation.preparation import bind_with_model


def check_study(
    model: Any,
    simulator: Simulator,
    scenarios: Scenarios | None,
    names: Names | None,
    analysis: Options,
    method: str,
) -> None:
    parts = parts_of(model)
    candidates = any(isinstance(part, Candidates) for part in parts)
    check_intervals(analysis, candidates)
    scenarios, _ = draw_forecasts(scenarios, 0, 1, Kind.of_method(method))
    offer = Offer(parameter_names(parts), family=candidates)
    bindings = bind_with_model(unmarked(simulator), offer, ModelValues(parts), scenarios, names)
    if is_deterministic(simulator):
        check_no_randomness(bindings)


def group_adder(model: Any, extra_groups: Any, method: str) -> Callable[[xr.DataTree, Seed], None]:
    """What adds the groups to a fit. They are no part of it, so a checkpoint need not have them."""
    names = checked_groups(extra_groups, Kind.of_method(method))
    if model is None:
        raise PplSimError("extra_groups= needs the model that the posterior is of. Pass that too.")
    return lambda tree, seed: add_extra_groups(tree, parts_of(model), names, resolve_seed(seed))


def stored_fit(
    store: Checkpoint | None,
    model: Any,
    draws: int,
    seed: int,
    options: Mapping[str, Any],
    length: int = 0,
    progressbar: bool = False,
) -> xr.DataTree:
    """A fit that is worth so many independent ``draws``, and has at least ``length`` in all."""
    sizes: dict[str, Any] = {"min_ess": draws} | ({"draws": length} if length else {})
    keywords = {**options, "progressbar": progressbar}  # which is no part of the study's identity
    if store is None:
        return fit(model, **sizes, random_seed=seed, **keywords)
    identity = model_fingerprint(model) | {name: digest(x) for name, x in options.items()}
    same = store.claim("fit", identity | {"random_seed": str(seed)}, forget="posterior")
    if same and (content := store.get("posterior")):
        tree = from_netcdf(io.BytesIO(content))
        warn_of_failures(Record(tree).checks)
        if not Kind.of(Record(tree)).frequentist:  # format 1 has no such group
            add_log_density(tree, parts_of(model))
        if (longer := lengthened(tree, model, draws, seed, keywords)) is tree:
            return tree
    else:
        longer = fit(model, **sizes, random_seed=seed, **keywords)
    store.put("posterior", as_netcdf(longer))
    return longer


def lengthened(
    tree: xr.DataTree, model: Any, draws: int, seed: int, options: Mapping[str, Any]
) -> xr.DataTree:
    """The fit itself if it has enough draws; or else with a new fit's draws after its own."""
    have = tree["posterior"].sizes["chain"] * tree["posterior"].sizes["draw"]
    if have >= draws:
        return tree
    rng = generator(seed, Step.FIT, 2**22, have)
    more = fit(model, min_ess=draws - have, random_seed=rng, **options)
    groups = {}
    for node in tree.descendants:
        group = node.to_dataset(inherit=False)
        if "draw" in group.dims and not str(node.name).startswith(WARMUP):
            parts = [group, more[node.path].to_dataset()]
            group = xr.concat(
                parts,
                "draw",
                data_vars="minimal",
                coords="minimal",
                compat="override",
                join="override",
            )
            group = group.assign_coords(draw=np.arange(group.sizes["draw"]))
        groups[node.path] = group
    whole = xr.DataTree.from_dict(groups)
    whole.attrs = dict(tree.attrs)
    record, failed = Record(tree).fit, [x for x in Record(more).checks if not x.passed]
    assert record is not None
    replace(record, checks=record.checks + failed).write(whole)
    return whole
