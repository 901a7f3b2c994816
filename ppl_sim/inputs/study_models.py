"""What may be passed as ``model``: a PyMC model, Candidates, or a list of these."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pymc.model.core import BaseModel
from pytensor.graph import ancestors

from ppl_sim.core.groups import family_variable
from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.bambi_models import refuse_bambi_model, warn_of_centred_intercept
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Model, Variable, detached, generators_in, random_function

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
    draw = random_function(*detached(model.value_vars, model.replace_rvs_by_values([variable])))
    start, rng = model.initial_point(random_seed=0), np.random.default_rng(0)
    point = [start[value.name] for value in model.value_vars]
    first, *rest = (draw(rng, *point)[0] for _ in range(_TRIALS))
    return not all(np.array_equal(first, other, equal_nan=True) for other in rest)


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
