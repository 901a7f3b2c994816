"""Work out, from a model, the streams that a simulator asks for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph import ancestors

from ppl_sim.core.groups import families_of, labels_of
from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model, parents
from ppl_sim.inputs.likelihood import Observed
from ppl_sim.inputs.streams.iid import common_sampler
from ppl_sim.inputs.streams.stream import Source, Stream
from ppl_sim.inputs.study_models import Part, models_in

_MANY = 20  # parameters of one stream, beyond which summaries of them help the regression


def labels_dim(name: str) -> str:
    """A categorical stream gives the coords of this dimension, if the model has it."""
    return f"{name}_values"


def stream_names(parts: list[Part]) -> list[str]:
    return list(dict.fromkeys(v.name for one in models_in(parts) for v in one.observed_RVs))


@dataclass
class Streams:
    streams: dict[str, Stream] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)  # what they need, at each draw
    parameters: list[str] = field(default_factory=list)  # the model's variables behind those


def build_streams(parts: list[Part], names: Collection[str], draws: xr.Dataset) -> Streams:
    found = Streams()
    for part in parts:
        models = list(models_in([part]))
        for name in [name for name in stream_names([part]) if name in names]:
            family, chosen = None, np.zeros(draws.sizes["draw"], int)
            if isinstance(part, Candidates):
                family, candidates = families_of(draws).get(part.name, ("", []))
                if candidates != list(part.models):
                    raise _mismatch(f"a choice between {listing(part.models)}", name)
                chosen = found.values[family] = draws[family].values
                found.parameters.append(family)
            sources = (
                _source(Observed(model, model[name]), draws, chosen == index, index, found)
                for index, model in enumerate(models)
            )
            found.streams[name] = Stream(name, tuple(sources), family)
    return found


def _source(
    observed: Observed, draws: xr.Dataset, rows: Array, index: int, found: Streams
) -> Source:
    model, variables = observed.model, labels_of(draws)
    given = [v for v in observed.given if v in model.free_RVs]
    for variable in given:
        if variable.name not in variables:
            raise _mismatch(variable.name, observed.name)
    if not rows.any():
        return Source("", (), None)
    values = {v.name: draws[variables[v.name]].values[rows] for v in given}
    found.parameters += values
    if sum(x[0].size for x in values.values()) > _MANY:
        found.parameters += [
            v.name for v in model.deterministics if set(parents([v], model.free_RVs)) <= set(given)
        ]

    sampler, parameters = common_sampler(observed, values)
    keys = tuple(f"{observed.name} {index} {position}" for position in range(len(parameters)))
    for key, x in zip(keys, parameters, strict=True):
        found.values[key] = np.zeros((len(rows), *x.shape[1:]), x.dtype)
        found.values[key][rows] = x
    labels = model.coords.get(labels_dim(observed.name)) if sampler == "CategoricalRV" else None
    return Source(sampler, keys, None if labels is None else np.array(labels))


def _mismatch(missing: str, name: str) -> PplSimError:
    return PplSimError(
        f"The stream {name} needs {missing}, which the posterior does not have. Pass the model "
        "that the posterior was fitted with."
    )


def check_streams(parts: list[Part], names: Collection[str], settings: Mapping[str, Any]) -> None:
    """A stream follows the posterior, and would silently ignore a setting for its parameter."""
    for model in models_in(parts):
        for name in set(names) & {variable.name for variable in model.observed_RVs}:
            if clash := sorted(_behind(model, name) & settings.keys()):
                raise PplSimError(
                    f"The setting {clash[0]!r} would not reach the stream {name}, which follows "
                    "the posterior. Scale the stream's values by a setting of another name, or "
                    "draw from the parameters and `rng`."
                )


def _behind(model: Model, name: str) -> set[str]:
    """The variables that an observed one depends on, and those made from them alone."""
    given = set(Observed(model, model[name]).given)
    inside = set(ancestors(model[name].owner.inputs, blockers=given))
    derived = [
        v for v in model.deterministics if set() < set(parents([v], model.free_RVs)) <= given
    ]
    return {v.name for v in (*given, *derived, *(set(model.deterministics) & inside))}
