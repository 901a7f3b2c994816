"""An input stream as a simulator sees it. This runs in workers, so it imports no PyMC."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.streams.samplers import SAMPLERS, Sampler
from ppl_sim.inputs.streams.scores import CHANCES, FAMILIES, MOMENTS, Family, empirical

# Variates are made in blocks of set sizes, so the nth is the same however they were asked for.
_FIRST_BLOCK, _LARGEST_BLOCK = 64, 4096


@dataclass(frozen=True)
class Source:
    """One likelihood."""

    sampler: str | Sampler
    keys: tuple[str, ...]  # of its parameters, among the values that a draw has
    labels: Any  # an array of what its outcomes 0, 1, ... stand for, or None

    def family(self, moments: bool) -> Family | None:
        """What gives its coordinates and scores: as ``moments``, or as its outcomes' chances."""
        if not moments:
            return CHANCES if self.sampler in ("CategoricalRV", "MultinomialRV") else None
        if self.labels is not None:
            return empirical(self.labels) if self.labels.dtype.kind in "biuf" else None
        return FAMILIES.get(self.sampler) if isinstance(self.sampler, str) else None


class Opened(NamedTuple):
    """A stream in one run."""

    take: Callable[..., Any]  # what the simulator is handed
    score: Callable[[], list[float]]  # the number of variates taken so far, then their score


@dataclass(frozen=True)
class Stream:
    name: str  # of the observed variable; with the seed, it sets the random numbers
    sources: tuple[Source, ...]  # one for each candidate
    family: str | None  # the key of the value that chooses between them
    coordinates: tuple[str, ...] = ()  # none if it has no score

    def at(self, values: Mapping[str, Any]) -> Callable[[np.random.Generator], Opened]:
        """A function that opens the stream at one draw, given a run's generator."""
        source = self.sources[values[self.family] if self.family else 0]
        sampler = SAMPLERS[source.sampler] if isinstance(source.sampler, str) else source.sampler
        parameters = [values[key] for key in source.keys]
        family, width = self._family(source), len(self.coordinates)

        def score(x: Any) -> list[float]:
            return [len(x), *family.score(x, *parameters)[:width]] if family else [0]

        return lambda rng: _opened(
            lambda size: sampler(rng, size, *parameters), source.labels, score, width
        )

    def coordinates_at(self, values: Mapping[str, Any], draws: int) -> Any:
        """Draws x coordinates, from values with an entry for each draw."""
        found = np.full((draws, len(self.coordinates)), np.nan)
        for index, source in enumerate(self.sources):
            rows = values[self.family] == index if self.family else np.ones(draws, bool)
            if rows.any() and (family := self._family(source)):
                columns = family.coordinates(*(values[key][rows] for key in source.keys))
                found[rows] = np.column_stack(columns[: found.shape[1]])
        return found

    def _family(self, source: Source) -> Family | None:
        return source.family(self.coordinates[0] in MOMENTS) if self.coordinates else None


def _opened(
    block: Callable[[int], Any], labels: Any, score: Callable[[Any], list[float]], width: int
) -> Opened:
    ready: list[Any] = []  # the end of the latest block, backwards
    pop, latest, used = ready.pop, np.empty(0), 0
    unscored: list[Any] = []  # blocks, of which the latest is the last
    scored: list[float] = [0.0] * (1 + width)

    def score_with(last: int) -> list[float]:
        """Of all variates but those after so many of the latest block."""
        x = unscored[-1][:last]
        with np.errstate(all="ignore"):
            found = score(np.concatenate([*unscored[:-1], x]) if len(unscored) > 1 else x)
        return [a + b for a, b in zip(scored, found, strict=True)]

    def advance() -> None:
        nonlocal latest, used, scored
        if len(latest) == _LARGEST_BLOCK:
            scored = score_with(len(latest))
            unscored.clear()
        unscored.append(block(min(max(2 * len(latest), _FIRST_BLOCK), _LARGEST_BLOCK)))
        latest, used = unscored[-1] if labels is None else labels[unscored[-1]], 0

    def one() -> Any:
        nonlocal used
        if used == len(latest):
            advance()
        rest, used = latest[used:][::-1], len(latest)
        ready.extend(rest.tolist() if rest.ndim == 1 else rest.copy())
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

    return Opened(stream, lambda: score_with(used - len(ready)) if unscored else scored)
