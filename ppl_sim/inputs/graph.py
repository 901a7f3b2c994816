"""Read the graph of a PyMC model, evaluate it and draw from it, without waiting for a compiler."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors, graph_replace, rewrite_graph
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.xtensor import as_xtensor
from pytensor.xtensor.shape import Transpose

from ppl_sim.inputs.interpretation import batch_interpreter
from ppl_sim.inputs.interpretation import interpreter as interpreter

type Array = NDArray[Any]
type Variable = Any  # a PyTensor variable
type Model = Any  # a PyMC model

_BATCH_ELEMENTS = 2**16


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


def untransposed(variable: Variable) -> Variable:
    """A random variable as it is drawn. ``pymc.dims`` may name it with its axes reordered."""
    while isinstance(variable.owner.op, Transpose | DimShuffle):
        variable = variable.owner.inputs[0]
    return variable


def has_flat_prior(variable: Variable) -> bool:
    op = untransposed(variable).owner.op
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


def plain_model(model: Model, variables: list[Variable]) -> Model:
    """Random variables and their data on plain tensors, in which distributions can be read.

    That is the model itself, unless they use ``pymc.dims``. A copy has no transforms or Potentials.
    """
    lowered = as_tensors(variables)
    if lowered == variables:
        return model
    plain = pm.Model(model=None)
    plain.coords.update(model.coords)
    for original, variable in zip(variables, lowered, strict=True):
        variable.name = original.name
        plain.add_named_variable(variable)
        if original in model.observed_RVs:
            plain.observed_RVs.append(variable)
            (plain.rvs_to_values[variable],) = as_tensors([model.rvs_to_values[original]])
        else:
            plain.free_RVs.append(variable)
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
    inputs: Sequence[Variable],
    outputs: Sequence[Variable],
    width: int = 1,
    *,
    logp: bool = False,
    likely: bool = False,
) -> Callable[..., list[Array]]:
    """The outputs as a function of the inputs, with one more leading axis on each of both.

    ``width`` is roughly the size of the largest array that one point needs, and bounds how many
    are taken at a time. With ``logp``, invalid parameters give minus infinity, as in PyMC;
    that is slow if the points were said to be ``likely`` ones.
    """
    cores, graphs = detached(inputs, outputs)
    function = batch_interpreter(cores, graphs, logp=logp, likely=likely)
    step = max(1, _BATCH_ELEMENTS // max(width, 1))

    def piece(values: Sequence[Array]) -> list[Array]:
        return function(*(np.asarray(v, c.dtype) for v, c in zip(values, cores, strict=True)))

    def evaluate(*values: Array) -> list[Array]:
        pieces = [piece([v[i : i + step] for v in values]) for i in range(0, len(values[0]), step)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    return evaluate
