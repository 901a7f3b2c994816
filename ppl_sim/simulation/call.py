"""Call the simulator, in whichever process a chunk has been sent to."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ppl_sim.errors import PplSimError
from ppl_sim.simulation.binding import Binding, Simulator
from ppl_sim.simulation.job import Chunk, Failure, Job, Outcome
from ppl_sim.simulation.outputs import changed_outputs, flatten, flatten_batch
from ppl_sim.simulation.randomness.watcher import Watcher
from ppl_sim.simulation.seeds import GLOBAL_GENERATORS

type Caller = Callable[[int], Any]  # gives something at one draw, given the replication


def run_chunk(job: Job, chunk: Chunk, seconds: float, watcher: Watcher) -> Outcome:
    """Make a chunk's calls until it ends or the time is up."""
    clock = time.perf_counter
    start = clock()
    labels: tuple[str, ...] = ()
    rows: list[Any] = []
    failed: dict[int, Failure] = {}
    current, size, deadline = None, 0, start + seconds
    for index, (scenario, draw, replication) in enumerate(chunk.calls.tolist()):
        if current != (scenario, draw):
            current, size = (scenario, draw), min(job.batch, job.draws - draw)
            call = caller(job, chunk, scenario, draw, watcher)
        try:
            returned = call(replication)
        except (Exception, SystemExit) as error:
            message = f"{type(error).__name__}: {error}"
            failed[index] = Failure((scenario, draw, replication), message, error)
            if job.stop_at_failure:
                break
        else:
            try:
                outputs = flatten_batch(returned, size) if size else flatten(returned)
                if tuple(outputs) != labels:
                    labels = labels or tuple(outputs)
                    if outputs.keys() != set(labels):
                        raise changed_outputs(labels, outputs)
                    outputs = {label: outputs[label] for label in labels}
            except PplSimError as error:
                failed[index] = Failure((scenario, draw, replication), str(error), fatal=True)
                break
            rows.append(tuple(outputs.values()))
        watcher.first = False
        if clock() > deadline:
            break
    calls = np.delete(chunk.calls[: len(rows) + len(failed)], list(failed), axis=0)
    columns = zip(*rows, strict=True)
    values = [np.concatenate(x, dtype=float) if job.batch else np.array(x, float) for x in columns]
    return Outcome(calls, labels, values, list(failed.values()), clock() - start, watcher.take())


def caller(
    job: Job, chunk: Chunk, scenario: int, draw: int, watcher: Watcher | None = None
) -> Caller:
    """Runs the simulator at one draw."""
    binding, seeds = job.bindings[scenario], job.seeds
    fixed, streams, seed = (_batch if job.batch else _single)(job, chunk, binding, draw)
    copied = [name for name, value in fixed.items() if _is_data(value)]
    takes_rng, takes_seed = "rng" in binding.reserved, "seed" in binding.reserved
    simulator = _by_name(job.simulator, binding.positional)
    # Any simulator may draw from the global generators, if only through a library.
    seed_globals = seeds.seed_globals_quickly if takes_rng or takes_seed else seeds.seed_globals
    watched = job.watched.get((scenario, draw), ())

    def call(replication: int) -> Any:
        arguments = fixed.copy()
        copies: dict[str, dict[int, Any]] = {}
        for name in copied:  # what one run changes, the next must not see
            value = fixed[name]
            if _is_numbers(value):
                arguments[name] = value.copy()
            else:
                copies[name] = {id(shared): shared for shared in GLOBAL_GENERATORS}
                arguments[name] = copy.deepcopy(value, copies[name])
        for name, opener in streams:
            arguments[name] = opener(replication)
        if takes_rng:
            arguments["rng"] = seeds.generator(draw, replication)
        if takes_seed:
            arguments["seed"] = seed(replication)
        seed_globals(draw, replication)
        if replication in watched and watcher:
            with watcher.watching(scenario, copies):
                return simulator(**arguments)
        return simulator(**arguments)

    return call


def _by_name(simulator: Simulator, positional: dict[str, Any]) -> Simulator:
    """As a function that takes its positional-only arguments by name too."""

    def call(**arguments: Any) -> Any:
        return simulator(*[arguments.pop(n, x) for n, x in positional.items()], **arguments)

    return call if positional else simulator


type _Arguments = tuple[dict[str, Any], list[tuple[str, Caller]], Caller]  # fixed, streams, seed


def _single(job: Job, chunk: Chunk, binding: Binding, draw: int) -> _Arguments:
    values = chunk.at(draw)
    fixed = binding.arguments(values)
    if "family" in binding.reserved:
        fixed["family"] = {name: names[values[key]] for name, (key, names) in job.families.items()}
    for name in binding.optional:  # a parameter that this draw's candidates do not have
        if np.isnan(fixed[name]).all():
            del fixed[name]
    streams = [(name, _opener(job, key, values, draw)) for name, key in binding.streams.items()]
    return fixed, streams, lambda replication: job.seeds.integer(draw, replication)


def _opener(job: Job, key: str, values: dict[str, Any], draw: int) -> Caller:
    stream = job.streams[key]
    opened, purpose = stream.at(values), b"stream " + stream.name.encode()
    return lambda replication: opened(job.seeds.generator(draw, replication, purpose))


def _batch(job: Job, chunk: Chunk, binding: Binding, first: int) -> _Arguments:
    draws = range(first, min(first + job.batch, job.draws))
    rows = slice(draws.start - chunk.first, draws.stop - chunk.first)
    values = {name: x[rows] for name, x in chunk.values.items()}
    fixed = binding.arguments(values)
    if "family" in binding.reserved:
        fixed["family"] = {
            n: np.array(names)[values[key]] for n, (key, names) in job.families.items()
        }

    def stacked(key: str) -> Caller:
        openers = [_opener(job, key, chunk.at(draw), draw) for draw in draws]

        def opener(replication: int) -> Callable[..., Any]:
            each = [one(replication) for one in openers]
            return lambda size=None: np.array([stream(size) for stream in each])

        return opener

    streams = [(name, stacked(key)) for name, key in binding.streams.items()]
    return fixed, streams, lambda r: np.array([job.seeds.integer(draw, r) for draw in draws])


def _is_data(value: Any) -> bool:
    if isinstance(value, int | float | str | None):
        return False
    return isinstance(value, list | dict | set | tuple) or hasattr(value, "__array__")


def _is_numbers(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype != object
