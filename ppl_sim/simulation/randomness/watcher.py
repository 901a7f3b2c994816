"""Note which generators a run draws from, in whichever process makes it."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ppl_sim.simulation.job import Job
from ppl_sim.simulation.randomness.construction import seeds_used
from ppl_sim.simulation.randomness.holders import held_generators, is_private_generator
from ppl_sim.simulation.randomness.traces import Escape, Position, Trace
from ppl_sim.simulation.seeds import GLOBAL_GENERATORS

type Copies = Mapping[str, Mapping[int, Any]]  # for each setting, the memo of its deep copy

_GLOBAL_NAMES = "random", "numpy.random"
# Of the generators under one name: how many are read, and how many of the used ones are traced.
# A model may have one for each of its agents, and a few of them show the fault.
_MOST_READ, _MOST_TRACED = 200, 4


class Watcher:
    """It only reads states, so a watched run gives the same outputs as any other."""

    def __init__(self, job: Job) -> None:
        self.first = True  # until a run has been made in this process
        self.traces: list[Trace] = []
        roots = [(_setting(n), x) for binding in job.bindings for n, x in binding.settings.items()]
        held = held_generators([*roots, ("the simulator", job.simulator)])
        self._lasting = {(Escape.KEPT, name): found for name, found in held.items()}
        for name, generator in zip(_GLOBAL_NAMES, GLOBAL_GENERATORS, strict=True):
            self._lasting[Escape.RESEEDED, name] = [generator]

    @contextmanager
    def watching(self, scenario: int, copies: Copies) -> Iterator[None]:
        """Adds a trace of the run within it, if that returns."""
        generators = self._lasting | {
            (Escape.COPIED, _setting(name)): list(filter(is_private_generator, memo.values()))
            for name, memo in copies.items()
        }
        before = {
            source: [(x, Position.of(x)) for x in found[:_MOST_READ]]
            for source, found in generators.items()
        }
        start = time.perf_counter()
        with seeds_used() as seeds:
            yield
        seconds = time.perf_counter() - start
        used = {
            (Escape.BUILT, line): [Position(seed) for seed in found if seed is not None]
            for line, found in seeds.items()
        }
        unseeded = any(None in found for found in seeds.values())
        for source, pairs in before.items():
            ends = [end for generator, was in pairs if (end := Position.of(generator)) != was]
            if drawn := [end for end in ends if not end.just_seeded]:
                used[source] = drawn[:_MOST_TRACED]
        self.traces.append(Trace(scenario, seconds, self.first, used, unseeded))

    def take(self) -> list[Trace]:
        taken, self.traces = self.traces, []
        return taken


def _setting(name: str) -> str:
    return f"the setting {name!r}"
