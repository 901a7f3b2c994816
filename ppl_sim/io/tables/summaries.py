"""Find the rows under the data that hold its totals, means and other statistics."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, warn
from ppl_sim.io.tables.column import Column
from ppl_sim.io.tables.forms import MISSING, NO_NAME, kind_of
from ppl_sim.io.tables.grid import Grid, as_mask

_TOTALS = (
    r"(?i)^((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|average|avg|mean)"
    r"\b[^_]*$|^.+ total$"
)
# These may be names too, so they count only beside other signs.
_STATISTIC = re.compile(
    r"(?i)(m[eé]di|mittel|durchs|moyen|promed|gemidd|[sś]redn|сред|итог|std|max|min|count).*"
    r"|.*[:計计均균]|all|n|sd"
)
# These are seldom anything else.
_PLAIN_STATISTIC = re.compile(
    r"(?i)(m[eé]di(an[ae]?|aan)|std?\.? ?(dev|err)\w*|standard (dev|err)\w+|variance|half.?width"
    r"|.*\b(percentile|quantile|quartile))\b[^_]*|p9[059]|\d[\d.]* ?%"
)
_MOST_ROWS, _MOST_COLUMNS, _NEARBY, _LARGE = 12, 8, 200, 10**5
# Each sign has a weight, which is roughly how often a row of data shows it. They are multiplied.
_REFUSED, _DOUBTED, _NO_MATCH = 1e-3, 0.01, 100.0
_SELDOM_ALONE = [5, 6, 7, 8, 9, 11]  # in `_nearness`: variances, standard error, minimum, quartiles


def check_total_labels(columns: Sequence[Column]) -> None:
    """A label that many rows share, such as a scenario named "average", marks no total."""
    for column in columns:
        start = max(len(column.rows) - 20, 0) if column.kind else 0
        distinct = pc.value_counts(column.cells[start:])
        labels, counts = distinct.field("values"), distinct.field("counts").to_numpy()
        alone = (counts == 1) | as_mask(pc.match_substring(labels, "subtotal", ignore_case=True))
        if (found := as_mask(pc.match_substring_regex(labels, _TOTALS)) & alone).any():
            index = pc.index(column.cells, labels[int(found.argmax())]).as_py()
            raise _refusal(f"{column.place(index)} is {column.cell(index)!r}")


def check_foot(table: pd.DataFrame, columns: Sequence[Column], grid: Grid) -> None:
    """A summary may be in any language, or have no label. ``columns`` are all of the file's."""
    rows, numbers = columns[0].rows, {}
    for name, column in table.select_dtypes(["number", "timedelta"]).items():
        values = (column.dt.total_seconds() if column.dtype.kind == "m" else column).to_numpy(float)
        if _ends_in_sum(values):
            raise _refusal(f"Row {rows[-1]}, column {name!r}, is the sum of the rows above")
        if np.isfinite(values[-_MOST_ROWS:]).any():
            numbers[name] = values
    measured = list(numbers.values())[-_MOST_COLUMNS:]
    labels = [(x, x.cells[-_NEARBY:].to_pylist()) for x in columns[:_MOST_COLUMNS]]
    stop = int(np.searchsorted(grid.rows, rows[-1])) + 1
    gaps, doubted = grid.gaps(stop + 1 - min(len(rows), _NEARBY), stop), None
    for count in range(min(_MOST_ROWS, len(rows) - 3), 0, -1) if measured else ():
        weight = min(_label_weight(x, cells, count, x is columns[0]) for x, cells in labels)
        if apart := gaps[-count] and not gaps[:-count].any():
            weight *= 0.01 if weight < 1 else 0.1
        if weight >= 0.5 and count > (1 if len(rows) > _LARGE else 5):
            continue
        chances = _chances(measured, count, marked=weight < 0.5)
        # Some of a summary's rows may be headings, or statistics that are not tried here.
        chance = np.minimum(chances, 1 if weight < 0.1 else np.inf).prod()
        if chance < 1 and weight * chance <= (_REFUSED if weight < 0.5 else _REFUSED**2):
            raise _refusal(f"Row {rows[-count]} is unlike the rows above, and sums them up")
        limit = _DOUBTED if weight < 1 or count == 1 else _REFUSED
        if weight * chance < limit or (apart and count == 1):
            doubted = doubted or rows[-count]
    for column, cells in labels if measured else ():
        if count := _labelled_rows(cells, column is columns[0]):
            doubted = min(doubted or rows[-count], rows[-count])
    if doubted:
        warn(
            f"Row {doubted} and any below it were read as data, but may sum up the rows above. If "
            f"they do, delete them; if not, give {spelt('totals', False)}."
        )


def _labelled_rows(cells: list[str], first: bool) -> int:
    """How many of the last rows show by their labels alone that they may be a summary."""
    start = max(len(cells) - _MOST_ROWS, 3)
    for index in range(start, len(cells)):
        above, label = cells[:index], cells[index]
        if _PLAIN_STATISTIC.fullmatch(label) and cells.count(label) == 1:
            stem = re.sub(r"[\d.]", "", label)  # P90 may follow P89, and 5% may follow 4%
            if all(re.sub(r"[\d.,-]", "", x) != stem for x in above):
                return len(cells) - index
        elif first and not any(cells[index:]) and all(above):
            # A column of measurements may just be shorter than the next.
            ascending = above == sorted(above, key=lambda x: (len(x), x))
            if ascending or not kind_of(above[0]):
                return len(cells) - index
    return 0


