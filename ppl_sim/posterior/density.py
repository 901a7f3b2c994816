"""A block's density as a function of one vector, on the scale where no parameter has bounds."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np
import pymc as pm

from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.graph import Array, Model, Variable, batch_function
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.support import starting_point


def _kept(build: Callable[["Density"], Any]) -> Any:
    """A property that is built once for each block."""
    return property(wraps(build)(lambda self: self.block.kept(build, lambda: build(self))))


class Density:
    """Every method takes points x dimensions."""

    def __init__(self, block: Block, remedy: str) -> None:
        self.block, self._model = block, block.model
        if discrete := [v.name for v in block.free if not v.dtype.startswith("float")]:
            raise PplSimError(
                f"{listing(discrete)} is discrete, so {block.name} has no smooth peak. {remedy}"
            )
        start = starting_point(block)[0]
        values = [start[value.name] for value in self._model.value_vars]
        self._shapes = [value.shape for value in values]
        self.start = np.concatenate([value.ravel() for value in values])

    def _split(self, points: Array) -> list[Array]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes])[:-1]
        parts = zip(np.split(points, ends, axis=1), self._shapes, strict=True)
        return [part.reshape(len(points), *shape) for part, shape in parts]

    def _function(self, logp: Variable, *data: Variable) -> Callable[..., Array]:
        inputs = [*self._model.value_vars, *data]
        evaluate = batch_function(inputs, [logp], self.block.observations, logp=True)

        def function(points: Array, *data: Array) -> Array:
            (found,) = evaluate(*self._split(points), *data)
            return np.where(np.isfinite(found), found, -np.inf)

        return function

    @_kept
    def log_posterior(self) -> Callable[..., Array]:
        """Prior times likelihood, with the Jacobian: it integrates to the evidence."""
        return self._function(self._model.logp())

    @_kept
    def log_natural(self) -> Callable[..., Array]:
        """The same without the Jacobian: the density of the parameters as they were declared."""
        return self._function(self._model.logp(jacobian=False))

    @_kept
    def log_likelihood(self) -> Callable[..., Array]:
        return self._function(data_logp(self._model))

    @_kept
    def log_likelihood_of(self) -> Callable[..., Array]:
        """Of other data, which follow the points: an array for each observed variable."""
        data = {variable: variable.type() for variable in self.block.observed}
        return self._function(
            data_logp(self.block.add_to(pm.Model(model=None), data)), *data.values()
        )

    @_kept
    def _backward(self) -> Callable[..., list[Array]]:
        model = self._model
        return batch_function(model.value_vars, model.replace_rvs_by_values(self.block.free))

    def natural(self, points: Array) -> dict[str, Array]:
        found = self._backward(*self._split(points))
        return {variable.name: x for variable, x in zip(self.block.free, found, strict=True)}

    @_kept
    def _forward(self) -> Callable[..., list[Array]]:
        transforms = [self._model.rvs_to_transforms[variable] for variable in self.block.free]
        graphs = [
            v if transform is None else transform.forward(v, *v.owner.inputs)
            for v, transform in zip(self.block.free, transforms, strict=True)
        ]
        return batch_function(self.block.free, graphs)

    def unbounded(self, values: Mapping[str, Array]) -> Array:
        """The inverse of ``natural``. A value out of bounds gives NaN."""
        found = self._forward(*(values[variable.name] for variable in self.block.free))
        return np.hstack([x.reshape(len(x), -1) for x in found])


def data_logp(model: Model) -> Variable:
    """As ``model.datalogp``, which fails on a Potential of ``pymc.dims``."""
    potentials = model.logp(model.potentials) if model.potentials else 0.0
    return model.observedlogp + potentials


def flattened(values: Mapping[str, Array]) -> Array:
    return np.hstack([x.reshape(len(x), -1) for x in values.values()])
