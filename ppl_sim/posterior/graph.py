"""Read and evaluate PyTensor graphs without a compiler.

Compiling a graph takes seconds. Where it is evaluated a few times, or once for many points,
PyTensor's Python back end is done sooner.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors, graph_replace, rewrite_graph, vectorize_graph
from pytensor.xtensor import as_xtensor

type Array = NDArray[Any]
type Variable = Any  # a PyTensor variable
type Model = Any  # a PyMC model

PYTHON = "FAST_COMPILE"
_AS_WRITTEN = pytensor.compile.mode.Mode(linker="py", optimizer=None)
_BATCH_ELEMENTS = 2**18


def value_of(variable: Variable) -> Array:
    """The value of an expression that holds no random variable."""
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    if isinstance(variable, SharedVariable):
        return np.asarray(variable.get_value())
    return np.asarray(pytensor.function([], as_tensors([variable])[0], mode=_AS_WRITTEN)())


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


def batch_function(
    inputs: Sequence[Variable], outputs: Sequence[Variable], width: int = 1
) -> Callable[..., list[Array]]:
    """The outputs as a function of the inputs, with one more leading axis on each of both.

    As in PyMC, a log density at invalid parameters is minus infinity. ``width`` is roughly the
    size of the largest array that one point needs, and bounds how many are taken at a time.
    """
    cores = [pt.tensor(dtype=v.type.dtype, shape=v.type.shape) for v in inputs]
    stand_ins = {
        v: as_xtensor(core, dims=v.type.dims) if hasattr(v.type, "dims") else core
        for v, core in zip(inputs, cores, strict=True)
    }
    graphs = [stand_ins.get(output, output) for output in outputs]
    graphs = as_tensors(graph_replace(graphs, stand_ins, strict=False))
    stable = ("canonicalize", "stabilize", "local_check_parameter_to_ninf_switch")
    graphs = rewrite_graph(graphs, include=stable, clone=True)

    batches = [pt.tensor(dtype=core.dtype, shape=(None, *core.type.shape)) for core in cores]
    vectorised = vectorize_graph(graphs, dict(zip(cores, batches, strict=True)))
    function = pytensor.function(batches, vectorised, mode=_AS_WRITTEN, on_unused_input="ignore")
    step = max(1, _BATCH_ELEMENTS // max(width, 1))

    def piece(values: Sequence[Array]) -> list[Array]:
        with np.errstate(all="ignore"):
            found = function(*(np.asarray(v, c.dtype) for v, c in zip(values, cores, strict=True)))
        return [  # an output that depends on no input has no leading axis yet
            np.broadcast_to(f, (len(values[0]), *np.shape(f)[np.ndim(f) - graph.ndim :]))
            for f, graph in zip(found, graphs, strict=True)
        ]

    def evaluate(*values: Array) -> list[Array]:
        pieces = [piece([v[i : i + step] for v in values]) for i in range(0, len(values[0]), step)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    return evaluate
