"""Where in its sequence of numbers a run left a generator, and whether two runs share one."""

import random
from collections.abc import Hashable, Iterator
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.random import MT19937, BitGenerator, Generator, RandomState

GENERATORS = random.Random, RandomState, Generator, BitGenerator

_BLOCK = 624  # a Mersenne Twister makes its numbers this many words at a time
# Runs that start alike may use different amounts, and longer runs differ by more. Looking this
# far ahead takes about a tenth of the run's own time, and at most a tenth of a second.
_BLOCKS_PER_SECOND, _FEWEST_BLOCKS, _MOST_BLOCKS = 25_000, 64, 25_000


class Escape(StrEnum):
    """How a generator comes to be outside the seeds."""

    RESEEDED = "reseeded"  # a global one, which the run seeds again
    COPIED = "copied"  # in a setting that is copied for each run
    KEPT = "kept"  # it outlives the run
    BUILT = "built"  # the run makes it


class Position(NamedTuple):
    """A generator's state. Comparing two says whether it was used in between."""

    sequence: Hashable  # what stays as it draws; of a Mersenne Twister, the current block's bytes
    offset: Hashable = None
    twister: bool = False

    @classmethod
    def of(cls, generator: Any) -> "Position":
        if isinstance(generator, random.Random):
            *key, offset = random.Random.getstate(generator)[1]
            return cls(np.array(key, np.uint32).tobytes(), offset, twister=True)
        if isinstance(generator, RandomState):
            state, children = generator.get_state(legacy=False)["state"], 0
        else:
            bits = getattr(generator, "bit_generator", generator)
            state = bits.state.get("state")
            children = getattr(bits.seed_seq, "n_children_spawned", 0)
        if isinstance(state, dict) and "pos" in state and len(state.get("key", ())) == _BLOCK:
            return cls(state["key"].tobytes(), (state["pos"], children), twister=True)
        # A seed sets PCG's increment and Philox's key. Of others, only equal states are known.
        sequence = state.get("inc", state.get("key", state)) if isinstance(state, dict) else state
        return cls(repr(sequence), (repr(state), children))

    @property
    def just_seeded(self) -> bool:
        """Whether it is as one of the two seedings of Matsumoto and Nishimura leaves it."""
        if not self.twister:
            return False
        first, second = self._key()[:2].tolist()
        return bool(first == 2**31 or second == (1812433253 * (first ^ first >> 30) + 1) % 2**32)

    def marks(self, seconds: float) -> Iterator[Hashable]:
        """What identifies its sequence, here and as far ahead as a run this long may have got."""
        if not self.twister:
            yield self.sequence
            return
        ahead = MT19937(0)
        ahead.state = {"bit_generator": "MT19937", "state": {"key": self._key(), "pos": 0}}
        for _ in range(int(np.clip(seconds * _BLOCKS_PER_SECOND, _FEWEST_BLOCKS, _MOST_BLOCKS))):
            yield ahead.random_raw(_BLOCK)[:3].tobytes()  # 96 bits do not match by chance

    def _key(self) -> Any:
        assert isinstance(self.sequence, bytes)
        return np.frombuffer(self.sequence, np.uint32)


class Trace(NamedTuple):
    """The generators that one run drew from, besides its ``rng`` and streams."""

    scenario: int
    seconds: float
    first: bool  # in its process, and so it may have imported or cached something
    used: dict[tuple[Escape, str], list[Position]]  # by their kind and what the user calls them
    unseeded: bool  # whether it built one with no seed, which it may have seeded or not used
