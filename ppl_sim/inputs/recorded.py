"""Likelihoods for values that were rounded, cut off at a limit, or known only within bounds."""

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
from ppl_sim.inputs.hurdle import peeled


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


class BracketedRV(SymbolicRandomVariable):
    """The quantity itself. A datum says that it lies from there to ``upper``, inclusive."""

    extended_signature = "(),()->()"
    _print_name = ("Bracketed", "\\operatorname{Bracketed}")

    @classmethod
    def rv_op(cls, quantity: Variable, upper: Any, *, size: Any = None) -> Variable:
        upper, size = pt.as_tensor(upper, dtype="float64"), normalize_size_param(size)
        quantity = change_dist_size(quantity, upper.shape if rv_size_is_none(size) else size)
        inputs = [quantity.type(), upper.type()]
        return cls(inputs, [inputs[0].copy()])(quantity, upper)


class Bracketed(Distribution):
    rv_type = BracketedRV
    rv_op = BracketedRV.rv_op

    @classmethod
    def dist(cls, quantity: Variable, upper: Any, **kwargs: Any) -> Variable:
        return super().dist([quantity, upper], **kwargs)


@_change_dist_size.register(RecordedRV)
@_change_dist_size.register(BracketedRV)
def _resized(op: Any, rv: Variable, new_size: Any, expand: bool = False) -> Variable:
    return op.rv_op(*rv.owner.inputs, size=(*new_size, *rv.shape) if expand else new_size)


@_support_point.register(RecordedRV)
@_support_point.register(BracketedRV)
def _typical(op: Any, rv: Variable, quantity: Variable, *_: Variable) -> Variable:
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
    excess, hurdle = peeled(quantity)
    if hurdle:
        (below, above), (chance, _) = _tails(excess, x - hurdle[1]), hurdle
        return chance * (x > 0) + (1 - chance) * below, chance * (x <= 0) + (1 - chance) * above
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


@_logprob.register(BracketedRV)
def _log_chance(
    op: BracketedRV, values: Any, quantity: Variable, upper: Variable, **_: Any
) -> Variable:
    (value,) = values
    exact, endless = pt.eq(value, upper), pt.isinf(upper)
    # Where a formula is not used, it is given values at which it has a gradient.
    end = pt.switch(endless, 2 * pt.abs(value) + 1, upper + int(quantity.dtype.startswith("int")))
    (below, above), (below_end, above_end) = _tails(quantity, value), _tails(quantity, end)
    cell = pt.switch(endless, above, pt.switch(below < 0.5, below_end - below, above - above_end))
    density = pm.logp(quantity, pt.switch(exact, value, end).astype(quantity.dtype), warn_rvs=False)
    return pt.switch(exact, density, pt.log(pt.switch(exact, 1, cell)))
