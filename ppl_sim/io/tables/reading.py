"""Read a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ppl_sim.core.options import check_choice, check_count
from ppl_sim.errors import PplSimError, suggestion
from ppl_sim.io.results import PathLike
from ppl_sim.io.tables.column import Column
from ppl_sim.io.tables.decoding import decoded
from ppl_sim.io.tables.delimited import split_text
from ppl_sim.io.tables.forms import FORMULA, KINDS, folded
from ppl_sim.io.tables.grid import MOST_BYTES, Grid, check_size
from ppl_sim.io.tables.heading import columns_of
from ppl_sim.io.tables.numbers import read_numbers
from ppl_sim.io.tables.summaries import check_foot, check_total_labels
from ppl_sim.io.tables.times import CLOCKS, UNITS, read_durations, read_timestamps
from ppl_sim.io.tables.workbooks import OLD_EXCEL, ZIPPED, split_workbook


def read_table(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    *,
    text: str | Sequence[str] = (),
    durations: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    clock: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    totals: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, text or Excel file, however it was saved, or say why it cannot be.

    The layout is found from the file. What is ambiguous is refused, with the keyword that settles
    it; so is a cell that is not of its column's kind. See docs/tables.md.

    Parameters
    ----------
    path : path
    columns : str or list of str, optional
        Read only these, matched whatever their case and spacing, and named as given here. A file
        of one column needs no header.
    text : str or list of str, optional
        Columns to leave as text, though they look like numbers.
    durations : {"seconds", "minutes", "hours", "days"}, optional
        Give durations as numbers in this unit.
    decimal : {".", ","}, optional
    dayfirst : bool, optional
    clock : {"h:mm", "m:ss"}, optional
        What ``3:20`` means.
    delimiter, encoding, sheet : str, optional
    header : int, optional
        The number of the header's row, from 1; or 0 if there is none.
    totals : bool, default True
        Refuse a row that looks like a total, a mean or another summary.

    Returns
    -------
    DataFrame
        Of numbers, durations, timestamps and text. An empty cell, ``NA`` or ``NaN`` is missing.

    Examples
    --------
    >>> import pathlib, tempfile, ppl_sim as ps
    >>> path = pathlib.Path(tempfile.mkdtemp(), "times.csv")
    >>> _ = path.write_text("Repairs in May\\n\\nShift; Minutes\\nday;3,5\\nnight;1.204,0\\n")
    >>> ps.read_table(path, "minutes")["minutes"].tolist()
    [3.5, 1204.0]
    """
    layout = Layout(durations, decimal, dayfirst, clock, delimiter, encoding, header, sheet, totals)
    wanted = _as_list(columns)
    table = TableFile(path, layout, wanted)
    return table.read(wanted or table.names, _as_list(text)).reset_index(drop=True)


@dataclass(frozen=True)
class Layout:
    """What the user has said about how a file is written."""

    durations: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    clock: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    totals: bool = True

    def __post_init__(self) -> None:
        for name, choices in {"durations": UNITS, "decimal": ".,", "clock": CLOCKS}.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.header is not None:
            check_count("header", self.header, minimum=0)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise PplSimError(f"delimiter must be one character; got {self.delimiter!r}.")


class TableFile:
    """A file split into named columns, which are converted only when asked for."""

    def __init__(self, path: PathLike, layout: Layout, wanted: Sequence[str] = ()) -> None:
        self.path, self._layout = Path(path).expanduser(), layout
        try:
            self._grid = self._split(wanted)
            self._columns = {c.name: c for c in columns_of(self._grid, layout.header, wanted)}
        except PplSimError as error:
            raise self._named(error) from None
        self.names = list(self._columns)

    def _named(self, error: PplSimError) -> PplSimError:
        return PplSimError(f"{self.path}: {error}")

    def _split(self, wanted: Sequence[str]) -> Grid:
        try:
            check_size(size := self.path.stat().st_size, MOST_BYTES, "bytes")
            with self.path.open("rb") as file:
                content = file.read(-1 if size else MOST_BYTES + 1)  # a pipe has no size to go by
        except OSError as error:
            raise PplSimError(f"It cannot be read: {error.strerror}. Check the path.") from None
        check_size(len(content), MOST_BYTES, "bytes or more")
        layout = self._layout
        if content.startswith((ZIPPED, OLD_EXCEL)):
            return split_workbook(content, layout.sheet)
        text = decoded(content, layout.encoding, self.path.name)
        del content  # splitting takes twice as much memory again
        return split_text(text, layout.delimiter, layout.decimal, layout.header, wanted)

    def find(self, name: str) -> str | None:
        """The column of that name, or else the only one that differs in case and spacing alone."""
        alike = [found for found in self.names if folded(found) == folded(name)]
        return name if name in self.names else alike[0] if len(alike) == 1 else None

    def _column(self, name: str) -> Column:
        lone = len(self.names) == 1 and self.names[0] == f"column_{self._grid.places[0]}"
        if (found := self.names[0] if lone else self.find(name)) is None:
            raise PplSimError(f"It has no column {name!r}. {suggestion(name, self.names)}")
        return self._columns[found]

    def is_text(self, name: str) -> bool:
        return self._column(name).kind is None

    def read(
        self, names: Sequence[str], text: Iterable[str] = (), numeric: Iterable[str] = ()
    ) -> pd.DataFrame:
        """Indexed by the rows' numbers in the file. Columns in ``numeric`` may not be words."""
        try:
            if self._layout.totals:
                check_total_labels(list(self._columns.values()))
            columns = {name: self._column(name) for name in names}
            kinds = {column.name: column.kind for column in self._columns.values()}
            kinds |= {c.name: c.kind or "number" for c in map(self._column, numeric)}
            kinds |= {self._column(name).name: None for name in text}
            found = self._converted({c.name: c for c in columns.values()}, kinds)
            rows = next(iter(columns.values())).rows
            table = pd.DataFrame({name: found[c.name] for name, c in columns.items()}, copy=False)
            table.index = pd.Index(rows)
            if self._layout.totals:
                check_foot(table, list(self._columns.values()), self._grid)
        except PplSimError as error:
            raise self._named(error) from None
        return table

    def _converted(
        self, columns: dict[str, Column], kinds: dict[str, str | None]
    ) -> dict[str, Any]:
        layout = self._layout
        numbers = [column for name, column in columns.items() if kinds[name] == "number"]
        witnesses = [c for name, c in self._columns.items() if kinds[name] == "number"]
        decimal = self._grid.decimal or layout.decimal
        values = read_numbers(numbers, witnesses, decimal, self._grid.separator)
        found = {column.name: x for column, x in zip(numbers, values, strict=True)}
        for name, column in columns.items():
            if kinds[name] == "duration":
                found[name] = read_durations(column, layout.clock, layout.durations)
            elif kinds[name] == "timestamp":
                found[name] = read_timestamps(column, layout.dayfirst)
            elif kinds[name] == "truth value":
                column.require(
                    column.matching(KINDS["truth value"]) | column.missing, "truth value"
                )
                truth = column.matching("(?i:true)")
                found[name] = (
                    np.where(column.missing, np.nan, truth) if column.missing.any() else truth
                )
            elif kinds[name] is None:
                found[name] = _as_text(column)
        return found


def _as_text(column: Column) -> Any:
    cells = column.cells
    if pc.any(pc.starts_with(cells, "'")).as_py():
        cells = pc.replace_substring_regex(cells, f"^'{FORMULA}", r"\1")
    return pc.if_else(pc.equal(cells, ""), None, cells).to_pandas().array


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
