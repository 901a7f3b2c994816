"""From cells to durations and timestamps."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError
from ppl_sim.io.tables.column import Column
from ppl_sim.io.tables.forms import DURATION, NUMERIC_DATE, TIMESTAMP, ZONE

UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
CLOCKS = ("h:mm", "m:ss")
_PARTS = (
    r"^(?P<sign>-?)(?:(?P<days>\d+) days?,? \+?)?(?P<a>\d+):(?P<b>\d\d)(?::(?P<c>\d\d))?"
    r"(?:[.,](?P<fraction>\d+))? ?(?P<half>[AaPp]?)"
)


def read_durations(column: Column, clock: str | None, unit: str | None) -> Any:
    """A time of day is the duration since midnight."""
    column.require(column.matching(DURATION) | column.missing, "duration like 0:03:20")
    found = pc.extract_regex(pc.fill_null(column.present, "0:00:00"), _PARTS)
    sign, days, a, b, c, fraction, half = (pd.Series(x.to_pandas()) for x in found.flatten())
    short, of_day = (c == "").to_numpy(), (half != "").to_numpy()
    if clock is None and (short & ~of_day).any():
        if not (fraction[short] != "").any():
            index = int((short & ~of_day).argmax())
            raise PplSimError(
                f"{column.place(index)} is {column.cell(index)!r}, which is ambiguous: hours and "
                f"minutes, or minutes and seconds? Give {spelt('clock', 'h:mm')} or "
                f"{spelt('clock', 'm:ss')}."
            )
        clock = "m:ss"
    first, second, third, whole_days = (("0" + x).astype(float).to_numpy() for x in (a, b, c, days))
    first = np.where(of_day, first % 12 + 12 * (half.str.lower() == "p"), first)
    last = third + short * second + ("0." + fraction + "0").astype(float).to_numpy()
    seconds = np.where(short, 60 * first + last, 3600 * first + 60 * second + last)
    seconds = np.where(short & (of_day | (clock == "h:mm")), 60 * seconds, seconds)
    # In "-1 days +23:00:00", as Python and pandas write it, the sign is that of the days alone.
    negative = (sign == "-").to_numpy()
    seconds = np.where(negative & (whole_days == 0), -seconds, seconds)
    seconds += 86400 * np.where(negative, -whole_days, whole_days)
    seconds[column.missing] = np.nan
    return seconds / UNITS[unit] if unit else pd.to_timedelta(np.round(seconds * 1e6), "us")


def read_timestamps(column: Column, dayfirst: bool | None) -> Any:
    column.require(column.matching(TIMESTAMP) | column.missing, "date or timestamp")
    zoned = column.matching(rf".*[:T]\d+(?:[.,]\d+)?(?: ?[AaPp][Mm])?{ZONE}")
    if zoned.any():
        column.require(zoned | column.missing, "time with a zone, as others in its column are")
    text = pd.Series(column.present.to_pandas(), dtype=object)
    parts = text.str.extract(rf"^{NUMERIC_DATE}(\D.*|)$").dropna()
    if len(parts):
        first, second = parts[0].astype(int), parts[1].astype(int)
        if dayfirst is None and (first != second).any() and max(first.max(), second.max()) <= 12:
            index = int((first != second).idxmax())
            raise PplSimError(
                f"{column.place(index)} is {column.cell(index)!r}, which is ambiguous: nothing in "
                "the column shows whether the day or the month comes first. Give "
                f"{spelt('dayfirst', True)} or {spelt('dayfirst', False)}."
            )
        if dayfirst is None:
            dayfirst = bool((first > 12).sum() >= (second > 12).sum())
        day, month = (parts[0], parts[1]) if dayfirst else (parts[1], parts[0])
        year = parts[2].map(lambda y: y if len(y) == 4 else ("20" if y < "69" else "19") + y)
        text[parts.index] = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]
        column.require(~np.isin(text.index, month.index[month.astype(int) > 12]), "possible date")
    text = text.str.replace(r"([:T]\d+),(\d)", r"\1.\2", regex=True)
    if zoned.any():  # pandas would take UTC+01 for an hour behind
        text = text.str.replace("\u2212", "-").str.replace(r"(UTC|GMT)(?=[-+])", "", regex=True)
    values = pd.to_datetime(text, format="mixed", errors="coerce", utc=bool(zoned.any()))
    column.require(values.notna().to_numpy() | column.missing, "possible date")
    return values.array
