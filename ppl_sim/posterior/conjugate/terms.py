"""Read a distribution's parameter as a power of elements of one free variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.scalar as scalar
from pytensor.compile.ops import ViewOp
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ppl_sim.inputs.graph import Array, Variable, interpreter, is_constant, value_of
from ppl_sim.posterior.conjugate.solution import NoMatch, require

_REARRANGING = (ViewOp, DimShuffle, Reshape, SpecifyShape, Subtensor, AdvancedSubtensor)
_POWERS = {scalar.Reciprocal: -1.0, scalar.Sqrt: 0.5, scalar.Sqr: 2.0}


@dataclass(frozen=True)
class Term:
    """``factor * base.flat[index] ** power``, where the base is a variable or its exponential."""

    variable: Variable
    index: Array
    factor: Array
    power: float = 1.0
    exponential: bool = False

    @property
    def plain(self) -> bool:
        """Whether it is the variable's elements themselves."""
        return self.power == 1 and not self.exponential and bool(np.all(self.factor == 1))

    def raised(self, power: float) -> "Term":
        require(self.factor > 0)
        return replace(self, factor=self.factor**power, power=self.power * power)

    def totals(self, data: Array, *columns: Any) -> list[Array]:
        """Each column's sum over the observations that use each element of the variable."""
        size, index = int(np.prod(shape_of(self.variable))), spread(self.index, data.shape).ravel()
        return [np.bincount(index, spread(c, data.shape).ravel(), size) for c in columns]


def spread(values: Any, shape: Sequence[int]) -> Array:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise NoMatch from None


def constant(expression: Variable) -> Array:
    require(is_constant(expression))
    value = value_of(expression).astype(float)
    require(np.isfinite(value))
    return value


def shape_of(variable: Variable) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    node = variable.owner
    require(isinstance(node.op, RandomVariable))
    shapes = [_shape(parameter) for parameter in node.inputs[2:]]
    core = shapes[0][len(shapes[0]) - node.op.ndim_supp :] if shapes else ()
    if hasattr(size := node.inputs[1], "ndim"):
        return (*constant(size).astype(int).tolist(), *core)
    return tuple(np.broadcast_shapes(*shapes))


def _shape(expression: Variable) -> tuple[int, ...]:
    static = expression.type.shape
    return tuple(constant(expression).shape if None in static else static)


def prior_constants(variable: Variable, expressions: Sequence[Variable]) -> list[Array]:
    """A prior's parameters, with an entry for each element of its variable."""
    return [spread(constant(e), shape_of(variable)).ravel() for e in expressions]


def term_of(expression: Variable, free: Sequence[Variable]) -> Term:
    if expression in free:
        shape = shape_of(expression)
        return Term(expression, np.arange(np.prod(shape, dtype=int)).reshape(shape), np.ones(shape))
    require(expression.owner is not None)
    op, inputs = expression.owner.op, expression.owner.inputs
    if isinstance(op, _REARRANGING):
        require(all(is_constant(other) for other in inputs[1:]))
        term, move = term_of(inputs[0], free), interpreter(inputs[:1], [expression])
        return replace(
            term, index=move(term.index * 1.0)[0].astype(int), factor=move(term.factor)[0]
        )
    require(isinstance(op, Elemwise))
    return _elementwise(type(op.scalar_op), inputs, free)


def _elementwise(kind: type, inputs: Sequence[Variable], free: Sequence[Variable]) -> Term:
    if kind in (scalar.Mul, scalar.TrueDiv):
        return _product(inputs, [1, -1] if kind is scalar.TrueDiv else [1] * len(inputs), free)
    term = term_of(inputs[0], free)
    if kind is scalar.Identity:
        return term
    if kind is scalar.Neg:
        return replace(term, factor=-term.factor)
    if kind is scalar.Exp:
        require(term.power == 1, not term.exponential, np.ptp(term.factor) == 0)
        return Term(term.variable, term.index, np.ones(term.index.shape), term.factor.flat[0], True)
    require(term.exponential or _positive(term.variable))  # sqrt(x**2) is x only if x > 0
    if kind is scalar.Pow:
        power = constant(inputs[1])
        require(power.size == 1)
        return term.raised(power.item())
    powers = {**_POWERS, scalar.Abs: 1.0, scalar.Sign: 0.0}
    require(kind in powers)
    return term.raised(powers[kind])


def _product(inputs: Sequence[Variable], powers: Sequence[int], free: Sequence[Variable]) -> Term:
    factor, terms = np.ones(()), []
    for expression, power in zip(inputs, powers, strict=True):
        if is_constant(expression):
            value = constant(expression)
            require(power == 1 or np.all(value != 0))
            factor = factor * value**power
        else:
            term = term_of(expression, free)
            terms.append(term if power == 1 else term.raised(power))
    first = terms[0]
    for term in terms:
        require(term.variable is first.variable, term.exponential == first.exponential)
        require(term.index == first.index)
        factor = factor * term.factor
    power_sum = sum(term.power for term in terms)
    return replace(first, index=spread(first.index, factor.shape), factor=factor, power=power_sum)


def _positive(variable: Variable) -> bool:
    return getattr(variable.owner.op, "name", "") in (
        "gamma",
        "exponential",
        "invgamma",
        "half_flat",
    )
