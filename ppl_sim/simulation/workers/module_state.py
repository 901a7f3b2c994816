"""Make the user's modules in a worker what they are in the caller.

A worker imports them from their files. Those may have been edited since the caller imported them,
and the caller may have changed values in them, as in ``config.PRICE = 3``. An object that several
names share must stay one object, or a list that one function fills is empty for the next.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sized
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from ppl_sim.simulation.introspection.hashing import Walk, has_identity
from ppl_sim.simulation.introspection.references import is_users
from ppl_sim.simulation.workers.pickles import dumps, loads
from ppl_sim.simulation.workers.places import (
    ABSENT,
    Place,
    bind,
    contents_of,
    fill,
    is_fillable,
    value_at,
    with_cells,
)

type Key = tuple[Place, tuple[str, int] | None]  # a value, or an object inside it

_MOST_BYTES = 2**20  # of one value; a cluster is sent them with every chunk


class Differs(Exception):
    """Something could not be made the same. The argument is its name."""

    @classmethod
    def at(cls, place: Place) -> "Differs":
        return cls(".".join(step for step in place if isinstance(step, str)))


class _Mirrored(NamedTuple):
    place: Place
    hashed: str
    file: str | None  # the module's, if the value has absolute paths
    twins: list[Place]  # where the same object is, this place included
    kind: bytes | None  # if it is to be filled with its contents, and not replaced
    pickled: bytes | None
    spent: bool  # it holds what is left of earlier runs


class Mirror(NamedTuple):
    """What the simulator refers to in the modules that a worker imports."""

    entries: list[_Mirrored]
    sharing: list[list[Key]]  # each list is of one object

    @classmethod
    def of(
        cls, places: list[Place], assigned: set[Place]
    ) -> tuple["Mirror", dict[int, tuple[Key, Any]]]:
        """And, by its id, each object that a worker will have a counterpart of, with its key."""
        values = {
            p: x for place in places for p in with_cells(place) if (x := value_at(p)) is not ABSENT
        }
        twins = defaultdict[int, list[Place]](list)
        for place, value in values.items():
            twins[id(value)] += [place] * has_identity(value)
        roots = {identity: found[0] for identity, found in twins.items() if found}

        entries, keys = [], defaultdict[int, list[Key]](list)
        mutable, alive = set(roots), {id(value): value for value in values.values()}
        for place, value in values.items():
            kind, pickled, spent = _packed(value, roots)
            if pickled is None and place in assigned:
                continue  # such as a connection that is opened at its first use
            own = Walk(closures=True)
            hashed, file = own.digest(value), _file(place) if own.has_paths else None
            entries.append(_Mirrored(place, hashed, file, twins[id(value)], kind, pickled, spent))
            keys[id(value)][:0] = [(place, None)] * has_identity(value)
            for key, inner in () if spent else own.objects().items():
                if inner is not value:
                    keys[id(inner)].append((place, key))
                    alive[id(inner)] = inner  # so that no id is used again
                    mutable |= {id(inner)} if is_fillable(inner) else set()
        sharing = [found for x, found in keys.items() if len(found) > 1 and x in mutable]
        return cls(entries, sharing), {
            x: (found[0], alive[x]) for x, found in keys.items() if found
        }

    def apply(self) -> Callable[[Key], Any]:
        """In a worker. Returns what finds the counterpart of an object of the caller's."""
        for name in dict.fromkeys(entry.place[0] for entry in self.entries):
            import_module(name)
        entries = [entry for entry in self.entries if _is_comparable(entry)]
        if changed := [entry for entry in entries if not _is_same(entry)]:
            _mend(changed, {e.place for e in entries} - {e.place for e in changed})
            for entry in entries:
                if not _is_same(entry):
                    raise Differs.at(entry.place)

        @cache
        def objects(place: Place) -> dict[tuple[str, int], Any]:
            (walk := Walk(closures=True)).digest(value_at(place))
            return walk.objects()

        def counterpart(key: Key) -> Any:
            place, inner = key
            found = value_at(place) if inner is None else objects(place).get(inner, ABSENT)
            if found is ABSENT:
                raise Differs.at(place)
            return found

        compared = {entry.place for entry in entries}
        for keys in self.sharing:
            if len({id(counterpart(key)) for key in keys if key[0] in compared}) > 1:
                raise Differs.at(keys[-1][0])
        return counterpart


def _packed(value: Any, roots: dict[int, Place]) -> tuple[bytes | None, bytes | None, bool]:
    try:
        if is_fillable(value):
            kind, pickled = dumps(type(value))[0], dumps(contents_of(value), roots)[0]
        else:
            kind, pickled = (
                None,
                dumps(value, {x: p for x, p in roots.items() if x != id(value)})[0],
            )
    except Exception as error:
        return None, None, "generator" in str(error)  # as a SimPy process has
    return (kind, pickled, False) if len(pickled) <= _MOST_BYTES else (None, None, False)


def _file(place: Place) -> str | None:
    return getattr(sys.modules[place[0]], "__file__", None)


def _is_comparable(entry: _Mirrored) -> bool:
    """On another machine a module may be installed, or rightly have other paths."""
    own = value_at(entry.place)
    if entry.spent and isinstance(own, Sized) and not len(own):
        return False
    return is_users(entry.place[0]) and entry.file in (None, _file(entry.place))


def _is_same(entry: _Mirrored) -> bool:
    return Walk(closures=True).digest(value_at(entry.place)) == entry.hashed


def _mend(changed: list[_Mirrored], right: set[Place]) -> None:
    """Objects are changed where they stand, unless another name has them as they should be."""
    taken = {id(value_at(place)) for place in right}
    to_fill: list[tuple[Any, bytes]] = []
    for entry in sorted(changed, key=lambda entry: entry.kind is None):
        with suppress(Exception):  # what stays different is found afterwards
            own = value_at(entry.place)
            if twin := next((place for place in entry.twins if place in right), None):
                own = value_at(twin)
            elif entry.pickled is None:
                continue
            elif entry.kind is None:
                own = loads(entry.pickled, value_at)
            else:
                if (kind := loads(entry.kind, value_at)) is not type(own) or id(own) in taken:
                    own = kind.__new__(kind)
                to_fill.append((own, entry.pickled))
            bind(entry.place, own)
            right.add(entry.place)
            taken.add(id(own))
    for target, pickled in to_fill:
        with suppress(Exception):
            fill(target, loads(pickled, value_at))
