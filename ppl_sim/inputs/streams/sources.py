"""Work out, from a model, the streams that a simulator asks for."""

from collections.abc import Mapping, Sequence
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
from ppl_sim.inputs.streams.scores import MOMENTS
from ppl_sim.inputs.streams.stream import Source, Stream
from ppl_sim.inputs.study_models import Part, models_in

_MANY = 20  # parameters of one stream, beyond which summaries of them help the regression
_FEW_VALUES = 6  # of a categorical that stands for numbers; more are described by their moments
_MOST_OUTCOMES = 30  # whose chances are a stream's coordinates


def labels_dim(name: str) -> str:
    """A categorical stream gives the coords of this dimension, if the model has it."""
    return f"{name}_values"


@dataclass
class Streams:
    """Some streams at some draws."""

    draws: xr.Dataset
    streams: dict[str, Stream] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)  # what they need, at each draw
    parameters: dict[str, list[str]] = field(default_factory=dict)  # the variables behind each

    def add(self, key: str, parts: list[Part], name: str, data: Mapping[str, Array]) -> None:
        """``data`` has values, at each draw, to take the place of some pm.Data."""
        part = next(x for x in parts if name in streams_in(next(models_in([x]))))
        models, family = list(models_at(part, self.draws, name)), None
        behind = self.parameters[key] = []
        if isinstance(part, Candidates):
            family = families_of(self.draws)[part.name][0]
            self.values[family] = self.draws[family].values
            behind.append(family)
        sources = tuple(
            self._source(f"{key} {index}", model, name, rows, data, behind)
            for index, (model, rows) in enumerate(models)
        )
        self.streams[key] = Stream(name, sources, family, self._coordinates(sources))

    def _coordinates(self, sources: Sequence[Source]) -> tuple[str, ...]:
        """What describes the stream at a draw, and its score. Nothing does if it has no score."""
        drawn = [source for source in sources if source.sampler]
        for source in drawn:
            counted = source.sampler in ("BinomialRV", "MultinomialRV")
            if counted and np.ptp(self.values[source.keys[0]]):
                return ()  # an uncertain number of trials moves the support
        if len(sources) == 1 and (only := sources[0]).family(moments=False):
            outcomes = self.values[only.keys[-1]].shape[-1]
            if outcomes <= (_FEW_VALUES if only.family(moments=True) else _MOST_OUTCOMES):
                return tuple(f"p[{outcome}]" for outcome in range(1, outcomes))
        families = [family for source in drawn if (family := source.family(moments=True))]
        if len(families) < len(drawn):
            return ()
        return MOMENTS[:1] if len(sources) == 1 and families[0].tied else MOMENTS

    def _source(
        self,
        key: str,
        model: Model,
        name: str,
        rows: Array,
        data: Mapping[str, Array],
        behind: list[str],
    ) -> Source:
        observed = Observed(model, streams_in(model)[name])
        given = given_values(model, observed.variable, self.draws, rows, data)
        if not rows.any():
            return Source("", (), None)
        free = [variable for variable in given if variable in model.free_RVs]
        behind += [variable.name for variable in free]
        if sum(given[variable][0].size for variable in free) > _MANY:
            behind += [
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
