"""Mark a simulator as vectorised."""

import functools
from collections.abc import Callable
from typing import Any

from ppl_sim.core.options import check_count
from ppl_sim.errors import PplSimError
from ppl_sim.simulation.deterministic import deterministic, is_deterministic, unmarked

DEFAULT_SIZE = 8192


class Wrapper:
    """A simulator of the package's own, around one of the user's."""

    simulator: Callable[..., Any]
    unit = "run"  # what one of its runs is called


class Batched(Wrapper):
    def __init__(self, simulator: Callable[..., Any], size: int) -> None:
        functools.update_wrapper(self, simulator, updated=())
        self.simulator, self.size = simulator, size

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.simulator(*args, **kwargs)


def batched(simulator: Callable[..., Any], *, size: int = DEFAULT_SIZE) -> Callable[..., Any]:
    """Mark a simulator that makes many runs in one call.

    Parameters, ``seed`` and streams get a leading axis with one entry per run, and each output
    must have that axis too. Settings arrive as they are, and there is one ``rng`` for the call.

    Parameters
    ----------
    simulator : callable
    size : int, default 8192
        The most draws in one call. Results depend on it, and not on the number of workers.

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> simulator = ps.batched(lambda rate, rng: rng.poisson(rate))
    >>> runs = ps.simulate(pd.DataFrame({"rate": [1.8, 2.0, 2.3]}), simulator, progressbar=False)
    >>> runs["simulation"]["y"].shape
    (1, 3, 5)
    """
    if not callable(simulator):
        raise PplSimError(f"ps.batched takes a function; got a {type(simulator).__name__}.")
    found = Batched(unmarked(simulator), check_count("size", size))
    return deterministic(found) if is_deterministic(simulator) else found
