"""A likelihood for values that were rounded, or cut off at a limit, when they were recorded."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.utils import normalize_size_param

from ppl_sim.inputs.graph import Variable


class RecordedRV(SymbolicRandomVariable):
    """The quantity rounded to the nearest multiple of ``resolution``, and at most ``limit``."""

    extended_signature = "(),(),()->()"
    _print_name = ("Recorded", "\\operatorname{Recorded}")

    @classmethod
    def rv_op(
        cls, quantity: Variable, resolution: Any, limit: Any, *, size: Any = None
    ) -> Variable:
        resolution, limit = (pt.as_tensor(x, dtype="float64") for x in (resolution, limit))
        size = normalize_size_param(size)
        quantity = change_dist_size(quantity, limit.shape if rv_size_is_none(size) else size)
        inputs = value, step, most = quantity.type(), resolution.type(), limit.type()
        recorded = pt.minimum(pt.switch(step > 0, pt.round(value / step) * step, value), most)
        return cls(list(inputs), [recorded.astype(quantity.dtype)])(quantity, resolution, limit)


class Recorded(Distribution):
    """A value at its limit means that the quantity was at least that.

    ``pm.Censored`` cannot round, and finds the upper tail by subtraction, which fails far out.
    """

    rv_type = RecordedRV
    rv_op = RecordedRV.rv_op

    @classmethod
    def dist(cls, quantity: Variable, resolution: float, limit: Any, **kwargs: Any) -> Variable:
        return super().dist([quantity, resolution, limit], **kwargs)


@_change_dist_size.register(RecordedRV)
def _resized(op: RecordedRV, rv: Variable, new_size: Any, expand: bool = False) -> Variable:
    size = (*new_size, *rv.shape) if expand else new_size
    return RecordedRV.rv_op(*rv.owner.inputs, size=size)


@_support_point.register(RecordedRV)
def _typical(op: RecordedRV, rv: Variable, quantity: Variable, *_: Variable) -> Variable:
    return pm.distributions.distribution.support_point(quantity)


def _hazard(total: Variable) -> tuple[Variable, Variable]:
    return -pt.expm1(-total), pt.exp(-total)


def _normal(z: Variable) -> tuple[Variable, Variable]:
    return pt.erfc(-z / np.sqrt(2)) / 2, pt.erfc(z / np.sqrt(2)) / 2


# P(X < x) and P(X >= x), each precise where it is small.
_TAILS: dict[str, Callable[..., tuple[Variable, Variable]]] = {
    "exponential": lambda x, scale: _hazard(x / scale),
    "weibull": lambda x, shape, scale: _hazard((x / scale) ** shape),
    "gamma": lambda x, shape, scale: (
        pt.gammainc(shape, x / scale),
        pt.gammaincc(shape, x / scale),
    ),
    "normal": lambda x, mu, sigma: _normal((x - mu) / sigma),
    "lognormal": lambda x, mu, sigma: _normal((pt.log(x) - mu) / sigma),
    "poisson": lambda x, mu: (pt.gammaincc(x, mu), pt.gammainc(x, mu)),
    "negative_binomial": lambda x, n, p: (pt.betainc(n, x, p), pt.betainc(x, n, 1 - p)),
}


def _tails(quantity: Variable, x: Variable) -> tuple[Variable, Variable]:
    node = quantity.owner
    formula, parameters = _TAILS[node.op.name], node.op.dist_params(node)
    if node.op.name == "normal":
        return formula(x, *parameters)
    # The formulas have no gradient at zero, and a switch would pass that on.
    below, above = formula(pt.switch(x > 0, x, 1), *parameters)
    return pt.switch(x > 0, below, 0), pt.switch(x > 0, above, 1)


@_logprob.register(RecordedRV)
def _log_likelihood(
    op: RecordedRV, values: Any, quantity: Variable, resolution: Variable, limit: Variable, **_: Any
) -> Variable:
    (value,) = values
    censored = value >= limit
    below, above = _tails(quantity, value - resolution / 2)
    if pt.get_underlying_scalar_constant_value(resolution) == 0:
        tail = pt.log(pt.switch(censored, above, 1))
        return pt.switch(censored, tail, pm.logp(quantity, value, warn_rvs=False))
    below_next, above_next = _tails(quantity, value + resolution / 2)
    cell = pt.switch(below < 0.5, below_next - below, above - above_next)
    return pt.log(pt.switch(censored, above, cell))
