"""The seeds from which a run builds generators of its own.

Such a generator is gone when the run ends, so the call that makes it is observed, with
``sys.monitoring``. Every other call is looked at once and then costs nothing.
"""

import os
import random
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any

import numpy as np

from ppl_sim.simulation.introspection.references import is_users

_MAKERS = (
    random.Random,
    np.random.default_rng,
    np.random.RandomState,
    np.random.MT19937,
    np.random.PCG64,
    np.random.PCG64DXSM,
    np.random.Philox,
    np.random.SFC64,
)
_MAKER_IDS = frozenset(map(id, _MAKERS))
_TOOLS = 3, 4  # the identifiers that Python does not set aside for debuggers and the like
_MOST_CALLS = 100  # a model that gives each agent a generator is not slowed


@contextmanager
def seeds_used() -> Iterator[Mapping[str, list[Hashable]]]:
    """Fills a mapping from the user's lines to the seeds, which are None where there was none.

    It stays empty if no tool is free.
    """
    monitoring, found = sys.monitoring, defaultdict[str, list[Hashable]](list)
    calls = 0

    def on_call(code: CodeType, offset: int, called: object, argument: object) -> Any:
        nonlocal calls
        if id(called) not in _MAKER_IDS or calls >= _MOST_CALLS:
            return monitoring.DISABLE
        calls += 1
        seed, unseeded = _seed(argument), argument is None or argument is monitoring.MISSING
        if (unseeded or seed is not None) and (line := _users_line(sys._getframe(1))):
            found[line].append(seed)
        return None

    if (tool := _claim_tool()) is None:
        yield found
        return
    try:
        monitoring.register_callback(tool, monitoring.events.CALL, on_call)
        monitoring.set_events(tool, monitoring.events.CALL)
        yield found
    finally:
        monitoring.set_events(tool, monitoring.events.NO_EVENTS)
        monitoring.register_callback(tool, monitoring.events.CALL, None)
        monitoring.free_tool_id(tool)


def _claim_tool() -> int | None:
    for tool in _TOOLS:
        try:
            sys.monitoring.use_tool_id(tool, "ppl_sim")
        except ValueError:
            continue
        return tool
    return None


def _seed(argument: object) -> Hashable:
    """None for what is not a seed, such as another generator."""
    if isinstance(argument, np.random.SeedSequence):
        return _seed(argument.entropy), argument.spawn_key
    if isinstance(argument, np.ndarray | np.generic):
        return _seed(argument.tolist())
    if isinstance(argument, list | tuple):
        parts = tuple(map(_seed, argument))
        return None if None in parts else parts
    return argument if type(argument) in (int, float, str, bytes) else None


def _users_line(frame: FrameType | None) -> str | None:
    """The innermost within the run, since a library builds its generator from what it is given."""
    while frame and not (module := frame.f_globals.get("__name__", "")).startswith("ppl_sim."):
        if is_users(module):
            return f"line {frame.f_lineno} of {os.path.basename(frame.f_code.co_filename)}"
        frame = frame.f_back
    return None
