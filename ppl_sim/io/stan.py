"""The CSV files that CmdStan and RStan write, one for each chain."""

import io
import math
import re
from pathlib import Path

import pandas as pd

from ppl_sim.errors import PplSimError, warn
from ppl_sim.io.tables.forms import END_OF_WARM_UP, ERROR_CELL

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_DENSITIES = ("lp__", "lp_approx__", "log_p__")
_REMEDY = "Pass the file as Stan wrote it."


def is_stan_csv(path: Path) -> bool:
    """Whether it opens with comments, and those or the header below them are Stan's."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(filter(str.strip, file)):
            if not line.startswith("#"):
                return number > 0 and line.partition(",")[0] in _DENSITIES
            if (setting := _SETTING.match(line)) and setting[1] == "stan_version_major":
                return True
    return False


def read_stan_csv(path: Path) -> pd.DataFrame:
    """The draws after any warm-up."""
    text = path.read_text("utf-8-sig", errors="replace")
    settings: dict[str, str] = {}
    lines: list[tuple[int, str]] = []
    adapted = None
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(END_OF_WARM_UP):
            adapted = len(lines[1:])
        elif setting := _SETTING.match(line):
            settings.setdefault(setting[1], setting[2])
        elif line.strip(", \t") and (not line.startswith("#") or re.match(ERROR_CELL, line)):
            lines.append((number, line))
    if settings.get("method") in ("optimize", "optim"):
        raise PplSimError(
            f"{path} holds the steps of an optimizer, which are no draws from a posterior. Run "
            "Stan with method=sample."
        )
    if len(lines) > 1 and not text.endswith("\n") and text.endswith(lines[-1][1]):
        warn(f"{path} ends within line {lines.pop()[0]}, which was left out. Did Stan finish?")
    rows = lines[1 + (_leading_rows(settings) if adapted is None else adapted) :]
    if not rows:
        raise PplSimError(
            f"{path} has no draws after the warm-up. Let Stan finish, or run it again."
        )
    number, header = lines[0]
    names = [name.strip() for name in header.split(",")]
    has_density = settings.get("method") == "generate_quantities" or set(names) & set(_DENSITIES)
    if not has_density or not all(names):
        raise PplSimError(
            f"{path}: line {number} is not Stan's header, which has lp__ and a name for each "
            f"column, with commas between them. {_REMEDY}"
        )
    return _table(path, ",".join(names), rows)


def _leading_rows(settings: dict[str, str]) -> int:
    """How many rows are no draws, where no comment marks the end of the warm-up."""
    if settings.get("method") == "variational":
        return 1  # the mean of the approximation
    sampler = settings.get("algorithm", settings.get("sampler_t", "")).lower()
    if settings.get("save_warmup") not in ("1", "true") or sampler == "fixed_param":
        return 0
    warm_up = int(settings.get("num_warmup", settings.get("warmup", 0)))
    return math.ceil(warm_up / int(settings.get("thin", 1)))


def _table(path: Path, header: str, rows: list[tuple[int, str]]) -> pd.DataFrame:
    commas = header.count(",")
    for number, line in rows:
        if line.count(",") != commas:
            raise PplSimError(
                f"{path}: line {number} has {line.count(',') + 1} values for {commas + 1} columns. "
                + _REMEDY
            )
    text = "\n".join([header, *(line for _, line in rows)])
    # Before 3.1, pandas's default parser gets the last digits wrong.
    exact = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
    table = pd.read_csv(io.StringIO(text), skipinitialspace=True, low_memory=False, **exact)
    for name, column in table.select_dtypes(exclude="number").items():
        first = int((pd.to_numeric(column, errors="coerce").isna() & column.notna()).argmax())
        raise PplSimError(
            f"{path}: line {rows[first][0]} has {column.iloc[first]!r} for {name}, which is no "
            f"number. {_REMEDY}"
        )
    return table
