"""Turn whatever a simulator returns into named numbers."""

import dataclasses
import inspect
import reprlib
import sys
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ppl_sim.core.naming import with_axes
from ppl_sim.core.options import DEFAULT_OUTPUT
from ppl_sim.errors import PplSimError, listing

_PLAIN = frozenset({float, int, bool, np.float64, np.int64, np.bool_})
_FORMS = "Return a number, an array, or a dict, dataclass, named tuple or Series of these."


def flatten(returned: Any) -> dict[str, Any]:
    """Each output's label and value."""
    if type(returned) in _PLAIN:
        return {DEFAULT_OUTPUT: returned}
    if type(returned) is dict and returned:
        for key, value in returned.items():
            if type(key) is not str or type(value) not in _PLAIN:
                break
        else:
            return returned
    outputs: dict[str, Any] = {}
    count, axes = 0, _axes(returned) if _is(returned, "pandas", "Series") else []
    for key, value in _members(returned):
        for label, number in (
            [(str(key), value)] if type(value) in _PLAIN else _elements(key, value)
        ):
            outputs[label if count else with_axes(label, axes)] = number
            count += 1
            if count > len(outputs):
                raise PplSimError(f"The simulator returned two outputs named {label!r}.")
    if not outputs:
        raise PplSimError(f"The simulator returned no outputs: {returned!r}. {_FORMS}")
    return outputs


def flatten_batch(returned: Any, runs: int) -> dict[str, Any]:
    """Each output's label, and its value in each run of a batch."""
    if type(returned) is np.ndarray or _is(returned, "pandas", "Series"):
        members = [(DEFAULT_OUTPUT, returned)]
    else:
        members = list(returned.items()) if hasattr(returned, "items") else _members(returned)
    outputs = {}
    for key, value in members:
        numbers = _numbers(key, value)
        if numbers.shape[:1] != (runs,):
            raise PplSimError(
                f"A batched simulator returns one value per run along the first axis: {runs:,} in "
                f"this batch, but {str(key)!r} has the shape {numbers.shape}."
            )
        if numbers.ndim == 1:
            outputs[str(key)] = numbers
            continue
        labels = (label for label, _ in _elements(key, numbers[0]))
        outputs.update(zip(labels, numbers.reshape(runs, -1).T, strict=True))
    if not outputs:
        raise PplSimError(f"The simulator returned no outputs: {returned!r}. {_FORMS}")
    return outputs


def _is(value: Any, library: str, kind: str) -> bool:
    """``isinstance``, without making every worker import the library."""
    return library in sys.modules and isinstance(value, getattr(sys.modules[library], kind))


def changed_outputs(before: Any, now: Any) -> PplSimError:
    gone, new = [n for n in before if n not in now], [n for n in now if n not in before]
    changes = [f"{kind} {listing(n)}" for kind, n in (("lacks", gone), ("adds", new)) if n]
    return PplSimError(
        f"The simulator's outputs changed: compared with earlier runs, this one "
        f"{' and '.join(changes)}. Return the same keys and shapes every time, with NaN for an "
        "output that has no value."
    )


def _members(returned: Any) -> list[tuple[Any, Any]]:
    if isinstance(returned, Mapping) or _is(returned, "pandas", "Series"):
        return list(returned.items())
    if _is(returned, "pandas", "DataFrame"):
        if len(returned) != 1:
            raise PplSimError(
                f"The simulator returned a DataFrame of {len(returned)} rows. Reduce it to one "
                "row of outputs, with .mean() for example."
            )
        return [(name, column.iloc[0]) for name, column in returned.items()]
    if dataclasses.is_dataclass(returned) and not isinstance(returned, type):
        return [(f.name, getattr(returned, f.name)) for f in dataclasses.fields(returned)]
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return list(zip(returned._fields, returned, strict=True))
    if returned is None:
        raise PplSimError(f"The simulator returned None: is `return` missing? {_FORMS}")
    if inspect.isgenerator(returned):
        raise PplSimError(
            "The simulator is a generator, as a SimPy process is. Pass a function that creates "
            "the environment, runs it and returns the outputs."
        )
    return [(DEFAULT_OUTPUT, returned)]


def _elements(key: Any, value: Any) -> Iterator[tuple[str, float]]:
    numbers = _numbers(key, value)
    if numbers.ndim == 0:
        yield str(key), float(numbers)
        return
    axes: list[Any] = [range(length) for length in numbers.shape]
    if _is(value, "pandas", "Series") or _is(value, "pandas", "DataFrame"):
        axes = value.axes
    elif _is(value, "xarray", "DataArray"):
        axes = [value[dim].values for dim in value.dims]
    labels = [f"{key}[{', '.join(map(str, index))}]" for index in product(*axes)]
    labels[:1] = [with_axes(label, _axes(value)) for label in labels[:1]]
    yield from zip(labels, numbers.ravel().tolist(), strict=True)


def _axes(value: Any) -> list[str]:
    """Their names, which are empty where they have none."""
    if _is(value, "xarray", "DataArray"):
        return ["" if str(dim).startswith("dim_") else str(dim) for dim in value.dims]
    if _is(value, "pandas", "Series") or _is(value, "pandas", "DataFrame"):
        return ["" if axis.name is None else str(axis.name) for axis in value.axes]
    return []


def _numbers(key: Any, value: Any) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        array = np.asarray(None)
    if array.dtype == object and all(isinstance(x, Real | Decimal | np.bool_) for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "biuf":
        raise PplSimError(
            f"The simulator's output {str(key)!r} is not numeric: it is the "
            f"{type(value).__name__} {reprlib.repr(value)}. {_FORMS} Use NaN for no value."
        )
    if type(value) is not np.ndarray and np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), np.nan, array)
    return array.astype(float)
