"""Which parameters make up each input."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.core.record import InputRecord
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.runs import Runs

type Groups = Mapping[str, str | Sequence[str]]

INTERACTIONS = "interactions"
_UNEVEN = 0.25  # in the prior's part of what is known


class Input(NamedTuple):
    name: str
    columns: Array  # none if the simulator was given nothing of it
    sources: frozenset[str]  # the fitted blocks and forecasts behind it; empty if not known
    observations: float  # NaN if not known
    size: float  # those plus the prior's effective sample size
    doubt: str  # about the rule that its variance falls in proportion to that
    labels: frozenset[str]  # of its parameters and forecasts


def inputs_of(study: Runs, scenario: str, groups: Groups | None) -> list[Input]:
    """The groups given, and the default inputs for whatever those leave out."""
    forecasts, blocks = study.forecasts(scenario), study.record.inputs
    members = {
        name: [x for x in (*block.parameters, *block.derived) if x in study.variables]
        for name, block in blocks.items()
    }
    block_of = {label: name for name, labels in members.items() for label in labels}
    overridden = study.record.runs.overridden(scenario) if study.record.runs else set()
    used = [label for label in study.used if label not in overridden]
    if not blocks:
        defaults = {label: [label] for label in used}
    elif any(x not in block_of and np.ptp(study.columns(x), axis=0).any() for x in used):
        # The simulator takes a Deterministic of several blocks, so any parameter may matter.
        defaults = {name: block.parameters for name, block in blocks.items()}
    else:
        defaults = {name: [x for x in labels if x in used] for name, labels in members.items()}

    def build(name: str, labels: Sequence[str], behind: Sequence[str] = ()) -> Input:
        found = [forecasts[x] if x in forecasts else study.columns(x) for x in labels]
        columns = np.hstack([np.empty((len(study.order), 0)), *found])
        sources = {f"forecast {x}" if x in forecasts else block_of.get(x) for x in labels}
        sources |= set(behind)
        observations, size, doubt = np.nan, np.nan, ""
        if len(sources) == 1 and (block := blocks.get(str(*sources))):
            observations = block.observations
            size, doubt = _effective_size(name, block, labels) if observations else (np.nan, "")
        elif labels and set(labels) <= forecasts.keys():
            observations = 0
        known = frozenset() if None in sources else frozenset(map(str, sources))
        return Input(name, columns, known, observations, size, doubt, frozenset(labels))

    chosen = _checked(groups, study, defaults)
    listed = {label for labels in chosen.values() for label in labels}
    inputs = []
    for name, labels in chosen.items():
        inputs.append(build(name, [x for x in labels if x in study.variables or x in forecasts]))
    for name, labels in defaults.items():
        if name in listed:
            continue
        if listed & set(members.get(name, labels)):  # a Deterministic may stand for its parents
            derived = set(blocks[name].derived if name in blocks else ())
            labels = [] if listed & derived else [x for x in labels if x not in listed | derived]
            if not labels:
                continue
        inputs.append(build(_free(name, inputs), labels, [name] if name in blocks else []))
    for name in forecasts:
        if name not in listed:
            inputs.append(build(_free(name, inputs), [name]))
    return inputs


def _effective_size(name: str, block: InputRecord, labels: Sequence[str]) -> tuple[float, str]:
    if beyond := [x for x in labels if x in block.beyond_the_data]:
        return np.nan, (
            f"What more observations of {name} would do is not known, because they need not pin "
            f"down {listing(beyond)}: more of the same groups say little of a hierarchy's upper "
            "level, for one. Fit the model to a larger, simulated data set to see; or, if its "
            "variance does fall in proportion to them, give observations=."
        )
    parts = block.prior_parts
    own = [parts[x] for x in labels if x in parts]
    if not own or not set(labels) <= parts.keys():
        size, own = block.observations + block.prior_observations, list(parts.values())
    else:
        size = block.observations / (1 - np.median(own))
    uneven = (
        f"The prior settles some parameters of {name} far more than others, so what more "
        "observations would do is only a guess. Fit the model to a larger, simulated data set to "
        "see."
    )
    return size, uneven if own and np.ptp(own) > _UNEVEN else ""


def _free(name: str, inputs: Sequence[Input]) -> str:
    return f"{name} (other)" if name in [INTERACTIONS, *(x.name for x in inputs)] else name


def _checked(groups: Any, study: Runs, defaults: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """A group may list parameters, forecasts and whole inputs."""
    if groups is None:
        return {}
    if not isinstance(groups, Mapping) or INTERACTIONS in groups:
        raise PplSimError(
            f'groups must map names other than "{INTERACTIONS}" to lists of parameters, as in '
            f'{{"service": ["shape", "scale"]}}; got {groups!r}.'
        )
    forecasts = [name for scenario in study.scenarios for name in study.forecasts(scenario)]
    valid = list(dict.fromkeys([*study.variables, *forecasts, *defaults]))
    chosen: dict[str, list[str]] = {}
    for name, given in groups.items():
        labels = list(given) if isinstance(given, list | tuple | set) else [given]
        for label in labels:
            if label not in valid:
                raise PplSimError(
                    f"The group {name!r} lists {label!r}, which is no parameter or input. "
                    + suggestion(label, valid)
                )
        labels = list(dict.fromkeys(y for x in labels for y in (x, *defaults.get(x, ()))))
        if twice := [x for x in labels if any(x in other for other in chosen.values())]:
            raise PplSimError(f"{twice[0]} is in two groups. Keep it in one.")
        chosen[str(name)] = labels
    return chosen