def _refusal(cause: str) -> PplSimError:
    return PplSimError(
        f"{cause}: that looks like a totals row, or another summary. Delete all such rows; or, if "
        f"it is data, give {spelt('totals', False)}."
    )


def _ends_in_sum(values: NDArray[Any]) -> bool:
    above, last = values[:-1][np.isfinite(values[:-1])], values[-1]
    if not last or np.count_nonzero(above) < 5 or (above.min() < 0 and not np.any(above % 1)):
        return False
    return bool(np.isclose(last, above.sum(), rtol=1e-3 if above.min() >= 0 else 1e-9, atol=0))


def _label_weight(column: Column, cells: list[str], count: int, first: bool) -> float:
    """Of the last ``count`` cells, beside those above them."""
    above, foot = cells[:-count], cells[-count:]
    words = [x for x in foot if x]
    if not set(above).isdisjoint(foot) or len(set(words)) < len(words):
        return 1
    if all(x in MISSING for x in foot):
        return 0.01 if not column.kind or (first and not re.search(r"[.,]", "".join(above))) else 1
    if kind_of(above[-1]) and kind_of(above[0]):
        worded = foot[0] not in MISSING and not (kind_of(foot[0]) or NO_NAME.fullmatch(foot[0]))
        return (0.002 if first else 0.1) if worded and not kind_of(foot[-1].strip("%")) else 1

    def shape(label: str) -> tuple[bool, bool]:
        return bool(re.search(r"\d", label)), len(label) == 1

    shapes = set(map(shape, above))
    if _STATISTIC.fullmatch(foot[0]) or (len(shapes) == 1 and shapes.isdisjoint(map(shape, foot))):
        return 0.01
    if shapes != {(False, False)}:
        return 1
    return 0.1 ** min(count, 2) if len(set(above)) <= len(above) / 2 else 0.5


def _chances(columns: list[NDArray[Any]], count: int, marked: bool) -> NDArray[Any]:
    """For each of the last rows, that data would come as near to one statistic of those above."""
    found = np.prod([_nearness(x[:-count], x[-count:], marked) for x in columns], axis=0)
    if count == 1 and not marked:
        found[:, _SELDOM_ALONE] *= 10
    chances = np.full(count, _NO_MATCH)
    for row in range(count):
        chances[row] = min(found[row].min(), _NO_MATCH)
        if chances[row] < 1:  # no summary gives a statistic twice
            found[:, found[row].argmin()] = _NO_MATCH
    return chances


def _nearness(above: NDArray[Any], foot: NDArray[Any], marked: bool) -> NDArray[Any]:
    """By row and statistic. Unless the rows are ``marked``, a value that is usual tells nothing."""
    x = above[np.isfinite(above)]
    found = np.ones((len(foot), 13))
    if (n := len(x)) < 3 or not 0 < (sd := x.std(ddof=1)) < np.inf:
        return found
    if np.ptp(np.diff([*x[-20:], *foot])) == 0:  # rows numbered from 0 end in the count above
        return found * _NO_MATCH
    unit, total = min(map(_last_place, x[-20:])), x.sum()
    spreads = [sd, x.std(), sd**2, x.var(), sd / np.sqrt(n)]
    statistics = np.array([total / n, total, n, *spreads, *np.quantile(x, np.arange(5) / 4)])
    # They may be of values that had more digits than the file shows.
    slack = np.zeros(len(statistics))
    slack[:2] = (unit < 1) * unit * np.array([n**-0.5, n**0.5]) / 2
    # A median or a maximum is often one of the values, so it matters how often two are equal.
    repeats = np.unique(x[-_NEARBY:], return_counts=True)[1]
    tied = float(repeats @ (repeats - 1) + 2) / (repeats.sum() * (repeats.sum() - 1))
    for row in np.flatnonzero(np.isfinite(foot)):
        value = foot[row]
        own, errors, met = _last_place(value), np.abs(statistics - value), np.mean(x == value)
        unusual = own < unit or not x.min() - 2 * sd < value < x.max() + 2 * sd
        # Skewed values lie closer together than their standard deviation suggests.
        distances = np.sort(np.abs(x[:: n // _NEARBY + 1] - value))
        spread = min(sd, 4 * max(distances[len(distances) // 3], unit))
        chance = 3 * np.maximum(2 * errors, min(own, unit)) / spread * (0.02 if unusual else 1)
        rare = len(foot) == 1 and met < 1.5 / n and value != x[-1]
        least: float = met if marked or not met else min(tied, 1) if rare else 1
        chance = np.clip(chance, least, 1)
        found[row] = np.where(errors <= own / 2 + slack + 1e-9 * abs(value), chance, _NO_MATCH)
    return found


def _last_place(value: float) -> float:
    return float(10.0 ** min(int(Decimal(f"{value:.12g}").as_tuple().exponent), 0))
