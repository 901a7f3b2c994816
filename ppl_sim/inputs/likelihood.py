"""An observed variable of a model: how its data were recorded, and how to draw data like them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pymc.distributions.censored import CensoredRV

from ppl_sim.core.naming import last_part
from ppl_sim.inputs.graph import (
    Array,
    Model,
    Variable,
    batch_function,
    detached,
    generators_in,
    is_constant,
    parents,
    random_function,
    value_of,
)
from ppl_sim.inputs.recorded import BracketedRV, RecordedRV
from ppl_sim.inputs.streams.samplers import SAMPLERS


def labels_dim(name: str) -> str:
    """A categorical stream gives the coords of this dimension, and an index takes them."""
    return f"{name}_values"


def labels_in(model: Model, name: str) -> Array | None:
    labels = model.coords.get(labels_dim(name)) or model.coords.get(labels_dim(last_part(name)))
    return np.array(labels) if labels else None


def numpy_family(variable: Variable, given: list[Variable]) -> str | None:
    """The variable's key in ``SAMPLERS``, if it has one and the given variables settle the rest."""
    kind = type(variable.owner.op)
    known = kind.__name__ in SAMPLERS and kind.__module__.startswith(("pytensor.", "pymc."))
    return kind.__name__ if known and not generators_in(variable.owner.inputs[2:], given) else None


@dataclass(frozen=True, eq=False)
class Observed:
    model: Model
    variable: Variable

    @property
    def name(self) -> str:
        return str(self.variable.name)

    @cached_property
    def data(self) -> Array:
        return value_of(self.model.rvs_to_values[self.variable])

    @cached_property
    def given(self) -> list[Variable]:
        """The model's variables that its distribution depends on."""
        return parents(self.variable.owner.inputs, self.model.basic_RVs)

    @property
    def _wrapped(self) -> bool:
        return isinstance(self.variable.owner.op, CensoredRV | RecordedRV)

    @property
    def quantity(self) -> Variable:
        """What was measured, before any censoring or rounding."""
        wrapped = self._wrapped or self.upper is not None
        return self.variable.owner.inputs[0] if wrapped else self.variable

    @property
    def upper(self) -> Array | None:
        """If the data are only lower bounds of the true values, their upper bounds."""
        node = self.variable.owner
        return value_of(node.inputs[1]) if isinstance(node.op, BracketedRV) else None

    @property
    def resolution(self) -> float:
        node = self.variable.owner
        return float(value_of(node.inputs[1])) if isinstance(node.op, RecordedRV) else 0.0

    def _bound(self, position: int) -> Array | None:
        if not self._wrapped or not is_constant(bound := self.variable.owner.inputs[position]):
            return None
        return np.broadcast_to(value_of(bound), self.data.shape)

    @property
    def censored(self) -> Array:
        lower = self._bound(1) if isinstance(self.variable.owner.op, CensoredRV) else None
        upper = self._bound(2)
        found = np.zeros(self.data.shape, bool) if upper is None else self.data >= upper
        return np.asarray(found if lower is None else found | (self.data <= lower))

    @property
    def limits_unknown(self) -> bool:
        """Whether only the censored values say when they would have been cut off."""
        upper = self._bound(2)
        return upper is not None and bool(np.isinf(upper).any() and (self.data >= upper).any())

    def replicates(
        self,
        draws: Mapping[str, Array],
        count: int,
        rng: np.random.Generator,
        most: int | None = None,
    ) -> tuple[Array, Array]:
        """The data, and data like them at each draw. Of many rows, ``most`` are taken evenly."""
        support = getattr(self.variable.owner.op, "ndim_supp", 0) or 0
        batch = self.data.shape[: self.data.ndim - support]
        rows = slice(None, None, -(-batch[0] // most)) if batch and most else ...
        values = values_of(self.model, self.given, draws, count)
        data = self.data[rows]
        if not self.given or (family := numpy_family(self.variable, self.given)) is None:
            return data, np.stack([x[rows] for x in self._from_graph(values, count, rng)])

        node, size = self.variable.owner, data.shape[: len(batch)]
        parameters = batch_function(self.given, node.inputs[2:], self.data.size)(*values)
        for index, (x, core) in enumerate(zip(parameters, node.op.ndims_params, strict=True)):
            if batch and x.ndim - 1 - core == len(batch) and x.shape[1] > 1:
                parameters[index] = x[:, rows]
        sampler = SAMPLERS[family]
        return data, np.stack([sampler(rng, size, *one) for one in zip(*parameters, strict=True)])

    def _from_graph(self, values: list[Array], count: int, rng: np.random.Generator) -> list[Array]:
        inputs = self.given
        if self.limits_unknown:
            inputs = [*inputs, self.variable.owner.inputs[2]]
            values = [*values, self._likely_limits(count, rng)]
        draw = random_function(*detached(inputs, [self.variable]))
        return [draw(rng, *(x[index] for x in values))[0] for index in range(count)]

    def _likely_limits(self, count: int, rng: np.random.Generator) -> Array:
        """When each value would have been cut off, from the Kaplan-Meier estimate of such times."""
        x, upper = self.data.ravel(), np.asarray(self._bound(2)).ravel()
        times, cuts = np.unique(x[x >= upper], return_counts=True)
        at_risk = len(x) - np.searchsorted(np.sort(x), times, side="right") + cuts
        survival = np.concatenate([[1], np.cumprod(1 - cuts / at_risk)])
        chance = survival[np.searchsorted(times, x)] * rng.random((count, len(x)))
        drawn = np.append(times, np.inf)[np.searchsorted(-survival[1:], -chance)]
        return np.where(np.isinf(upper), drawn, upper).reshape(count, *self.data.shape)


def observed_in(model: Model) -> list[Observed]:
    return [Observed(model, variable) for variable in model.observed_RVs]


def values_of(
    model: Model, variables: Sequence[Variable], draws: Mapping[str, Array], size: int
) -> list[Array]:
    """Of the model's variables at each draw: the draws of a free one, or the data of another."""
    data = {v: Observed(model, v).data for v in variables if v in model.observed_RVs}
    return [
        np.broadcast_to(data[v], (size, *data[v].shape)) if v in data else draws[v.name]
        for v in variables
    ]


def obstacle_to_redrawing(observed: Sequence[Observed], potentials: Sequence[Variable]) -> str:
    """Why the parameters alone do not say how new data would come about; empty if they do."""
    for one in observed:
        if one.limits_unknown:
            return (
                f"{one.name} has censoring limits that differ, and are known only for the censored "
                "values (pm.Censored takes a limit for every value)"
            )
        if one.upper is not None:
            return f"{one.name} has bounds, and the model does not say how those arise"
        if set(one.given) & set(one.model.observed_RVs):
            return f"{one.name} depends on other data"
    return f"{potentials[0].name} is a Potential, which has no distribution" if potentials else ""
