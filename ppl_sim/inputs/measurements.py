"""The data given to ``input_model``, checked."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ppl_sim.core.options import check_flag
from ppl_sim.errors import PplSimError, listing, plural
from ppl_sim.inputs.graph import Array


@dataclass(frozen=True)
class Measurements:
    name: str
    column: pd.Series
    censored: Array
    resolution: float  # 0 if the values are exact
    zeros: bool = False  # whether a 0 is a true one
    minimum: float | None = None
    upper: Array | None = None  # each true value lies from its datum to this
    groups: pd.Categorical | None = None

    @classmethod
    def of(cls, name: str, data: Any, censored: Any = None, resolution: Any = None) -> Self:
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

    def extended(self, by: Any, zeros: Any, minimum: Any, upper: Any) -> Self:
        if minimum is not None and not (isinstance(minimum, Real) and np.isfinite(float(minimum))):
            raise PplSimError(f"minimum is the least value possible, a number; got {minimum!r}.")
        if check_flag("zeros", zeros) and minimum is not None and minimum < 0:
            raise PplSimError(
                "zeros=True is for values that are otherwise positive. Leave it or minimum out."
            )
        return replace(
            self,
            zeros=bool(zeros),
            minimum=None if minimum is None else float(minimum),
            upper=None if upper is None else self._upper(upper),
            groups=None if by is None else self._groups(by),
        )

    def _groups(self, by: Any) -> pd.Categorical:
        labels = aligned("by", by, self)
        self.refuse(
            labels.isna() | (labels == ""),
            "{} without a label in by=",
            ". Label them, or remove them.",
        )
        found = pd.Categorical(labels.to_numpy())
        if len({type(x) for x in found.categories.tolist()}) > 1:
            raise PplSimError(
                f"by= mixes labels of different types for {self.name}. Convert them with "
                f".astype(str)."
            )
        if not 1 < len(found.categories) < len(labels):
            raise PplSimError(
                f"by= gives {self.name} {plural(len(found.categories), 'group')} for "
                f"{len(labels):,} values. Pooling "
                "needs at least two groups, and some with several values."
            )
        return found

    def _upper(self, upper: Any) -> Array | None:
        bounds = pd.to_numeric(aligned("upper", upper, self), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        x = self.numbers()
        remedy = ". Give the value itself where it is exact, and inf where it has no upper bound."
        self.refuse(~(bounds >= x), "{} whose upper= is missing or lower", remedy)
        self.refuse(
            self.censored & (bounds > x) & (bounds < np.inf),
            "censored {} with a finite upper=",
            ". Use one or the other.",
        )
        bounds = np.where(self.censored, np.inf, bounds)
        if self.resolution:
            raise PplSimError(
                "With upper=, leave out resolution=, and let the bounds of a rounded value allow "
                "for its rounding."
            )
        if np.isinf(bounds).all():
            raise PplSimError(
                f"No value of {self.name} has an upper bound, so only the prior would place it."
            )
        return bounds if np.any(bounds > x) else None

    @property
    def inexact(self) -> Array:
        """Whether each value is known only to lie above its datum."""
        return self.censored if self.upper is None else self.upper > self.numbers()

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
    return np.asarray(_in_order_of(column, flags, censored).to_numpy(bool))


def aligned(keyword: str, values: Any, measured: Measurements) -> pd.Series:
    """A column that goes with the data."""
    given = (
        values.iloc[:, 0] if isinstance(values, pd.DataFrame) and values.shape[1] == 1 else values
    )
    column, one_column = measured.column, pd.api.types.is_list_like(given) and np.ndim(given) == 1
    if not one_column or len(given) != len(column):
        raise PplSimError(
            f"{keyword}= needs an entry for each of the {len(column):,} values of {measured.name}: "
            "pass a column of the same table."
        )
    return _in_order_of(column, pd.Series(given), given).set_axis(column.index)


def _in_order_of(column: pd.Series, other: pd.Series, given: Any) -> pd.Series:
    reordered = not other.index.equals(column.index) and set(other.index) == set(column.index)
    return other[column.index] if reordered and isinstance(given, pd.Series) else other
