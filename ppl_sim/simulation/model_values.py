"""Keep a simulator's arguments and streams in step with the model, as each scenario sets it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.check import Check, Status
from ppl_sim.core.groups import labels_of
from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.lineage import Lineage, at_each_draw
from ppl_sim.inputs.streams.sources import Streams
from ppl_sim.inputs.study_models import derived_from, parts_of
from ppl_sim.simulation.binding import Binding, Forecast, Names, Offer, ambiguous_setting, meanings
from ppl_sim.simulation.job import Array

_ROUNDING = 1e-5  # relative; draws that were stored in single precision, or as text, differ so much


class ModelValues:
    """``fitted_data`` has the pm.Data as they were in the fit, so far as that is known."""

    def __init__(self, model: Any, fitted_data: Mapping[str, Array] | None = None) -> None:
        self.lineage = lineage = Lineage(parts_of(model))
        known = {name: x for name, x in (fitted_data or {}).items() if name in lineage.data}
        self._changed = {name for name, x in known.items() if not _is_equal(x, lineage.data[name])}
        self._unknown = lineage.data.keys() - known.keys()  # these may have changed

    def extend(self, offer: Offer) -> Offer:
        """What the posterior offers, and what the model adds."""
        lineage = self.lineage
        return offer._replace(
            streams=list(lineage.streams),
            observed=(),
            deterministics=lineage.deterministics,
            data={name: x if x.ndim else x.item() for name, x in lineage.data.items()},
            changed=self._changed,
        )

    def check_settings(self, binding: Binding, offer: Offer, names: Names) -> None:
        """Refuse a setting that would be ignored. A stream that one changes gets its own key."""
        lineage, sources = self.lineage, self.lineage.sources_of(self._taken(binding))
        for variable, setting in binding.overrides.items():
            if variable in lineage.streams and isinstance(binding.settings[setting], Forecast):
                raise PplSimError(
                    "A distribution as a setting is a forecast, which gives one number for each "
                    f"draw, so it cannot replace the stream {variable}. Scale the stream's values "
                    "by a setting of another name, or draw from `rng` in that scenario."
                )
        for argument in binding.streams:
            name = binding.variables[argument]
            behind = self._behind_stream(name)
            if clash := sorted(behind & binding.overrides.keys() - lineage.data.keys()):
                raise PplSimError(
                    f"The setting {binding.overrides[clash[0]]!r} would not reach the stream "
                    f"{name}, which follows the posterior. Scale the stream's values by a setting "
                    "of another name, or draw from the parameters and `rng`."
                )
            if behind & binding.overrides.keys():
                binding.streams[argument] = f"{name} ({binding.scenario})"
        for setting, value in binding.settings.items():
            meant = meanings(setting, offer.variables, names)
            if len(meant) > 1 and sources & set(meant) - set(binding.variables.values()):
                raise ambiguous_setting(setting, binding, meant)
            if reached := sorted(sources & set(meant) & lineage.data.keys()):
                binding.idle = [name for name in binding.idle if name != setting]
                if not isinstance(value, Forecast):
                    self._as_data(reached[0], [value], binding)
            elif setting not in binding.set_by.values():
                raise PplSimError(
                    f"The setting {setting!r}{binding.where} would have no effect: it is not an "
                    "argument of the simulator, and no stream or Deterministic that the simulator "
                    "takes is computed from it. To change a prior or the data, fit the model again."
                )

    def streams(
        self, bindings: Sequence[Binding], draws: xr.Dataset, forecasts: Mapping[str, Array]
    ) -> Streams:
        """Every scenario's streams, and their parameters at any draws, simulated or not."""
        found = Streams(draws)
        for binding in bindings:
            for argument, key in binding.streams.items():
                if key not in found.streams:
                    name = binding.variables[argument]
                    data = self._set_data(self.lineage.streams[name], binding, draws, forecasts)
                    found.add(key, self.lineage.parts, name, data)
        return found

    def forecasts_behind(self, bindings: Sequence[Binding], key: str) -> list[str]:
        """The settings that are drawn, and set a pm.Data on which a stream depends."""
        return sorted(
            {
                setting
                for b in bindings
                for argument in b.streams
                for variable, setting in b.overrides.items()
                if b.streams[argument] == key
                and isinstance(b.settings[setting], Forecast)
                and variable in self.lineage.sources(self.lineage.streams[b.variables[argument]])
            }
        )

    def computed(
        self, name: str, binding: Binding, draws: xr.Dataset, forecasts: Mapping[str, Array]
    ) -> Array | None:
        """A variable at each draw of a scenario that sets a pm.Data behind it; else None."""
        data = self._set_data(name, binding, draws, forecasts)
        return self.lineage.evaluate(name, draws, data) if data else None

    def revised(self, name: str, draws: xr.Dataset) -> Array | None:
        """A variable as the model now gives it; None if the posterior's draws of it stand."""
        lineage, labels = self.lineage, labels_of(draws)
        if name not in lineage.deterministics and name not in lineage.data:
            return None
        if name not in labels or lineage.sources(name) & self._changes(draws):
            return lineage.evaluate(name, draws, {})
        if not lineage.sources(name) & lineage.free <= labels.keys():
            return None  # the posterior has only some of the model's variables
        try:
            now = lineage.evaluate(name, draws, {})
        except PplSimError:
            if lineage.sources(name) & self._unknown:
                raise
            return None  # or only some of their elements
        return None if _agree(now, draws[labels[name]].values) else now

    def check_posterior_stands(self, bindings: Sequence[Binding], draws: xr.Dataset) -> None:
        """Draws of a free variable cannot follow a change to its prior."""
        lineage, labels = self.lineage, labels_of(draws)
        taken = {name for binding in bindings for name in self._taken(binding)}
        lineage.check_randomness(taken)
        priors, changes = lineage.behind_priors(taken), self._changes(draws)
        for name in sorted(priors, key=lambda name: name not in changes):
            changed = name in changes
            with suppress(PplSimError):  # what cannot be computed cannot be compared
                changed = changed or (name in labels and self.revised(name, draws) is not None)
            if changed:
                raise PplSimError(
                    f"The model's {name} has been changed since the fit. The prior of "
                    f"{priors[name]} depends on it, so the draws of that cannot follow. Fit the "
                    "model as it is now, or pass the one that was fitted."
                )
        streamed = {b.variables[argument] for b in bindings for argument in b.streams}
        if now_observed := sorted(streamed & labels.keys() - set(lineage.deterministics)):
            raise PplSimError(
                f"{now_observed[0]} is observed in the model, but drawn in the posterior. Fit the "
                "model as it is now; or, for its stream, drop that variable from the posterior."
            )

    def data_behind(self, bindings: Sequence[Binding]) -> dict[str, Array]:
        """The pm.Data whose values, as the model has them, reach the simulator."""
        found: set[str] = set()
        for binding in bindings:
            found |= self.lineage.sources_of(self._taken(binding)) - binding.overrides.keys()
            found |= {binding.variables[name] for name in binding.data}
        return {name: x for name, x in self.lineage.data.items() if name in found}

    def indirect(self, bindings: Sequence[Binding]) -> set[str]:
        """The variables that have nothing to add to what the simulator takes."""
        lineage = self.lineage
        taken = {name for binding in bindings for name in self._taken(binding)}
        known = lineage.sources_of(taken) | lineage.behind_priors(taken).keys()
        derived = [x for x in lineage.deterministics if lineage.sources(x) & lineage.free <= known]
        streams = [x for x, name in lineage.streams.items() if lineage.sources(name) & known]
        return {*known, *derived, *streams}

    def checks(self, binding: Binding, defaults: Mapping[str, Any]) -> Iterator[Check]:
        """Of arguments that disagree with one another, or with the streams."""
        lineage, taken = self.lineage, self._taken(binding)
        priors = lineage.behind_priors(taken)
        for variable, setting in binding.overrides.items():
            if variable in lineage.data:
                stale = [priors[variable]] if variable in priors else []
            else:
                stale = sorted(
                    set(derived_from(lineage.parts, variable)) & set(binding.read.values())
                )
            if stale:
                message = (
                    f"The setting {setting!r} of scenario {binding.scenario!r} does not change "
                    f"{listing(stale)}, which the model computes from it and the simulator also "
                    "gets. Compute that in the simulator, or give it a setting too."
                )
                yield Check("settings", "", "", Status.FAILED, float(len(stale)), message)
        for name in binding.defaults:
            variable, default = binding.variables.get(name, ""), defaults[name]
            users = [x for x in taken if variable in lineage.sources(x)]
            if not users or lineage.data[variable].ndim or not isinstance(default, int | float):
                continue
            if (value := lineage.data[variable].item()) != default:
                message = (
                    f"The simulator's argument {name!r} keeps its default of {default!r}"
                    f"{binding.where}, while {users[0]} is computed with the model's value, "
                    f"{value!r}. Drop the default to take the model's, or give it a setting, "
                    "which reaches both."
                )
                yield Check("binding", "", "", Status.FAILED, 1.0, message)

    def _taken(self, binding: Binding) -> list[str]:
        streams = [self.lineage.streams[binding.variables[name]] for name in binding.streams]
        return [*binding.read.values(), *streams]

    def _changes(self, draws: xr.Dataset) -> set[str]:
        """Since the fit. A variable that was drawn, and is now a pm.Data, was fixed by pm.do."""
        return self._changed | (self.lineage.data.keys() & labels_of(draws).keys())

    def _behind_stream(self, name: str) -> set[str]:
        """The variables that a stream depends on, and those made from its free ones alone."""
        lineage = self.lineage
        sources = lineage.sources(lineage.streams[name]) - {lineage.streams[name]}
        derived = [
            x
            for x in lineage.deterministics
            if set() < lineage.sources(x) & lineage.free <= sources
        ]
        return {*sources, *derived}

    def _set_data(
        self, name: str, binding: Binding, draws: xr.Dataset, forecasts: Mapping[str, Array]
    ) -> dict[str, Array]:
        """At each draw, the pm.Data behind a variable that a scenario sets."""
        found = {}
        for variable, setting in binding.overrides.items():
            if variable in self.lineage.data and variable in self.lineage.sources(name):
                value = binding.settings[setting]
                if isinstance(value, Forecast):
                    found[variable] = self._as_data(variable, forecasts[value.key], binding)
                else:
                    one = self._as_data(variable, [value], binding)[0]
                    found[variable] = at_each_draw(one, draws.sizes["draw"])
        return found

    def _as_data(self, name: str, values: Any, binding: Binding) -> Array:
        """Values of a setting, along a first axis. One with too few axes holds for every row."""
        now = self.lineage.data[name]
        given = _shaped_like(now, values)
        said = f"The setting {binding.overrides[name]!r}{binding.where} is for the model's {name}"
        if given is None or not np.isfinite(given).all():
            raise PplSimError(
                f"{said}, so it must be finite numbers that suit the shape {now.shape}; got "
                f"{values[0]!r}. If it is something else, give it another name."
            )
        if now.dtype.kind != "f" and not np.array_equal(given.astype(now.dtype), given):
            raise PplSimError(
                f"{said}, whose type {now.dtype} cannot hold it. Declare that pm.Data with floats."
            )
        return given.astype(now.dtype, copy=False)


def _shaped_like(data: Array, values: Any) -> Array | None:
    """With one more axis than the data; None if they are not numbers that can be."""
    try:
        given = np.asarray(values)
        if given.ndim <= data.ndim:
            rows = np.expand_dims(given, tuple(range(1, data.ndim + 2 - given.ndim)))
            given = np.broadcast_to(rows, (len(given), *data.shape))
    except (ValueError, TypeError):
        return None
    return given if given.dtype.kind in "biuf" and given.ndim == data.ndim + 1 else None


def _is_equal(then: Array, now: Array) -> bool:
    """ArviZ may have stored a number as an array of one."""
    return np.array_equal(np.ravel(then), np.ravel(now), equal_nan=now.dtype.kind == "f")


def _agree(now: Array, then: Array) -> bool:
    if now.shape != then.shape:
        return False
    scale = np.abs(np.where(np.isfinite(then), then, 0).astype(float)).mean(axis=0)
    return np.allclose(now, then, _ROUNDING, _ROUNDING * scale, equal_nan=True)
