"""Pickles in which some objects stand for their counterparts in the process that loads them."""

import io
import pickle
import warnings
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import cloudpickle

from ppl_sim.simulation.seeds import GLOBAL_GENERATORS, global_generator
from ppl_sim.simulation.workers.places import goes_by_name, home_of


class _Pickler(cloudpickle.Pickler):
    imported: set[str]
    shared: Mapping[int, Any]

    def reducer_override(self, value: Any) -> Any:
        for index, generator in enumerate(GLOBAL_GENERATORS):
            if value is generator:
                return global_generator, (index,)
        recipe = super().reducer_override(value)
        if isinstance(value, ModuleType) or (recipe is NotImplemented and goes_by_name(value)):
            self.imported.add(home_of(value))
        return recipe


class _SharingPickler(_Pickler):
    """Apart, because a pickler that has this hook calls it for every number too."""

    def persistent_id(self, value: Any) -> Any:
        return self.shared.get(id(value))


def dumps(value: Any, shared: Mapping[int, Any] | None = None) -> tuple[bytes, set[str]]:
    """The pickle, and the modules that it names.

    ``shared`` has, by their ids, the objects to leave out, and the key that stands for each.
    """
    pickler = (_SharingPickler if shared else _Pickler)(content := io.BytesIO())
    pickler.imported, pickler.shared = set(), shared or {}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pickler.dump(value)
    return content.getvalue(), pickler.imported


def loads(content: bytes, counterpart: Callable[[Any], Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Any:
            return counterpart(key)

    return Unpickler(io.BytesIO(content)).load()
