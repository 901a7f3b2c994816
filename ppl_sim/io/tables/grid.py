"""A table's cells as text, and the limits on its size."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ppl_sim.errors import PplSimError

type Cells = Any  # a chunked Arrow array of strings; joining the chunks would copy the table

MOST_BYTES = 2**30
MOST_CELLS = 10**8
MOST_COLUMNS = 2**14  # as in Excel


def check_size(size: float, limit: int, unit: str) -> None:
    if size > limit:
        raise PplSimError(
            f"It has {size:,.0f} {unit}, over the limit of {limit:,} for a table. Leave out the "
            "columns that are not needed, or load it another way and pass ps.analyze a DataFrame."
        )


def as_mask(found: Any) -> NDArray[np.bool_]:
    return np.asarray(found.to_numpy(zero_copy_only=False), bool)


def _trimmed(cells: Cells) -> Cells:
    # Most columns hold no whitespace at all, which their bytes show far sooner.
    contents = (np.frombuffer(chunk.buffers()[2] or b"", np.int8) for chunk in cells.chunks)
    bare = all(content.min(initial=127) > ord(" ") for content in contents)
    return cells if bare else pc.utf8_trim_whitespace(cells)


@dataclass(frozen=True)
class Grid:
    """Cells are trimmed, and empty rows and columns are gone."""

    columns: list[Cells]
    rows: NDArray[Any]  # each row's number, as a spreadsheet shows it
    places: list[int]  # each column's
    separator: str = ""
    decimal: str | None = None  # where the file's format settles it
    comments: Sequence[int] = ()  # the numbers of the rows that held one

    @classmethod
    def of(cls, columns: Iterable[Cells], separator: str = "", decimal: str | None = None) -> Self:
        with ThreadPoolExecutor(pa.cpu_count()) as threads:  # Arrow lets go of the interpreter
            trimmed = list(threads.map(_trimmed, columns))
        filled = [as_mask(pc.not_equal(column, "")) for column in trimmed]
        places = [place for place, mask in enumerate(filled) if mask.any()]
        if not places:
            raise PplSimError("It is empty. A table needs a row for each value or run.")
        kept = np.logical_or.reduce(filled)
        found = [trimmed[i] if kept.all() else trimmed[i].filter(kept) for i in places]
        return cls(found, np.flatnonzero(kept) + 1, [i + 1 for i in places], separator, decimal)

    @classmethod
    def of_rows(
        cls, rows: Sequence[Sequence[str]], separator: str = "", decimal: str | None = None
    ) -> Self:
        width = max(map(len, rows), default=0)
        check_size(width, MOST_COLUMNS, "columns")
        check_size(width * len(rows), MOST_CELLS, "cells")
        columns = zip_longest(*rows, fillvalue="")
        return cls.of((pa.chunked_array([x], pa.string()) for x in columns), separator, decimal)

    def gaps(self, start: int, stop: int) -> NDArray[np.bool_]:
        """Whether an empty row lies above each of these, from the second row on."""
        rows = self.rows[max(start, 1) - 1 : stop]
        return np.diff(rows - np.searchsorted(self.comments, rows)) > 1

    def lines(self, start: int, stop: int) -> list[tuple[str, ...]]:
        return list(zip(*(column[start:stop].to_pylist() for column in self.columns), strict=True))
