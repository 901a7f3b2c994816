"""Where a value is bound in the user's modules, and how to change it where it stands."""

import argparse
import sys
from collections import Counter, OrderedDict
from collections.abc import Iterator
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from ppl_sim.simulation.introspection.hashing import attributes_of
from ppl_sim.simulation.introspection.references import is_users

type Place = tuple[Any, ...]  # a module's name, then attributes' names and closure cells' numbers

ABSENT = object()
_CONTAINERS = list, set, dict, Counter, OrderedDict
_LONGEST = 6


def value_at(place: Place) -> Any:
    if len(place) == 1:
        return sys.modules.get(place[0], ABSENT)
    holder, step = value_at(place[:-1]), place[-1]
    if isinstance(step, str):
        return getattr(holder, "__dict__", {}).get(step, ABSENT)
    try:
        return holder.__closure__[step].cell_contents
    except (AttributeError, TypeError, IndexError, ValueError):
        return ABSENT


def bind(place: Place, value: Any) -> None:
    holder, step = value_at(place[:-1]), place[-1]
    if isinstance(step, str):
        setattr(holder, step, value)
    else:
        holder.__closure__[step].cell_contents = value


def with_cells(place: Place) -> Iterator[Place]:
    """And those in a function's closure, where a decorator keeps its settings or a cache."""
    yield place
    if isinstance(value := value_at(place), FunctionType) and len(place) < _LONGEST:
        for index in range(len(value.__closure__ or ())):
            yield from with_cells((*place, index))


def with_their_imports(modules: set[str]) -> set[str]:
    """The user's modules that come with these, as far as their names show."""
    found, pending = set[str](), modules
    while pending := set(filter(_is_importable, pending - found)):
        found |= pending
        values = [value for name in pending for value in list(vars(sys.modules[name]).values())]
        pending = {home_of(value) for value in values}
    return found


def _is_importable(name: str) -> bool:
    spec = getattr(sys.modules.get(name), "__spec__", None)
    return spec is not None and name != "__main__" and is_users(name)


def goes_by_name(value: Any) -> bool:
    """Whether it is a class or a function, a cached one included."""
    return isinstance(value, FunctionType | type) or hasattr(type(value), "cache_info")


def home_of(value: Any) -> str:
    """The module that defines it, or its class."""
    if isinstance(value, ModuleType):
        return value.__name__
    return str((value if goes_by_name(value) else type(value)).__module__)


def is_fillable(value: Any) -> bool:
    """Whether it is all in its items, or all in its attributes."""
    kind = type(value)
    if kind in (*_CONTAINERS, SimpleNamespace, argparse.Namespace):
        return True
    homes = [base.__module__ for base in kind.__mro__[:-1]]
    return is_users(kind.__module__) and all(is_users(x) or x in ("abc", "typing") for x in homes)


def contents_of(value: Any) -> Any:
    if isinstance(value, dict):
        return dict(value)
    return list(value) if isinstance(value, list | set) else attributes_of(value)


def fill(target: Any, contents: Any) -> None:
    if isinstance(target, list):
        target[:] = contents
    elif isinstance(target, dict | set):
        target.clear()
        target.update(contents)
    else:
        getattr(target, "__dict__", {}).clear()
        for name, value in contents.items():
            object.__setattr__(target, name, value)
