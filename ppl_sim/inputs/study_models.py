"""What may be passed as ``model``: a PyMC model, Candidates, or a list of these."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pymc.model.core import BaseModel
from pytensor.graph import ancestors

from ppl_sim.core.groups import SAMPLE_DIMS, family_variable
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.inputs.bambi_models import refuse_bambi_model, warn_of_centred_intercept
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import (
    Array,
    Model,
    Variable,
    detached,
    generators_in,
    is_constant,
    random_function,
    value_of,
)

type Part = Model | Candidates

_TRIALS = 500  # enough to see a rare event


def parts_of(model: Any) -> list[Part]:
    """The independent parts, checked to have no name in common."""
    parts = list(model) if isinstance(model, list | tuple) else [model]
    for part in parts:
        refuse_bambi_model(part)
        if not isinstance(part, BaseModel | Candidates):
            raise PplSimError(
                "The model must be a pymc.Model, ps.Candidates, or a list of these; got a "
                f"{type(part).__name__}. If these are draws from a posterior, pass them to "
                "ps.simulate, or to ps.run as posterior=."
            )
    if not parameter_names(parts):
        raise PplSimError(
            "The model has no parameters, so there is no input uncertainty to carry. Give at "
            "least one quantity a prior."
        )
    taken: set[str] = set()
    for part in parts:
        names = {name for one in models_in([part]) for name in one.named_vars}
        if shared := names & taken:
            raise PplSimError(
                f"More than one model in the list has a variable named {listing(sorted(shared))}. "
                "Rename one; or, if they are the same quantity, declare them in one model."
            )
        taken |= names
    coords: dict[str, Any] = {}
    for one in models_in(parts):
        warn_of_centred_intercept(one)
        for dim, labels in one.coords.items():
            if not np.array_equal(coords.setdefault(dim, labels), labels):
                raise PplSimError(f"The models give {dim!r} different coords. Rename one of them.")
    return parts


def check_parameters_share_a_tree(parts: list[Part]) -> None:
    """Say before sampling what would keep the draws of a variable out of the posterior."""
    for name in set(parameter_names(parts)) & set(SAMPLE_DIMS):
        warn(
            f"The variable {name!r} is left out of the posterior, where that is the name of a "
            "dimension. Rename it."
        )
    _check_lengths_agree(list(models_in(parts)))
    for part in parts:
        if isinstance(part, Candidates):
            _check_shapes_agree(part)


def _check_lengths_agree(models: list[Model]) -> None:
    """A dimension with no labels takes its longest length, and the shorter ones are padded."""
    lengths, of_free = defaultdict[str, set[int]](set), set()
    for one in models:
        for variable in *one.free_RVs, *one.deterministics:
            for dim in filter(None, one.named_vars_to_dims.get(variable.name, ())):
                if one.coords[dim] is None and is_constant(length := one.dim_lengths[dim]):
                    lengths[dim].add(int(value_of(length)))
                    if variable in one.free_RVs:
                        of_free.add(dim)
    for dim, found in lengths.items():
        if dim in of_free and len(found) > 1:
            raise PplSimError(
                f"The models give {dim!r} different lengths, {min(found)} and {max(found)}. "
                "Rename it in one of them."
            )


def check_randomness_is_named(parts: list[Part]) -> None:
    """A fit would hold any other randomness at one draw, and so lose its variance unseen."""
    for one in models_in(parts):
        data = {v.name: one.rvs_to_values[v] for v in one.observed_RVs}
        if random := [name for name, values in data.items() if generators_in([values])]:
            raise PplSimError(
                f"The data of {random[0]} are random, as a Minibatch is. Observe all the data."
            )
        for variable in *one.potentials, *one.deterministics:
            if generators_in([variable], one.basic_RVs) and _varies(one, variable):
                raise PplSimError(
                    f"{variable.name} depends on a random variable that the model does not name. "
                    "Declare any `.dist()` whose value it uses as a named variable. pm.logp of an "
                    "expression such as `dist + 1` hides one too: use pm.CustomDist(dist=...)."
                )


def _varies(model: Model, variable: Variable) -> bool:
    """At fixed parameters. A random variable may be in a graph only to lend it a shape."""
    draw = _at_the_start(model, variable)
    first, *rest = (draw() for _ in range(_TRIALS))
    return not all(np.array_equal(first, other, equal_nan=True) for other in rest)


def _at_the_start(model: Model, variable: Variable) -> Callable[[], Array]:
    """A function that gives the variable's value at the model's initial point."""
    draw = random_function(*detached(model.value_vars, model.replace_rvs_by_values([variable])))
    start, rng = model.initial_point(random_seed=0), np.random.default_rng(0)
    point = [start[value.name] for value in model.value_vars]
    return lambda: draw(rng, *point)[0]


def _check_shapes_agree(candidates: Candidates) -> None:
    """A name stands for one array in the posterior, whichever candidate a draw takes."""
    for name in parameter_names([candidates]):
        owners = {
            label: one
            for label, one in candidates.models.items()
            if one.named_vars.get(name) in {*one.free_RVs, *one.deterministics}
        }
        if len(owners) < 2 or not any(one.named_vars[name].ndim for one in owners.values()):
            continue
        shapes = {}
        for label, one in owners.items():
            with suppress(Exception):  # the fit says what is wrong with such a variable
                shapes[label] = np.shape(_at_the_start(one, one.named_vars[name])())
        if len(set(shapes.values())) > 1:
            found = ", ".join(f"{shape} in {label!r}" for label, shape in shapes.items())
            raise PplSimError(
                f"{name} has different shapes in the candidates: {found}. Rename one of them."
            )


def models_in(parts: list[Part]) -> Iterator[Model]:
    for part in parts:
        yield from part.models.values() if isinstance(part, Candidates) else [part]


def parameter_names(parts: list[Part]) -> list[str]:
    """The variables that a fit will put in the posterior."""
    names = [v.name for one in models_in(parts) for v in (*one.free_RVs, *one.deterministics)]
    names += [family_variable(part.name) for part in parts if isinstance(part, Candidates)]
    return list(dict.fromkeys(names))


def derived_from(parts: list[Part], name: str) -> list[str]:
    """The Deterministics that are computed from a variable."""
    return [
        variable.name
        for one in models_in(parts)
        if name in one.named_vars
        for variable in one.deterministics
        if variable.name != name and one[name] in ancestors([variable], one.basic_RVs)
    ]
