"""From a simulator, a model and some draws to the job that runs them."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.check import Check
from ppl_sim.core.design import Design
from ppl_sim.core.groups import families_of, labels_of, observed_names
from ppl_sim.core.record import ArgumentRecord, Origin
from ppl_sim.errors import PplSimError, plural, warn
from ppl_sim.simulation.batched import Batched
from ppl_sim.simulation.binding import (
    Binding,
    Names,
    Offer,
    Scenarios,
    Simulator,
    bind,
    checked_names,
    defaults_of,
)
from ppl_sim.simulation.deterministic import check_no_randomness, is_deterministic, unmarked
from ppl_sim.simulation.forecasts import forecast_values
from ppl_sim.simulation.introspection.hashing import digest
from ppl_sim.simulation.job import Array, Job
from ppl_sim.simulation.near_misses import near_misses
from ppl_sim.simulation.population import streams_group
from ppl_sim.simulation.seeds import Seeds

if TYPE_CHECKING:
    from ppl_sim.simulation.model_values import ModelValues


def model_values(model: Any, tree: xr.DataTree | None = None) -> "ModelValues | None":
    """The model, with what the tree of its fit says of it. Only this needs PyMC."""
    if model is None:
        return None
    from ppl_sim.simulation.model_values import ModelValues

    known = tree is not None and "constant_data" in tree.children
    data = tree["constant_data"].data_vars if tree is not None and known else {}
    return ModelValues(model, {str(name): x.values for name, x in data.items()})


def bind_with_model(
    simulator: Simulator,
    offer: Offer,
    model: "ModelValues | None",
    scenarios: Scenarios | None,
    names: Names | None,
) -> list[Binding]:
    if model is None:
        return bind(simulator, offer, scenarios, names)
    offer = model.extend(offer)
    bindings = bind(simulator, offer, scenarios, names)
    for binding in bindings:
        model.check_settings(binding, offer, checked_names(names, offer.variables))
    return bindings


class Preparation:
    """A simulator, bound in each scenario, and the values that it needs at each draw."""

    def __init__(
        self,
        tree: xr.DataTree,
        draws: xr.Dataset,
        forecasts: Mapping[str, Array],
        simulator: Simulator,
        model: Any,
        scenarios: Scenarios | None,
        names: Names | None,
    ) -> None:
        self.deterministic, simulator = is_deterministic(simulator), unmarked(simulator)
        self._draws, self._simulator = draws, simulator
        self._labels, self._families = labels_of(draws), families_of(draws)
        self._choices = sorted(name for name, _ in self._families.values())
        self._offer = Offer(
            [name for name in self._labels if name not in self._choices],
            family=bool(self._families),
            partial=[
                n for n, v in self._labels.items() if self._families and draws[v].isnull().any()
            ],
            observed=observed_names(tree),
        )
        self.model = model_values(model, tree)
        self.bindings = bind_with_model(simulator, self._offer, self.model, scenarios, names)
        if self.deterministic:
            check_no_randomness(self.bindings)
        self.values = {name: draws.variables[name].values for name in self._choices} | dict(
            forecasts
        )
        self.computed: list[str] = []  # parameters whose values are not the posterior's
        self._streams: Mapping[str, Any] = {}
        self._behind: dict[str, list[str]] = {}  # the parameters of each stream
        if self.model:
            self.model.check_posterior_stands(self.bindings, draws)
            self._compute(self.model, forecasts)
        for binding in self.bindings:
            keys = [key for key in binding.parameters.values() if key not in self.values]
            self.values |= {key: draws.variables[self._labels[key]].values for key in keys}
        _check_complete(self.values, self.bindings, bool(self._families))
        self.used = self._parameters_used()  # the posterior's variables that the outputs rest on
        if self.model:
            self._add_streams(self.model, forecasts)
        self.used = list(dict.fromkeys([*self.used, *self._choices]))
        for name in filter(self._labels.__contains__, self.used):
            values = draws[self._labels[name]].values
            if values.dtype.kind == "f" and (count := _draws_with(np.isinf(values))):
                warn(
                    f"{name} is infinite in {plural(count, 'draw')} of the posterior, which are "
                    "simulated like any others. If that is not meant, give it a narrower prior."
                )

    def job(self, seed: int, stop_at_failure: bool = True) -> Job:
        simulator, draws = self._simulator, self._draws.sizes["draw"]
        batch = simulator.size if isinstance(simulator, Batched) else 0
        streams, families = self._streams, self._families
        job = Job(
            simulator, self.bindings, Seeds(seed), draws, batch, streams, families, stop_at_failure
        )
        return replace(job, deterministic=self.deterministic)

    def checks(self) -> list[Check]:
        """One that fails for each sign that the simulator does not get what was meant for it."""
        bindings, defaults, model = self.bindings, defaults_of(self._simulator), self.model
        offer = model.extend(self._offer) if model else self._offer
        # Without the model, any parameter may be what stands for an observed variable.
        indirect = model.indirect(bindings) if model else offer.observed if self.used else ()
        parameters = [*offer.parameters, *offer.deterministics]
        found = near_misses(
            bindings, defaults, parameters, [*offer.streams, *offer.observed], indirect
        )
        return found + [x for b in bindings if model for x in model.checks(b, defaults)]

    def arguments(self) -> list[ArgumentRecord]:
        """Where each argument comes from, and in which scenarios."""
        defaults = defaults_of(self._simulator)
        found: dict[ArgumentRecord, list[str]] = {}
        for binding in self.bindings:
            origins = dict.fromkeys(binding.defaults, Origin.DEFAULT)
            origins |= {
                name: Origin.POSTERIOR if binding.parameters[name] == variable else Origin.MODEL
                for name, variable in binding.read.items()
            }
            origins |= dict.fromkeys(binding.streams, Origin.STREAM)
            origins |= dict.fromkeys(binding.data, Origin.MODEL)
            origins |= dict.fromkeys([*binding.set_by, *binding.settings], Origin.SETTING)
            variables = {setting: name for name, setting in binding.overrides.items()}
            for name, origin in origins.items():
                default = defaults.get(name, ...)
                if origin is Origin.DEFAULT and (name, default is None) == ("family", True):
                    continue  # it is given only if there are candidates
                shown = origin is Origin.DEFAULT and isinstance(default, int | float | str | None)
                entry = ArgumentRecord(
                    name=name,
                    origin=origin,
                    variable=binding.variables.get(name) or variables.get(name, ""),
                    default=reprlib.repr(default) if shown else "",
                    unnamed=name in binding.unnamed,
                )
                found.setdefault(entry, []).append(binding.scenario)
        return [replace(entry, scenarios=tuple(names)) for entry, names in found.items()]

    def data_digests(self) -> dict[str, str]:
        """Of each pm.Data that reaches the simulator, by which a replay knows the model again."""
        data = self.model.data_behind(self.bindings) if self.model else {}
        return {name: digest(value) for name, value in data.items()}

    def stream_coordinates(self, job: Job, population: Design) -> xr.Dataset:
        """Those of the streams with scores, at draws that need not have been simulated."""
        assert self.model is not None
        scored = [
            replace(
                b,
                streams={name: key for name, key in b.streams.items() if key in job.score_columns},
            )
            for b in self.bindings
        ]
        found = self.model.streams(
            scored, population.parameters, forecast_values(population.forecasts)
        )
        coordinates = {}
        for key, stream in found.streams.items():
            as_simulated = replace(stream, coordinates=job.streams[key].coordinates)
            with np.errstate(all="ignore"):
                values = as_simulated.coordinates_at(found.values, population.draws)
            if np.isfinite(values).all():
                coordinates[key] = values
        others = [names for key, names in self._behind.items() if key not in coordinates]
        direct = {*self._parameters_used(), *self._choices}.union(*others)
        alone = sorted({name for key in coordinates for name in self._behind[key]} - direct)
        behind = {
            key: [*self._behind[key], *self.model.forecasts_behind(self.bindings, key)]
            for key in coordinates
        }
        return streams_group(job, coordinates, behind, alone)

    def _compute(self, model: "ModelValues", forecasts: Mapping[str, Array]) -> None:
        """Find the parameters that a scenario, or a change to the model, gives other values."""
        revised: dict[str, Array | None] = {}
        for binding in self.bindings:
            for argument, name in binding.read.items():
                key = f"{name} ({binding.scenario}, computed)"
                if (values := model.computed(name, binding, self._draws, forecasts)) is None:
                    if name not in revised:
                        revised[name] = model.revised(name, self._draws)
                    key, values = f"{name} (computed)", revised[name]
                if values is not None:
                    binding.parameters[argument], self.values[key] = key, values
                    self.computed += [] if name in self.computed else [name]

    def _parameters_used(self) -> list[str]:
        found = []
        for name in dict.fromkeys(x for binding in self.bindings for x in binding.read.values()):
            if self.model and name in self.computed:
                found += sorted(self.model.lineage.sources(name) & self.model.lineage.free)
            else:
                found.append(name)
        return found

    def _add_streams(self, model: "ModelValues", forecasts: Mapping[str, Array]) -> None:
        found = model.streams(self.bindings, self._draws, forecasts)
        self._behind = {
            key: [name for name in dict.fromkeys(names) if name in self._labels]
            for key, names in found.parameters.items()
        }
        behind = {n: self._draws[self._labels[n]] for x in self._behind.values() for n in x}
        if not self._families:  # a candidate may lack a parameter
            for name, variable in behind.items():
                _check_known(name, variable.values, rivals=False)
        shown = {n: x.values for n, x in behind.items() if x.ndim == 1 and n not in self._choices}
        self._streams, self.values = found.streams, self.values | found.values | shown
        self.used += behind
        for binding in self.bindings:
            binding.behind_streams = tuple(shown)


def _check_complete(values: Mapping[str, Array], bindings: Sequence[Binding], rivals: bool) -> None:
    needed = {
        (variable, binding.parameters[name])
        for binding in bindings
        for name, variable in binding.read.items()
        if "family" not in binding.reserved and name not in binding.optional
    }
    for name, key in sorted(needed):
        _check_known(name, values[key], rivals)


def _check_known(name: str, values: Array, rivals: bool) -> None:
    if missing := _draws_with(pd.isna(values)):
        remedy = "Remove those draws, or mend the model that produced them."
        if rivals:
            remedy = "Only some candidates have it: take the input's stream, or `family` too."
        raise PplSimError(f"{name} is NaN in {plural(missing, 'draw')} of the posterior. {remedy}")


def _draws_with(marked: Array) -> int:
    return int(marked.reshape(len(marked), -1).any(axis=1).sum())
