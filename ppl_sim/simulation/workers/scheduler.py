"""Cut the runs still to do into chunks, and have them made: here, in workers, or on a cluster."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ppl_sim.core.check import Check, Status
from ppl_sim.core.options import check_count
from ppl_sim.core.progress import progress_bar
from ppl_sim.errors import PplSimError, warn
from ppl_sim.simulation.batched import Wrapper
from ppl_sim.simulation.call import run_chunk
from ppl_sim.simulation.failures import raise_failure
from ppl_sim.simulation.job import Array, Chunk, Outcome
from ppl_sim.simulation.ledger import Ledger
from ppl_sim.simulation.randomness.traces import Trace
from ppl_sim.simulation.randomness.verdict import WATCHED, determinism_check, seeding_checks
from ppl_sim.simulation.randomness.watcher import Watcher
from ppl_sim.simulation.seeds import global_state_restored
from ppl_sim.simulation.workers.pool import CannotShip, Shipment, end_workers, run_isolated
from ppl_sim.simulation.workers.serialization import ship

CHUNK_SECONDS = 0.25  # with two chunks in flight, a kill loses well under 2 s of a worker's runs
_CHUNK_CALLS, _CHUNK_RUNS = 4096, 2**17
# An adaptive cluster asks for a thread for every 5 s of work that it sees, which is 20 chunks.
_BACKLOG_PER_SLOT, _MOST_BACKLOG, _MOST_BACKLOG_BYTES = 60, 4000, 2**28
_TRIAL_SECONDS = 0.1
_ENOUGH_FOR_WORKERS = 2.0  # seconds of work left
_SLOW_CALL = 1.0  # seconds; such a run is not repeated
_MOST_REPEATS = (
    30  # of a run with an unseeded generator: a count often comes out the same by chance
)


@dataclass(frozen=True)
class Execution:
    """How runs are to be made. None of it changes their numbers."""

    cores: int | None
    executor: Any
    on_error: str | None  # None where the user has no such choice, and a failure is raised
    timeout: float | None
    progressbar: bool

    def __post_init__(self) -> None:
        if self.cores is not None:
            check_count("cores", self.cores)
        timeout = self.timeout
        if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout < 1e9):
            raise PplSimError(
                f"timeout is the seconds allowed for a run, above 0; got {timeout!r}."
            )
        if not (self.executor is None or isinstance(self.executor, Executor) or self.dask):
            raise PplSimError(
                "executor must be a Dask Client or a concurrent.futures.Executor; got a "
                f"{type(self.executor).__name__}. For local processes, use cores=."
            )

    @property
    def dask(self) -> bool:
        distributed = sys.modules.get("distributed")
        return distributed is not None and isinstance(self.executor, distributed.Client)

    def slots(self) -> int:
        """How many runs can be made at once."""
        if self.cores:
            return int(self.cores)
        if self.dask:
            return max(1, self.cluster_threads())
        if hasattr(os, "sched_getaffinity"):
            return int(getattr(self.executor, "_max_workers", len(os.sched_getaffinity(0))))
        return int(getattr(self.executor, "_max_workers", os.cpu_count() or 1))

    def cluster_threads(self) -> int:
        with _executor_errors():
            if self.executor.status != "running":  # asking would wait for the connection
                raise ConnectionError("the Dask client is closed, or has lost its scheduler")
            return int(sum(self.executor.nthreads().values()))


def execute(
    ledger: Ledger, values: Mapping[str, Array], how: Execution, keep: Callable[[Outcome], None]
) -> list[Check]:
    """Fill the ledger, handing each outcome to ``keep``; and check the runs' random numbers."""
    simulator = ledger.job.simulator
    unit = (simulator if isinstance(simulator, Wrapper) else Wrapper).unit
    with progress_bar(ledger.runs, how.progressbar, unit=unit, initial=ledger.runs_done) as bar:
        driver = _Driver(ledger, values, how, keep, bar)
        needs_workers = how.executor is not None or how.timeout is not None
        if not (needs_workers or how.on_error == "record" or (how.cores or 1) > 1):
            driver.here(on_trial=driver.slots > 1)
        if ledger.calls_left:
            try:
                driver.elsewhere()
            except CannotShip as error:
                if needs_workers:
                    raise
                if how.cores != 1:
                    warn(f"{error} It is being run here, on one core.")
                driver.here(on_trial=False)
    if ledger.job.deterministic:
        return [driver.repeatable, determinism_check(driver.traces)]
    return [driver.repeatable, *seeding_checks(driver.traces, ledger.job.bindings)]


