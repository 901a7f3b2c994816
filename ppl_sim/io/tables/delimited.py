"""From text to cells: find what separates them, and split."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import pyarrow as pa
from pyarrow import csv as arrow_csv

from ppl_sim.errors import PplSimError
from ppl_sim.io.tables.forms import kind_of
from ppl_sim.io.tables.grid import MOST_CELLS, MOST_COLUMNS, Grid, check_size

_SAMPLE_LINES = 300
_ONE_COLUMN = "\x1f"  # separates nothing
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)


def split_text(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    start = text[:1_000_000].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    lines = [line for line in start if line.strip() and not line.startswith("#")]
    separator = delimiter or _separator(lines, decimal)
    if separator == " ":
        rows = list(_rows(text.replace("\t", " "), " "))
        _check_even(rows)
        return Grid.of_rows(rows, separator)
    if len(text) > MOST_CELLS:
        check_size(text.count(separator) + text.count("\n"), MOST_CELLS, "cells")
    if len(text) > 1_000_000 and (grid := _regular(text, separator, lines)):
        return grid
    return Grid.of_rows(list(_rows(text, separator)), separator)


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[list[str]]:
    lines = (line.strip() for line in io.StringIO(text)) if separator == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if strict and len(row) and "\n" in row[-1] and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            yield row
    except csv.Error as error:
        raise PplSimError(
            f"It cannot be split into cells at or before line {reader.line_num}: {error}. Look for "
            "a stray quotation mark."
        ) from None


def _regular(text: str, separator: str, lines: list[str]) -> Grid | None:
    """Arrow is many times quicker, but takes only rows that are all as long."""
    width = len(next(_rows(lines[0], separator, strict=False))) if lines else 0
    check_size(width, MOST_COLUMNS, "columns")
    names = [str(place) for place in range(width)]
    if not width or ('"' in text and (' "' in text or text.count('"') % 2)):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values='"' in text
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return Grid.of(table.columns, separator)


def _separator(lines: list[str], decimal: str | None) -> str:
    lines = [line for line in lines if line.strip(" \t,;")]
    counts = {
        separator: [len(row) for row in _rows("\n".join(lines), separator, strict=False)]
        for separator in "\t;|, "
    }
    padded = re.search(r"[,;]\t", "\n".join(lines[-3:]))
    for separator in "\t;|"[bool(padded) :]:
        if sum(count > 1 for count in counts[separator]) > len(counts[separator]) / 2:
            return separator
    if _is_one_column(lines, counts, decimal):
        return _ONE_COLUMN

    def rows_alike(separator: str) -> int:
        return max((n for count, n in Counter(counts[separator]).items() if count > 1), default=0)

    spaced = any(map(kind_of, lines[-1].split())) if lines else False
    best = " " if spaced and rows_alike(" ") > rows_alike(",") else ","
    return best if best == "," or rows_alike(best) > len(lines) / 2 else _ONE_COLUMN


def _is_one_column(lines: list[str], counts: dict[str, list[int]], decimal: str | None) -> bool:
    """Whether the commas or spaces are inside the values, as in 3,5 or 1 200 or a timestamp."""
    kinds = [kind_of(line.strip().strip('"')) for line in lines]
    first = next((index for index, kind in enumerate(kinds) if kind), len(lines))
    if first > 10 or sum(map(bool, kinds)) <= (len(lines) - first) / 2:
        return False
    for separator, name in (",", "commas"), (" ", "spaces"):
        body = counts[separator][first:]
        if kinds[first] != "number" or max(body, default=1) == 1:
            continue
        header = counts[separator][first - 1] if first else body[0]
        if header == 1 or (decimal and (separator == " " or decimal == ",")):
            continue
        if set(body) != {header}:
            if separator == " " or not first or ", " in lines[first - 1]:
                continue
            return False
        if separator == "," and first and ", " not in lines[first - 1]:
            return False
        raise PplSimError(
            f"{lines[first].strip()!r} may be one number, or values separated by {name}. For one "
            "column, give its decimal mark with decimal=; for several, give "
            f"delimiter={separator!r}."
        )
    return True


def _check_even(rows: list[list[str]]) -> None:
    """Spaces do not show which cell of a short row is the empty one."""
    body = [(n, len(row)) for n, row in enumerate(rows, 1) if any(map(kind_of, row[-2:]))]
    usual = Counter(length for _, length in body).most_common(1)
    started = False
    for number, length in body:
        started |= length == usual[0][0]
        if started and length != usual[0][0]:
            raise PplSimError(
                f"Row {number} has {length} cells separated by spaces, where most have "
                f"{usual[0][0]}. Write NA for a missing value, and quote text that holds a space."
            )
