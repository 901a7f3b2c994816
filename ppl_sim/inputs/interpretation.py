"""Evaluate a graph of plain tensors, with the values that PyTensor would give.

Compiling a graph takes seconds. Where it is evaluated a few times, or once for many points,
calling each operation's own Python implementation is done much sooner. Whatever that cannot do is
handed to PyTensor.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as scalar
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile import Mode, get_default_mode
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, graph_replace, rewrite_graph, vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import MethodNotDefined
from pytensor.link.vm import VMLinker
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise

type Array = NDArray[Any]
type Variable = Any  # a PyTensor variable
type Variables = Sequence[Variable]
type Function = Callable[..., list[Any]]

_ROUNDING = 1e-12  # the relative difference that reordering a formula's terms can explain
# Fused operations are quick only as machine code.
_PYTHON = Mode(VMLinker(use_cloop=False, c_thunks=False), "fast_run").excluding("fusion")
_NO_DENSITY = "local_check_parameter_to_ninf_switch"  # PyMC's rewrite, for invalid parameters

# PyTensor would call these once for each element.
_VECTORISED: dict[type, Callable[..., Any]] = {
    scalar.Add: lambda *terms: reduce(np.add, terms),
    scalar.Mul: lambda *terms: reduce(np.multiply, terms),
    scalar.Cast: lambda x: x,
    scalar.Identity: lambda x: x,
    scalar.Second: lambda a, b: np.broadcast_arrays(a, b)[1],
    scalar.Clip: np.clip,
    scalar.Reciprocal: lambda x: 1 / x,
    scalar.Softplus: lambda x: np.logaddexp(0, x),
    scalar.Log1mexp: lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}
# A graph of these alone has nothing to stabilise, and is spared the time of being rewritten.
_ARITHMETIC = (
    *(scalar.Add, scalar.Sub, scalar.Mul, scalar.TrueDiv, scalar.Reciprocal, scalar.Neg),
    *(scalar.Pow, scalar.Sqr, scalar.Sqrt, scalar.Abs, scalar.Sign, scalar.Clip, scalar.Switch),
    *(scalar.Cast, scalar.Identity, scalar.Second, scalar.BinaryBitOp, scalar.UnaryBitOp),
    *(scalar.LogicalComparison, scalar.FixedLogicalComparison),
)


class VaryingShapeError(ValueError):
    """Values at several points cannot be held in one array."""


def interpreter(inputs: Variables, outputs: Variables) -> Function:
    """The outputs as a function of the inputs, which may be any variables of their graph."""
    return _or_else(_stable(_walk, inputs, outputs), _by_pytensor(inputs, outputs))


def batch_interpreter(
    inputs: Variables, outputs: Variables, *, logp: bool, likely: bool
) -> Function:
    """The same, with one more leading axis on each. ``logp`` is for a model's log density.

    At ``likely`` points, such as a posterior's draws, that is spared the time of being rewritten.
    """
    if logp and not likely:
        rewrites = "canonicalize", "stabilize", _NO_DENSITY
        outputs = rewrite_graph(outputs, include=rewrites, clone=True)
    at_one_point = _by_pytensor(inputs, outputs, [_NO_DENSITY] if logp else [])
    return _or_else(
        _stable(_walk_batch, inputs, outputs, stabilised=logp),
        lambda *values: _stacked([at_one_point(*x) for x in zip(*values, strict=True)]),
    )


def _or_else(quick: Function, sure: Function) -> Function:
    def evaluate(*values: Any) -> list[Any]:
        try:
            return quick(*values)
        except Exception as error:
            try:
                return sure(*values)
            except type(error):  # a true fault, to which PyTensor adds pages about its graph
                raise error from None

    return evaluate


def _on_demand(build: Callable[[], Function]) -> Function:
    """A function that is built at its first call. If that fails, it is not tried again."""

    @cache
    def built() -> Function | Exception:
        try:
            return build()
        except Exception as error:
            return error

    def evaluate(*values: Any) -> list[Any]:
        if isinstance(function := built(), Exception):
            raise function.with_traceback(None)
        return function(*values)

    return evaluate


def _by_pytensor(inputs: Variables, outputs: Variables, rewrites: Sequence[str] = ()) -> Function:
    """PyTensor's own function: in Python, unless an operation has only a compiled form."""

    def build(mode: Mode) -> Any:
        roots, graphs = _cut(inputs, outputs)
        return pytensor.function(roots, graphs, mode.including(*rewrites), on_unused_input="ignore")

    in_python = _on_demand(lambda: build(_PYTHON))
    compiled = _on_demand(lambda: build(get_default_mode()))

    def evaluate(*values: Any) -> list[Any]:
        with np.errstate(all="ignore"):
            try:
                return in_python(*values)
            except (NotImplementedError, MethodNotDefined):
                return compiled(*values)

    return evaluate


def _cut(inputs: Variables, outputs: Variables) -> tuple[list[Variable], list[Variable]]:
    """A copy of the graph that begins at the inputs, so that no rewrite reaches behind them."""
    roots = {variable: variable.type() for variable in inputs}
    graphs = [roots.get(output, output) for output in outputs]
    return list(roots.values()), list(graph_replace(graphs, roots, strict=False))


