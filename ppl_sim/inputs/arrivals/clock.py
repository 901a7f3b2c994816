"""The times of a log, as a period and an offset within it."""

import datetime as dt
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ppl_sim.core.options import check_choice
from ppl_sim.errors import PplSimError, warn
from ppl_sim.inputs.graph import Array
from ppl_sim.inputs.measurements import Measurements

UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}
_MONDAY = pd.Timestamp("1970-01-05")


@dataclass(frozen=True)
class Clock:
    periods: Array  # each time's, numbered from a Monday if they are dates
    offsets: Array
    length: float  # of a period; all three are in the stream's unit
    seconds: float  # in that unit; 0 if the times are plain numbers
    changes: Array  # moments at which the clocks went forward or back, in periods

    @property
    def is_daily(self) -> bool:
        return self.length * self.seconds == UNITS["days"]

    @property
    def distinct_offsets(self) -> Array:
        """In order, and but for rounding errors."""
        return np.unique(np.round(self.offsets, 10 - int(np.log10(self.length))))

    def label(self, period: int) -> str:
        if not self.seconds:
            return str(period)
        start = _MONDAY + pd.Timedelta(seconds=round(period * self.length * self.seconds))
        return str(start).removesuffix(" 00:00:00")

    def shown(self, offset: float) -> str:
        minutes = round(offset * self.seconds / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" if self.is_daily else f"{offset:.10g}"

    def window(self, given: Any) -> tuple[float, float]:
        try:
            start, end = (self._offset(x) for x in given)
        except (TypeError, ValueError):
            start = end = np.nan
        if not 0 <= start < end <= self.length:
            example = '("07:00", "21:00")' if self.is_daily else f"(0, {self.length / 2:g})"
            raise PplSimError(
                f"window must be a start and a later end within one period of {self.length:g}, as "
                f"in {example}; got {given!r}. For hours that span midnight, leave it out, or "
                "shift the times so that each night lies in one day."
            )
        return start, end

    def _offset(self, x: Any) -> float:
        if isinstance(x, Real):
            return float(x)
        if not self.seconds:
            raise ValueError(x)
        text = str(x) if isinstance(x, dt.time) else x
        if isinstance(text, str) and text.count(":") == 1:
            text += ":00"
        return float(pd.Timedelta(text).total_seconds() / self.seconds)


def clock_of(times: Measurements, period: Any, unit: str) -> Clock:
    seconds, column = UNITS[check_choice("unit", unit, UNITS)], times.column
    if column.dtype.kind == "m" or pd.api.types.is_numeric_dtype(column):
        if column.dtype.kind == "m":
            values, length = (
                column.dt.total_seconds().to_numpy() / seconds,
                _length(period).total_seconds() / seconds,
            )
        elif isinstance(period, Real) and 0 < float(period) < np.inf:
            values, length = times.numbers(), float(period)
        else:
            raise PplSimError(
                f"The times of {times.name} are numbers, so give period= in their unit, as in "
                f"period=86400 for seconds or period=24 for hours; got {period!r}."
            )
        periods = np.floor(values / length + 1e-12).astype(int)
        return Clock(periods, np.maximum(values - periods * length, 0), length, 0, np.empty(0))
    length = _length(pd.Timedelta(seconds=period * seconds) if isinstance(period, Real) else period)
    wall, changes = _wall_clock(times)
    periods, offsets = divmod(wall - _MONDAY, length)
    return Clock(
        periods.to_numpy(int),
        offsets.dt.total_seconds().to_numpy() / seconds,
        length.total_seconds() / seconds,
        seconds,
        np.array([(x - _MONDAY) / length for x in changes]),
    )


def _length(period: Any) -> pd.Timedelta:
    try:
        found = pd.NaT if isinstance(period, Real) else pd.Timedelta(period)
    except (TypeError, ValueError):
        found = pd.NaT
    if not found >= pd.Timedelta(seconds=1):
        raise PplSimError(
            f'period must be a length of time, as in "1D", "8h" or "7D"; got {period!r}.'
        )
    return found


def _wall_clock(times: Measurements) -> tuple[pd.Series, list[pd.Timestamp]]:
    """People keep to the local clock. A time zone also tells when that was changed."""
    column, changes = times.column, []
    if column.dtype.kind != "M":
        text = column.astype(str).str.strip()
        universal = text.str.contains(r"(?:Z|\+00:?00)$").all()
        column = pd.to_datetime(
            text.str.replace(r"(?<=:\d\d)(\.\d+)?\s?(Z|[+-]\d\d(:?\d\d)?)$", r"\1", regex=True),
            format="ISO8601",
            errors="coerce",
        )
        if column.isna().any():
            times.refuse(
                column.isna(),
                "{} other than timestamps",
                f", the first being {text[column.isna()].iloc[0]!r}. Read the file with "
                "ps.read_table, or convert them with pd.to_datetime and their format.",
            )
        # An offset that changes between neighbouring rows of one day shows a change of the clocks.
        moments = pd.to_datetime(text, format="ISO8601", utc=True).dt.tz_localize(None).to_numpy()
        walls = column.to_numpy()[order := np.argsort(moments)]
        for step in np.flatnonzero(np.diff(walls - moments[order])):
            pair = pd.DatetimeIndex(walls[step : step + 2])
            changes += list(pair) if pair[0].date() == pair[1].date() else []
        column = column.dt.tz_localize("UTC") if universal else column
    if column.dt.tz is None:
        return column, changes
    if str(column.dt.tz).upper() in ("UTC", "UTC+00:00"):
        warn(
            f"The times of {times.name} are in UTC, and so are its days and hours. If people kept "
            'to another clock, convert them first, as in times.dt.tz_convert("Europe/Paris").'
        )
    day = pd.Timedelta(days=1)
    hours = pd.date_range(column.min() - day, column.max() + day, freq="30min").tz_localize(None)
    steps = np.flatnonzero(np.diff(hours) != pd.Timedelta(minutes=30))
    return column.dt.tz_localize(None), [x for step in steps for x in hours[step : step + 2]]
