"""From a simulator, a model and some draws to the job that runs them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ppl_sim.core.check import Check, Status
from ppl_sim.core.groups import families_of, labels_of
from ppl_sim.errors import PplSimError, listing, plural
from ppl_sim.simulation.batched import Batched
from ppl_sim.simulation.binding import Binding, Offer, Scenarios, Simulator, bind
from ppl_sim.simulation.job import Array, Job
from ppl_sim.simulation.seeds import Seeds


def prepare(
    parameters: xr.Dataset,
    simulator: Simulator,
    model: Any,
    scenarios: Scenarios | None,
    seed: int,
    *,
    observed: Collection[str] = (),
    stop_at_failure: bool = True,
    forecasts: Mapping[str, Array] | None = None,
) -> tuple[Job, dict[str, Array], list[str]]:
    """The job, the values that it needs at each draw, and the parameters that it depends on."""
    variables, families = labels_of(parameters), families_of(parameters)
    parts = None
    if model is not None:
        from ppl_sim.inputs.study_models import parts_of

        parts = parts_of(model)
    partial = [n for n, v in variables.items() if families and parameters[v].isnull().any()]
    choices = {name for name, _ in families.values()}
    offer = Offer([n for n in variables if n not in choices], (), bool(families), partial, observed)
    bindings = bind_with_model(simulator, offer, parts, scenarios)

    used = list(dict.fromkeys(name for binding in bindings for name in binding.parameters))
    values = {name: parameters[variables[name]].values for name in used}
    _check_complete(values, bindings, bool(families))
    streams = {}
    if names := {name for binding in bindings for name in binding.streams}:
        from ppl_sim.inputs.streams.sources import build_streams

        assert parts is not None
        found = build_streams(parts, names, parameters)
        streams, used = found.streams, list(dict.fromkeys([*used, *found.parameters]))
        scalars = [n for n in found.parameters if parameters[variables[n]].ndim == 1]
        shown = tuple(dict.fromkeys(name for name in scalars if name not in choices))
        values |= found.values | {name: parameters[variables[name]].values for name in shown}
        bindings = [binding._replace(behind_streams=shown) for binding in bindings]
    values |= {name: parameters[name].values for name in choices} | dict(forecasts or {})
    used += sorted(choices - set(used))

    batch = simulator.size if isinstance(simulator, Batched) else 0
    draws = parameters.sizes["draw"]
    job = Job(simulator, bindings, Seeds(seed), draws, batch, streams, families, stop_at_failure)
    return job, values, used


def bind_with_model(
    simulator: Simulator, offer: Offer, parts: Any, scenarios: Scenarios | None
) -> list[Binding]:
    if parts is None:
        return bind(simulator, offer, scenarios)
    from ppl_sim.inputs.streams.sources import check_streams, stream_names

    streams = stream_names(parts)
    bindings = bind(simulator, offer._replace(streams=streams), scenarios)
    for binding in bindings:
        if replaced := sorted(binding.forecasts.keys() & set(streams)):
            raise PplSimError(
                f"A distribution as a setting is a forecast, which gives one number for each draw, "
                f"so it cannot replace the stream {replaced[0]}. Scale the stream's values by a "
                "setting of another name, or draw from `rng` in that scenario."
            )
        check_streams(parts, binding.streams, binding.settings)
    return bindings


def stale_checks(model: Any, bindings: Sequence[Binding]) -> list[Check]:
    """A setting replaces one variable, and those computed from it keep their posterior values."""
    if model is None:
        return []
    from ppl_sim.inputs.study_models import derived_from, parts_of

    parts, checks = parts_of(model), []
    for binding in bindings:
        for name in binding.settings:
            if stale := sorted(set(derived_from(parts, name)) & set(binding.parameters)):
                message = (
                    f"The setting {name!r} of scenario {binding.scenario!r} does not change "
                    f"{listing(stale)}, which the model computes from it and the simulator also "
                    "gets. Compute that in the simulator, or give it a setting too."
                )
                checks.append(Check("settings", "", "", Status.FAILED, float(len(stale)), message))
    return checks


def _check_complete(values: Mapping[str, Array], bindings: Sequence[Binding], rivals: bool) -> None:
    needed = {
        name
        for binding in bindings
        for name in binding.parameters
        if "family" not in binding.reserved and name not in binding.optional
    }
    for name in sorted(needed):
        if missing := int(pd.isna(values[name]).reshape(len(values[name]), -1).any(1).sum()):
            remedy = "Remove those draws, or mend the model that produced them."
            if rivals:
                remedy = "Only some candidates have it: take the input's stream, or `family` too."
            raise PplSimError(
                f"{name} is NaN in {plural(missing, 'draw')} of the posterior. {remedy}"
            )
