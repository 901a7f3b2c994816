"""One column's cells, which know where in the file they are."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, listing
from ppl_sim.io.tables.forms import MISSING, NO_NAME, kind_of
from ppl_sim.io.tables.grid import Cells, as_mask

_SAMPLE = 200


@dataclass(frozen=True)
class Column:
    name: str
    cells: Cells
    rows: NDArray[Any]

    @cached_property
    def missing(self) -> NDArray[np.bool_]:
        return as_mask(pc.is_in(self.cells, pa.array(MISSING)))

    @property
    def present(self) -> Cells:
        """The cells, with nulls for the missing."""
        return pc.if_else(self.missing, None, self.cells) if self.missing.any() else self.cells

    @cached_property
    def kind(self) -> str | None:
        """That of the cells which are values, unless most cells are words."""
        filled = np.flatnonzero(~self.missing)
        sample = [self.cell(index) for index in filled[:: max(1, len(filled) // _SAMPLE)]]
        kinds = Counter(map(kind_of, sample))
        words = kinds.pop(None, 0)
        if not sample:
            return "number"
        return kinds.most_common(1)[0][0] if kinds.total() >= max(words, 1) else None

    def first(self, count: int) -> Self:
        return replace(self, cells=self.cells[:count], rows=self.rows[:count])

    def matching(self, pattern: str) -> NDArray[np.bool_]:
        return as_mask(pc.match_substring_regex(self.cells, f"^(?:{pattern})$"))

    def cell(self, index: int) -> str:
        return str(self.cells[index].as_py())

    def place(self, index: int) -> str:
        return f"Row {self.rows[index]}, column {self.name!r},"

    def require(self, right: NDArray[np.bool_], kind: str, hint: str = "") -> None:
        if len(wrong := np.flatnonzero(~right)):
            others = f" Nor is row {listing(self.rows[wrong[1:]], 5)}." * (len(wrong) > 1)
            if wrong[0] == 0 and not (NO_NAME.fullmatch(x := self.cell(0)) or re.search(r"\d", x)):
                hint += f" If that row is the header, give {spelt('header', int(self.rows[0]))}."
            raise PplSimError(
                f"{self.place(wrong[0])} is {self.cell(wrong[0])[:60]!r}, which is not a {kind}."
                f"{others}{hint} Correct it, or leave it empty if it is missing."
            )
