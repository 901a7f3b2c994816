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
    for index, x in enumerate(columns):
        others = np.concatenate(columns[:index] + columns[index + 1 :])
        if len(x) >= 0.8 * len(array) and len(others) and _is_labels(x, others, measured):
            return index
    return None


def _is_labels(x: NDArray[Any], others: NDArray[Any], measured: list[NDArray[Any]]) -> bool:
    levels, counts = np.unique(x, return_counts=True)
    if len(levels) < 2 or counts.max() > 0.7 * len(x):
        return False
    repeats, in_order = np.mean(counts > 1) >= 0.8, _in_order(x)
    if np.all(x == np.round(x)) and any(np.mean(y != np.round(y)) > 0.8 for y in measured):
        return bool(repeats or in_order)
    if len(x) < _ENOUGH_ROWS:
        return False
    if in_order and len(levels) > 2:  # unless the draws were sorted by this replication
        even = np.mean(counts == np.median(counts)) > 0.8
        unlike = abs(x.mean() - others.mean()) > 4 * others.std() * np.sqrt(2 / len(x))
        return bool(even or unlike or x.std() > 2 * others.std())
    balanced = np.ptp(counts) == 0 and len(levels) >= 6 and counts[0] >= 4
    varied = any(len(np.unique(y)) >= 2 * len(levels) for y in measured)
    return bool(balanced or (repeats and varied and not np.isin(levels, others).any()))


def _in_order(x: NDArray[Any]) -> bool:
    """Whether it counts up, or has each of its values in one stretch of rows, or cycles."""
    levels = len(np.unique(x))
    if levels == len(x):
        return bool(np.all(np.diff(x) == 1))
    in_stretches = np.count_nonzero(np.diff(x)) == levels - 1 and levels <= len(x) / 1.5
    return bool(in_stretches or (2 * levels <= len(x) and np.array_equal(x[levels:], x[:-levels])))
