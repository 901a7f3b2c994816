"""One variate of a likelihood, for likelihoods that are the same for every observation."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.dims.distributions.censored import DimCensoredRV
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import SpecifyShape

from ppl_sim.core.naming import OBSERVED
from ppl_sim.errors import PplSimError
from ppl_sim.inputs.graph import (
    Array,
    Variable,
    batch_function,
    detached,
    generators_in,
    random_function,
)
from ppl_sim.inputs.hurdle import peeled
from ppl_sim.inputs.likelihood import Observed, numpy_family
from ppl_sim.inputs.streams.samplers import HurdleSampler, Sampler

_TRIAL_DRAWS = 3


class GraphSampler:
    """Draws from any likelihood by running its graph. It is built anew in each process."""

    def __init__(self, quantity: Variable, given: list[Variable]) -> None:
        self._axes = max(quantity.ndim - (quantity.owner.op.ndim_supp or 0), 1)
        size = pt.lscalar()
        resized = change_dist_size(quantity, (size, *[1] * (self._axes - 1)))
        self._graph = detached([size, *given], [resized])

    @cached_property
    def _draw(self) -> Any:
        return random_function(*self._graph)

    def __getstate__(self) -> dict[str, Any]:
        return {"_axes": self._axes, "_graph": self._graph}

    def __call__(self, rng: np.random.Generator, size: int, *values: Any) -> Array:
        (found,) = self._draw(rng, size, *values)
        if found.shape[: self._axes] != (size, *[1] * (self._axes - 1)):
            raise ValueError("the parameters have a shape of their own")
        return np.asarray(found.reshape(size, *found.shape[self._axes :]))


def common_sampler(
    observed: Observed, draws: Mapping[Variable, Array]
) -> tuple[str | Sampler, list[Array]]:
    """A sampler, or its key in ``SAMPLERS``, and its parameters at each draw.

    ``draws`` has the free variables that the likelihood depends on, and any pm.Data to replace.
    """
    if any(variable in observed.model.observed_RVs for variable in observed.given):
        raise _differs(observed)
    try:
        return _common_sampler(observed, *quantity_of(observed, list(draws)), list(draws.values()))
    except (ValueError, IndexError, AssertionError) as error:
        raise _differs(observed) from error
    except (NotImplementedError, AttributeError, TypeError) as error:
        raise PplSimError(
            f"{observed.name} cannot be an input stream, because its likelihood cannot be drawn "
            "from. Give a CustomDist a `dist` or `random` function, or have the simulator take "
            f"the parameters ({_names(observed)}) and `rng`."
        ) from error


def quantity_of(observed: Observed, given: list[Variable]) -> tuple[Variable, list[Variable]]:
    """What was measured, before any of it went missing, and its inputs, on plain tensors."""
    variable = observed.variable
    if isinstance(variable.owner.op, PartialObservedRV | DimCensoredRV):
        variable = variable.owner.inputs[0]
    variable = Observed(observed.model, variable).quantity
    if hasattr(variable.type, "dims"):
        given, (variable,) = detached(given, [variable])
        while isinstance(variable.owner.op, DimShuffle | SpecifyShape):
            variable = variable.owner.inputs[0]
    return variable, given


def _common_sampler(
    observed: Observed, quantity: Variable, given: list[Variable], values: list[Array]
) -> tuple[str | Sampler, list[Array]]:
    excess, hurdle = peeled(quantity)
    if hurdle:
        key, found = _common_sampler(observed, excess, given, values)
        return HurdleSampler(str(key)), found + [
            _shared(observed, x, 0, given, values) for x in hurdle
        ]
    node = quantity.owner

    def parameters() -> list[Array]:
        return [
            _shared(observed, expression, core, given, values)
            for expression, core in zip(node.inputs[2:], node.op.ndims_params, strict=True)
        ]

    if given and (family := numpy_family(quantity, given)):
        return family, parameters()
    try:
        return _tried(GraphSampler(quantity, given), values), values
    except (ValueError, AssertionError):
        plain = isinstance(node.op, RandomVariable) and not generators_in(node.inputs[2:], given)
        if not (given and plain):
            raise
    # Its parameters have an entry for each observation, which may yet be all the same.
    shared = parameters()
    inputs = [pt.tensor(dtype=x.dtype, shape=x.shape[1:]) for x in shared]
    rng = pytensor.shared(np.random.default_rng(0))
    one = node.op.make_node(rng, None, *inputs).outputs[1]
    return _tried(GraphSampler(one, inputs), shared), shared


def _tried(sampler: GraphSampler, values: list[Array]) -> GraphSampler:
    for size in 2, 3:  # parameters with an entry for each observation cannot fit both
        sampler(np.random.default_rng(0), size, *(x[0] for x in values))
    return sampler


def _shared(
    observed: Observed, expression: Variable, core: int, given: list[Variable], values: list[Array]
) -> Array:
    """A parameter at each draw, provided that all observations have the same one."""
    first = expression[(0,) * (expression.ndim - core)]
    same = pt.all(pt.eq(expression, first) | pt.isnan(first))
    width = (
        1 if all(expression.type.broadcastable[: expression.ndim - core]) else observed.data.size
    )
    found, alike = batch_function(given, [first, same], width)(*values)
    if not alike.all():
        raise _differs(observed)
    return found


def is_iid(observed: Observed, draws: Mapping[str, Array]) -> bool:
    if getattr(observed.variable.owner.op, "ndim_supp", 0):
        return False
    try:
        free = [v for v in observed.given if v in observed.model.free_RVs]
        common_sampler(observed, {v: draws[v.name][:_TRIAL_DRAWS] for v in free})
    except PplSimError:
        return False
    return True


def _names(observed: Observed) -> str:
    return ", ".join(v.name for v in observed.given if v in observed.model.free_RVs)


def _differs(observed: Observed) -> PplSimError:
    if observed.name.endswith(OBSERVED):
        return PplSimError(
            f"{observed.name.removesuffix(OBSERVED)} cannot be an input stream, because its "
            "likelihood has parameters that differ by observation, and some of its values are "
            "missing. Drop those rows, which say nothing of the parameters, and declare every "
            "covariate with pm.Data."
        )
    return PplSimError(
        f"{observed.name} cannot be an input stream, because its likelihood has parameters that "
        "differ by observation, and not just through a pm.Data with a row for each. Declare every "
        "covariate and index with pm.Data, and the stream takes them by name. Or have the "
        f"simulator take the parameters ({_names(observed)}) and `rng`, and draw from them."
    )
