"""A process that makes runs for the one that started it, and ends when that one does."""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from dataclasses import replace
from typing import IO, Any

from ppl_sim.errors import RemoteTraceback, users_traceback

IDLE_SECONDS = 10  # an executor does not say when a job is over


def send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def main(scratch: str) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a simulator prints must not get among the replies
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox, scratch), daemon=True).start()

    from ppl_sim.simulation.call import run_chunk
    from ppl_sim.simulation.randomness.watcher import Watcher
    from ppl_sim.simulation.workers.module_state import Differs
    from ppl_sim.simulation.workers.pickles import loads

    try:
        pickled, mirror = inbox.get()
        job = loads(pickled, pickle.loads(mirror).apply())
        watcher = Watcher(job)
    except Differs as error:
        send(replies, (None, str(error)))
        _end(scratch)
    except Exception as error:
        send(replies, (f"{type(error).__name__}: {error}", None))
        _end(scratch)
    send(replies, (None, None))
    with contextlib.suppress(queue.Empty, BrokenPipeError):
        while True:
            chunk, seconds = inbox.get(timeout=IDLE_SECONDS)
            outcome = run_chunk(job, chunk, seconds, watcher)
            failures = [
                f._replace(error=_portable(f.error, job.stop_at_failure)) for f in outcome.failures
            ]
            sys.stdout.flush()
            send(replies, replace(outcome, failures=failures))
    _end(scratch)


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Any]", scratch: str) -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        _end(scratch)


def _end(scratch: str) -> None:
    """Along with any program that a run has started."""
    shutil.rmtree(scratch, ignore_errors=True)
    if os.name == "posix":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def _portable(error: BaseException | None, wanted: bool) -> BaseException | None:
    """A traceback cannot be pickled, and an exception may not unpickle: send both as data."""
    if error is None or not wanted:
        return None
    try:
        import cloudpickle

        original = cloudpickle.dumps(error)
    except Exception:
        original = b""
    return RemoteTraceback(users_traceback(error), original)
