"""A positive quantity that starts at a known least value, or is sometimes exactly zero."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.utils import normalize_size_param

from ppl_sim.inputs.graph import Variable


class HurdleRV(SymbolicRandomVariable):
    """0 where the Bernoulli variable ``zero`` is 1, and otherwise ``minimum`` plus the excess."""

    extended_signature = "(),(),()->()"
    _print_name = ("Hurdle", "\\operatorname{Hurdle}")

    @classmethod
    def rv_op(cls, excess: Variable, zero: Variable, minimum: Any, *, size: Any = None) -> Variable:
        minimum, size = pt.as_tensor(minimum).astype(excess.dtype), normalize_size_param(size)
        size = excess.shape if rv_size_is_none(size) else size
        excess, zero = change_dist_size(excess, size), change_dist_size(zero, size)
        inputs = value, flag, least = excess.type(), zero.type(), minimum.type()
        return cls(list(inputs), [pt.switch(flag, 0, least + value)])(excess, zero, minimum)


class Hurdle(Distribution):
    """PyMC's own have no Weibull and no least value, and cannot be rounded or censored."""

    rv_type = HurdleRV
    rv_op = HurdleRV.rv_op

    @classmethod
    def dist(cls, excess: Variable, chance: Any, minimum: float, **kwargs: Any) -> Variable:
        return super().dist([excess, pm.Bernoulli.dist(chance), minimum], **kwargs)


def peeled(quantity: Variable) -> tuple[Variable, list[Variable]]:
    """The excess, and the chance of a zero and the least value; or any other quantity alone."""
    if not isinstance(quantity.owner.op, HurdleRV):
        return quantity, []
    excess, zero, minimum = quantity.owner.inputs
    return excess, [zero.owner.inputs[2], minimum]


@_change_dist_size.register(HurdleRV)
def _resized(op: HurdleRV, rv: Variable, new_size: Any, expand: bool = False) -> Variable:
    return HurdleRV.rv_op(*rv.owner.inputs, size=(*new_size, *rv.shape) if expand else new_size)


@_support_point.register(HurdleRV)
def _typical(
    op: HurdleRV, rv: Variable, excess: Variable, _: Variable, minimum: Variable
) -> Variable:
    return minimum + pm.distributions.distribution.support_point(excess)


@_logprob.register(HurdleRV)
def _log_likelihood(
    op: HurdleRV, values: Any, excess: Variable, zero: Variable, minimum: Variable, **_: Any
) -> Variable:
    (value,), chance = values, zero.owner.inputs[2]
    # A switch would pass on the gradient of the density at zero, which may have none.
    is_zero = pt.eq(value, 0) & (chance > 0)
    positive = pm.logp(excess, pt.switch(is_zero, 1, value - minimum), warn_rvs=False)
    return pt.switch(is_zero, pt.log(pt.switch(is_zero, chance, 1)), pt.log1p(-chance) + positive)
