"""Array outputs. A result holds each element as an output, whose label gives its place."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.check import Check, Status
from ppl_sim.core.groups import AXES, variables_of
from ppl_sim.core.options import DEFAULT_OUTPUT
from ppl_sim.estimators.sample import Array

MOST_APART = 10  # elements of an array that is still treated as so many outputs
_ELEMENT = re.compile(r"(.*\S)\[(.+)\]", re.DOTALL)
_PLACE = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d(-\d\d([ T].*)?)?")  # a number or a date
_WORST_FIRST = Status.FAILED, Status.CRASHED, Status.NOTED, Status.PASSED, Status.SKIPPED


@dataclass(frozen=True)
class ArrayOutput:
    name: str
    labels: list[str]  # of its elements
    places: list[tuple[str, ...]]
    axes: list[str]  # their names; empty where they have none

    @property
    def is_long(self) -> bool:
        return len(self.labels) > MOST_APART

    @cached_property
    def indexes(self) -> list[list[str]]:
        return [list(dict.fromkeys(axis)) for axis in zip(*self.places, strict=True)]

    def place_of(self, element: int) -> str:
        """As a reader would say it."""
        pairs = zip(self.axes, map(plain, self.places[element]), strict=True)
        return ", ".join(f"{axis or 'index'} {x}" if x.isdigit() else x for axis, x in pairs)

    def lines(self) -> list["ArrayOutput"]:
        """The array cut into ones with a single axis, which is its longest."""
        if len(self.axes) == 1:
            return [self]
        along = int(np.argmax([len(index) for index in self.indexes]))
        found: dict[str, ArrayOutput] = {}
        for label, place in zip(self.labels, self.places, strict=True):
            name = f"{self.name}[{', '.join(place[:along] + place[along + 1 :])}]"
            line = found.setdefault(name, ArrayOutput(name, [], [], [self.axes[along]]))
            line.labels.append(label)
            line.places.append((place[along],))
        return list(found.values())


def plain(place: str) -> str:
    """A date, without its midnight."""
    return re.sub(r"[ T]00:00:00(\.0+)?$", "", place)


def typed(index: Sequence[str]) -> Array:
    """As numbers or as dates, if all of it is; otherwise as text."""
    if all(map(_PLACE.fullmatch, index)):
        with suppress(ValueError):
            return np.asarray(pd.to_numeric(list(index)))
        with suppress(ValueError, AttributeError):
            return np.asarray(pd.to_datetime(list(index), format="ISO8601").tz_localize(None))
    return np.array(index, object)


def arrays_of(tree: xr.DataTree) -> dict[str, ArrayOutput]:
    """A Series that was returned alone has no name, and its labels are its numbers or dates."""
    members: dict[str, list[tuple[str, str, str]]] = {}
    for name, variable in variables_of(tree.children["simulation"]).items():
        label, axes = str(variable.attrs.get("label", name)), variable.attrs.get(AXES, "[]")
        if match := _ELEMENT.fullmatch(label):
            members.setdefault(match[1], []).append((label, match[2], axes))
        elif _PLACE.fullmatch(label):
            members.setdefault("", []).append((label, label, axes))
    found = {}
    for name, own in members.items():
        if len(own) < 2 or (not name and DEFAULT_OUTPUT in members):
            continue
        labels, inside, named = zip(*own, strict=True)
        places = [tuple(x.split(", ")) for x in inside]
        axes = json.loads(named[0]) or [""] * len(places[0])
        if {len(place) for place in places} != {len(axes)}:  # the commas are within the labels
            places, axes = [(x,) for x in inside], axes[:1] if len(axes) == 1 else [""]
        name = name or DEFAULT_OUTPUT
        found[name] = ArrayOutput(name, list(labels), places, axes)
    return found


def folded(checks: Iterable[Check], arrays: Iterable[ArrayOutput]) -> list[Check]:
    """Each check of a long array once in a scenario, at its worst, and after the other outputs'."""
    owners = {label: array for array in arrays if array.is_long for label in array.labels}
    kept, groups = [], dict[tuple[str, str, str], list[Check]]()
    for check in checks:
        if array := owners.get(check.output):
            groups.setdefault((check.check, check.scenario, array.name), []).append(check)
        else:
            kept.append(check)
    for (_, _, name), own in groups.items():
        counts = Counter(check.status for check in own)
        status = min(counts, key=_WORST_FIRST.index)
        first = next(check for check in own if check.status is status)
        size = len(owners[first.output].labels)
        verb = "Fails" if status is Status.FAILED else "Likewise"
        tally = f"{verb} for {counts[status]:,} of the {size:,} elements of {name}."
        kept.append(first._replace(output=name, message=f"{first.message} {tally}"))
    return kept
