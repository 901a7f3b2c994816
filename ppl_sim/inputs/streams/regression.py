"""Work out one observation of a likelihood that depends on pm.Data.

Whatever has no entry for each observation is found once for each draw, from the data in hand. So
a covariate that the graph centres on its own mean is centred as it was in the fit.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from keyword import iskeyword
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.type import TensorType

from ppl_sim.core.naming import OBSERVED, last_part
from ppl_sim.inputs.graph import (
    Array,
    Variable,
    batch_function,
    detached,
    generators_in,
    interpreter,
    parents,
    random_function,
    value_of,
)
from ppl_sim.inputs.hurdle import peeled
from ppl_sim.inputs.likelihood import Observed, labels_in, numpy_family
from ppl_sim.inputs.lineage import at_each_draw
from ppl_sim.inputs.streams.conditional import Conditional, Covariate, Parameters
from ppl_sim.inputs.streams.formulas import formula
from ppl_sim.inputs.streams.iid import quantity_of
from ppl_sim.inputs.streams.inversion import ONE_SHAPE, VARIATES, Variate, with_hurdle

_TRIALS = 7  # observations at which the result is compared with the model


class _Graph:
    """It is made a function anew in each process."""

    def __init__(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], *details: Any
    ) -> None:
        self._graph, self._details = detached(inputs, outputs), details

    def __getstate__(self) -> dict[str, Any]:
        return {"_graph": self._graph, "_details": self._details}

    @cached_property
    def _function(self) -> Any:
        return (
            random_function(*self._graph)
            if generators_in(self._graph[1])
            else interpreter(*self._graph)
        )


class _GraphParameters(_Graph):
    """For what `formula` cannot write. Its details are the outputs' dimensions."""

    def __call__(self, covariates: Sequence[Covariate], held: Sequence[Any]) -> Parameters:
        cores = self._graph[0]
        fixed = [
            np.asarray(x, v.dtype) for x, v in zip(held, cores[len(covariates) :], strict=False)
        ]

        def parameters(**given: Any) -> list[Any]:
            rows = []
            for x, core in zip(covariates, cores, strict=False):
                value = (
                    given.pop(x.keyword)
                    if x.keyword in given or x.default is None
                    else held[x.default]
                )
                row = np.asarray(x.codes[value] if x.codes else value, float)
                if row.shape != x.shape or not np.array_equal(row, row.astype(core.dtype)):
                    raise ValueError(
                        f"{x.keyword} was declared with values of the type {core.dtype}"
                    )
                rows.append(
                    row.astype(core.dtype).reshape((1,) * (core.ndim - row.ndim) + row.shape)
                )
            if given:
                raise TypeError(given)
            found = zip(self._function(*rows, *fixed), self._details, strict=True)
            return [np.reshape(x, np.shape(x)[np.ndim(x) - core :]).tolist() for x, core in found]

        return parameters


class _GraphVariates(_Graph):
    """Each call has a generator of its own, however many numbers the last one took."""

    def __call__(self, rng: np.random.Generator) -> Variate:
        cores = self._graph[0]

        def variate(*parameters: Any) -> Any:
            values = [np.array(x, ndmin=v.ndim) for x, v in zip(parameters, cores, strict=True)]
            if any(np.isnan(x).any() for x in values):
                raise ValueError("a parameter is NaN")
            (found,) = self._function(rng, *values)[0]
            return found if found.ndim else found.item()

        return variate


class Regressed(NamedTuple):
    stream: Conditional
    held: list[Array]  # what it holds fixed at each draw
    # Whether a scenario's covariates would move a summary of them, which the fit must settle.
    summarised: bool


def conditional_sampler(
    observed: Observed, given: Mapping[Variable, Array], data: Sequence[Variable]
) -> Regressed | None:
    """None if the ``data`` are no covariates.

    ``given`` has the free variables and the pm.Data that the likelihood depends on, at each draw.
    """
    if not data or not observed.data.ndim or set(observed.given) & set(observed.model.observed_RVs):
        return None
    try:
        return _RowModel(observed, given, data).sampler()
    except (ValueError, IndexError, AssertionError, NotImplementedError, AttributeError, TypeError):
        return None


