"""Write a small graph as plain Python, which is many times quicker for one observation.

The graph is run on arrays of names. Each operation on those adds a line to the source.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import CAReduce, Elemwise

from ppl_sim.inputs.graph import Array, Variable
from ppl_sim.inputs.streams.conditional import Covariate, Formula

_MOST_TERMS = 300  # beyond which NumPy is quicker
_SIGNS = {
    "Add": "+",
    "Sub": "-",
    "Mul": "*",
    "TrueDiv": "/",
    "LT": "<",
    "GT": ">",
    "LE": "<=",
    "GE": ">=",
    "EQ": "==",
    "NEQ": "!=",
}
_IN_MATH = "Exp", "Log", "Log1p", "Expm1", "Sqrt", "Sin", "Cos", "Tanh", "Erf", "Erfc"
_FORMS = {
    **{name: f"math.{name.lower()}({{}})" for name in _IN_MATH},
    "Pow": "math.pow({}, {})",
    "GammaLn": "math.lgamma({})",
    "Neg": "-{}",
    "Abs": "abs({})",
    "Sqr": "{0} * {0}",
    "Reciprocal": "1 / {}",
    "Sigmoid": "(1 + math.tanh({0} / 2)) / 2",
    "Softplus": "max({0}, 0) + math.log1p(math.exp(-abs({0})))",
    "Maximum": "max({}, {})",
    "Minimum": "min({}, {})",
    "Clip": "min(max({}, {}), {})",
    "Switch": "{1} if {0} else {2}",
    "Second": "{1}",
    "Identity": "{}",
}
# Their own implementations work on arrays of any objects.
_REARRANGING = ("DimShuffle", "Subtensor", "Join", "Reshape", "SpecifyShape", "Dot")


class _Name(str):
    """Of a number in the source."""

    write: Callable[[str], "_Name"]

    def __add__(self, other: Any) -> "_Name":
        return self.write(f"{self} + {other}")

    def __mul__(self, other: Any) -> "_Name":
        return self.write(f"{self} * {other}")


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def name(self, text: str) -> _Name:
        found = _Name(text)
        found.write = self.write
        return found

    def write(self, expression: str) -> _Name:
        if len(self.lines) > _MOST_TERMS:
            raise NotImplementedError
        self.lines.append(f"_v{len(self.lines)} = {expression}")
        return self.name(f"_v{len(self.lines) - 1}")

    def elements(self, text: str, shape: tuple[int, ...]) -> Array:
        found = np.empty(shape, object)
        for place in np.ndindex(shape):
            found[place] = self.name("".join([text, *(f"[{i}]" for i in place)]))
        return found

    def each(self, form: Callable[..., str], *arrays: Any) -> Array:
        found = np.frompyfunc(lambda *x: self.write(form(*x)), len(arrays), 1)(*arrays)
        return found if isinstance(found, np.ndarray) else self.elements(found, ())

    def index(self, number: str) -> str:
        """Python would count a negative one from the end."""
        return self.write(f"int({number}) if {number} >= 0 and {number} % 1 == 0 else [][0]")


def formula(
    covariates: dict[Variable, Covariate],
    held: dict[Variable, tuple[int, ...]],
    defaults: int,
    outputs: Sequence[tuple[Variable, int]],
) -> Formula | None:
    """None if the graph has an operation that cannot be written.

    ``held`` has the shapes of the values that are fixed at a draw, which are followed by so many
    ``defaults``. Each output comes with its dimensions for one observation.
    """
    writer, names = _Writer(), {variable: f"_h{i}" for i, variable in enumerate(held)}
    known: dict[Variable, Any] = {}

    def value(variable: Variable, literal: bool = False) -> Any:
        if variable in known:
            return known[variable]
        if variable in names:
            return writer.elements(names[variable], held[variable])
        if literal:
            return variable.data
        return writer.each(lambda x: repr(x) if np.isfinite(x) else f"float('{x}')", variable.data)

    try:
        for place, (variable, x) in enumerate(covariates.items()):
            known[variable] = _argument(writer, x, place).reshape(
                (1,) * (variable.ndim - len(x.shape)) + x.shape
            )
        for node in toposort([x for x, _ in outputs], blockers=[*covariates, *held]):
            if type(node.op).__name__.startswith("AdvancedSubtensor") and node.inputs[0] in names:
                whole, *indices = node.inputs
                found = _indexed(writer, node, names[whole], held[whole], list(map(value, indices)))
            else:
                found = _applied(writer, node, value)
            known[node.outputs[0]] = found
        results = [_as_source(value(x), core) for x, core in outputs]
    except (NotImplementedError, ValueError, TypeError, AttributeError, IndexError, AssertionError):
        return None
    keywords = [
        x.keyword if x.default is None else f"{x.keyword}=_h{x.default}"
        for x in covariates.values()
    ]
    arguments = ", ".join(["_codes", *(f"_h{i}" for i in range(len(held) + defaults))])
    body = "\n        ".join([*writer.lines, f"return {', '.join(results)},"])
    head = f"def bound({arguments}):\n    def parameters(*, {', '.join(keywords)}):"
    return Formula(f"{head}\n        {body}\n    return parameters")


def _argument(writer: _Writer, x: Covariate, place: int) -> Array:
    """A keyword that is one of the source's own names would hide it."""
    if len(x.shape) > 1 or not x.keyword.isidentifier():
        raise NotImplementedError
    if x.keyword.startswith("_") or x.keyword in (
        "math",
        "float",
        "int",
        "min",
        "max",
        "abs",
        "len",
    ):
        raise NotImplementedError
    if x.codes:
        return writer.elements(writer.write(f"_codes[{place}][{x.keyword}]"), ())
    if not x.shape:
        return writer.elements(writer.write(f"float({x.keyword})"), ())
    row = f"[*map(float, {x.keyword})] if len({x.keyword}) == {x.shape[0]} else float('a row')"
    return writer.elements(writer.write(row), x.shape)


