"""From cells to numbers, once it is settled which mark is the decimal one."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError
from ppl_sim.io.tables.column import Column
from ppl_sim.io.tables.forms import GROUPERS, NUMBER

_OTHER = {".": ",", ",": "."}


def read_numbers(
    columns: Sequence[Column], all_numbers: Sequence[Column], decimal: str | None, separator: str
) -> list[Any]:
    """A column whose own cells do not show their decimal mark follows the table's other numbers."""

    @cache
    def usual() -> str | None:
        shown = {_mark_of(column.first(10_000)) for column in all_numbers} - {None}
        return shown.pop() if len(shown) == 1 else None

    found = []
    for column in columns:
        if decimal == "," or (values := _plainly(column)) is None:
            mark = decimal or _mark_of(column) or usual() or _assumed(column, separator)
            values = _converted(column, mark)
        found.append(values)
    return found


def _plainly(column: Column) -> NDArray[Any] | None:
    """The quick way, for whole numbers and for decimals that could be nothing else."""
    cells, start = column.cells, column.first(200)
    if start.matching(r"-?\d+").all() and not column.missing.any():
        with suppress(pa.ArrowInvalid):
            return np.array(cells.cast(pa.int64()))
    if _mark_of(start) == ".":
        with suppress(pa.ArrowInvalid):
            return np.array(column.present.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return None


def _mark_of(column: Column) -> str | None:
    point, comma = (column.matching(NUMBER[mark]) for mark in ".,")
    votes = int(np.sum(point & ~comma)), int(np.sum(comma & ~point))
    return None if not any(votes) else "." if votes[0] >= votes[1] else ","


def _assumed(column: Column, separator: str) -> str:
    """Every mark has three digits after it. Three decimals are ordinary where commas are not."""
    commas, points = (
        column.matching(rf".*[{mark}].*") & column.matching(NUMBER[mark]) for mark in ",."
    )
    hundreds = column.matching(r"-?[1-9]\d\d").any()
    doubtful = commas | (points & (separator == ";" or hundreds))
    if doubtful.any():
        cell = column.cell(int(doubtful.argmax()))
        mark = "," if "," in cell else "."
        raise PplSimError(
            f"{column.place(int(doubtful.argmax()))} is {cell!r}, which is ambiguous: nothing in "
            f"the file shows whether {mark!r} is the decimal mark or separates thousands. Give "
            f"{spelt('decimal', mark)} for the first, or {spelt('decimal', _OTHER[mark])} for the "
            "second."
        )
    return "."


def _converted(column: Column, mark: str) -> NDArray[Any]:
    hint = f" The rest of the table has another decimal mark; {spelt('decimal')} sets it."
    wrong = ~column.matching(NUMBER[mark]) & ~column.missing
    mixed = wrong.any() and column.matching(NUMBER[_OTHER[mark]])[wrong.argmax()]
    column.require(~wrong, "number", hint if mixed else "")
    percent = column.matching(".*%")
    if percent.any():
        column.require(percent | column.missing, "percentage, as others in its column are")
    cells = pc.replace_substring_regex(column.present, rf"[{_OTHER[mark]}{GROUPERS}%]|^\+", "")
    cells = pc.replace_substring(pc.replace_substring(cells, mark, "."), "\u2212", "-")
    if not column.missing.any() and not percent.any():
        with suppress(pa.ArrowInvalid):
            return np.array(cells.cast(pa.int64()))
    values = np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return values / 100 if percent.any() else values
