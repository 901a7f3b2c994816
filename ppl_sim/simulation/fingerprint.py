"""Hashes of what a run's outputs depend on, named so that a change can be reported.

Checkpoints hold these. Changing how they are made would make stored checkpoints unusable.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ppl_sim.simulation.batched import Batched
from ppl_sim.simulation.command import Command
from ppl_sim.simulation.shipping import is_users


def digest(value: Any) -> str:
    """Of data. Of other objects only the type counts, unless their class is the user's own."""
    return _Walk().digest(value)


def simulator_fingerprint(simulator: Any) -> dict[str, str]:
    """Its code, and the user's functions, classes and values that the code names."""
    walk = _Walk()
    found = {"the simulator's source": walk.digest(simulator)}
    while walk.pending:
        name, value = walk.pending.pop(0)
        key = f"{name}, which the simulator uses"
        found[key] = digest([found.get(key), walk.digest(value)])
    return found | ({"the version of Python": digest(sys.version_info[:2])} if walk.code else {})


class _Walk:
    def __init__(self) -> None:
        self.pending: list[tuple[str, Any]] = []  # named by some code that has been hashed
        self.code = False
        self._seen: set[Any] = set()
        self._inside: list[int] = []

    def digest(self, value: Any) -> str:
        if id(value) in self._inside or len(self._inside) > 20:
            return ""
        self._inside.append(id(value))
        found = hashlib.sha256()
        for part in self._parts(value):
            found.update(part if isinstance(part, bytes) else part.encode("utf-8", "replace"))
            found.update(b"\0")
        self._inside.pop()
        return found.hexdigest()

    def _parts(self, value: Any) -> Iterator[str | bytes]:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, int | float | complex | str | bytes | range | Enum | None):
            yield repr(value)
        elif isinstance(value, os.PathLike):
            yield os.path.basename(value)
        elif isinstance(value, pd.DataFrame | pd.Series):
            yield self.digest([*map(np.asarray, value.axes), value.to_numpy()])
        elif isinstance(value, np.ndarray):
            plain = value.dtype.kind in "biufc"
            yield str(value.shape)
            yield (
                value.astype(complex if value.dtype.kind == "c" else "<f8").tobytes()
                if plain
                else self.digest(value.tolist())
            )
        elif isinstance(value, Mapping):
            yield from sorted(self.digest(item) for item in value.items())
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self.digest, value))
        elif isinstance(value, list | tuple):
            yield from map(self.digest, value)
        else:
            yield from map(self.digest, self._members(value))

    def _members(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            self.code = True
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, Command):
            return [_file_or_text(argument) for argument in value.arguments]
        if isinstance(value, Batched):
            return [value.size, value.simulator]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, FunctionType) and is_users(value.__module__):
            self._follow(value)
            return [value.__code__, value.__defaults__, value.__kwdefaults__, _wrapped(value)]
        if isinstance(value, type) and is_users(value.__module__):
            own = {n: x for n, x in vars(value).items() if not n.startswith("__") or callable(x)}
            return [own, value.__bases__]
        if isinstance(value, type | FunctionType | ModuleType):
            return [value.__name__]
        if is_users(type(value).__module__):
            slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
            return [type(value), getattr(value, "__dict__", None), slots]
        if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
            return [type(value.dist), value.args, value.kwds]
        return [type(value), _wrapped(value)]

    def _follow(self, function: FunctionType) -> None:
        names, scope = list(_names_in(function.__code__)), function.__globals__
        found = [(id(scope), name, scope[name]) for name in names if name in scope]
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                found.append((id(cell), name, cell.cell_contents))
            except ValueError:  # not yet assigned
                continue
        for owner, name, value in found:
            if isinstance(value, ModuleType) and is_users(value.__name__) and name.count(".") < 3:
                members = vars(value)
                found += [(id(value), f"{name}.{n}", members[n]) for n in names if n in members]
            elif (owner, name) not in self._seen and not name.startswith("__"):
                self._seen.add((owner, name))
                self.pending.append((name, value))


def _wrapped(value: Any) -> Any:
    """The function behind a cache, a compiler or a decorator."""
    return getattr(value, "__wrapped__", None)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _file_or_text(argument: str) -> str:
    if not (os.path.isabs(argument) and os.path.isfile(argument)):
        return argument
    with open(argument, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
