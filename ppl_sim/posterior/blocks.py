"""Split a model into parts whose posteriors are independent."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.dims.distributions.transforms import DimTransform, IntervalTransform
from pymc.distributions.transforms import _default_transform
from pytensor.xtensor.type import xtensor_shared

from ppl_sim.inputs.graph import (
    Array,
    Model,
    Variable,
    as_tensors,
    has_flat_prior,
    is_constant,
    parents,
    plain_model,
    untransposed,
    value_of,
)
from ppl_sim.inputs.imputation import filler_for, ignorable_in

_BLOCKS = "ppl_sim_blocks"


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters, with every factor of the model's density that involves them."""

    source: Model
    free: list[Variable]
    observed: list[Variable]
    potentials: list[Variable]
    ignored: list[Variable] = field(default_factory=list)  # missing data, drawn after the fit
    _built: dict[Any, Any] = field(default_factory=dict, repr=False)

    def kept[T](self, key: Any, build: Callable[[], T]) -> T:
        """What is slow to build from the graph, and stays right when the data's values change."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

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
        return not all(_is_default(self.source.rvs_to_transforms[v], v) for v in self.free)

    @property
    def improper(self) -> list[str]:
        """The parameters with flat priors."""
        return [variable.name for variable in self.free if has_flat_prior(variable)]

    @cached_property
    def model(self) -> Model:
        """The block alone, as a PyMC model that shares its variables with the source."""
        return self.add_to(pm.Model(model=None, check_bounds=self.source.check_bounds))

    @cached_property
    def plain(self) -> "Block":
        """The block on plain tensors, in which distributions can be read. It cannot be sampled."""
        if (model := plain_model(self.source, [*self.free, *self.observed])) is self.source:
            return self
        free, observed = ([model[v.name] for v in kind] for kind in (self.free, self.observed))
        return Block(model, free, observed, [])

    def add_to(self, model: Model, values: Mapping[Variable, Variable] | None = None) -> Model:
        """``values`` has stand-ins for some variables' data or values, which get no transform."""
        source, values = self.source, values or {}
        model.coords.update(source.coords)
        model.dim_lengths.update(source.dim_lengths)
        model.free_RVs.extend(self.free)
        model.observed_RVs.extend(self.observed)
        model.potentials.extend(self.potentials)
        for variable in *self.free, *self.observed:
            model.create_value_var(
                variable,
                transform=None if variable in values else source.rvs_to_transforms[variable],
                default_transform=None,
                value_var=values.get(variable, source.rvs_to_values[variable]),
            )
        for variable in self.ignored:
            if (filler := filler_for(source, variable)) is not None:
                model.create_value_var(
                    variable, transform=None, default_transform=None, value_var=filler
                )
        for variable in self.free:
            model.set_initval(variable, source.rvs_to_initial_values[variable])
        for variable in *self.free, *self.observed, *self.potentials:
            model.add_named_variable(variable, source.named_vars_to_dims.get(variable.name))
        return model


def _is_default(transform: Any, variable: Variable) -> bool:
    if transform is None:
        return True
    if not isinstance(transform, DimTransform):
        return _signature(transform) == _signature(_default_transform(variable.owner.op, variable))
    plain = untransposed(*as_tensors([variable]))
    default = _default_transform(plain.owner.op, plain)
    if default is None or default.name != transform.name:
        return False
    if not isinstance(transform, IntervalTransform):
        return True
    given, own = (transform.lower, transform.upper), default.args_fn(*plain.owner.inputs)
    return all(
        np.isinf(a.data).all()
        if b is None
        else is_constant(b) and np.array_equal(np.unique(a.data), np.unique(value_of(b)))
        for a, b in zip(given, own, strict=True)
    )


def _signature(transform: object) -> tuple[object, ...]:
    """Interval transforms differ only in the function that finds their bounds."""
    return type(transform), getattr(getattr(transform, "args_fn", None), "__code__", None)


def joined(models: Sequence[Model]) -> Model:
    """Independent models as one, so that whatever they need sampled is compiled once."""
    return models[0] if len(models) == 1 else _copy(models, {})


def refittable(models: Sequence[Model]) -> Model:
    """The models as one whose data can be replaced, by ``set_value``, without compiling anew."""
    data = {v: _shared_data(model, v) for model in models for v in model.observed_RVs}
    whole = _copy(models, data)
    setattr(whole, _BLOCKS, split(whole))
    return whole


def _shared_data(model: Model, observed: Variable) -> Variable:
    values = np.array(value_of(model.rvs_to_values[observed]), observed.dtype)
    name = f"{observed.name} data"
    if hasattr(observed.type, "dims"):
        return xtensor_shared(values, name=name, shape=values.shape, dims=observed.type.dims)
    return pytensor.shared(values, name, shape=values.shape)


def is_refittable(model: Model) -> bool:
    return _BLOCKS in vars(model)


def _copy(models: Sequence[Model], data: Mapping[Variable, Variable]) -> Model:
    whole = pm.Model(model=None)
    for model in models:
        Block(model, model.free_RVs, model.observed_RVs, model.potentials).add_to(whole, data)
        whole.deterministics.extend(model.deterministics)
        whole.data_vars.extend(model.data_vars)
        for variable in *model.deterministics, *model.data_vars:
            whole.add_named_variable(variable, model.named_vars_to_dims.get(variable.name))
    return whole


def split(model: Model) -> list[Block]:
    """The connected parts of the model's graph, in the order of their first variables."""
    if is_refittable(model):
        return list(getattr(model, _BLOCKS))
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
    members = {v for b in blocks for v in (*b.free, *b.observed, *b.potentials, *b.ignored)}
    return blocks[0].kept(tuple(blocks), lambda: _block(blocks[0].source, members))


def _block(model: Model, members: Iterable[Variable]) -> Block:
    kinds = model.free_RVs, model.observed_RVs, model.potentials
    free, observed, potentials = ([v for v in kind if v in members] for kind in kinds)
    ignored = [variable for variable in ignorable_in(model) if variable in free]
    return Block(model, [v for v in free if v not in ignored], observed, potentials, ignored)
