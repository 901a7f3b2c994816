"""Report a run that failed, and make any run again in the caller's own process."""

import contextlib
import pickle
from functools import partial
from typing import Any, NoReturn

from ppl_sim.errors import PplSimError, RemoteTraceback, UserCodeError
from ppl_sim.simulation.job import Chunk, Failure, Job, describe
from ppl_sim.simulation.running import caller
from ppl_sim.simulation.seeds import global_state_restored

CARRY_ON = ' To carry on past such runs, use on_error="record".'


def call_again(job: Job, chunk: Chunk, call: tuple[int, int, int]) -> Any:
    scenario, draw, replication = call
    with global_state_restored():
        return caller(job, chunk, scenario, draw)(replication)


def raise_failure(job: Job, chunk: Chunk, failure: Failure) -> NoReturn:
    where = describe(job, chunk, failure.call)
    if failure.fatal:
        raise PplSimError(f"{failure.message}\n{where}") from None
    what = "raised" if failure.error else "failed:"
    advice, streams = CARRY_ON, job.bindings[failure.call[0]].streams
    if streams and failure.message.startswith("TypeError") and "'function'" in failure.message:
        advice = f" A stream is a function: call it for a value, as in {streams[0]}()."
    error = UserCodeError(f"The simulator {what} {failure.message}\n{where}{advice}")
    error.replay = partial(call_again, job, chunk, failure.call)
    raise error from _original(failure.error)


def _original(error: BaseException | None) -> BaseException | None:
    if isinstance(error, RemoteTraceback):
        with contextlib.suppress(Exception):
            original: BaseException = pickle.loads(error.original)
            original.__cause__ = error
            return original
    return error
