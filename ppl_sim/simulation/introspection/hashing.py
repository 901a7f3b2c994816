"""Hashes of values and code that are the same in every process.

Checkpoints hold these. Changing how they are made would make stored checkpoints unusable.
"""

import argparse
import ctypes
import functools
import hashlib
import os
import random
import sys
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime, timedelta
from enum import Enum
from itertools import chain
from pathlib import Path
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from ppl_sim.simulation.batched import Batched
from ppl_sim.simulation.command import Command
from ppl_sim.simulation.introspection.references import (
    Reader,
    Reference,
    closure_of,
    is_users,
    members_of,
)

_ATOMS = int, float, complex, str, bytes, range, Enum, type(None)
_PLAIN = {*_ATOMS, bool, date, datetime, timedelta, np.float64, np.int64}  # repr says it all
_NAMED = CodeType, FunctionType, MethodType, BuiltinFunctionType, ModuleType, type
_UNSTEADY = (
    random.Random,
    np.random.RandomState,
    np.random.Generator,
    ctypes.CDLL,
    WeakKeyDictionary,
)
_GRAPHS = "pymc", "pytensor"  # their objects are numbered as they are made
_DEEPEST = 100_000  # some objects make a new one for any attribute that is asked for


def digest(value: Any) -> str:
    """Of data, whatever the order of a mapping's keys."""
    return Walk(ordered=False).digest(value)


def has_identity(value: Any) -> bool:
    """Whether a copy of it might not do as well."""
    return not isinstance(value, (*_ATOMS, *_NAMED, tuple, frozenset, np.generic, os.PathLike))


