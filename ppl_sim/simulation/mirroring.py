"""Make the user's modules in a worker what they are in the caller.

A worker imports them from their files. Those may have been edited since the caller imported them,
and the caller may have changed values in them, as in ``config.PRICE = 3``.
"""

import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

from ppl_sim.simulation.hashing import Walk
from ppl_sim.simulation.references import is_users

_ABSENT = object()


class _Entry(NamedTuple):
    place: tuple[str, ...]  # a module's name, then attributes
    whole: str  # the value's hash
    bare: str  # and without closures, where a decorator may keep a cache
    pickled: bytes | None
    file: str | None  # the module's, if the value has absolute paths


class Mirror(NamedTuple):
    """What the simulator refers to in the user's modules."""

    imported: list[str]  # by functions, and so not yet by a worker that has just loaded them
    entries: list[_Entry]

    @classmethod
    def of(cls, values: Iterable[Any], pickled: Callable[[Any], bytes | None]) -> "Mirror":
        walk = Walk()
        walk.digest(list(values))
        places = [reference.place for reference, _ in walk.referred_to()]
        places += [(x.__module__, x.__qualname__.partition(".")[0]) for x in walk.definitions]
        entries = []
        for place in dict.fromkeys(places):
            if place[0] == "__main__" or (value := _value_at(place)) is _ABSENT:
                continue
            content = pickled(value)
            if content is None and place in walk.reader.assigned:
                continue  # such as a connection that is opened at its first use
            whole = Walk(closures=True)
            hashes = whole.digest(value), Walk().digest(value)
            entries.append(
                _Entry(place, *hashes, content, _file(place) if whole.has_paths else None)
            )
        return cls(list(walk.reader.imported), entries)

    def apply(self) -> str | None:
        """In a worker. Returns the name of something that could not be made the same."""
        for name in self.imported:
            with suppress(Exception):  # the run that imports it will say what is wrong
                import_module(name)
        done: set[str] = set()
        # Unpickling a value may import a further module.
        while fresh := {entry.place[0] for entry in self.entries} & sys.modules.keys() - done:
            done |= fresh
            for entry in self.entries:
                if entry.place[0] in fresh and not _made_same(entry):
                    return ".".join(entry.place)
        return None


def _made_same(entry: _Entry) -> bool:
    place = entry.place
    if not is_users(place[0]) or entry.file not in (None, _file(place)):
        return True  # on another machine, it may be installed, or rightly have other paths
    if Walk(closures=True).digest(_value_at(place)) == entry.whole:
        return True
    if entry.pickled is not None:
        with suppress(Exception):
            setattr(_holder(place), place[-1], pickle.loads(entry.pickled))
    return Walk().digest(_value_at(place)) == entry.bare


def _file(place: tuple[str, ...]) -> str | None:
    return getattr(sys.modules[place[0]], "__file__", None)


def _holder(place: tuple[str, ...]) -> Any:
    return _value_at(place[:-1]) if len(place) > 2 else sys.modules.get(place[0])


def _value_at(place: tuple[str, ...]) -> Any:
    holder = _holder(place) if len(place) > 1 else None
    return getattr(holder, "__dict__", {}).get(place[-1], _ABSENT)
