"""Make runs in worker processes, from whichever thread an executor provides.

Runs that shared a process with other threads would share the global random generators too, and
could be neither timed out nor survived if they crashed. Workers are plain subprocesses because
Dask's own cannot start ``multiprocessing`` children, and so that one can be ended alone.
"""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ppl_sim.errors import PplSimError
from ppl_sim.simulation.command import SCRATCH_VARIABLE
from ppl_sim.simulation.job import Chunk, Failure, Outcome
from ppl_sim.simulation.workers.worker import main, send

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_START = f"""
import sys
sys.path[:] = sys.argv[2:]
from {main.__module__} import main
main(sys.argv[1])
"""


class CannotShip(PplSimError):
    """The simulator cannot be taken to another process."""

    @classmethod
    def because(cls, reason: str) -> "CannotShip":
        return cls(
            f"The simulator cannot be sent to another process ({reason}). Create such objects "
            "inside the simulator, or run it here, with cores=1 and no timeout or executor."
        )

    @classmethod
    def stale(cls, name: str) -> "CannotShip":
        return cls(
            f"The simulator cannot be run in another process, where {name} would come from its "
            "file and differ from what it is here. If the file was edited, reload it or restart "
            "Python. If the value was changed here, pass it as a scenario's setting."
        )


@dataclass(frozen=True)
class Shipment:
    """A job, pickled. Only a worker unpickles it."""

    token: str
    job: bytes
    mirror: bytes
    paths: tuple[str, ...]
    stride: int
    timeout: float | None


class _Ended(Exception):
    """The worker ended during a request."""

    def __init__(self, message: str, timed_out: bool) -> None:
        self.message, self.timed_out = message, timed_out


class _Worker:
    def __init__(self, shipment: Shipment) -> None:
        self._scratch = tempfile.mkdtemp(prefix="ppl-sim-")
        threads = os.environ.get("OMP_NUM_THREADS", "1")
        self._process = subprocess.Popen(
            [
                sys.executable,
                *["-O"] * sys.flags.optimize,
                "-c",
                _START,
                self._scratch,
                *dict.fromkeys([*sys.path, *shipment.paths]),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={
                **dict.fromkeys(THREAD_VARIABLES, threads),
                **os.environ,
                SCRATCH_VARIABLE: self._scratch,
            },
            start_new_session=True,  # so that its children can be ended with it
        )
        self._killed = False

    def ask(self, request: object, timeout: float | None = None) -> object:
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        timer = threading.Timer(timeout, self.kill) if timeout else None
        if timer:
            timer.start()
        try:
            send(process.stdin, request)
            return pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            timed_out = self._killed and timeout is not None
            self.close()
            if timed_out:
                raise _Ended(
                    f"TimeoutError: it ran past the timeout of {timeout:g} s", True
                ) from None
            raise _Ended(f"its process died ({_cause(process.returncode)})", False) from None
        finally:
            if timer:
                timer.cancel()

    @property
    def usable(self) -> bool:
        return not self._killed and self._process.poll() is None

    def kill(self) -> None:
        if self._killed:
            return
        self._killed = True
        if os.name == "posix":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        else:
            subprocess.run(
                ["taskkill", "/F", "/T", "/PID", str(self._process.pid)], capture_output=True
            )

    def close(self) -> None:
        self.kill()
        self._process.wait()
        for pipe in self._process.stdin, self._process.stdout:
            with contextlib.suppress(OSError):
                assert pipe is not None
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _cause(status: int) -> str:
    return (
        f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"
    )


_lock = threading.Lock()
_idle: defaultdict[str, list[_Worker]] = defaultdict(list)  # by the job's token
_busy: defaultdict[str, set[_Worker]] = defaultdict(set)
_over: set[str] = set()


def end_workers(token: str) -> None:
    """End this process's workers for a job, and start no more."""
    with _lock:
        _over.add(token)
        workers = [*_idle.pop(token, []), *_busy.pop(token, [])]
    for worker in workers:
        worker.close()


def _borrow(shipment: Shipment) -> tuple[_Worker, bool]:
    """A worker, and whether it is new."""
    with _lock:
        for token, workers in list(_idle.items()):
            for worker in [worker for worker in workers if not worker.usable]:
                workers.remove(worker)
                worker.close()
            if not workers:
                del _idle[token]
        if shipment.token in _over:
            raise PplSimError("The job was stopped.")
        idle = _idle[shipment.token]
        found = (idle.pop(), False) if idle else (_Worker(shipment), True)
        _busy[shipment.token].add(found[0])
    return found


def _request(shipment: Shipment, chunk: Chunk, seconds: float) -> Outcome:
    worker, new = _borrow(shipment)
    try:
        if new:
            try:
                reply = worker.ask((shipment.job, shipment.mirror))
            except _Ended as ended:
                reply = f"{ended.message} while it was starting", None
            assert isinstance(reply, tuple)
            problem, stale = reply
            if problem or stale:
                worker.close()
                raise CannotShip.because(problem) if problem else CannotShip.stale(stale)
        outcome = worker.ask((chunk, seconds), shipment.timeout)
        assert isinstance(outcome, Outcome)
        return outcome
    finally:
        with _lock:
            if worker in _busy.get(shipment.token, ()):
                _busy[shipment.token].remove(worker)
                _idle[shipment.token].append(worker)


def run_isolated(shipment: Shipment, chunk: Chunk, seconds: float) -> list[Outcome]:
    """Make the first of a chunk's calls, at least one of them, for about so many seconds."""
    if shipment.timeout is None and len(chunk.calls) > 1:
        with contextlib.suppress(_Ended):
            return [_request(shipment, chunk, seconds)]
    # One at a time, so that the run at fault is known.
    outcomes: list[Outcome] = []
    for index in range(len(chunk.calls)):
        one = Chunk.of(chunk.calls[index : index + 1], chunk.values, shipment.stride, chunk.first)
        outcomes.append(_one_call(shipment, one))
        if outcomes[-1].failures or sum(outcome.seconds for outcome in outcomes) > seconds:
            break
    return outcomes


def _one_call(shipment: Shipment, chunk: Chunk) -> Outcome:
    start = time.perf_counter()
    for _ in range(2):  # a worker may have been killed from outside, through no fault of the run
        try:
            return _request(shipment, chunk, 0)
        except _Ended as ended:
            failure = Failure(tuple(chunk.calls[0].tolist()), ended.message)
            if ended.timed_out:
                break
    return Outcome(np.empty((0, 3), int), (), [], [failure], time.perf_counter() - start)