def file_digest(path: str | os.PathLike[str]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Walk:
    """Hashes values, and notes the further values that the user's code among them refers to.

    Parameters
    ----------
    ordered : whether the order of a mapping counts, as it does for code that loops over one.
    home : a folder that may be moved, along with the paths inside it.
    load : whether to import the user's modules that a function imports inside.
    closures : whether a function's hash covers its closure; if not, that is among the references.
    """

    def __init__(
        self,
        *,
        ordered: bool = True,
        home: Path | None = None,
        load: bool = False,
        closures: bool = False,
    ) -> None:
        self._ordered, self._home, self._closures = ordered, home, closures
        self.reader = Reader(load)
        self.definitions: list[FunctionType | type] = []  # the user's
        self.has_paths = False
        self.orders: list[str] = []  # of each mapping's keys, where the hashes leave that out
        self._pending: deque[Reference] = deque()
        self._known: dict[int, tuple[Any, str]] = {}  # kept alive, so that no id is used again
        self._picklable: dict[type, bool] = {}

    def referred_to(self) -> Iterator[tuple[Reference, str]]:
        """Each value that what has been hashed leads to, once, and its hash."""
        seen = set()
        while self._pending:
            found = self._pending.popleft()
            if (key := (found.owner, found.place[-1])) not in seen:
                seen.add(key)
                yield found, self.digest(found.value)

    def objects(self) -> dict[tuple[str, int], Any]:
        """Those met so far, by their hashes and their turns among the ones that are alike."""
        found, turns = {}, Counter[str]()
        for value, hashed in self._known.values():
            if has_identity(value):
                turns[hashed] += 1
                found[hashed, turns[hashed]] = value
        return found

    def digest(self, value: Any) -> str:
        with warnings.catch_warnings(action="ignore"):
            return self._digest(value)

    def _digest(self, value: Any) -> str:
        """Each object is visited once and without recursion, since a network may be large."""
        stack: list[tuple[Any, Iterator[Any], list[str]]] = [(None, iter([value]), [])]
        while True:
            owner, members, parts = stack[-1]
            for member in members:
                if (found := self._leaf(member)) is None:
                    self._known[id(member)] = member, ""  # as seen from inside itself
                    inside = self._members(member) if len(stack) < _DEEPEST else ()
                    stack.append((member, iter(inside), []))
                    break
                parts.append(found)
            else:
                stack.pop()
                if not stack:
                    return parts[0]
                if isinstance(owner, Mapping) and not self._ordered:
                    parts.sort()
                self._known[id(owner)] = owner, (found := _hash(parts))
                stack[-1][2].append(found)

    def _leaf(self, value: Any) -> str | None:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, os.PathLike):
            path = Path(os.fsdecode(value))
            self.has_paths |= path.is_absolute()
            if self._home and path.is_relative_to(self._home):
                path = path.relative_to(self._home)
            return _hash([str(path)])
        if isinstance(value, _ATOMS) and not isinstance(value, Enum):
            self.has_paths |= isinstance(value, str) and os.path.isabs(value)
            return _hash([repr(value)])
        if id(value) not in self._known:
            if type(value) is dict and not self._ordered:
                self.orders.append(_hash(map(_rank, value)))
            if found := _bulk(value, self._ordered):
                self._known[id(value)] = value, found
        return self._known.get(id(value), (None, None))[1]

    def _members(self, value: Any) -> Iterable[Any]:
        try:
            if type(value) in (tuple, list):
                return list(value)
            return self._of_code(value) or self._of_data(value)
        except Exception:  # of what will not be looked into, only the type counts
            return [type(value)]

    def _of_code(self, value: Any) -> list[Any] | None:
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, type) and type(value).__module__.startswith("numba."):
            made = vars(value)["class_type"]
            return [str(made.struct), made.jit_methods, made.jit_props, made.jit_static_methods]
        if isinstance(value, type | ModuleType):
            module = value.__module__ if isinstance(value, type) else value.__name__
            if not is_users(module) or value is sys.modules.get("__main__"):
                return [value.__name__]
            self._pending += members_of(value)
            if isinstance(value, ModuleType):
                return [value.__name__]
            self.definitions.append(value)
            methods = [n for n, x in vars(value).items() if isinstance(x, FunctionType)]
            return [value.__name__, sorted(methods), value.__bases__]
        if isinstance(value, Command):
            files = (os.path.isabs(x) and os.path.isfile(x) for x in value.arguments)
            return [file_digest(x) if f else x for x, f in zip(value.arguments, files, strict=True)]
        if isinstance(value, Batched):
            return [value.size, value.simulator]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, functools.singledispatchmethod):
            return [dict(value.dispatcher.registry)]
        if isinstance(value, np.vectorize):
            return [value.pyfunc, value.otypes]
        if not is_users(type(value).__module__) and hasattr(value, "__wrapped__"):
            return [type(value), value.__wrapped__]  # behind a cache or a compiler
        return None

    def _of_function(self, function: FunctionType) -> list[Any]:
        own = is_users(function.__globals__.get("__name__"))
        if not (own or is_users(function.__module__) or "<locals>" in function.__qualname__):
            return [function.__name__]
        cells = [cell for cell in closure_of(function) if not isinstance(cell.value, ModuleType)]
        self._pending += cells
        held = [cell.value for cell in cells] * self._closures
        if not own:  # a library's wrapper of something
            return [function.__name__, getattr(function, "__wrapped__", None), held]
        self.definitions.append(function)
        self._pending += self.reader.references(function)
        self._pending += (
            Reference(f"{function.__name__}.{name}", value, id(function), (name,))
            for name, value in vars(function).items()
            if not name.startswith("__")
        )
        return [function.__code__, function.__defaults__, function.__kwdefaults__, held]

    def _of_data(self, value: Any) -> list[Any]:
        kind, pandas = type(value), sys.modules.get("pandas")
        if isinstance(value, _UNSTEADY) or value is os.environ:
            return [kind]
        if kind.__module__.partition(".")[0] in _GRAPHS:
            return [kind]
        if isinstance(value, Enum):
            return [kind, value.name, value.value]
        if isinstance(value, np.ndarray):
            return [value.shape, value.tolist()]
        if pandas and isinstance(value, pandas.DataFrame):
            return [value.index, *((name, _column(x)) for name, x in value.items())]
        if pandas and isinstance(value, pandas.Series | pandas.Index):
            return [getattr(value, "index", None), _column(value)]
        own = [kind, _state(kind, attributes_of(value))] if is_users(kind.__module__) else []
        if isinstance(value, Mapping):
            return [*value.items(), *own, *filter(None, [getattr(value, "default_factory", None)])]
        if isinstance(value, set | frozenset):
            return [*sorted(value, key=_rank), *own]
        if isinstance(value, list | tuple | deque):
            return [*value, *own]
        if isinstance(value, SimpleNamespace | argparse.Namespace):
            return own or [vars(value)]
        return own or self._as_pickled(value)

    def _as_pickled(self, value: Any) -> list[Any]:
        """What cannot be pickled holds a resource, and so numbers that differ in each process."""
        kind = type(value)
        if kind not in self._picklable:
            self._picklable[kind] = False
            cloudpickle.dumps(value)
            self._picklable[kind] = True
        if not self._picklable[kind]:
            return [kind]
        reduce = cloudpickle.Pickler.dispatch_table.get(kind)
        if isinstance(recipe := reduce(value) if reduce else value.__reduce_ex__(4), str):
            return [kind, recipe]
        maker, arguments, state, items, pairs = [*recipe, None, None, None][:5]
        states = state if isinstance(state, tuple) else (state,)  # with slots there are two
        states = tuple(_state(kind, x) if isinstance(x, dict) else x for x in states)
        return [kind, maker, arguments, states, list(items or ()), list(pairs or ())]


