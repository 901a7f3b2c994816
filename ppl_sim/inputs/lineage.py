"""What each variable of a study's model is computed from, and its value at given draws."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.graph.traversal import walk
from pytensor.tensor.random.op import RandomVariable

from ppl_sim.core.groups import families_of, labels_of
from ppl_sim.core.naming import OBSERVED, UNOBSERVED
from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model, Variable, batch_function, generators_in, value_of
from ppl_sim.inputs.interpretation import VaryingShapeError
from ppl_sim.inputs.study_models import Part, check_randomness_is_named, models_in


class Lineage:
    """All by name. Among candidates, a name stands for the variable of each that has it."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts, models = parts, list(models_in(parts))
        self.free = {v.name for one in models for v in one.free_RVs}
        self.deterministics = list(dict.fromkeys(v.name for m in models for v in m.deterministics))
        self.streams = {name: v.name for one in models for name, v in streams_in(one).items()}
        self.data = {name: value_of(v) for one in models for name, v in _data_in(one).items()}
        self.sources = cache(self._sources)

    def _sources(self, name: str) -> frozenset[str]:
        """The variable, and those that it is computed from, as far back as the free ones."""
        if name in self.free and name not in self.deterministics:
            return frozenset([name])
        return frozenset([name, *self._parents(name)])

    def sources_of(self, names: Iterable[str]) -> set[str]:
        return {source for name in names for source in self.sources(name)}

    def behind_priors(self, names: Iterable[str]) -> dict[str, str]:
        """What acts on the variables only through a fit, each with the free one that it acts on."""
        found: dict[str, str] = {}
        for variable in sorted(self.sources_of(names) & self.free):
            waiting = [variable]
            while waiting:
                new = sorted(self._parents(waiting.pop()) - found.keys())
                found |= dict.fromkeys(new, variable)
                waiting += [name for name in new if name in self.free]
        return found

    def check_randomness(self, names: Iterable[str]) -> None:
        """Refuse what rests on a distribution that has no draws, as pm.do can put in."""
        sources = self.sources_of(names)
        for one in models_in(self.parts):
            if generators_in([v for v in one.deterministics if v.name in sources], one.basic_RVs):
                check_randomness_is_named([one])

    def _parents(self, name: str) -> set[str]:
        owners = [one for one in models_in(self.parts) if name in one.named_vars]
        return {parent for one in owners for parent in named_parents(one, one.named_vars[name])}

    def evaluate(self, name: str, draws: xr.Dataset, data: Mapping[str, Array]) -> Array:
        """A Deterministic or a pm.Data at each draw; NaN where the draw's candidate lacks it."""
        part = next(x for x in self.parts if any(name in m.named_vars for m in models_in([x])))
        pieces = [
            (rows, _evaluate(model, name, draws, rows, data))
            for model, rows in models_at(part, draws, name)
            if name in model.named_vars and rows.any()
        ]
        if len(pieces) == 1 and pieces[0][0].all():
            return pieces[0][1]
        found = np.full((draws.sizes["draw"], *(pieces[0][1].shape[1:] if pieces else ())), np.nan)
        for rows, values in pieces:
            found[rows] = values
        return found


def streams_in(model: Model) -> dict[str, Variable]:
    """The observed variables. One with missing values also goes by its declared name."""
    found = {}
    for variable in model.observed_RVs:
        declared = variable.name.removesuffix(OBSERVED)
        if declared + UNOBSERVED in model.named_vars and declared in model.named_vars:
            found[declared] = variable
        found[variable.name] = variable
    return found


def _data_in(model: Model) -> dict[str, Variable]:
    """These include the variables that pm.do has fixed."""
    data = set(model.data_vars)
    return {name: variable for name, variable in model.named_vars.items() if variable in data}


def named_parents(model: Model, variable: Variable) -> dict[str, Variable]:
    """Those with no random variable between, other than any that only say how many to draw."""
    names, stops = {v: name for name, v in model.named_vars.items()}, set(model.basic_RVs)

    def inputs(found: Variable) -> list[Variable]:
        node = found.owner
        if node is None or (found in stops and found is not variable):
            return []
        sized = isinstance(node.op, RandomVariable) or (
            isinstance(node.op, SymbolicRandomVariable) and node.op.extended_signature
        )
        size = node.op.size_param(node) if sized else None
        return [x for x in node.inputs if x is not size]

    return {names[v]: v for v in walk([variable], inputs) if v in names and v is not variable}


def models_at(part: Part, draws: xr.Dataset, wanted: str) -> Iterator[tuple[Model, Array]]:
    """Each candidate, and which of the draws take it."""
    if not isinstance(part, Candidates):
        yield part, np.ones(draws.sizes["draw"], bool)
        return
    family, candidates = families_of(draws).get(part.name, ("", []))
    if candidates != list(part.models):
        raise _mismatch(f"a choice between {listing(part.models)}", wanted)
    for index, model in enumerate(part.models.values()):
        yield model, draws[family].values == index


def given_values(
    model: Model,
    variable: Variable,
    draws: xr.Dataset,
    rows: Array,
    data: Mapping[str, Array],
) -> dict[Variable, Array]:
    """At some draws, the free variables that one is computed from, and those of ``data``."""
    labels, found = labels_of(draws), {}
    for name, parent in named_parents(model, variable).items():
        if name in data:
            found[parent] = data[name] if rows.all() else data[name][rows]
        elif parent in model.free_RVs:
            if name not in labels:
                raise _mismatch(name, variable.name)
            found[parent] = draws[labels[name]].values[rows]
    return found


def _evaluate(
    model: Model, name: str, draws: xr.Dataset, rows: Array, data: Mapping[str, Array]
) -> Array:
    variable = model.named_vars[name]
    if variable in model.free_RVs:  # in this candidate, though not in another
        return np.asarray(draws[labels_of(draws)[name]].values[rows])
    given = given_values(model, variable, draws, rows, data)
    for parent in set(named_parents(model, variable).values()) & set(model.observed_RVs):
        given[parent] = at_each_draw(value_of(model.rvs_to_values[parent]), rows.sum())
    if not given:
        return at_each_draw(value_of(variable), rows.sum())
    width = max(x.size for x in (*(x[0] for x in given.values()), *map(value_of, model.data_vars)))
    try:
        return batch_function(list(given), [variable], width)(*given.values())[0]
    except VaryingShapeError as error:
        raise PplSimError(
            f"{name} cannot be given to the simulator, because its shape varies from draw to draw. "
            f"Have the simulator take {listing(v.name for v in given)} and compute it."
        ) from error
    except (ValueError, IndexError, AssertionError) as error:
        raise PplSimError(
            f"{name} cannot be computed from the posterior's draws and the model's data as they "
            f"are now ({str(error).partition('\n')[0]}). Give every pm.Data that it depends on a "
            "shape that suits the others."
        ) from error


def at_each_draw(value: Any, draws: int) -> Array:
    return np.broadcast_to(value, (draws, *np.shape(value)))


def _mismatch(missing: str, name: str) -> PplSimError:
    return PplSimError(
        f"The model's {name} needs {missing}, which the posterior does not have. Pass the model "
        "that the posterior was fitted with."
    )
