"""Arrays that a table holds as a column for each element: ``theta[1,2]``, or ``theta.1.2``."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.core.groups import SAMPLE_DIMS, variable_name
from ppl_sim.errors import listing, warn

COLUMNS = "ppl_sim_columns"  # an array's attribute: those that it was made of, in C order
_BRACKETS = re.compile(r"([^\[\]]+?)\s*\[(.+)\]")
_DOTS = re.compile(r"(\D[^\[\]]*?)\.(\d+(?:\.\d+)*)\.?")  # R reads theta[1] as theta.1.
_LEAST_LABEL = 10  # numbers that start this high are labels, such as years, and not places

type Index = tuple[str, ...]


def joined_elements(columns: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """A variable for each column, or for each set of columns that makes up an array."""
    elements: dict[str, list[tuple[Index, str]]] = {}
    for label, values in columns.items():
        if values.ndim == 1 and (found := _element(label)):
            elements.setdefault(found[0], []).append((found[1], label))
    arrays: dict[str, xr.DataArray] = {}
    for name, members in elements.items():
        if (array := _array(name, members, columns)) is not None:
            arrays |= dict.fromkeys(array.attrs[COLUMNS], array)
    variables = (
        arrays[label] if label in arrays else _labelled(label, values)
        for label, values in columns.items()
    )
    return xr.Dataset({variable.name: variable for variable in variables})


def _labelled(
    label: str, values: NDArray[Any], axes: list[list[Any]] | None = None
) -> xr.DataArray:
    """Draws along the first axis, with ArviZ's names for the others."""
    name = variable_name(label, SAMPLE_DIMS)
    dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
    coords = dict(zip(dims, axes or (), strict=False))
    return xr.DataArray(values, coords, ["draw", *dims], name, {"label": label})


def columns_of(array: xr.DataArray | xr.Variable) -> list[str]:
    columns = array.attrs.get(COLUMNS, ())
    return [columns] if isinstance(columns, str) else list(columns)  # netCDF unwraps a list of one


def elements_of(array: xr.DataArray) -> dict[str, xr.Variable]:
    """Those that `joined_elements` made an array of."""
    dims = [dim for dim in array.dims if dim in SAMPLE_DIMS]
    values = array.transpose(..., *dims).values.reshape(-1, *(array.sizes[dim] for dim in dims))
    return {
        variable_name(label, SAMPLE_DIMS): xr.Variable(dims, own, {"label": label})
        for label, own in zip(columns_of(array), values, strict=True)
    }


def _element(label: str) -> tuple[str, Index] | None:
    if match := _BRACKETS.fullmatch(label):
        return match[1], tuple(part.strip() for part in re.split(r",|\]\[", match[2]))
    if match := _DOTS.fullmatch(label):
        return match[1], tuple(match[2].split("."))
    return None


def _array(
    name: str, members: list[tuple[Index, str]], columns: Mapping[str, NDArray[Any]]
) -> xr.DataArray | None:
    """None, with a warning, if the columns do not make up a whole one."""
    labels = dict(members)
    if len({len(index) for index in labels}) > 1:  # some labels hold commas
        labels = {(", ".join(index),): label for index, label in members}
    axes = [_ordered(list(dict.fromkeys(axis))) for axis in zip(*labels, strict=True)]
    shape, shown = [len(axis) for axis in axes], listing((label for _, label in members), 4)
    words, reason = [label for _, label in members if columns[label].dtype.kind in "OU"], ""
    if name in columns:
        reason = f"there is also a column {name!r}"
    elif not len(members) == len(labels) == math.prod(shape):
        reason = f"they do not give each element of a {' x '.join(map(str, shape))} array once"
    elif 0 < len(words) < len(members):
        reason = (
            f"{words[0]} holds values such as {columns[words[0]][0]!r}, and others hold numbers"
        )
    if reason:
        warn(
            f"The columns {shown} were not joined into an array {name!r}, because {reason}. A "
            "simulator gets them only under their own names. Mend them, or rename them."
        )
        return None
    coords = [[int(x) for x in axis] if _are_numbers(axis) else axis for axis in axes]
    if any(map(_has_gaps, coords)):
        warn(
            f"The columns {shown} became an array {name!r} of shape {tuple(shape)}, but their "
            "numbers have gaps, so its elements have moved up. If columns are missing, add them."
        )
    order = [labels[index] for index in product(*axes)]
    values = np.stack([columns[label] for label in order], axis=1).reshape(-1, *shape)
    return _labelled(name, values, coords).assign_attrs({COLUMNS: order})


def _are_numbers(axis: list[str]) -> bool:
    return all(re.fullmatch(r"-?\d+", part) for part in axis)


def _ordered(axis: list[str]) -> list[str]:
    """Numbers ascend, so that 10 follows 9. Labels keep the order of the columns."""
    return sorted(axis, key=int) if _are_numbers(axis) else axis


def _has_gaps(axis: list[Any]) -> bool:
    if not isinstance(axis[0], int) or not 0 <= axis[0] < _LEAST_LABEL:
        return False
    return axis[0] > 1 or axis[-1] - axis[0] >= len(axis)
