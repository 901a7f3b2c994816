"""Keep the draws when something that follows the sampling fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ppl_sim.core.check import Check, Status
from ppl_sim.errors import warn


@contextmanager
def salvaging(loss: str) -> Iterator[None]:
    """Turn an exception into a warning, which begins by saying what the tree will lack."""
    try:
        yield
    except Exception as error:
        warn(f"{loss}, after an error ({_reason(error)}). The rest of the fit is kept.")


def attempted(check: str, subject: str, make: Callable[[], list[Check]]) -> list[Check]:
    """The checks, or a crashed one in their place."""
    try:
        return make()
    except Exception as error:
        message = f"{subject} was not checked, because the check failed ({_reason(error)})."
        return [Check(check, "", "", Status.CRASHED, np.nan, message)]


def _reason(error: Exception) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]]).rstrip(".")
