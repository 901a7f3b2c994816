"""Write a table."""

import re

import pandas as pd

from ppl_sim.io.results import PathLike, atomic
from ppl_sim.io.tables.forms import FORMULA


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """A CSV file in which a spreadsheet takes no text for a formula. ``read_table`` undoes that."""

    def guarded(value: object) -> object:
        return re.sub(f"^{FORMULA}", r"'\1", value) if isinstance(value, str) else value

    table = table.copy(deep=False)
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column):
            table[name] = column.map({value: guarded(value) for value in column.dropna().unique()})
    with atomic(path) as temporary:
        table.rename(columns=guarded).to_csv(temporary, index=False)
