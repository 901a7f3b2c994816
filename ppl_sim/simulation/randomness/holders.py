"""The generators that a simulator or a setting holds on to between runs."""

import gc
import random
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from types import FunctionType, ModuleType
from typing import Any

from ppl_sim.simulation.introspection.references import Reader, closure_of, is_users, members_of
from ppl_sim.simulation.randomness.traces import GENERATORS
from ppl_sim.simulation.seeds import GLOBAL_GENERATORS

_MOST_OBJECTS = 100_000  # nearest first, so that a large network delays a study by under a second


def is_private_generator(value: Any) -> bool:
    """Whether it has a state, and is not one of the two that are seeded for each run."""
    kind = type(value)  # isinstance would run the code of a proxy
    if not issubclass(kind, GENERATORS) or issubclass(kind, random.SystemRandom):
        return False
    return not any(value is shared for shared in GLOBAL_GENERATORS)


def held_generators(roots: Iterable[tuple[str, Any]]) -> Mapping[str, list[Any]]:
    """Those that named values lead to, each under the last name on the way to it."""
    found, reader = defaultdict[str, list[Any]](list), Reader(load=False)
    pending, seen = deque(roots), {id(shared): shared for shared in GLOBAL_GENERATORS}
    while pending:
        name, value = pending.popleft()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if is_private_generator(value):
            found[name].append(value)
        elif (room := _MOST_OBJECTS - len(seen) - len(pending)) > 0:
            pending += _parts(name, value, reader, room)
    return found


def _parts(name: str, value: Any, reader: Reader, most: int) -> list[tuple[str, Any]]:
    """Code is followed only where it is the user's, and only to what it refers to."""
    kind = type(value)
    if kind is FunctionType:
        references = list(closure_of(value))
        if is_users(value.__globals__.get("__name__")):
            references += reader.references(value)
        defaults = f"a default argument of {value.__name__}"
        return [
            *((f"the variable {x.label}", x.value) for x in references),
            (defaults, value.__defaults__),
            (defaults, value.__kwdefaults__),
            (name, vars(value)),
        ]
    if issubclass(kind, type | ModuleType):
        is_class = issubclass(kind, type)
        if not is_users(value.__module__ if is_class else value.__name__):
            return []
        members = [(f"the variable {x.label}", x.value) for x in members_of(value)]
        return [*members, (name, value.__bases__)] if is_class else members
    if kind is dict and "__builtins__" in value:  # a module's, reached through a frame
        return []
    return [(name, x) for x in list(filter(gc.is_tracked, gc.get_referents(value)))[:most]]