def _hash(parts: Iterable[str | bytes]) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(part if isinstance(part, bytes) else part.encode("utf-8", "replace"))
        found.update(b"\0")
    return found.hexdigest()


def _bulk(value: Any, ordered: bool) -> str | None:
    """The quick way, for many plain values."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        numbers = value.astype(complex if value.dtype.kind == "c" else "<f8", copy=False)
        return _hash([str(value.shape), numbers.tobytes()])
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        return _hash([str(value.shape), str(value.dtype), value.tobytes()])
    if type(value) not in (list, tuple, dict, set) or len(value) <= 1000:
        return None
    level = items = list(value.items() if type(value) is dict else value)
    for _ in range(4):
        if (kinds := set(map(type, level))) <= _PLAIN:
            in_order = ordered if type(value) is dict else type(value) is not set
            return _hash([repr(items) if in_order else "".join(sorted(map(repr, items)))])
        if not kinds <= {*_PLAIN, tuple, list, dict}:
            break
        nested = (x.items() if type(x) is dict else x for x in level if type(x) not in _PLAIN)
        level = list(chain.from_iterable(nested))
    return None


def _column(column: Any) -> Any:
    """Of pandas, with what its values alone do not show."""
    array: Any = column.array if getattr(column, "nlevels", 1) == 1 else None
    if hasattr(array, "categories"):
        return [array.categories, array.ordered, array.codes]
    if hasattr(array, "asi8"):  # times
        return [str(array.dtype), array.asi8.view("m8[ns]")]
    return column.to_numpy()


def attributes_of(value: Any) -> dict[str, Any]:
    state = object.__getstate__(value)
    plain, slots = state if isinstance(state, tuple) else (state, None)
    return {**(plain or {}), **(slots or {})}


def _state(kind: type, attributes: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """Less what an object keeps only to save work, which grows as it is used."""

    def is_cache(name: str) -> bool:
        if isinstance(getattr(kind, name, None), functools.cached_property):
            return True
        return name.startswith("_") and "cache" in name and not is_users(kind.__module__)

    kept = [item for item in attributes.items() if not is_cache(str(item[0]))]
    return sorted(kept, key=lambda item: str(item[0]))


def _rank(value: Any) -> str:
    """An order for a set's members that does not depend on where they are in memory."""
    if isinstance(value, _ATOMS):
        return repr(value)
    if isinstance(value, tuple | frozenset):
        ranks = list(map(_rank, value))
        return repr(ranks if isinstance(value, tuple) else sorted(ranks))
    if type(value).__hash__ is not object.__hash__ and " at 0x" not in (text := repr(value)):
        return text
    plain = [x for x in attributes_of(value).values() if isinstance(x, _ATOMS)]
    return repr([type(value).__name__, getattr(value, "__qualname__", ""), plain])
