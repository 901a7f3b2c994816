"""One variate of a likelihood, for likelihoods that are the same for every observation."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.graph import Array, Variable, batch_function, detached, parents, random_function
from ppl_sim.inputs.likelihood import Observed, numpy_family
from ppl_sim.inputs.streams.samplers import Sampler

_TRIAL_DRAWS = 3


class GraphSampler:
    """Draws from any likelihood by running its graph. It is built anew in each process."""

    def __init__(self, observed: Observed, given: list[Variable]) -> None:
        op = observed.quantity.owner.op
        self._axes = max(observed.quantity.ndim - (op.ndim_supp or 0), 1)
        size = pt.lscalar()
        resized = change_dist_size(observed.quantity, (size, *[1] * (self._axes - 1)))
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
    observed: Observed, draws: Mapping[str, Array]
) -> tuple[str | Sampler, list[Array]]:
    """A sampler, or its key in ``SAMPLERS``, and its parameters at each draw."""
    node = observed.quantity.owner
    given = parents(node.inputs, observed.model.basic_RVs)
    if any(variable in observed.model.observed_RVs for variable in given):
        raise _differs(observed)
    values = [draws[variable.name] for variable in given]
    if given and (family := numpy_family(observed.quantity, given)):
        parameters = [
            _shared(observed, expression, core, given, values)
            for expression, core in zip(node.inputs[2:], node.op.ndims_params, strict=True)
        ]
        return family, parameters
    try:
        sampler = GraphSampler(observed, given)
        for size in 2, 3:  # parameters with an entry for each observation cannot fit both
            sampler(np.random.default_rng(0), size, *(x[0] for x in values))
    except (ValueError, AssertionError) as error:
        raise _differs(observed) from error
    except (NotImplementedError, AttributeError, TypeError) as error:
        raise PplSimError(
            f"{observed.name} cannot be an input stream, because its likelihood cannot be drawn "
            "from. Give a CustomDist a `dist` or `random` function, or have the simulator take "
            f"the parameters ({_names(observed)}) and `rng`."
        ) from error
    return sampler, values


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
        common_sampler(observed, {n: x[:_TRIAL_DRAWS] for n, x in draws.items()})
    except PplSimError:
        return False
    return True


def _names(observed: Observed) -> str:
    return ", ".join(v.name for v in observed.given if v in observed.model.free_RVs)


def _differs(observed: Observed) -> PplSimError:
    return PplSimError(
        f"{observed.name} cannot be an input stream, because its likelihood has parameters that "
        "differ by observation, so there is no one distribution to draw from. Have the simulator "
        f"take the parameters ({_names(observed)}) and `rng`, and draw from them."
    )
