"""What a function of the user's refers to, read from its bytecode."""

import dis
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import EnumType
from importlib import import_module, util
from itertools import takewhile
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from ppl_sim.errors import PACKAGE_FOLDER

_LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    PACKAGE_FOLDER,
)


class Reference(NamedTuple):
    """A value, and the name that it is bound to in a module, a class or a closure."""

    label: str
    value: Any
    owner: int  # the id of what holds the name
    place: tuple[str, ...]  # a module's name, then attributes; only the name itself in a closure


def is_users(module_name: str | None) -> bool:
    """Whether a module is a script, a notebook or the like, and not an installed library."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    return _is_users_file(getattr(module, "__file__", None) or _first(module, "__path__"))


def _first(holder: Any, name: str) -> str | None:
    """A package with no __init__.py has only its folders."""
    return next(iter(getattr(holder, name, None) or ()), None)


def _is_users_file(file: str | None) -> bool:
    return bool(file) and not (str(file).startswith(_LIBRARIES) or "site-packages" in str(file))


def members_of(owner: ModuleType | type) -> Iterator[Reference]:
    if isinstance(owner, type):
        place, identity = (owner.__module__, *owner.__qualname__.split(".")), id(owner)
    else:
        place, identity = (owner.__name__,), id(vars(owner))
    for name, value in list(vars(owner).items()):
        if isinstance(owner, EnumType) and name.startswith("_") and name.endswith("map_"):
            continue  # it grows as flags are combined
        if not name.startswith("__") or (callable(value) and isinstance(owner, type)):
            yield Reference(f"{place[-1]}.{name}", value, identity, (*place, name))


def closure_of(function: FunctionType) -> Iterator[Reference]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            yield Reference(name, cell.cell_contents, id(cell), (name,))


class Reader:
    """Reads functions. With ``load``, it imports the user's modules that they import inside."""

    def __init__(self, load: bool) -> None:
        self._load = load
        self.imported: set[str] = set()  # by a function
        self.assigned: set[tuple[str, ...]] = set()  # the places of globals that a function sets

    def references(self, function: FunctionType) -> Iterator[Reference]:
        """Its globals and imports. Of a module, only the attributes taken, where that is plain."""
        scope, module = function.__globals__, function.__globals__.get("__name__", "")
        cells = {r.label: r for r in closure_of(function) if isinstance(r.value, ModuleType)}
        for steps in _instructions(function.__code__):
            for index, (operation, name) in enumerate(steps):
                later = (steps[i] for i in range(index + 1, len(steps)))
                attributes = (x for _, x in takewhile(lambda step: step[0] == "LOAD_ATTR", later))
                if operation == "STORE_GLOBAL":
                    self.assigned.add((module, name))
                elif operation == "LOAD_DEREF" and name in cells:
                    yield _followed(cells[name], attributes)
                elif operation == "IMPORT_NAME":
                    level, names = (argument for _, argument in steps[index - 2 : index])
                    yield from self._imports("." * level + name, names, scope)
                elif (
                    operation in ("LOAD_GLOBAL", "LOAD_NAME") and name in scope and name[:2] != "__"
                ):
                    found = Reference(name, scope[name], id(scope), (module, name))
                    yield _followed(found, attributes)

    def _imports(
        self, name: str, names: tuple[str, ...] | None, scope: Mapping[str, Any]
    ) -> Iterator[Reference]:
        with suppress(ImportError):
            name = util.resolve_name(name, scope.get("__package__"))
        if (module := self._module(name)) is None:
            return
        whole = Reference(name, module, 0, (name,))
        for member in names or ():
            if member not in vars(module) or isinstance(vars(module)[member], ModuleType):
                self._module(f"{name}.{member}")
            yield _followed(whole, iter([member]))
        if not names:
            yield whole

    def _module(self, name: str) -> ModuleType | None:
        top = name.partition(".")[0]
        if self._load and name not in sys.modules:
            with suppress(Exception):  # the run that imports it will say what is wrong
                spec = util.find_spec(top)
                folder = _first(spec, "submodule_search_locations")
                if spec and _is_users_file(spec.origin if spec.has_location else folder):
                    import_module(name)
        if name not in sys.modules or name == "__main__" or not is_users(name):
            return None
        self.imported.add(name)
        return sys.modules[name]


def _followed(found: Reference, attributes: Iterator[str]) -> Reference:
    for name in attributes:
        module = found.value
        if not (isinstance(module, ModuleType) and is_users(module.__name__)):
            break
        if name not in (members := vars(module)):
            break
        label, place = f"{found.label}.{name}", (module.__name__, name)
        found = Reference(label, members[name], id(members), place)
    return found


def _instructions(code: CodeType) -> Iterator[list[tuple[str, Any]]]:
    yield [(x.opname, x.argval) for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
