"""Tell a table with a row for each measurement from draws x replications."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LABEL = re.compile(
    r"(draw|iter(ation)?|batch|group|subject|plate|block|lot|site|level|label|scenario|chain|seed"
    r"|rep(lication|licate)?|run|sample|index|)[ _.]?(id|no|nr|number)?",
    re.IGNORECASE,
)
_FEWEST_ROWS, _ENOUGH_ROWS, _MOST_COLUMNS = 6, 12, 50


def column_of_labels(array: NDArray[Any], names: Sequence[Any]) -> int | None:
    """One that plainly is no replication. Those are alike, so it must be unlike another column."""
    for index, name in enumerate(names):
        if isinstance(name, str) and name and _LABEL.fullmatch(name.strip()):
            return index
    if len(array) < _FEWEST_ROWS or not 2 <= array.shape[1] <= _MOST_COLUMNS:
        return None
    columns = [x[~np.isnan(x)] for x in array.T]
    if not (measured := [x for x in columns if len(x) >= len(array) / 2 and not _in_order(x)]):
        return None
    fractional = any(np.mean(x != np.round(x)) > 0.8 for x in measured)
    for index, x in enumerate(columns):
        if len(x) < len(array):
            continue
        levels, counts = np.unique(x, return_counts=True)
        if len(levels) < 2 or counts.max() > 0.7 * len(x):
            continue
        if _in_order(x) and len(x) >= _ENOUGH_ROWS and len(levels) > 2:
            return index
        repeats = np.mean(counts > 1) >= 0.8
        if np.all(x == np.round(x)) and fractional and (repeats or _in_order(x)):
            return index
        others = np.delete(array, index, axis=1)
        varied = any(len(np.unique(y)) >= 2 * len(levels) for y in measured)
        if repeats and varied and len(x) >= _ENOUGH_ROWS and not np.isin(levels, others).any():
            return index
    return None


def _in_order(x: NDArray[Any]) -> bool:
    """Whether it counts up, or has each of its values in one stretch of rows, or cycles."""
    levels = len(np.unique(x))
    if levels == len(x):
        return bool(np.all(np.diff(x) == 1))
    in_stretches = np.count_nonzero(np.diff(x)) == levels - 1 and levels <= len(x) / 1.5
    return bool(in_stretches or (2 * levels <= len(x) and np.array_equal(x[levels:], x[:-levels])))