def _indexed(
    writer: _Writer, node: Any, name: str, shape: tuple[int, ...], indices: list[Array]
) -> Array:
    """A held array at one observation's indices, which must be for its first axes."""
    kinds = getattr(node.op, "idx_list", ())
    if any(isinstance(x, slice) for x in kinds[: len(indices)]) or any(
        x != slice(None) for x in kinds[len(indices) :]
    ):
        raise NotImplementedError
    if any(x.size != 1 for x in indices) or any(v.dtype == "bool" for v in node.inputs[1:]):
        raise NotImplementedError
    row = writer.write(name + "".join(f"[{writer.index(x.item())}]" for x in indices))
    return writer.elements(row, shape[len(indices) :]).reshape(
        (1,) * max(x.ndim for x in indices) + shape[len(indices) :]
    )


def _applied(writer: _Writer, node: Any, value: Callable[..., Any]) -> Array:
    op = getattr(node.op, "core_op", node.op)
    kind, scalar = type(op).__name__, type(getattr(op, "scalar_op", None)).__name__
    if isinstance(op, Elemwise):
        if scalar == "Cast" and node.outputs[0].dtype.startswith("float"):
            return np.asarray(value(node.inputs[0]))
        if scalar not in _SIGNS and scalar not in _FORMS:
            raise NotImplementedError
        form = (
            _FORMS[scalar].format if scalar in _FORMS else lambda *x: f" {_SIGNS[scalar]} ".join(x)
        )
        return writer.each(form, *map(value, node.inputs))
    if isinstance(op, CAReduce) and scalar == "Add":
        return np.asarray(np.add.reduce(value(node.inputs[0]), axis=op.axis), object)
    if kind not in _REARRANGING:
        raise NotImplementedError
    arrays = [
        value(x, isinstance(x, Constant) and kind != "Dot" and x.ndim == 0) for x in node.inputs
    ]
    if kind == "Dot":
        return np.asarray(np.matmul(*arrays), object)
    storage: list[list[Any]] = [[None]]
    op.perform(node, arrays, storage)
    return np.asarray(storage[0][0], object)


def _as_source(names: Array, core: int) -> str:
    one = names.reshape(names.shape[names.ndim - core :])
    return f"[{', '.join(one)}]" if core == 1 else str(one.item())
