"""Split a model into parts whose posteriors are independent."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pymc as pm
from pymc.distributions.transforms import _default_transform
from pymc.model.core import BaseModel

from ppl_sim.errors import PplSimError, listing
from ppl_sim.posterior.graph import Array, Model, Variable, parents, value_of


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters, with every factor of the model's density that involves them."""

    source: Model
    free: list[Variable]
    observed: list[Variable]
    potentials: list[Variable]

    @property
    def name(self) -> str:
        """An input is known by its data, or by its parameters where it has none."""
        return ", ".join(variable.name for variable in self.observed or self.free)

    def data(self, observed: Variable) -> Array:
        return value_of(self.source.rvs_to_values[observed])

    @cached_property
    def observations(self) -> int:
        return sum(self.data(variable).size for variable in self.observed)

    @property
    def constrained(self) -> bool:
        """Whether a transform, such as ``ordered``, may have changed what a prior means."""
        return any(
            given is not None and _signature(given) != _signature(_default_transform(v.owner.op, v))
            for v in self.free
            for given in [self.source.rvs_to_transforms[v]]
        )

    @property
    def improper(self) -> list[str]:
        """The parameters with flat priors."""
        return [
            v.name for v in self.free if getattr(v.owner.op, "name", "") in ("flat", "half_flat")
        ]

    @cached_property
    def model(self) -> Model:
        """The block alone, as a PyMC model that shares its variables with the source."""
        source, model = self.source, pm.Model(model=None, check_bounds=self.source.check_bounds)
        model.coords.update(source.coords)
        model.dim_lengths.update(source.dim_lengths)
        model.free_RVs.extend(self.free)
        model.observed_RVs.extend(self.observed)
        model.potentials.extend(self.potentials)
        for variable in *self.free, *self.observed:
            model.create_value_var(
                variable,
                transform=source.rvs_to_transforms[variable],
                default_transform=None,
                value_var=source.rvs_to_values[variable],
            )
        for variable in self.free:
            model.set_initval(variable, source.rvs_to_initial_values[variable])
        for variable in *self.free, *self.observed, *self.potentials:
            model.add_named_variable(variable, source.named_vars_to_dims.get(variable.name))
        return model


def _signature(transform: object) -> tuple[object, ...]:
    """Interval transforms differ only in the function that finds their bounds."""
    return type(transform), getattr(getattr(transform, "args_fn", None), "__code__", None)


def check_model(model: object) -> Model:
    if not isinstance(model, BaseModel):
        raise PplSimError(
            f"The model must be a pymc.Model; got a {type(model).__name__}. If these are draws "
            "from a posterior, pass them to ps.simulate, or to ps.run as posterior=."
        )
    if not model.free_RVs:
        raise PplSimError(
            "The model has no parameters, so there is no input uncertainty to carry. Give at "
            "least one quantity a prior."
        )
    return model


def split(model: Model) -> list[Block]:
    """The connected parts of the model's graph, in the order of their first variables."""
    factors = [*model.free_RVs, *model.observed_RVs, *model.potentials]
    group = {factor: {factor} for factor in factors}
    for factor in factors:
        node = factor.owner
        sources = [factor] if factor in model.potentials else [*node.inputs, *node.outputs]
        for linked in parents(sources, model.basic_RVs):
            joined = group[factor] | group[linked]
            group.update(dict.fromkeys(joined, joined))
    distinct = {id(group[factor]): group[factor] for factor in factors}
    return [_block(model, members) for members in distinct.values()]


def merge(blocks: Sequence[Block]) -> Block:
    members = {v for b in blocks for v in (*b.free, *b.observed, *b.potentials)}
    return _block(blocks[0].source, members)


def _block(model: Model, members: Iterable[Variable]) -> Block:
    kinds = model.free_RVs, model.observed_RVs, model.potentials
    return Block(model, *([v for v in kind if v in members] for kind in kinds))


def names(blocks: Iterable[Block]) -> str:
    return listing(repr(block.name) for block in blocks)
