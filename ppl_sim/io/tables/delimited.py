"""From text to cells: find what separates them, and split."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, warn
from ppl_sim.io.tables.comments import uncommented
from ppl_sim.io.tables.forms import COMMENT, QUOTED, cells_of, kind_of
from ppl_sim.io.tables.grid import MOST_CELLS, MOST_COLUMNS, Grid, check_size

_SAMPLE_LINES, _BLOCK = 300, 1_000_000
_ONE_COLUMN = "\x1f"  # separates nothing
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
# What SQL clients and Markdown draw around a table of bars, and the count of rows below it.
_FRAME = re.compile(
    r"(?m)^(?:(?=[-+|:= ]+$)(?=.*[+|]).*(?:--|==).*|\(\d+ rows?\)|\d+ rows? in set\b[^|\n]*)$"
)
_LINE = re.compile(rf'(?m)^{COMMENT}(?!\d).*|((?:{QUOTED}|[^"\n]++|")++)')


def split_text(
    text: str, delimiter: str | None, decimal: str | None, header: int | None, wanted: Sequence[str]
) -> Grid:
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    separator = delimiter or _spaces_or(_separator(_first_lines(text), decimal), text, decimal)
    if separator == "|" and any(x in text for x in ("--", "==", " row")):
        text = _FRAME.sub("", text)
    text, comments = uncommented(text, _first_lines(text), separator, header, wanted)
    _check_size(text, separator)
    if header != 0:
        text = _with_row_names(text, separator)
    grid = replace(_split(text, separator), comments=comments)
    if '"' in text and grid.rows[-1] <= text.count("\n", 0, -1):
        _warn_of_joined_rows(text, separator, grid.places[-1])
    return grid


def _split(text: str, separator: str) -> Grid:
    if separator == " ":
        text = text.replace("\t", " ")
        if " \n" in text or text.endswith(" "):
            text = re.sub(rf"(?m)({QUOTED})|(?<! ) ++$", r"\1", text)
        rows = list(_rows(text, " "))
        _check_even(rows)
        return Grid.of_rows(rows, separator)
    if len(text) > _BLOCK and (grid := _regular(text, separator)):
        return grid
    return Grid.of_rows(list(_rows(text, separator)), separator)


def _warn_of_joined_rows(text: str, separator: str, width: int) -> None:
    """Two stray quotation marks make one cell of the rows between them."""
    for found in re.finditer(QUOTED, text):
        cell, breaks = found[0], found[0].count("\n")
        if breaks and cell.count(separator) == breaks * (width - 1) and re.search(r"\n.*\d", cell):
            warn(
                f"Line {text.count('\n', 0, found.start()) + 1} opens a quoted cell whose lines "
                "look like rows. If they are, remove the stray quotation marks."
            )
            return


def _first_lines(text: str) -> list[str]:
    """But for comments. A line break in a quoted cell ends no line."""
    found = (x[1] for x in _LINE.finditer(text, 0, 2 * _BLOCK) if x[1] and x[1].strip(" \t,;"))
    return list(islice(found, _SAMPLE_LINES))


def _check_size(text: str, separator: str) -> None:
    """Count the cells a block at a time. Every row will be as long as the longest."""
    rows, widest, carried, inside = 0, 1, 0, False
    paired = '"' in text and text.count('"') % 2 == 0
    for start in range(0, len(text), _BLOCK):
        codes = np.frombuffer(text[start : start + _BLOCK + 1].encode("latin-1", "replace"), "u1")
        ends, marks = codes == ord("\n"), codes == separator.encode("latin-1", "replace")[0]
        if separator == " ":  # the last of the spaces before a cell
            marks |= codes == ord("\t")
            marks[:-1] &= ~(marks | ends)[1:]
        ends, marks = ends[:_BLOCK], marks[:_BLOCK]
        if paired:
            quoted = np.logical_xor.accumulate(codes[:_BLOCK] == ord('"')) ^ inside
            ends, marks, inside = ends & ~quoted, marks & ~quoted, quoted[-1]
        before = np.searchsorted(np.flatnonzero(marks), np.flatnonzero(np.append(ends, True)))
        counts = np.diff(before, prepend=-carried)
        rows, carried = rows + len(counts) - 1, counts[-1]
        widest = max(widest, counts.max() + (separator != " "))
        check_size(widest, MOST_COLUMNS, "columns or more")
        check_size(widest * rows, MOST_CELLS, "cells or more")


def _with_row_names(text: str, separator: str) -> str:
    """R's write.table has no cell in the header for the rows' names. Give it an empty one."""
    lines = _first_lines(text)[:30]
    cells = [cells_of(line, separator) for line in lines]
    valued = [i for i, row in enumerate(cells) if len(row) > 1 and any(map(kind_of, row))]
    if not valued or not valued[0]:
        return text
    head, rows = lines[valued[0] - 1], [cells[i] for i in valued]
    if (
        any(len(row) != len(cells[valued[0] - 1]) + 1 for row in rows)
        or not any(row[-1] for row in rows)
        or len({row[0] for row in rows}) < len(rows)
    ):
        return text
    if not all(lines[i].startswith('"') for i in (valued[0] - 1, *valued)):
        if separator == "," or not _count_up([row[0] for row in rows]):
            return text
        warn(
            "The header is one name short, so the first column was taken for the rows' numbers, "
            "as R writes them. If another column lacks its name, add that."
        )
    start = f"\n{text[: 2 * _BLOCK]}".index(f"\n{head}\n")
    return f'{text[:start]}""{separator}{text[start:]}'


def _count_up(cells: list[str]) -> bool:
    return cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1))


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    unpaired = text.count('"') % 2
    try:
        for row in reader:
            if unpaired and row and "\n" in row[-1]:
                raise csv.Error("a quotation mark is never closed")
            yield row
    except csv.Error as error:
        raise PplSimError(
            f"It cannot be split into cells at or before line {reader.line_num}: {error}. Look for "
            "a stray quotation mark."
        ) from None


def _regular(text: str, separator: str) -> Grid | None:
    """Arrow is many times quicker, but takes only rows that are all as long."""
    width = sum(len(cells_of(line, separator)) for line in _first_lines(text)[:1])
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
    lines = [line for line in lines if not _FRAME.match(line)]
    bare = [re.sub(QUOTED, "q", line) for line in lines]
    counts = {mark: [line.count(mark) + 1 for line in bare] for mark in "\t;|,"}
    counts[" "] = [len(re.split(" +", line.strip())) for line in bare]
    if len(bare) > 1 and re.fullmatch("q( q)*", bare[0]) and bare[1].startswith("q "):
        return " "  # as R writes it, perhaps with decimal commas
    padded = re.search(r"[,;]\t", "\n".join(lines[-3:]))
    for separator in "\t;|"[bool(padded) :]:
        if sum(count > 1 for count in counts[separator]) > len(counts[separator]) / 2:
            return separator
    if _is_one_column(lines, counts, decimal):
        return _ONE_COLUMN

    def rows_alike(separator: str) -> int:
        return max((n for count, n in Counter(counts[separator]).items() if count > 1), default=0)

    spaced = any(kind_of(cell) for line in bare[-3:] for cell in line.split()[:_SAMPLE_LINES])
    listed = re.search(r"\d([,;]) +[-+]?\d", "\n".join(bare[1:][-3:]))
    if listed and sum(count > 1 for count in counts[listed[1]]) > len(lines) / 3:
        return listed[1]  # whatever separates the header's names

    def fit(separator: str) -> tuple[int, bool]:
        """Where each row has one decimal comma, both split it evenly, but one leaves scraps."""
        cells = bare[len(bare) // 2].split(separator.strip() or None) if bare else []
        return rows_alike(separator), all(x == "q" or kind_of(x.strip()) for x in cells)

    best = " " if spaced and fit(" ") > fit(",") else ","
    return best if best == "," or rows_alike(best) > len(lines) / 2 else _ONE_COLUMN


def _spaces_or(separator: str, text: str, decimal: str | None) -> str:
    """A row such as ``4,5 a1`` splits evenly both ways. A header behind # may tell which."""
    if separator not in (",", _ONE_COLUMN) or decimal == ".":
        return separator
    lines = _first_lines(text)
    rows = [re.sub(QUOTED, "q", line).split() for line in lines]
    marked = (kind_of(x) == "number" and x[-1] != "," for r in rows for x in r if "," in x)
    if len(widths := set(map(len, rows))) != 1 or 1 in widths or not all(marked):
        return separator
    top = re.match(rf"(?:[ \t]*\n|{COMMENT}#*(.*)\n)*", text)
    comment = (top and top[1]) or ""
    named = {len(cells_of(comment, " "))} == widths and "," not in comment
    if separator == "," and "," in "".join(rows[-1]) and not re.search(r"\S,\S", comment):
        separator = " " if named or decimal else ","
    elif not (named and kind_of(lines[-1].strip()) == "number"):
        return separator
    how = {" ": "split at its spaces", ",": "split at its commas"}.get(separator, "kept whole")
    warn(
        f"The row {lines[-1].strip()[:60]!r} can be read in two ways, and was {how}. Say what "
        f"separates the cells with {spelt('delimiter')}."
    )
    return separator


def _is_one_column(lines: list[str], counts: dict[str, list[int]], decimal: str | None) -> bool:
    """Whether the commas or spaces are inside the values, as in 3,5 or 1 200 or a timestamp."""
    kinds = [kind_of(line.strip().strip('"')) for line in lines]
    first = next((index for index, kind in enumerate(kinds) if kind), len(lines))
    if first > 10 or sum(map(bool, kinds)) <= (len(lines) - first) / 2:
        return False
    for separator, name in (",", "commas"), (" ", "spaces"):
        body = list(compress(counts[separator], kinds))
        if kinds[first] != "number" or max(body, default=1) == 1:
            continue
        header = counts[separator][first - 1] if first else body[0]
        starts = [re.split(f"[ {separator}]", x)[0] for x in compress(lines, kinds)]
        if first and len(body) > 2 and _count_up(starts) and " " in lines[first].strip():
            return False  # R's numbers for the rows, and not thousands
        if header == 1 and not decimal and len(body) > 7 and _count_up(starts):
            warn(
                f"{lines[first].strip()!r} was read as one number, but what is before the commas "
                f"counts the rows. If it is their names, give them a cell in the header; if not, "
                f"give {spelt('decimal', ',')}."
            )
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
