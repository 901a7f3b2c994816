"""Goals, units and a title, which say how a result is to be read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from ppl_sim.core.groups import labels_of
from ppl_sim.core.record import Record
from ppl_sim.decisions.requirements import SIGNS, selected
from ppl_sim.errors import PplSimError
from ppl_sim.output_analysis.arrays import arrays_of


def check_annotations(goals: Any = None, units: Any = None, title: Any = None) -> None:
    """What can be told without the outputs."""
    if goals is not None and not (_is_text(goals) and set(goals.values()) <= SIGNS.keys()):
        raise PplSimError(
            f'goals must map outputs to "min" or "max", as in {{"cost": "min"}}; got {goals!r}.'
        )
    if units is not None and not _is_text(units):
        raise PplSimError(
            f'units must map outputs to text, as in {{"wait": "minutes"}}; got {units!r}.'
        )
    if title is not None and not isinstance(title, str):
        raise PplSimError(f"title must be text; got {title!r}.")


def _is_text(given: Any) -> bool:
    return isinstance(given, Mapping) and all(isinstance(x, str) for y in given.items() for x in y)


def annotated(
    tree: xr.DataTree, goals: Any = None, units: Any = None, title: Any = None
) -> xr.DataTree:
    """A new tree. What is not given stays as it was."""
    check_annotations(goals, units, title)
    outputs, arrays = list(labels_of(tree.children["simulation"])), arrays_of(tree)
    for name in goals or ():
        selected("output", name, outputs)
    for name in units or ():
        selected("output", name, [*arrays, *outputs])
    given: dict[str, Any] = {"goals": goals, "units": units, "title": title}
    tree = tree.copy(deep=False)
    replace(Record(tree).annotations, **{k: x for k, x in given.items() if x is not None}).write(
        tree
    )
    return tree
