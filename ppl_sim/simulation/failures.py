"""Report a run that failed, and make any run again in the caller's own process."""

import contextlib
import pickle
from functools import partial
from types import FunctionType
from typing import Any, NoReturn

from ppl_sim.errors import PplSimError, RemoteTraceback, UserCodeError
from ppl_sim.simulation.call import caller
from ppl_sim.simulation.job import Chunk, Failure, Job, describe
from ppl_sim.simulation.seeds import global_state_restored


def call_again(job: Job, chunk: Chunk, call: tuple[int, int, int]) -> Any:
    scenario, draw, replication = call
    with global_state_restored():
        return caller(job, chunk, scenario, draw)(replication)


def raise_failure(job: Job, chunk: Chunk, failure: Failure, can_record: bool) -> NoReturn:
    """``can_record`` is whether the user could have asked to carry on past it."""
    where = describe(job, chunk, failure.call)
    if failure.fatal:
        raise PplSimError(f"{failure.message}\n{where}") from None
    what = "raised" if failure.error else "failed:"
    cause, streams = _original(failure.error), job.bindings[failure.call[0]].streams
    advice = ' To carry on past such runs, use on_error="record".' if can_record else ""
    # Python names the offending type only in its own text.
    if streams and isinstance(cause, TypeError) and repr(FunctionType.__name__) in str(cause):
        advice = f" A stream is a function: call it for a value, as in {next(iter(streams))}()."
    error = UserCodeError(f"The simulator {what} {failure.message}\n{where}{advice}")
    error.replay = partial(call_again, job, chunk, failure.call)
    raise error from cause


def _original(error: BaseException | None) -> BaseException | None:
    if isinstance(error, RemoteTraceback):
        with contextlib.suppress(Exception):
            original: BaseException = pickle.loads(error.original)
            original.__cause__ = error
            return original
    return error
