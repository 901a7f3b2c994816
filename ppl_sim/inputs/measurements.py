"""The data given to ``input_model``, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.graph import Array


@dataclass(frozen=True)
class Measurements:
    name: str
    column: pd.Series
    censored: Array
    resolution: float  # 0 if the values are exact

    @classmethod
    def of(cls, name: str, data: Any, censored: Any, resolution: Any) -> Self:
        if not isinstance(name, str) or not name.isidentifier():
            raise PplSimError(
                f"The name {name!r} could not be a simulator's argument. Use one like "
                "'service_time'."
            )
        column = _column(name, data)
        if resolution is not None and not (
            isinstance(resolution, Real) and 0 < float(resolution) < np.inf
        ):
            raise PplSimError(
                f"resolution is the step that values were rounded to, above 0; got {resolution!r}."
            )
        found = cls(name, column, _flags(name, censored, column), float(resolution or 0))
        found.refuse(column.isna(), "missing {}", ". Remove them, with .dropna(), or fill them in.")
        if found.censored.all():
            raise PplSimError(
                f"Every value of {name} is censored, so only the prior would place it. censored= "
                "should be True where the real value is at least the one recorded."
            )
        return found

    def refuse(self, wrong: Any, what: str, why: str) -> None:
        """``what`` has a place for the word "value"."""
        if (rows := self.column.index[np.asarray(wrong)]).size:
            s = "s" if len(rows) > 1 else ""
            found = f"{len(rows):,} {what.format(f'value{s}')} (row{s} {listing(rows, 5)})"
            raise PplSimError(f"{self.name} has {found}{why}")

    def numbers(self) -> Array:
        if self.column.dtype.kind in "mM":
            raise PplSimError(
                f"{self.name} holds {self.column.dtype} values. Convert them to numbers in the "
                "simulator's unit of time: .dt.total_seconds() for durations, after .diff() for "
                "timestamps."
            )
        values = pd.to_numeric(self.column, errors="coerce").to_numpy(float, na_value=np.nan)
        if not np.isfinite(values).all():
            first = self.column[~np.isfinite(values)].iloc[0]
            why = f", the first being {first!r}. Correct or remove them."
            self.refuse(~np.isfinite(values), "{} other than finite numbers", why)
        gaps = np.diff(np.unique(values[~self.censored]))
        if np.any((gaps < self.resolution / 2) & (gaps > self.resolution * 1e-6)):
            raise PplSimError(
                f"{self.name} has values only {gaps[gaps > self.resolution * 1e-6].min():g} apart, "
                f"so they were not rounded to {self.resolution:g}. Give resolution in the data's "
                "unit."
            )
        return np.asarray(values)


def _column(name: str, data: Any) -> pd.Series:
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    try:
        if isinstance(data, str | bytes | set | dict) or not pd.api.types.is_list_like(data):
            raise ValueError
        column = pd.Series(data)
        if column.dtype == object and column.map(pd.api.types.is_list_like).any():
            raise ValueError
    except (TypeError, ValueError):
        raise PplSimError(
            f'The data for {name} must be one column of values, as in table["time"]; got a '
            f"{type(data).__name__}{f' of shape {data.shape}' if hasattr(data, 'shape') else ''}."
        ) from None
    if column.empty:
        raise PplSimError(
            f"{name} has no data. Check the filter or the file; for an input with no data, "
            "declare its prior in a PyMC model."
        )
    return column


def _flags(name: str, censored: Any, column: pd.Series) -> Array:
    if censored is None:
        return np.zeros(len(column), bool)
    flags = pd.Series(censored) if np.ndim(censored) == 1 else pd.Series([None])
    if len(flags) != len(column) or not flags.isin([0, 1, True, False]).all():
        raise PplSimError(
            f"censored needs True or False for each of the {len(column):,} values of {name}: True "
            "where the real value is at least the one recorded."
        )
    if (
        not flags.index.equals(column.index)
        and set(flags.index) == set(column.index)
        and isinstance(censored, pd.Series)
    ):
        flags = flags[column.index]
    return np.asarray(flags.to_numpy(bool))
