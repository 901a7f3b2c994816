"""One chunk of runs, carried out wherever it has been sent."""

import copy
import reprlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ppl_sim.errors import PplSimError, UserCodeError
from ppl_sim.simulation.binding import Binding, Simulator
from ppl_sim.simulation.outputs import changed_outputs, flatten
from ppl_sim.simulation.seeds import Seeds

type Array = NDArray[Any]

_IMMUTABLE = (int, float, str, bool, type(None))


@dataclass(frozen=True)
class Job:
    """What all runs have in common. Runs do not depend on one another, so any order will do."""

    simulator: Simulator
    bindings: Sequence[Binding]  # one per scenario
    seeds: Seeds


@dataclass(frozen=True)
class Chunk:
    """Some runs, and the parameters at their draws."""

    runs: Array  # a row of (scenario, draw, replication) for each
    draws: Array  # the distinct draws among them, in order
    parameters: Mapping[str, Array]  # an entry for each of those draws

    @classmethod
    def of(cls, runs: Array, parameters: Mapping[str, Array]) -> Self:
        draws = np.unique(runs[:, 1])
        return cls(runs, draws, {name: values[draws] for name, values in parameters.items()})

    def values_at(self, draw: int, names: Sequence[str]) -> dict[str, Any]:
        row = self.draws.searchsorted(draw)
        values = {name: self.parameters[name][row] for name in names}
        return {n: v.item() if isinstance(v, np.generic) else v for n, v in values.items()}


@dataclass(frozen=True)
class Outcome:
    """The runs that were finished, which are the first of their chunk."""

    runs: Array
    labels: tuple[str, ...]
    values: Array  # runs x labels


def run_chunk(job: Job, chunk: Chunk, seconds: float) -> Outcome:
    """Carry out a chunk's runs until it ends or the time is up."""
    deadline = time.perf_counter() + seconds
    labels: dict[str, Any] = {}
    rows: list[list[float]] = []
    current = None
    for scenario, draw, replication in chunk.runs.tolist():
        if current != (scenario, draw):
            current = scenario, draw
            call = caller(job, chunk, scenario, draw)
        try:
            returned = call(replication)
        except (Exception, SystemExit) as error:
            where = describe(job, chunk, scenario, draw, replication)
            raise UserCodeError(
                f"The simulator raised {type(error).__name__}: {error}\n{where}"
            ) from error
        try:
            outputs = flatten(returned)
            labels = labels or outputs
            if outputs.keys() != labels.keys():
                raise changed_outputs(labels, outputs)
        except PplSimError as error:
            where = describe(job, chunk, scenario, draw, replication)
            raise PplSimError(f"{error}\n{where}") from None
        rows.append([outputs[label] for label in labels])
        if time.perf_counter() > deadline:
            break
    return Outcome(chunk.runs[: len(rows)], tuple(labels), np.array(rows, dtype=float))


def caller(job: Job, chunk: Chunk, scenario: int, draw: int) -> Callable[[int], Any]:
    """A function that runs the simulator at one draw, given the replication."""
    binding, seeds, simulator = job.bindings[scenario], job.seeds, job.simulator
    fixed = chunk.values_at(draw, binding.parameters) | binding.settings
    copied = [name for name, value in fixed.items() if _is_data(value)]
    takes_rng, takes_seed = "rng" in binding.reserved, "seed" in binding.reserved

    def call(replication: int) -> Any:
        arguments = fixed.copy()
        for name in copied:  # what one run changes, the next must not see
            arguments[name] = copy.deepcopy(fixed[name])
        if takes_rng:
            arguments["rng"] = seeds.generator(draw, replication)
        if takes_seed:
            arguments["seed"] = seeds.integer(draw, replication)
        if not (takes_rng or takes_seed):
            seeds.seed_globals(draw, replication)
        if binding.positional:
            positional = [arguments.pop(n, default) for n, default in binding.positional.items()]
            return simulator(*positional, **arguments)
        return simulator(**arguments)

    return call


def _is_data(value: Any) -> bool:
    if isinstance(value, _IMMUTABLE):
        return False
    return isinstance(value, list | dict | set | tuple) or hasattr(value, "__array__")


def describe(job: Job, chunk: Chunk, scenario: int, draw: int, replication: int) -> str:
    """Enough about a run to repeat it."""
    binding = job.bindings[scenario]
    values = chunk.values_at(draw, binding.parameters) | binding.settings
    arguments = [f"{name}={_BRIEF.repr(value)}" for name, value in values.items()]
    if "seed" in binding.reserved:
        arguments.append(f"seed={job.seeds.integer(draw, replication)}")
    return (
        f"This was draw {draw}, replication {replication} of scenario {binding.scenario!r} "
        f"(random_seed={job.seeds.random_seed}), with {', '.join(arguments) or 'no parameters'}."
    )


_BRIEF = reprlib.Repr(maxother=120, maxstring=60)
