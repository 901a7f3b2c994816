"""The log prior and the log likelihood of a study's models, at the draws in a tree."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import ancestors

from ppl_sim.core.groups import SAMPLE_DIMS, family_variable
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import (
    Array,
    Model,
    Variable,
    batch_function,
    is_constant,
    parents,
    value_of,
)
from ppl_sim.inputs.study_models import Part, models_in
from ppl_sim.posterior.blocks import Block, split
from ppl_sim.posterior.density import flattened

type Values = dict[str, Array]  # of variables, with the chains end to end

_MOST_TERMS = 20_000_000  # draws x observations; beyond that a likelihood is interpolated
_FEWEST_EXACT, _MOST_INTERPOLATED = 200, 8  # draws, and parameters


class Member(NamedTuple):
    """A model, and the draws that are its own: all of them, unless it is a candidate."""

    model: Model
    candidates: Candidates | None
    rows: Array
    values: Values


def members(parts: Sequence[Part], draws: xr.Dataset) -> Iterator[Member]:
    size = draws.sizes["chain"] * draws.sizes["draw"]

    def at(name: str, rows: Array) -> Array:
        values = draws[name].transpose(*SAMPLE_DIMS, ...).values
        return np.asarray(values.reshape(size, *values.shape[2:])[rows])

    for part in parts:
        rivals, chosen = None, np.zeros(size)
        if isinstance(part, Candidates):
            rivals, chosen = part, at(family_variable(part.name), np.arange(size))
        for index, model in enumerate(models_in([part])):
            if len(rows := np.flatnonzero(chosen == index)):
                values = {v.name: at(v.name, rows) for v in model.free_RVs if v.name in draws}
                yield Member(model, rivals, rows, values)


def pointwise(
    block: Block, variables: list[Variable], total: bool = False
) -> Callable[[Values], list[Array]]:
    """The log densities of variables as declared, with no Jacobian; or their ``total``."""
    stand_ins = {variable: variable.type() for variable in block.free}
    terms = block.add_to(pm.Model(model=None), stand_ins).logp(variables, jacobian=False, sum=total)
    width = block.observations if set(variables) - set(block.free) else 1
    function = batch_function(
        list(stand_ins.values()), [terms] if total else terms, width, logp=True, likely=True
    )
    return lambda values: function(*(values[variable.name] for variable in block.free))


def log_density_group(parts: Sequence[Part], draws: xr.Dataset) -> xr.Dataset:
    """What power-scaling needs, for each input. One without data has a likelihood of NaN."""
    shape = draws.sizes["chain"], draws.sizes["draw"]
    found: dict[str, Array] = {}
    with_data = set()
    for model, rivals, rows, values in members(parts, draws):
        for block in (x for x in split(model) if x.free):
            name = rivals.name if rivals else block.name
            sums = found.setdefault(name, np.zeros((2, shape[0] * shape[1])))
            if priors := _top_level(block):
                sums[0, rows] += pointwise(block, priors, total=True)(values)[0]
                sums[0, rows] += sum(_log_jacobian(block, v, values[v.name]) for v in priors)
            if block.observed or block.potentials:
                sums[1, rows] += _log_likelihood(block, values)
                with_data.add(name)
    for name in found.keys() - with_data:
        found[name][1] = np.nan
    stacked = np.stack(list(found.values()), axis=-1).reshape(2, *shape, -1)
    return xr.Dataset(
        {
            name: ((*SAMPLE_DIMS, "input"), x)
            for name, x in zip(("prior", "likelihood"), stacked, strict=True)
        },
        {**{dim: draws[dim].values for dim in SAMPLE_DIMS}, "input": list(found)},
        {"sample_dims": list(SAMPLE_DIMS)},
    )


def _top_level(block: Block) -> list[Variable]:
    """Those with priors of their own. A hierarchy's lower levels are its model of the groups.

    Scaling those would count the top level's prior twice (Kallioinen et al. 2024).
    """
    return [
        variable
        for variable in block.free
        if not (_is_lower_level(variable, block) or _is_offset(variable, block))
    ]


def _is_lower_level(variable: Variable, block: Block) -> bool:
    """A single number that depends on another is part of their joint prior, as a mean's may be."""
    depends = parents(variable.owner.inputs, block.source.basic_RVs)
    return bool(depends and variable.ndim)


def _log_jacobian(block: Block, variable: Variable, values: Array) -> Array | float:
    """A ready-made prior is scaled where its parameter has no bounds, since it is weak there.

    As declared, a power would pull it towards a flat prior, which for a spread or for many chances
    is far from weak.
    """
    transform = block.source.rvs_to_transforms[variable]
    if transform is None or not getattr(variable.tag, "ready_made", False):
        return 0.0
    with np.errstate(divide="ignore"):
        logs = np.log(values * (1 - values) if transform.name == "logodds" else values)
    return np.asarray(logs.reshape(len(values), -1).sum(axis=1))


def _is_offset(variable: Variable, block: Block) -> bool:
    """Whether it is a non-centred hierarchy's standard normals, which a scale multiplies."""
    node = variable.owner
    if not variable.ndim or getattr(node.op, "name", "") != "normal":
        return False
    if not all(
        is_constant(x) and np.all(value_of(x) == y)
        for x, y in zip(node.inputs[2:], (0, 1), strict=True)
    ):
        return False
    uses = [x for v in block.observed for x in v.owner.inputs] + block.potentials
    for found in ancestors([*uses, *(x for v in block.free for x in v.owner.inputs)], block.free):
        op = found.owner and found.owner.op
        if type(getattr(op, "scalar_op", getattr(op, "core_op", op))).__name__ in ("Mul", "Dot"):
            sources = [set(parents([x], block.free)) for x in found.owner.inputs]
            if {variable} in sources and any(x - {variable} for x in sources):
                return True
    return False


def _log_likelihood(block: Block, values: Values) -> Array:
    """With so many data that it is slow to compute, it is usually a quadratic too."""
    function = pointwise(block, [*block.observed, *block.potentials], total=True)
    x = flattened({v.name: values[v.name] for v in block.free}).astype(float)
    count = max(_MOST_TERMS // max(block.observations, 1), _FEWEST_EXACT)
    if 2 * count < len(x) and x.shape[1] <= _MOST_INTERPOLATED:
        some = np.linspace(0, len(x) - 1, count).astype(int)
        (exact,) = function({name: own[some] for name, own in values.items()})
        z = np.column_stack(
            [np.ones(len(x)), (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)]
        )
        first, second = np.triu_indices(z.shape[1])
        terms = z[:, first] * z[:, second]
        if np.isfinite(exact).all():
            fitted = terms @ np.linalg.lstsq(terms[some], exact)[0]
            if np.std(fitted[some] - exact) < 0.05 * exact.std():
                return np.asarray(fitted)
    return function(values)[0]
