"""Read and evaluate PyTensor graphs without a compiler.

Compiling a graph takes seconds. Where it is evaluated a few times, or once for many points,
calling each operation's own Python implementation is done much sooner.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as scalar
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, ancestors, graph_replace, rewrite_graph, vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.xtensor import as_xtensor

type Array = NDArray[Any]
type Variable = Any  # a PyTensor variable
type Model = Any  # a PyMC model

_BATCH_ELEMENTS = 2**16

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


def interpreter(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> Callable[..., list[Any]]:
    """The outputs as a function of the inputs, which may be any variables of their graph."""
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


def _step(node: Any) -> Callable[..., list[Any]]:
    op = node.op
    if isinstance(op, OpFromGraph):
        return interpreter(op.inner_inputs, op.inner_outputs)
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


def _stretched(variables: Sequence[Variable], values: Sequence[Any]) -> Iterator[Any]:
    """Broadcast along the axes that PyTensor would refuse to."""
    full = np.broadcast_shapes(*map(np.shape, values))
    for variable, value in zip(variables, values, strict=True):
        shape = tuple(1 if n == 1 else m for n, m in zip(variable.type.shape, full, strict=True))
        yield value if shape == np.shape(value) else np.broadcast_to(value, shape)


def value_of(variable: Variable) -> Array:
    """The value of an expression that holds no random variable."""
    return np.asarray(interpreter([], as_tensors([variable]))()[0])


def generators_in(variables: Sequence[Variable], given: Sequence[Variable] = ()) -> list[Variable]:
    """The sources of randomness that the variables have, once the ``given`` ones are known."""
    return [
        found
        for found in ancestors(variables, blockers=given)
        if isinstance(found, SharedVariable) and isinstance(found.type, RandomType)
    ]


def is_constant(variable: Variable) -> bool:
    return not generators_in([variable])


def has_flat_prior(variable: Variable) -> bool:
    op = variable.owner.op
    return getattr(getattr(op, "core_op", op), "name", "") in ("flat", "half_flat")


def random_function(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> Callable[..., list[Any]]:
    """Draws of the outputs, as a function of a NumPy generator and of the inputs."""
    sources = generators_in(outputs, inputs)
    evaluate = interpreter([*sources, *inputs], outputs)

    def draw(rng: np.random.Generator, *values: Any) -> list[Any]:
        # A random operation works on a copy of its generator, so each needs a new one.
        streams = [
            np.random.default_rng(key) for key in rng.integers(2**63, size=(len(sources), 2))
        ]
        return evaluate(
            *streams, *(np.asarray(x, v.dtype) for x, v in zip(values, inputs, strict=True))
        )

    return draw


def drawn_at_once(variables: list[Variable]) -> bool:
    """Whether many draws take one call; if not, they are made one by one."""
    nodes = (variable.owner for variable in variables)
    return all(
        isinstance(n.op, RandomVariable) and all(map(is_constant, n.inputs[1:])) for n in nodes
    )


def draw_forward(variables: list[Variable], size: int, rng: np.random.Generator) -> list[Array]:
    """Joint draws of random variables, with one leading axis."""
    if drawn_at_once(variables):
        resized = [change_dist_size(variable, (size,), expand=True) for variable in variables]
        return random_function([], resized)(rng)
    draw = random_function([], as_tensors(variables))
    return [np.stack(values) for values in zip(*(draw(rng) for _ in range(size)), strict=True)]


def as_tensors(outputs: Sequence[Variable]) -> list[Variable]:
    """Graphs built with ``pymc.dims`` hold labelled tensors, which cannot be evaluated as such."""
    plain = [getattr(output, "values", output) for output in outputs]
    if any(hasattr(variable.type, "dims") for variable in ancestors(plain)):
        return list(rewrite_graph(plain, include=("lower_xtensor",), clone=True))
    return plain


def parents(variables: Iterable[Variable], among: Iterable[Variable]) -> list[Variable]:
    """Those of ``among`` that the variables are, or depend on with none of ``among`` between."""
    stops = set(among)
    return [found for found in ancestors(list(variables), blockers=stops) if found in stops]


def detached(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """The graph from the inputs to the outputs alone, on plain tensors."""
    cores = [pt.tensor(dtype=v.type.dtype, shape=v.type.shape) for v in inputs]
    stand_ins = {
        v: as_xtensor(core, dims=v.type.dims) if hasattr(v.type, "dims") else core
        for v, core in zip(inputs, cores, strict=True)
    }
    graphs = [stand_ins.get(output, output) for output in outputs]
    return cores, as_tensors(graph_replace(graphs, stand_ins, strict=False))


def batch_function(
    inputs: Sequence[Variable], outputs: Sequence[Variable], width: int = 1, *, logp: bool = False
) -> Callable[..., list[Array]]:
    """The outputs as a function of the inputs, with one more leading axis on each of both.

    ``width`` is roughly the size of the largest array that one point needs, and bounds how many
    are taken at a time. With ``logp``, invalid parameters give minus infinity, as in PyMC.
    """
    cores, graphs = detached(inputs, outputs)
    if logp:
        stable = ("canonicalize", "stabilize", "local_check_parameter_to_ninf_switch")
        graphs = rewrite_graph(graphs, include=stable, clone=True)
    batches = [pt.tensor(dtype=core.dtype, shape=(None, *core.type.shape)) for core in cores]
    function = interpreter(batches, vectorize_graph(graphs, dict(zip(cores, batches, strict=True))))
    step = max(1, _BATCH_ELEMENTS // max(width, 1))

    def piece(values: Sequence[Array]) -> list[Array]:
        found = function(*(np.asarray(v, c.dtype) for v, c in zip(values, cores, strict=True)))
        return [  # an output that depends on no input has no leading axis yet
            np.broadcast_to(f, (len(values[0]), *np.shape(f)[np.ndim(f) - graph.ndim :]))
            for f, graph in zip(found, graphs, strict=True)
        ]

    def evaluate(*values: Array) -> list[Array]:
        pieces = [piece([v[i : i + step] for v in values]) for i in range(0, len(values[0]), step)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    return evaluate
