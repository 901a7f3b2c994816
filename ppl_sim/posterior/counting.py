"""How many observations lie behind a block, and what one of them is."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pymc.distributions.distribution import PartialObservedRV
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum

from ppl_sim.inputs.arrivals.likelihood import ArrivalsRV
from ppl_sim.inputs.graph import (
    Array,
    Variable,
    batch_function,
    is_constant,
    parents,
    untransposed,
    value_of,
)
from ppl_sim.inputs.likelihood import Observed
from ppl_sim.posterior.blocks import Block

_LONG = 10  # values in a lone vector, beyond which it is taken for a series


class Count(NamedTuple):
    number: float
    one: str  # what one observation is


class Potentials(NamedTuple):
    """Those of a block that are more than constraints."""

    of_data: dict[Variable, int]  # with a term for each of so many observations
    others: list[Variable]


def potentials_of(block: Block, draws: Mapping[str, Array]) -> Potentials:
    """One holds data if it has more terms than there are numbers in its parameters."""
    found = Potentials({}, [])
    for potential in block.potentials:
        terms, given = potential, parents([potential], block.free)
        while terms.owner and isinstance(terms.owner.op, Sum):
            terms = terms.owner.inputs[0]
        if not given or parents([terms], block.observed):
            continue
        (values,) = batch_function(given, [terms])(*(draws[v.name][:20] for v in given))
        if not np.ptp(values, axis=0).any():
            continue
        if values[0].size > sum(draws[v.name][0].size for v in given):
            found.of_data[potential] = values[0].size
        else:
            found.others.append(potential)
    return found


def count_observations(block: Block, in_potentials: Mapping[Variable, int]) -> Count:
    counts = [_count(block.plain, variable) for variable in block.plain.observed]
    counts += [Count(size, f"a term of {x.name}") for x, size in in_potentials.items()]
    one = ", or ".join(x.one for x in counts) + ", in the present proportions" * (len(counts) > 1)
    return Count(float(sum(x.number for x in counts)), one)


def _count(block: Block, named: Variable) -> Count:
    node, data, label = untransposed(named).owner, block.data(named), named.name
    op, support = node.op, getattr(node.op, "ndim_supp", 0) or 0
    name = getattr(op, "name", "") or ""
    if isinstance(op, ArrivalsRV):
        return Count(len(data), f"a period of {label}")
    if name.endswith("multinomial"):
        return Count(data.sum(), f"a trial of {label}")
    if name in ("binomial", "beta_binomial") and is_constant(node.inputs[2]):
        trials = value_of(node.inputs[2])
        return Count(trials.sum() * (data.size // max(trials.size, 1)), f"a trial of {label}")
    if name == "poisson" and np.any((exposure := _exposure(node.inputs[2])) != 1):
        return Count(np.broadcast_to(exposure, data.shape).sum(), f"a unit of exposure of {label}")
    if isinstance(op, PartialObservedRV):
        seen = ~value_of(node.inputs[1])
        return Count(float(seen.any(axis=tuple(range(-support, 0))).sum()), f"a value of {label}")
    if is_series(op) or (support == data.ndim == 1 and data.size > _LONG):
        return Count(float(np.prod(data.shape[: data.ndim - support + 1])), f"a step of {label}")
    one = f"a {'row' if support else 'value'} of {label}"
    if Observed(block.source, named).censored.any():
        one += ", whether or not it is censored"
    return Count(float(np.prod(data.shape[: data.ndim - support])), one)


def is_series(op: object) -> bool:
    return type(op).__module__ == "pymc.distributions.timeseries"


def _exposure(mean: Variable) -> Array:
    """The known factor of a count's mean, as in ``days * rate`` or ``exp(log_days + effect)``."""
    if is_constant(mean):
        return value_of(mean)
    operation, inputs = _operation(mean)
    if operation == "Mul":
        return np.asarray(np.prod(np.broadcast_arrays(*map(_exposure, inputs)), axis=0))
    if operation == "TrueDiv" and is_constant(inputs[1]):
        return np.asarray(_exposure(inputs[0]) / value_of(inputs[1]))
    return np.exp(_offset(inputs[0])) if operation == "Exp" else np.ones(())


def _offset(predictor: Variable) -> Array:
    """A single known number is as likely to be an intercept, so only arrays count."""
    if is_constant(predictor):
        return found if (found := value_of(predictor)).size > 1 else np.zeros(())
    operation, inputs = _operation(predictor)
    return np.asarray(sum(map(_offset, inputs)) if operation == "Add" else 0.0)


def _operation(x: Variable) -> tuple[str, list[Variable]]:
    while isinstance(x.owner.op, DimShuffle) and x.owner.inputs[0].ndim == 0:
        x = x.owner.inputs[0]
    return type(getattr(x.owner.op, "scalar_op", None)).__name__, x.owner.inputs
