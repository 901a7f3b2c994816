"""Pickles in which some objects stand for their counterparts in the process that loads them."""

import io
import pickle
import sys
import warnings
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ppl_sim.simulation.references import is_users
from ppl_sim.simulation.seeds import GLOBAL_GENERATORS, global_generator


class _Pickler(cloudpickle.Pickler):
    imported: set[str]

    def reducer_override(self, value: Any) -> Any:
        for index, generator in enumerate(GLOBAL_GENERATORS):
            if value is generator:
                return global_generator, (index,)
        recipe = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self._note(value.__name__)
        elif isinstance(value, FunctionType | type):
            self._note(value.__module__ if recipe is NotImplemented else None)
        elif hasattr(type(value), "cache_info"):  # a cached function always goes by name
            self._note(value.__module__)
        return recipe

    def _note(self, module: str | None) -> None:
        if module and module in sys.modules and is_users(module):
            self.imported.add(module)


def dumps(value: Any, shared: Mapping[int, Any] | None = None) -> tuple[bytes, set[str]]:
    """The pickle, and the user's modules that loading it imports.

    ``shared`` has, by their ids, the objects to leave out, and the key that stands for each.
    """
    pickler = _Pickler(content := io.BytesIO())
    if shared:
        hook = {"persistent_id": lambda _, value: shared.get(id(value))}
        pickler = type("Sharing", (_Pickler,), hook)(content)
    pickler.imported = set()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pickler.dump(value)
    return content.getvalue(), pickler.imported


def loads(content: bytes, counterpart: Callable[[Any], Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Any:
            return counterpart(key)

    return Unpickler(io.BytesIO(content)).load()
