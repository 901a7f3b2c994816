"""Work out, from a model, the streams that a simulator asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ppl_sim.core.groups import families_of
from ppl_sim.errors import PplSimError
from ppl_sim.inputs.arrivals.likelihood import ArrivalsRV
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model, batch_function, parents, value_of
from ppl_sim.inputs.likelihood import Observed, labels_in
from ppl_sim.inputs.lineage import at_each_draw, given_values, models_at, named_parents, streams_in
from ppl_sim.inputs.streams.arrivals import Arrivals
from ppl_sim.inputs.streams.iid import common_sampler
from ppl_sim.inputs.streams.regression import conditional_sampler
from ppl_sim.inputs.streams.samplers import HurdleSampler, Sampler
from ppl_sim.inputs.streams.scores import MOMENTS, ZEROS
from ppl_sim.inputs.streams.stream import Source, Stream
from ppl_sim.inputs.study_models import Part, models_in

_MANY = 20  # parameters of one stream, beyond which summaries of them help the regression
_FEW_VALUES = 6  # of a categorical that stands for numbers; more are described by their moments
_MOST_OUTCOMES = 30  # whose chances are a stream's coordinates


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
        if any(source.conditional and not source.sampler for source in sources):
            return ()
        if arrivals := [x.sampler for x in drawn if isinstance(x.sampler, Arrivals)]:
            return arrivals[0].names if len(sources) == 1 else ()
        if hurdles := sum(isinstance(x.sampler, HurdleSampler) for x in drawn):
            return (*MOMENTS, ZEROS) if hurdles == len(drawn) else ()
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

        def kept(prefix: str, parameters: Sequence[Array]) -> tuple[str, ...]:
            keys = tuple(f"{prefix} {position}" for position in range(len(parameters)))
            for one, x in zip(keys, parameters, strict=True):
                self.values[one] = np.zeros((len(rows), *x.shape[1:]), x.dtype)
                self.values[one][rows] = x
            return keys

        node = observed.variable.owner
        if isinstance(node.op, ArrivalsRV):
            _, blocks, edges, weekdays = map(value_of, node.inputs[5:])
            means = batch_function(list(given), node.inputs[2:5], len(blocks) * len(weekdays))
            return Source(
                Arrivals(name, edges, blocks, tuple(weekdays.tolist())),
                kept(key, means(*given.values())),
                None,
            )

        covariates = [
            x for x in named_parents(model, observed.variable).values() if x in model.data_vars
        ]
        every = {x: at_each_draw(value_of(x), rows.sum()) for x in covariates} | given
        sampler: str | Sampler = ""
        conditional, parameters = None, list[Array]()
        if found := conditional_sampler(observed, every, covariates):
            conditional = replace(found.stream, keys=kept(f"{key} held", found.held))
        try:
            if not (found and found.summarised):
                sampler, parameters = common_sampler(observed, given)
        except PplSimError:
            if conditional is None:
                raise
        categorical = getattr(observed.quantity.owner.op, "name", "") == "categorical"
        labels = labels_in(model, name) if categorical or sampler == "CategoricalRV" else None
        return Source(sampler, kept(key, parameters), labels, conditional)
