"""What is to be run, and what comes back. Workers import this, so it needs only NumPy."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppl_sim.inputs.streams.stream import Stream
from ppl_sim.simulation.binding import Binding, Simulator
from ppl_sim.simulation.randomness.traces import Trace
from ppl_sim.simulation.seeds import Seeds

type Array = NDArray[Any]

_BRIEF = reprlib.Repr(maxother=120, maxstring=60)


@dataclass(frozen=True)
class Job:
    """What all runs have in common. Runs do not depend on one another, so any order will do."""

    simulator: Simulator
    bindings: Sequence[Binding]  # one per scenario
    seeds: Seeds
    draws: int
    batch: int  # draws in one call of a batched simulator; 0 for an ordinary one
    streams: Mapping[str, Stream]
    families: Mapping[str, tuple[str, Sequence[str]]]  # input: its variable, and its candidates
    stop_at_failure: bool
    # By scenario and draw, the replications whose use of random generators is to be traced.
    watched: Mapping[tuple[int, int], Sequence[int]] = field(default_factory=dict)
    deterministic: bool = False  # as the simulator was marked

    @property
    def stride(self) -> int:
        """The draws that one call covers."""
        return self.batch or 1

    @cached_property
    def score_columns(self) -> dict[str, slice]:
        """Where each stream that has a score is in a run's row: its variates, then that score."""
        widths = {key: 1 + len(x.score_names) for key, x in self.streams.items() if x.coordinates}
        ends = zip(widths.items(), accumulate(widths.values()), strict=True)
        return {key: slice(end - width, end) for (key, width), end in ends}

    @property
    def score_width(self) -> int:
        return max((columns.stop for columns in self.score_columns.values()), default=0)

    def lengths(self, calls: Array) -> Array:
        return np.asarray(np.minimum(self.stride, self.draws - calls[:, 1]))


@dataclass(frozen=True)
class Chunk:
    """Some calls of the simulator, and the values at their draws."""

    calls: Array  # a row of (scenario, draw, replication) for each; a batch has its first draw
    first: int
    values: Mapping[str, Array]  # an entry for each draw from the first

    @classmethod
    def of(cls, calls: Array, values: Mapping[str, Array], stride: int, first: int = 0) -> "Chunk":
        low, high = int(calls[:, 1].min()), int(calls[:, 1].max()) + stride
        return cls(calls, low, {name: x[low - first : high - first] for name, x in values.items()})

    def at(self, draw: int) -> dict[str, Any]:
        values = {name: x[draw - self.first] for name, x in self.values.items()}
        return {n: v.item() if isinstance(v, np.generic) else v for n, v in values.items()}


class Failure(NamedTuple):
    call: tuple[int, int, int]
    message: str
    error: BaseException | None = None  # from the simulator
    fatal: bool = False  # it returned the wrong kind of thing, which no other run will mend


@dataclass(frozen=True)
class Outcome:
    """The calls that returned, and those that failed. Together they are the first of a chunk."""

    calls: Array
    labels: tuple[str, ...]
    values: Sequence[Array]  # for each label, the calls' runs end to end
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    traces: Sequence[Trace] = ()  # of the calls that were watched
    scores: Array | None = None  # a row for each run, as in ``Job.score_columns``

    @property
    def attempted(self) -> int:
        return len(self.calls) + len(self.failures)


def describe(job: Job, chunk: Chunk, call: tuple[int, int, int]) -> str:
    """Enough about a run to repeat it."""
    scenario, draw, replication = call
    binding, values = job.bindings[scenario], chunk.at(draw)
    seed = job.seeds.random_seed
    where = f"replication {replication} of scenario {binding.scenario!r} (random_seed={seed})"
    if job.batch:
        last = min(draw + job.batch, job.draws) - 1
        return f"This was the batch of draws {draw} to {last}, {where}."
    shown = binding.arguments(values) | {name: values[name] for name in binding.behind_streams}
    shown |= {
        f"family[{name!r}]": names[values[key]] for name, (key, names) in job.families.items()
    }
    if "seed" in binding.reserved:
        shown["seed"] = job.seeds.integer(draw, replication)
    arguments = ", ".join(f"{name}={_BRIEF.repr(value)}" for name, value in shown.items())
    return f"This was draw {draw}, {where}, with {arguments or 'no parameters'}."
