"""An input stream as a simulator sees it. This runs in workers, so it imports no PyMC."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.inputs.streams.arrivals import Arrivals
from ppl_sim.inputs.streams.conditional import Conditional, checked_shape, unknown_keywords
from ppl_sim.inputs.streams.samplers import SAMPLERS, HurdleSampler, Sampler
from ppl_sim.inputs.streams.scores import CHANCES, FAMILIES, MOMENTS, Family, empirical, with_zeros

# Variates are made in blocks of set sizes, so the nth is the same however they were asked for.
_FIRST_BLOCK, _LARGEST_BLOCK = 64, 4096


@dataclass(frozen=True)
class Source:
    """One likelihood."""

    sampler: str | Sampler | Arrivals  # empty if it takes covariates, and cannot do without
    keys: tuple[str, ...]  # of its parameters, among the values that a draw has
    labels: Any  # an array of what its outcomes 0, 1, ... stand for, or None
    conditional: Conditional | None = None  # serves the calls that give covariates

    def family(self, moments: bool) -> Family | None:
        """What gives its coordinates and scores: as ``moments``, or as its outcomes' chances."""
        if isinstance(self.sampler, Arrivals):
            return Family(self.sampler.coordinates, self.sampler.score)
        if isinstance(self.sampler, HurdleSampler):
            return with_zeros(FAMILIES[self.sampler.excess]) if moments else None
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
        parameters, width = [values[key] for key in source.keys], len(self.score_names)
        if isinstance(sampler := source.sampler, Arrivals):
            return lambda rng: Opened(*sampler.opened(rng, *parameters))
        given = source.conditional.at(values, source.labels) if source.conditional else None
        if given and not sampler:
            return lambda rng: Opened(given(rng), list)
        draw, family = (
            SAMPLERS[sampler] if isinstance(sampler, str) else sampler,
            self._family(source),
        )

        def score(x: Any) -> list[float]:
            return [len(x), *family.score(x, *parameters)[:width]] if family else [0]

        def opened(rng: np.random.Generator) -> Opened:
            def other() -> Callable[..., Any]:
                return given(rng.spawn(1)[0]) if given else self._refuse

            return _opened(
                lambda size: draw(rng, size, *parameters), source.labels, score, width, other
            )

        return opened

    def _refuse(self, size: Any, **covariates: Any) -> None:
        raise unknown_keywords(self.name, covariates, ())

    @property
    def score_names(self) -> tuple[str, ...]:
        """Of what follows the number of variates. Arrivals count theirs for each coordinate."""
        return self.coordinates + tuple(
            f"variates: {x}" for x in self.coordinates if self.gives_times
        )

    @property
    def gives_times(self) -> bool:
        return any(isinstance(source.sampler, Arrivals) for source in self.sources)

    @property
    def covariate_dimensions(self) -> dict[str, int]:
        """Of one observation's value of each."""
        found = (x for s in self.sources if s.conditional for x in s.conditional.covariates)
        return {x.keyword: len(x.shape) for x in found}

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
    block: Callable[[int], Any],
    labels: Any,
    score: Callable[[Any], list[float]],
    width: int,
    open_other: Callable[[], Callable[..., Any]],
) -> Opened:
    """Calls with covariates go to another stream, and leave the run without a score."""
    other: Callable[..., Any] | None = None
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

    def stream(size: Any = None, **covariates: Any) -> Any:
        """One variate, or an array of ``size`` of them."""
        nonlocal other
        if covariates:
            other = other or open_other()
            return other(size, **covariates)
        if size is None:
            return pop() if ready else one()
        return many(checked_shape(size))

    def whole_score() -> list[float]:
        if other:
            return [math.nan] * (1 + width)
        return score_with(used - len(ready)) if unscored else scored

    return Opened(stream, whole_score)
