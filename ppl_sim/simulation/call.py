"""Call the simulator, in whichever process a chunk has been sent to."""

import copy
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.streams.stream import Opened, Stream
from ppl_sim.simulation.binding import Binding, Simulator
from ppl_sim.simulation.job import Chunk, Failure, Job, Outcome
from ppl_sim.simulation.outputs import changed_outputs, flatten, flatten_batch
from ppl_sim.simulation.randomness.watcher import Watcher
from ppl_sim.simulation.seeds import GLOBAL_GENERATORS

type Caller = Callable[[int], Any]  # gives something at one draw, given the replication
type _Tally = list[tuple[slice, int, Opened]]  # a call's scored streams: columns, run and stream


def run_chunk(job: Job, chunk: Chunk, seconds: float, watcher: Watcher) -> Outcome:
    """Make a chunk's calls until it ends or the time is up."""
    clock = time.perf_counter
    start = clock()
    labels: tuple[str, ...] = ()
    rows: list[Any] = []
    scores: list[list[float]] = []
    tally: _Tally = []
    width = job.score_width
    failed: dict[int, Failure] = {}
    current, size, deadline = None, 0, start + seconds
    for index, (scenario, draw, replication) in enumerate(chunk.calls.tolist()):
        if current != (scenario, draw):
            current, size = (scenario, draw), min(job.batch, job.draws - draw)
            call = caller(job, chunk, scenario, draw, watcher, tally)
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
            if width:
                scores += _scores(tally, size or 1, width)
        tally.clear()
        watcher.first = False
        if clock() > deadline:
            break
    calls = np.delete(chunk.calls[: len(rows) + len(failed)], list(failed), axis=0)
    columns = zip(*rows, strict=True)
    values = [np.concatenate(x, dtype=float) if job.batch else np.array(x, float) for x in columns]
    failures, scored = list(failed.values()), np.array(scores, float) if scores else None
    return Outcome(calls, labels, values, failures, clock() - start, watcher.take(), scored)


def _scores(tally: _Tally, runs: int, width: int) -> list[list[float]]:
    rows = [[0.0] * width for _ in range(runs)]
    for columns, run, stream in tally:
        score = stream.score()
        # Two arguments may share a stream's variates. NaN is for a run that has no score.
        if score[0] > rows[run][columns.start] or score[0] != score[0]:
            rows[run][columns] = score
    return rows


def caller(
    job: Job,
    chunk: Chunk,
    scenario: int,
    draw: int,
    watcher: Watcher | None = None,
    tally: _Tally | None = None,
) -> Caller:
    """Runs the simulator at one draw. The streams that it opens are added to ``tally``."""
    binding, seeds = job.bindings[scenario], job.seeds
    prepare = _batch if job.batch else _single
    fixed, streams, seed = prepare(job, chunk, binding, draw, [] if tally is None else tally)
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


def _single(job: Job, chunk: Chunk, binding: Binding, draw: int, tally: _Tally) -> _Arguments:
    values = chunk.at(draw)
    fixed = binding.arguments(values)
    if "family" in binding.reserved:
        fixed["family"] = {name: names[values[key]] for name, (key, names) in job.families.items()}
    for name in binding.optional:  # a parameter that this draw's candidates do not have
        if np.isnan(fixed[name]).all():
            del fixed[name]
    streams = [
        (name, _opener(job, key, values, draw, tally)) for name, key in binding.streams.items()
    ]
    return fixed, streams, lambda replication: job.seeds.integer(draw, replication)


def _opener(
    job: Job, key: str, values: dict[str, Any], draw: int, tally: _Tally, run: int = 0
) -> Caller:
    stream, columns = job.streams[key], job.score_columns.get(key)
    at_draw, purpose = stream.at(values), b"stream " + stream.name.encode()

    def opener(replication: int) -> Callable[..., Any]:
        opened = at_draw(job.seeds.generator(draw, replication, purpose))
        if columns:
            tally.append((columns, run, opened))
        return opened.take

    return opener


def _batch(job: Job, chunk: Chunk, binding: Binding, first: int, tally: _Tally) -> _Arguments:
    draws = range(first, min(first + job.batch, job.draws))
    rows = slice(draws.start - chunk.first, draws.stop - chunk.first)
    values = {name: x[rows] for name, x in chunk.values.items()}
    fixed = binding.arguments(values)
    if "family" in binding.reserved:
        fixed["family"] = {
            n: np.array(names)[values[key]] for n, (key, names) in job.families.items()
        }

    def stacked(key: str) -> Caller:
        openers = [_opener(job, key, chunk.at(draw), draw, tally, draw - first) for draw in draws]

        def opener(replication: int) -> Callable[..., Any]:
            each = [one(replication) for one in openers]
            return partial(_at_each_draw, job.streams[key], each)

        return opener

    streams = [(name, stacked(key)) for name, key in binding.streams.items()]
    return fixed, streams, lambda r: np.array([job.seeds.integer(draw, r) for draw in draws])


def _at_each_draw(stream: Stream, each: list[Any], size: Any = None, **covariates: Any) -> Any:
    """A covariate is one value for all of a batch's draws, or has those as its first axis."""
    dimensions = stream.covariate_dimensions
    own = {n: np.asarray(x) for n, x in covariates.items() if np.ndim(x) > dimensions.get(n, 0)}
    if wrong := [name for name, x in own.items() if len(x) != len(each)]:
        raise PplSimError(
            f"In a batched simulator, {wrong[0]} is one value for {stream.name}, or has a first "
            f"axis for the batch's {len(each)} draws; got the shape {own[wrong[0]].shape}."
        )
    found = [
        take(size, **covariates | {name: x[index] for name, x in own.items()})
        for index, take in enumerate(each)
    ]
    return found if stream.gives_times else np.array(found)


def _is_data(value: Any) -> bool:
    if isinstance(value, int | float | str | None):
        return False
    return isinstance(value, list | dict | set | tuple) or hasattr(value, "__array__")


def _is_numbers(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype != object
