"""From a workbook to the cells of one sheet."""

import datetime as dt
import io
import warnings
import zipfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.io.tables.forms import kind_of
from ppl_sim.io.tables.grid import MOST_BYTES, MOST_CELLS, Grid, check_size

type Sheets = dict[str, list[list[Any]]]

ZIPPED, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def split_workbook(content: bytes, sheet: str | None) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and other parts that are not read
            sheets = _sheets(content)
    except PplSimError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in a reader
        raise PplSimError(
            f"It cannot be opened as a workbook ({error}). If it is damaged, too large or has a "
            "password, save the table again without one."
        ) from None
    if sheet is None:
        filled = [name for name, rows in sheets.items() if _numbers_in(rows) > 0]
        if len(filled) > 1:
            raise PplSimError(
                f"It has data on several sheets: {listing(filled)}. Name one with {spelt('sheet')}."
            )
        sheet = (filled or list(sheets))[0]
    if sheet not in sheets:
        raise PplSimError(f"It has no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    rows = sheets[sheet]
    typed = any(isinstance(x, str) and kind_of(x.strip()) == "number" for row in rows for x in row)
    cells = [[_as_text(value, neutral=typed) for value in row] for row in rows]
    return Grid.of_rows(cells, decimal=None if typed else ".")


def _numbers_in(rows: list[list[Any]]) -> int:
    return sum(kind_of(_as_text(x, False)) is not None for row in rows[:100] for x in row)


def _sheets(content: bytes) -> Sheets:
    if content.startswith(ZIPPED):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_size(unpacked, MOST_BYTES, "bytes when unpacked")
            if "xl/workbook.xml" in archive.namelist():
                return _excel_sheets(content)
            if not {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
                raise PplSimError("It is a zip archive. Unpack it, and give the table in it.")
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    found: Sheets = {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        check_size((sheet.total_height + 1) * (sheet.total_width + 1), MOST_CELLS, "cells")
        found[name] = sheet.to_python(skip_empty_area=False)
    return found


def _excel_sheets(content: bytes) -> Sheets:
    """openpyxl shows error cells and formulas that were never calculated, which calamine hides."""
    import openpyxl

    def read(values: bool) -> Sheets:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        for sheet in book.worksheets:
            declared = (sheet.max_row or MOST_CELLS) * (sheet.max_column or MOST_CELLS)
            sheet.reset_dimensions()  # some writers record them wrongly
            if values and declared > MOST_CELLS:
                deque(_limited(sheet.values), 0)  # count the cells before any is kept
        return {sheet.title: list(map(list, _limited(sheet.values))) for sheet in book.worksheets}

    sheets = read(values=True)
    if any(None in row for rows in sheets.values() for row in rows):
        for name, rows in read(values=False).items():
            for values, formulas in zip(sheets[name], rows, strict=True):
                values[:] = [b if a is None else a for a, b in zip(values, formulas, strict=True)]
    return sheets


def _limited(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    width = 0
    for count, row in enumerate(rows, 1):
        check_size(count * (width := max(width, len(row))), MOST_CELLS, "cells or more")
        yield row


def _as_text(value: Any, neutral: bool) -> str:
    """A neutral number has no decimal mark, so it says nothing of the numbers typed as text."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        if neutral:
            negative, digits, exponent = Decimal(repr(value)).as_tuple()
            return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, dt.timedelta):
        seconds, micro = divmod(abs(value) // dt.timedelta(microseconds=1), 10**6)
        sign = "-" * (value < dt.timedelta(0))
        return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{micro:06}"
    return "" if value is None else str(value)