class _RowModel:
    def __init__(
        self, observed: Observed, given: Mapping[Variable, Array], data: Sequence[Variable]
    ) -> None:
        self._observed, self._set = observed, list(given.values())
        node = observed.variable.owner
        self._size = len(
            value_of(node.inputs[1]) if isinstance(node.op, PartialObservedRV) else observed.data
        )
        quantity, self._given = quantity_of(observed, list(given))
        self._quantity, self._hurdle = peeled(quantity)
        self._family = numpy_family(self._quantity, self._given)
        if self._family in VARIATES:
            owner = self._quantity.owner
            self._leaves = list(owner.inputs[2:])
        else:
            self._one = change_dist_size(self._quantity, (1,))
            self._leaves = self._fixed_inputs(self._one)
        self._leaves += self._hurdle
        used = parents(self._leaves, self._given)
        self._data = {
            core: (variable.name, given[variable])
            for variable, core in zip(given, self._given, strict=True)
            if variable in data
            and core in used
            and value_of(variable).shape[:1] in ((), (self._size,))
        }
        self._values = [
            at_each_draw(value_of(variable), len(x)) if core in self._data and core.ndim else x
            for (variable, x), core in zip(given.items(), self._given, strict=True)
        ]

    def _fixed_inputs(self, variable: Variable) -> list[Variable]:
        """The parameters of all the random operations behind it."""
        random = [
            x
            for x in ancestors([variable], self._given)
            if x not in self._given and x.owner and generators_in([x], self._given)
        ]
        inputs = dict.fromkeys(x for one in random for x in one.owner.inputs if x not in random)
        return [
            x
            for x in inputs
            if isinstance(x.type, TensorType)
            and (x.ndim or parents([x], self._given))
            and not isinstance(x, Constant)
        ]

    def sampler(self) -> Regressed | None:
        if not self._data:
            return None
        tensors = [
            x for x in ancestors(self._leaves, self._given) if isinstance(x.type, TensorType)
        ]
        cores, graphs = detached(self._given, tensors)
        point = [np.asarray(x[0], core.dtype) for x, core in zip(self._values, cores, strict=True)]
        self._first = dict(
            zip(tensors, map(np.asarray, interpreter(cores, graphs)(*point)), strict=True)
        )
        rows, held = self._split()
        values = self._held_values(held, self._values)
        as_set = self._held_values(held, [x[:1] for x in self._set])
        summarised = not all(map(np.allclose, as_set, (x[:1] for x in values)))
        covariates = self._covariates(values)
        dimensions = [self._dimensions(x) for x in self._leaves]
        shapes = {x: found.shape[1:] for x, found in zip(held, values, strict=False)}
        outputs = list(zip(self._leaves, dimensions, strict=True))
        written = formula(covariates, shapes, len(values) - len(held), outputs)
        rules: list[Any] = [written] if written else []
        for rule in *rules, _GraphParameters([*covariates, *held], self._leaves, *dimensions):
            if self._agrees(rule(list(covariates.values()), [x[0] for x in values]), covariates):
                name = self._observed.name.removesuffix(OBSERVED)
                stream = Conditional(name, tuple(covariates.values()), rule, self._variates(rows))
                return Regressed(stream, values, summarised)
        return None

    def _dimensions(self, leaf: Variable) -> int:
        """Of its value for one observation."""
        shape = self._first[leaf].shape
        return len(shape) - (shape[:1] in ((1,), (self._size,)))

    def _split(self) -> tuple[set[Variable], dict[Variable, bool]]:
        """What follows from one observation's covariates, and what is held beside it.

        One that is held is marked if it is laid over the observations.
        """
        rows, held = set(self._data), dict[Variable, bool]()
        scalars = {x for x in rows if not x.ndim}
        for node in toposort(self._leaves, blockers=self._given):
            (output, *others), touched = node.outputs, rows & set(node.inputs)
            if others or output not in self._first or not touched:
                continue
            if touched <= scalars and self._size not in self._first[output].shape:
                scalars.add(output)
            elif self._size not in self._first[output].shape:
                continue
            rows.add(output)
            for x in node.inputs:
                if x in self._first and x not in rows and (x.ndim or not isinstance(x, Constant)):
                    held[x] = held.get(x, False) or isinstance(node.op, Elemwise)
        return rows, held | {x: True for x in self._leaves if x not in rows}

    def _held_values(self, held: dict[Variable, bool], given: list[Array]) -> list[Array]:
        firsts, alike = [], [pt.as_tensor(np.array(True))]
        for x, laid in held.items():
            firsts.append(x[:1] if laid and self._first[x].shape[:1] == (self._size,) else x)
            if firsts[-1] is not x:
                alike.append(pt.all(pt.eq(x, firsts[-1][0])))
        width = max((self._first[x].size for x in held), default=1)
        same, *found = batch_function(self._given, [pt.all(alike), *firsts], width)(*given)
        if not same.all():
            raise ValueError("an array that is no pm.Data differs by observation")
        return found

    def _covariates(self, held: list[Array]) -> dict[Variable, Covariate]:
        """Those whose data all have one value take that by default, which is added to ``held``."""
        found, names = {}, [name for name, _ in self._data.values()]
        prefix = f"{last_part(self._observed.name)}_"
        for core, (name, values) in self._data.items():
            labels, default = labels_in(self._observed.model, name), None
            keyword = last_part(name) if labels is None else last_part(name).removeprefix(prefix)
            keyword = name if [last_part(x) for x in names].count(last_part(name)) > 1 else keyword
            keyword += "_" * (keyword == "size" or iskeyword(keyword))
            one = values[:, 0] if core.ndim else values
            distinct = values[:1] if not values.strides[0] else values
            if labels is None and (not core.ndim or np.all(distinct == distinct[:, :1])):
                default = len(held)
                held.append(one)
            codes = None if labels is None else {x: i for i, x in enumerate(labels.tolist())}
            found[core] = Covariate(keyword, one.shape[1:], codes, default)
        return dict(sorted(found.items(), key=lambda pair: pair[1].keyword))

    def _agrees(self, parameters: Parameters, covariates: Mapping[Variable, Covariate]) -> bool:
        for row in np.linspace(0, self._size - 1, _TRIALS).astype(int):
            given = {}
            for core, x in covariates.items():
                value = self._first[core][row] if core.ndim else self._first[core]
                given[x.keyword] = list(x.codes)[int(value)] if x.codes else value
            for found, leaf in zip(parameters(**given), self._leaves, strict=True):
                whole = self._first[leaf]
                own = whole[row] if whole.shape[:1] == (self._size,) else whole
                if np.size(found) != own.size or not np.allclose(
                    np.ravel(found), own.ravel(), 1e-6, 0
                ):
                    return False
        return True

    def _variates(self, rows: set[Variable]) -> Callable[[np.random.Generator], Variate]:
        make: Callable[[np.random.Generator], Variate]
        if self._family not in VARIATES:
            make = _GraphVariates(
                self._leaves[: len(self._leaves) - len(self._hurdle)], [self._one]
            )
        else:
            cores = self._quantity.owner.op.ndims_params
            if any(self._dimensions(x) != n for x, n in zip(self._leaves, cores, strict=False)):
                raise ValueError("an observation has several values")
            one_shape = self._family == "GammaRV" and self._leaves[0] not in rows
            make = VARIATES[ONE_SHAPE if one_shape else str(self._family)]
        return partial(with_hurdle, make) if self._hurdle else make
