"""Work out, from a model, the streams that a simulator asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ppl_sim.core.groups import families_of
from ppl_sim.core.naming import last_part
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model, parents
from ppl_sim.inputs.likelihood import Observed
from ppl_sim.inputs.lineage import given_values, models_at, streams_in
from ppl_sim.inputs.streams.iid import common_sampler
from ppl_sim.inputs.streams.stream import Source, Stream
from ppl_sim.inputs.study_models import Part, models_in

_MANY = 20  # parameters of one stream, beyond which summaries of them help the regression


def labels_dim(name: str) -> str:
    """A categorical stream gives the coords of this dimension, if the model has it."""
    return f"{name}_values"


@dataclass
class Streams:
    """Some streams at some draws."""

    draws: xr.Dataset
    streams: dict[str, Stream] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)  # what they need, at each draw
    parameters: list[str] = field(default_factory=list)  # the model's variables behind those

    def add(self, key: str, parts: list[Part], name: str, data: Mapping[str, Array]) -> None:
        """``data`` has values, at each draw, to take the place of some pm.Data."""
        part = next(x for x in parts if name in streams_in(next(models_in([x]))))
        models, family = list(models_at(part, self.draws, name)), None
        if isinstance(part, Candidates):
            family = families_of(self.draws)[part.name][0]
            self.values[family] = self.draws[family].values
            self.parameters.append(family)
        sources = (
            self._source(f"{key} {index}", model, name, rows, data)
            for index, (model, rows) in enumerate(models)
        )
        self.streams[key] = Stream(name, tuple(sources), family)

    def _source(
        self, key: str, model: Model, name: str, rows: Array, data: Mapping[str, Array]
    ) -> Source:
        observed = Observed(model, streams_in(model)[name])
        given = given_values(model, observed.variable, self.draws, rows, data)
        if not rows.any():
            return Source("", (), None)
        free = [variable for variable in given if variable in model.free_RVs]
        self.parameters += [variable.name for variable in free]
        if sum(given[variable][0].size for variable in free) > _MANY:
            self.parameters += [
                v.name
                for v in model.deterministics
                if set(parents([v], model.free_RVs)) <= set(free)
            ]

        sampler, parameters = common_sampler(observed, given)
        keys = tuple(f"{key} {position}" for position in range(len(parameters)))
        for one, x in zip(keys, parameters, strict=True):
            self.values[one] = np.zeros((len(rows), *x.shape[1:]), x.dtype)
            self.values[one][rows] = x
        labels = model.coords.get(labels_dim(name)) or model.coords.get(labels_dim(last_part(name)))
        return Source(
            sampler, keys, np.array(labels) if labels and sampler == "CategoricalRV" else None
        )
