"""An input stream as a simulator sees it. This runs in workers, so it imports no PyMC."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.streams.samplers import SAMPLERS, Sampler

# Variates are made in blocks of set sizes, so the nth is the same however they were asked for.
_FIRST_BLOCK, _LARGEST_BLOCK = 64, 4096


@dataclass(frozen=True)
class Source:
    """One likelihood."""

    sampler: str | Sampler
    keys: tuple[str, ...]  # of its parameters, among the values that a draw has
    labels: Any  # an array of what its outcomes 0, 1, ... stand for, or None


@dataclass(frozen=True)
class Stream:
    name: str  # of the observed variable; with the seed, it sets the random numbers
    sources: tuple[Source, ...]  # one for each candidate
    family: str | None  # the key of the value that chooses between them

    def at(self, values: Mapping[str, Any]) -> Callable[[np.random.Generator], Callable[..., Any]]:
        """A function that opens the stream at one draw, given a run's generator."""
        source = self.sources[values[self.family] if self.family else 0]
        sampler = SAMPLERS[source.sampler] if isinstance(source.sampler, str) else source.sampler
        parameters = [values[key] for key in source.keys]

        def block(rng: np.random.Generator, size: int) -> Any:
            found = sampler(rng, size, *parameters)
            return found if source.labels is None else source.labels[found]

        return lambda rng: _opened(block, rng)


def _opened(block: Callable[..., Any], rng: np.random.Generator) -> Callable[..., Any]:
    ready: list[Any] = []  # the end of the latest block, backwards
    pop, latest, used = ready.pop, np.empty(0), 0

    def advance() -> None:
        nonlocal latest, used
        latest, used = block(rng, min(max(2 * len(latest), _FIRST_BLOCK), _LARGEST_BLOCK)), 0

    def one() -> Any:
        nonlocal used
        if used == len(latest):
            advance()
        rest, used = latest[used:][::-1], len(latest)
        ready.extend(rest.tolist() if rest.ndim == 1 else rest)
        return pop()

    def many(shape: tuple[int, ...]) -> Any:
        nonlocal used
        used -= len(ready)
        ready.clear()
        parts: list[Any] = []
        wanted = math.prod(shape)
        while wanted or not parts:
            if used == len(latest):
                advance()
            parts.append(latest[used : used + wanted])
            used, wanted = used + len(parts[-1]), wanted - len(parts[-1])
        return np.concatenate(parts).reshape(*shape, *latest.shape[1:])

    def stream(size: Any = None) -> Any:
        """One variate, or an array of ``size`` of them."""
        if size is None:
            return pop() if ready else one()
        shape = size if isinstance(size, tuple) else (size,)
        if not all(isinstance(n, Integral) and int(n) >= 0 for n in shape):
            raise PplSimError(
                f"A stream takes nothing, or how many variates to give; got {size!r}."
            )
        return many(shape)

    return stream