def _stable(
    walk: Callable[[Variables, Variables], Function],
    inputs: Variables,
    outputs: Variables,
    *,
    stabilised: bool = False,
) -> Function:
    """The graph as written, corrected where PyTensor's rewrites give another value.

    They turn log(1 + exp(x)) into softplus(x), and much else. They also reorder terms, so a value
    that differs only by rounding stays as written: checkpoints know draws by their every bit.
    """
    delicate = any(
        isinstance(node.op, Elemwise) and not isinstance(node.op.scalar_op, _ARITHMETIC)
        for node in toposort(outputs, blockers=inputs)
    )

    def rewritten() -> Function:
        roots, graphs = _cut(inputs, outputs)
        rewrites = "canonicalize", "stabilize", "specialize"
        return walk(roots, rewrite_graph(graphs, include=rewrites, clone=True))

    as_written, stable = _on_demand(lambda: walk(inputs, outputs)), _on_demand(rewritten)

    def evaluate(*values: Any) -> list[Any]:
        found = as_written(*values)
        if stabilised:  # a density, in which a parameter that overflowed gives minus infinity
            if all(np.isfinite(x).all() for x in found):
                return found
            pairs = zip(found, stable(*values), strict=True)
            return [np.where(np.isfinite(x), x, other) for x, other in pairs]
        if delicate or any(map(_has_nan, found)):
            return list(map(_corrected, found, stable(*values)))
        return found

    return evaluate


def _has_nan(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f" and bool(np.isnan(value).any())


def _corrected(written: Any, stable: Any) -> Any:
    if not isinstance(written, np.ndarray) or written.dtype.kind != "f":
        return stable
    with np.errstate(all="ignore"):
        return np.where(np.isclose(written, stable, rtol=_ROUNDING, atol=0), written, stable)


def _walk(inputs: Variables, outputs: Variables) -> Function:
    steps = [(node, _step(node)) for node in toposort(outputs, blockers=inputs)]

    def evaluate(*values: Any) -> list[Any]:
        known = dict(zip(inputs, values, strict=True))

        def value(variable: Variable) -> Any:
            if variable in known:
                return known[variable]
            return variable.data if isinstance(variable, Constant) else variable.get_value()

        with np.errstate(all="ignore"):
            for node, step in steps:
                for output, found in zip(node.outputs, step(*map(value, node.inputs)), strict=True):
                    known.setdefault(output, found)
        return [value(output) for output in outputs]

    return evaluate


def _walk_batch(inputs: Variables, outputs: Variables) -> Function:
    batches = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in inputs}
    function = _walk(list(batches.values()), vectorize_graph(outputs, batches))

    def evaluate(*values: Array) -> list[Array]:
        return [  # an output that depends on no input has no leading axis yet
            np.broadcast_to(x, (len(values[0]), *np.shape(x)[np.ndim(x) - output.ndim :]))
            for x, output in zip(function(*values), outputs, strict=True)
        ]

    return evaluate


def _step(node: Any) -> Function:
    op = node.op
    if isinstance(op, Scan):
        raise NotImplementedError("only PyTensor's compiler stabilises the body of a scan")
    if isinstance(op, OpFromGraph):
        return _stable(_walk, op.inner_inputs, op.inner_outputs)
    if isinstance(op, Blockwise) and not (op.gufunc_spec or hasattr(op.core_op, "gufunc_spec")):
        return _looped(node)
    if isinstance(op, Elemwise) and (function := _VECTORISED.get(type(op.scalar_op))):
        dtype = node.outputs[0].dtype
        return lambda *values: [np.asarray(function(*(np.asarray(x, dtype) for x in values)))]

    variables = [*node.inputs, *node.outputs]
    storage: dict[Variable, list[Any]] = {variable: [None] for variable in variables}
    thunk = op.make_thunk(node, storage, {v: [True] for v in variables}, [], impl="py")

    def step(*values: Any) -> list[Any]:
        if isinstance(op, Elemwise) and len(values) > 1:
            # Vectorising a graph can lose the knowledge that an axis has length 1.
            values = tuple(_stretched(node.inputs, values))
        for variable, value in zip(node.inputs, values, strict=True):
            storage[variable][0] = value
        thunk()
        found = [storage[variable][0] for variable in node.outputs]
        for cell in storage.values():  # an operation may otherwise write into its last result
            cell[0] = None
        return found

    return step


def _stretched(variables: Variables, values: Sequence[Any]) -> Iterator[Any]:
    """Broadcast along the axes that PyTensor would refuse to."""
    full = np.broadcast_shapes(*map(np.shape, values))
    for variable, value in zip(variables, values, strict=True):
        shape = tuple(1 if n == 1 else m for n, m in zip(variable.type.shape, full, strict=True))
        yield value if shape == np.shape(value) else np.broadcast_to(value, shape)


def _looped(node: Any) -> Function:
    """An operation at each point. PyTensor's loop would stretch a short result to fit the first."""
    axes = node.op.batch_ndim(node)
    cores = [pt.tensor(dtype=v.dtype, shape=v.type.shape[axes:]) for v in node.inputs]
    function = _walk(cores, node.op.core_op.make_node(*cores).outputs)

    def step(*values: Array) -> list[Array]:
        batch = np.broadcast_shapes(*(x.shape[:axes] for x in values))
        full = [np.broadcast_to(x, batch + x.shape[axes:]) for x in values]
        found = _stacked([function(*(x[*at, ...] for x in full)) for at in np.ndindex(batch)])
        return [x.reshape(batch + x.shape[1:]) for x in found]

    return step


def _stacked(points: Sequence[Sequence[Any]]) -> list[Array]:
    """Each output's values at all the points."""
    columns = list(zip(*points, strict=True))
    if any(len(set(map(np.shape, column))) > 1 for column in columns):
        raise VaryingShapeError("its shape varies from draw to draw")
    return [np.array(column) for column in columns]
