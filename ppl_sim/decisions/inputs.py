"""Which parameters make up each input."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.core.groups import DIRECTION, INFORMATION, SAMPLE_DIMS, STAND_INS
from ppl_sim.errors import PplSimError, suggestion
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.draws import DrawColumns
from ppl_sim.output_analysis.runs import Runs

type Groups = Mapping[str, str | Sequence[str]]

INTERACTIONS = "interactions"


class Input(NamedTuple):
    name: str
    columns: Array  # none if the simulator was given nothing of it
    sources: frozenset[str]  # the fitted blocks and forecasts behind it; empty if not known
    block: str | None  # the fitted one, if that is its only source
    labels: frozenset[str]  # of its parameters and forecasts
    whole: bool = True  # false if it has only some of what the simulator takes of a block

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.columns, axis=0).any())


def inputs_of(study: Runs, scenarios: Sequence[str], groups: Groups | None) -> list[Input]:
    """The groups given, and the default inputs for whatever those leave out."""
    forecasts, blocks = study.forecasts(*scenarios), study.record.inputs
    members = {
        name: [x for x in (*block.parameters, *block.derived) if x in study.variables]
        for name, block in blocks.items()
    }
    block_of = {label: name for name, labels in members.items() for label in labels}
    made = study.record.runs
    overridden = set.intersection(*map(made.overridden, scenarios)) if made else set()
    used = [label for label in study.used if label not in overridden]
    if not blocks:
        defaults = {label: [label] for label in used}
    elif any(x not in block_of and np.ptp(study.columns(x), axis=0).any() for x in used):
        # The simulator takes a Deterministic of several blocks, so any parameter may matter.
        defaults = {name: block.parameters for name, block in blocks.items()}
    else:
        defaults = {name: [x for x in labels if x in used] for name, labels in members.items()}

    chosen = _checked(groups, study, defaults)
    named = [x for labels in chosen.values() for x in labels if study.knows(x)]
    cut = dict.fromkeys(study.owner(x) for x in named if x not in study.variables)

    def apart(labels: Iterable[str]) -> list[str]:
        """A parameter of which a group names an element is taken element by element."""
        return [y for x in labels for y in (study.elements(x) if x in cut else [x])]

    block_of = {x: name for name, labels in members.items() for x in apart(labels)}

    def build(name: str, labels: Sequence[str], behind: Sequence[str] = ()) -> Input:
        found = [forecasts[x] if x in forecasts else study.columns(x) for x in labels]
        sources = {f"forecast {x}" if x in forecasts else block_of.get(x) for x in labels}
        sources |= set(behind)
        block = str(*sources) if len(sources) == 1 and sources <= blocks.keys() else None
        columns = np.hstack([directions_of(study, study, block, labels), *found])
        known = frozenset() if None in sources else frozenset(map(str, sources))
        whole = all(
            any(set(apart(x)) <= set(labels) for x in (defaults[one], blocks[one].parameters))
            for one in blocks
            if one in sources
        )
        return Input(name, columns, known, block, frozenset(labels), whole)

    chosen = {
        name: [y for x in own for y in apart([x]) if y == x or y not in named]
        for name, own in chosen.items()
    }
    listed = {label for labels in chosen.values() for label in labels}
    inputs = []
    for name, labels in chosen.items():
        inputs.append(build(name, [x for x in labels if x in forecasts or study.knows(x)]))
    for name, labels in defaults.items():
        labels = apart(labels)
        if name in listed or (labels and set(labels) <= listed):
            continue
        if name not in blocks:
            labels = [x for x in labels if x not in listed]
        elif listed & set(apart(members[name])):
            beside = apart(x for x in cut if x in blocks[name].derived)
            free = apart(x for x in blocks[name].parameters if x in study.variables)
            own = {x for x in listed if block_of.get(x) == name}
            if not (labels := _rest([*labels, *beside], own, free)):
                continue
        inputs.append(build(_free(name, inputs), labels, [name] if name in blocks else []))
    for name in forecasts:
        if name not in listed:
            inputs.append(build(_free(name, inputs), [name]))
    return inputs


def _rest(taken: list[str], listed: set[str], free: list[str]) -> list[str]:
    """What stands for a block once groups have listed some of it. It must not give those away."""
    if listed <= set(free):  # a Deterministic may hold what was listed
        rest = taken if set(taken) <= set(free) else free
    else:  # all the parameters together settle any Deterministic
        rest = [x for x in taken if x not in free] if set(free) <= set(taken) else taken
    return [x for x in dict.fromkeys(rest) if x not in listed]


def _free(name: str, inputs: Sequence[Input]) -> str:
    return f"{name} (other)" if name in [INTERACTIONS, *(x.name for x in inputs)] else name


def _checked(groups: Any, study: Runs, defaults: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """A group may list parameters, their elements, forecasts and whole inputs."""
    if groups is None:
        return {}
    if not isinstance(groups, Mapping) or INTERACTIONS in groups:
        raise PplSimError(
            f'groups must map names other than "{INTERACTIONS}" to lists of parameters, as in '
            f'{{"service": ["shape", "scale"]}}; got {groups!r}.'
        )
    forecasts = study.forecasts(*study.scenarios)
    valid = list(dict.fromkeys([*study.variables, *forecasts, *defaults]))
    chosen: dict[str, list[str]] = {}
    for name, given in groups.items():
        labels = list(given) if isinstance(given, list | tuple | set) else [given]
        for label in labels:
            if label not in valid and not (isinstance(label, str) and study.knows(label)):
                owner = str(label).partition("[")[0]
                near = list(study.elements(owner)) if owner in study.variables else []
                raise PplSimError(
                    f"The group {name!r} lists {label!r}, which is no parameter, element or input. "
                    + suggestion(label, near or valid)
                )
        labels = list(dict.fromkeys(y for x in labels for y in (x, *defaults.get(x, ()))))
        if twice := [x for x in labels if any(x in other for other in chosen.values())]:
            raise PplSimError(f"{twice[0]} is in two groups. Keep it in one.")
        chosen[str(name)] = labels
    return chosen


def informed(study: Runs, block: str) -> tuple[Array, Array] | None:
    """Each draw's position in the directions that a block's data inform, and their part in each."""
    tree = study.tree
    if INFORMATION not in tree.children or "posterior" not in tree.children:
        return None
    draws = tree[STAND_INS if STAND_INS in tree.children else "posterior"]
    for node in tree[INFORMATION].children.values():
        with suppress(KeyError):  # the groups are no longer of the same draws
            if node.attrs["label"] == block:
                group = node.to_dataset().sel({dim: draws[dim].values for dim in SAMPLE_DIMS})
                return group["position"].transpose(*SAMPLE_DIMS, DIRECTION).values, group[
                    "part"
                ].values
    return None


def directions_of(
    study: Runs, source: DrawColumns, block: str | None, labels: Iterable[str]
) -> Array:
    """Further columns for an input that has all of a block's parameters; 0 where not measured.

    An output is far nearer to linear in them than in the parameters of a non-centred hierarchy.
    """
    rows = np.arange(len(source.order))
    whole = block and set(study.record.inputs[block].parameters) <= set(labels)
    if not whole or (found := informed(study, str(block))) is None:
        return np.empty((len(rows), 0))
    return np.nan_to_num(found[0][*source.positions(rows)].astype(float))
