"""Find a table's header among its titles, and the notes at its foot."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, warn
from ppl_sim.io.tables.column import Column
from ppl_sim.io.tables.forms import FORMULA, MISSING, NO_NAME, has_names, kind_of
from ppl_sim.io.tables.grid import Grid, as_mask

_MOST_TITLES = 50
_NETLOGO = {"[run number]", "[step]"}


def columns_of(grid: Grid, header: int | None, wanted: Sequence[str]) -> list[Column]:
    """The columns below the header. ``header`` is its row's number, or 0 if there is none."""
    start = _first_data(grid, wanted) if header is None else int(np.sum(grid.rows <= header))
    if header and header not in grid.rows:
        raise PplSimError(f"Row {header} is empty, so it is no header. Check {spelt('header')}.")
    titles = grid.lines(start - 1, start)[0] if start else [""] * len(grid.columns)
    stop = _end_of_data(grid, start)
    if start >= stop:
        raise PplSimError("It has a header, but no rows below it. Add the data.")
    if header is None and start > 1 and not has_names(titles, wanted):
        _warn_of_row_above(grid, start)
    if header is None and not start and _are_numbered(grid):
        warn(
            f"The first row ({', '.join(grid.lines(0, 1)[0][:5])}) was read as data, but may name "
            f"the columns. If it does, give {spelt('header', 1)}; if not, {spelt('header', 0)}."
        )
    columns: list[Column | None] = []
    for place, title, cells in zip(grid.places, titles, grid.columns, strict=True):
        name = re.sub(f"^'{FORMULA}", r"\1", title) or f"column_{place}"
        column = Column(name, cells[start:stop], grid.rows[start:stop])
        filled = as_mask(pc.not_equal(column.cells, ""))
        if grid.separator == " " and title and not filled.any():
            raise PplSimError(
                f"Row {grid.rows[start - 1]} has more names than there are columns. Quote a name "
                f"that holds a space; or, if that row is no header, give {spelt('header')}."
            )
        if not title and start and filled.any() and not any(titles[len(columns) :]):
            index = int(filled.argmax())
            raise PplSimError(
                f"Row {column.rows[index]} has {column.cell(index)!r} in column {place}, which has "
                "no name. Name every column, that of any row names too; or, if a number there "
                "holds the delimiter, quote it."
            )
        columns.append(column if title or filled.any() else None)
    found = [column for column in columns if column]
    if found[0].kind and (noted := as_mask(pc.starts_with(found[0].cells, "# "))).any():
        raise PplSimError(  # in a workbook, or in quotation marks
            f"{found[0].place(int(noted.argmax()))} holds a comment. Delete all such rows."
        )
    names = pd.Index([column.name for column in found])
    if names.has_duplicates:
        raise PplSimError(f"It has two columns named {names[names.duplicated()][0]!r}. Rename one.")
    return found


def _first_data(grid: Grid, wanted: Sequence[str]) -> int:
    """The index of the row after the header; 0 if there is none."""
    top, half = grid.lines(0, _MOST_TITLES), len(grid.rows) // 2
    for index, row in enumerate(top):  # NetLogo's BehaviorSpace, below the size of its world
        if row[0] == "[run number]" and len(row) > 1 and kind_of(row[1]):
            raise PplSimError(
                "It is BehaviorSpace's spreadsheet output, which has columns for each run. Run the "
                "experiment with table output, which has rows."
            )
        if _NETLOGO.intersection(row):
            return index + 1
    lower = [Column("", cells[half:], grid.rows[half:]) for cells in grid.columns]
    empty = [column.missing.mean() for column in lower]
    used = [i for i, share in enumerate(empty) if share < 0.5] or np.flatnonzero(
        np.less(empty, 1)
    ).tolist()
    valued = [i for i in used if lower[i].kind]
    found = None
    for index, row in enumerate(top):
        if row[0].endswith(":") or (row[0].startswith("#") and not any(row[1:]) and len(used) > 1):
            continue  # a title, such as "Date:"
        if any(kind_of(row[i]) == lower[i].kind for i in valued) and not _is_title(row, used):
            break
        if has_names(row, wanted):
            return index + 1
        if not all(
            row[i] and row[i] not in MISSING and not NO_NAME.fullmatch(row[i]) for i in valued
        ):
            continue
        if sum(bool(row[i]) for i in used) < len(used) - (len(used) > 1 and not row[used[0]]):
            continue
        # Of two full rows the second is a header only if it stands apart, or is a lone column's.
        apart = grid.gaps(index, index + 1).any()
        lone = len(used) == 1 and not re.search(r"(?<![^\W\d])\d", row[used[0]])  # not "about 8"
        if found is None or (valued and (apart or lone)):
            found = index
    else:
        index = 0
    if found is not None:
        return found + 1
    return index if index and not valued else _after_odd_header(top, index, used)


def _warn_of_row_above(grid: Grid, start: int) -> None:
    """It may be the header, above a first row of data that has words for its values."""
    above, header = ([cell for cell in row if cell] for row in grid.lines(start - 2, start))
    prose = len(header) == 1 or grid.separator == " "  # any title is as wide as the table
    apart = prose and grid.gaps(start - 1, start + 1).tolist() == [True, False]
    titled = apart or any(re.search(r":$|^#|\b\d", cell) for cell in above)
    if len(above) >= len(header) and not titled and _NETLOGO.isdisjoint(header):
        warn(
            f"Row {grid.rows[start - 1]} ({', '.join(header[:5])}) was taken for the header, and "
            f"the row above it for a title. Give the header's row with {spelt('header')}."
        )


def _are_numbered(grid: Grid) -> bool:
    """Whether the first row counts up from 0, as pandas names columns, or holds years in order."""
    first, *rest = grid.lines(0, _MOST_TITLES)
    cells = [cell for cell in first if kind_of(cell)]
    if cells and not first[0] and rest and all(row[0] for row in rest):
        return True  # only the column of row names lacks a name
    if not cells or not all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells):
        return False
    numbers = list(map(int, cells))
    if len(numbers) > 1:
        years = 1900 < numbers[0] < numbers[-1] < 2100 and numbers == sorted(numbers)
        return years or numbers == list(range(len(numbers)))
    below = [row[first.index(cells[0])] for row in rest]
    return numbers[0] == 0 and bool(below) and not any(map(str.isdigit, below))


def _is_title(row: Sequence[str], used: Sequence[int]) -> bool:
    return len(used) > 2 and sum(map(bool, row)) < len(used) / 2


def _after_odd_header(top: Sequence[Sequence[str]], index: int, used: Sequence[int]) -> int:
    """Some of a header's names may be blank, or start with a digit."""
    if not index or len(used) < 2:
        return 0
    first, *rest = row = top[index - 1]
    words = any(re.search(r"[^\W\d_]{3}", cell) for cell in row)
    # pandas and R leave the column of row labels unnamed, beside names that may be as short as "p"
    return index if words or (not first and all(x[:1].isalpha() for x in rest)) else 0


def _end_of_data(grid: Grid, start: int) -> int:
    """Notes below an empty row, such as the source, are left out."""
    stop = end = len(grid.rows)
    while end > max(start + 1, len(grid.rows) - _MOST_TITLES):
        cells = [cell for cell in grid.lines(end - 1, end)[0] if cell]
        if len(cells) > 1 or not re.search(r"[^\W\d]{2}\S* ", cells[0]) or kind_of(cells[0]):
            break
        end -= 1
        if grid.gaps(end, end + 1).any() or cells[0].startswith("#"):
            stop = end
    return stop
