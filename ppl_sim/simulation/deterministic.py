"""Mark a simulator as having no randomness."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ppl_sim.errors import PplSimError, listing

if TYPE_CHECKING:
    from ppl_sim.simulation.binding import Binding


class Deterministic:
    """Only a mark. It is taken off before the simulator is hashed or sent to a worker."""

    def __init__(self, simulator: Callable[..., Any]) -> None:
        functools.update_wrapper(self, simulator, updated=())
        self.simulator = simulator

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.simulator(*args, **kwargs)


def deterministic(simulator: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a simulator that has no randomness, such as a cohort model or a system of equations.

    It is then run once at each draw by default, and its stochastic variance is 0.

    Parameters
    ----------
    simulator : callable
        It may be batched or a `Command`, and may not take ``rng``, ``seed`` or a stream.

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> simulator = ps.deterministic(lambda rate: 1 / rate)
    >>> runs = ps.simulate(pd.DataFrame({"rate": [1.8, 2.0, 2.3]}), simulator, progressbar=False)
    >>> runs["simulation"]["y"].shape
    (1, 3, 1)
    """
    if not callable(simulator):
        raise PplSimError(f"ps.deterministic takes a function; got a {type(simulator).__name__}.")
    return Deterministic(unmarked(simulator))


def is_deterministic(simulator: Any) -> bool:
    return isinstance(simulator, Deterministic)


def unmarked(simulator: Callable[..., Any]) -> Callable[..., Any]:
    return simulator.simulator if isinstance(simulator, Deterministic) else simulator


def check_no_randomness(bindings: Sequence["Binding"]) -> None:
    taken = {name for b in bindings for name in (*b.streams, *b.reserved & {"rng", "seed"})}
    if taken:
        raise PplSimError(
            f"The simulator is marked as deterministic, but takes {listing(sorted(taken))}, which "
            "would make it random. Remove ps.deterministic; or, if the simulator makes no use of "
            "that, remove the argument."
        )