class _Driver:
    def __init__(
        self,
        ledger: Ledger,
        values: Mapping[str, Array],
        how: Execution,
        keep: Callable[[Outcome], None],
        bar: Any,
    ) -> None:
        self.ledger, self.values, self.how = ledger, values, how
        self.job = replace(ledger.job, watched=ledger.spread(WATCHED))
        self.traces: list[Trace] = []
        self.keep, self.bar = keep, bar
        self.per_call = math.inf  # seconds, lately
        self.example: Array | None = None  # a call that returned
        message = "No run was repeated, because runs are slow or all were done before."
        self.repeatable = Check("reproducible", "", "", Status.SKIPPED, np.nan, message)
        self.slots, self.counted = how.slots(), time.monotonic()
        self.said_waiting = False

    def here(self, on_trial: bool) -> None:
        """A trial stops once it is clear that workers would gain."""
        timed = -1.0  # the first call, which may load or compile something, is left out
        watcher = Watcher(self.job)
        with global_state_restored(), _one_thread():
            while chunk := self._next(1):
                seconds = _TRIAL_SECONDS if on_trial and timed < _TRIAL_SECONDS else CHUNK_SECONDS
                outcome = run_chunk(self.job, chunk, seconds, watcher)
                self._accept(chunk, [outcome])
                timed = timed + outcome.seconds if timed >= 0 else 0.0
                known = timed >= _TRIAL_SECONDS or outcome.seconds > 5
                if (
                    on_trial
                    and known
                    and self.per_call * self.ledger.calls_left > _ENOUGH_FOR_WORKERS
                ):
                    return
            self._repeat(lambda chunk: [run_chunk(self.job, chunk, 0, watcher)])

    def elsewhere(self) -> None:
        shipment = ship(self.job, self.how.timeout)
        pending: dict[Future[list[Outcome]], Chunk] = {}
        with self._executor(shipment) as executor:

            def submit(chunk: Chunk) -> Future[list[Outcome]]:
                with _executor_errors():
                    return executor.submit(run_isolated, shipment, chunk, 2 * CHUNK_SECONDS)

            def made(chunk: Chunk) -> list[Outcome]:
                future = submit(chunk)
                while not self._finished([future]):
                    pass
                return _result(future)

            try:
                while self.ledger.calls_left:
                    room = 2 * self.slots + self._backlog(shipment)
                    while len(pending) < room and (chunk := self._next(self.slots)):
                        pending[submit(chunk)] = chunk
                    for future in self._finished(pending):
                        outcomes = _result(future)
                        self._accept(pending.pop(future), outcomes)
                self._repeat(made)
            finally:
                for future, chunk in pending.items():
                    if not self.how.dask:  # whose are cancelled together
                        future.cancel()
                    self.ledger.give_back(chunk.calls)

    def _backlog(self, shipment: Shipment) -> int:
        """Further chunks for a cluster's queue, once it is known how long a run takes."""
        if not self.how.dask or self.how.cores or self.per_call == math.inf:
            return 0
        fitting = _MOST_BACKLOG_BYTES // (len(shipment.job) + len(shipment.mirror))
        return min(_BACKLOG_PER_SLOT * self.slots, _MOST_BACKLOG, fitting)

    def _finished(self, futures: Collection[Future[list[Outcome]]]) -> list[Future[list[Outcome]]]:
        """Those that end within a second. A cluster can grow, shrink or go away meanwhile."""
        wait(futures, 1, FIRST_COMPLETED)
        done = [x for x in futures if x.done()]  # `wait` misses those that a closing pool cancels
        if self.how.dask and time.monotonic() > self.counted + 1:
            threads, self.counted = self.how.cluster_threads(), time.monotonic()
            self.slots = self.how.cores or max(1, threads)
            if not (threads or self.said_waiting):
                self.said_waiting = True
                warn("The Dask cluster has no workers, so the study is waiting for one to join.")
        return done

    @contextlib.contextmanager
    def _executor(self, shipment: Shipment) -> Iterator[Executor]:
        given, dask = self.how.executor, self.how.dask
        with contextlib.ExitStack() as stack:
            if given is None:
                given = stack.enter_context(ThreadPoolExecutor(self.slots, "ppl_sim"))
            stack.callback(end_workers, shipment.token)
            executor = given.get_executor(pure=False) if dask else given
            try:
                yield executor
            finally:
                if dask and given.status == "running":
                    with contextlib.suppress(Exception):  # a lost worker has none left to end
                        executor.shutdown(wait=False)  # of this study's futures, not of the client
                        given.run(end_workers, shipment.token, on_error="ignore")

    def _next(self, slots: int) -> Chunk | None:
        most = min(_CHUNK_CALLS, _CHUNK_RUNS // min(self.job.stride, self.job.draws))
        fair = self.ledger.calls_left // (2 * slots) if slots > 1 else most
        count = max(1, int(min(most, fair, CHUNK_SECONDS / max(self.per_call, 1e-9))))
        calls = self.ledger.take(count)
        return Chunk.of(calls, self.values, self.job.stride) if len(calls) else None

    def _accept(self, chunk: Chunk, outcomes: list[Outcome]) -> None:
        attempted = sum(outcome.attempted for outcome in outcomes)
        self.per_call = sum(outcome.seconds for outcome in outcomes) / attempted
        self.ledger.give_back(chunk.calls[attempted:])
        for outcome in outcomes:
            stops = [f for f in outcome.failures if f.fatal or self.job.stop_at_failure]
            for failure in stops:
                outcome.failures.remove(failure)
            self.ledger.add(outcome)
            self.keep(outcome)
            self.traces += outcome.traces
            if stops:
                raise_failure(self.job, chunk, stops[0], can_record=self.how.on_error is not None)
            if self.example is None and len(outcome.calls):
                self.example = outcome.calls[:1]
        self.bar.update(self.ledger.runs_done - self.bar.n)

    def _repeat(self, run: Callable[[Chunk], list[Outcome]]) -> None:
        if self.example is None or self.per_call > _SLOW_CALL:
            return
        scenario, draw, replication = self.example[0]
        suspect = any(trace.unseeded for trace in self.traces)
        deadline = time.perf_counter() + _SLOW_CALL
        for _ in range(_MOST_REPEATS if suspect else 1):
            (again,) = run(Chunk.of(self.example, self.values, self.job.stride))
            found = dict(zip(again.labels, again.values, strict=True))
            differing = [
                label
                for label, array in self.ledger.outputs.items()
                for before in [array[scenario, draw : draw + self.job.stride, replication]]
                if not np.array_equal(before, found.get(label, []), equal_nan=True)
            ]
            if differing or time.perf_counter() > deadline:
                break
        message = "A run that was repeated gave the same outputs."
        if differing:
            message = (
                f"A run that was repeated gave another value of {differing[0]}, so the results "
                "cannot be reproduced and scenarios do not share their random numbers. Draw only "
                "from `rng`, `seed` or streams, keep no state between runs, and sort a set before "
                "looping over it."
            )
        self.repeatable = Check(
            "reproducible", "", "", Status.of(not differing), float(len(differing)), message
        )


def _result(future: Future[list[Outcome]]) -> list[Outcome]:
    with _executor_errors():
        return future.result()


@contextlib.contextmanager
def _executor_errors() -> Iterator[None]:
    try:
        yield
    except PplSimError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".rstrip(":. ")
        raise PplSimError(
            f"The executor failed: {cause}. Check that it is running, and that its machines have "
            "ppl_sim installed. With checkpoint=, finished runs are kept."
        ) from error


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _one_thread() -> Any:
    """As in a worker: the number of threads can change the last digits of a matrix product."""
    return _thread_pools().limit(limits=None if "OMP_NUM_THREADS" in os.environ else 1)
