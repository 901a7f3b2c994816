"""Random numbers for a run, as a function of (random_seed, draw, replication) alone.

Changing anything here changes every seeded result.
"""

import hashlib
import random
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence

from ppl_sim.core.options import Step, seed_sequence
from ppl_sim.errors import PplSimError

_PAIR = struct.Struct("<QQ").pack
_WORDS = np.dtype("<u8")
_MASK = 2**31 - 1
_BITS = 27  # the most that the draw and the replication can share while seeds stay distinct

# `from random import gauss` and a SciPy distribution each hold one of these. A copy would not be
# seeded for the run, so whatever copies or pickles must leave them as they are.
GLOBAL_GENERATORS = tuple(getattr(f, "__self__") for f in (random.random, np.random.random))  # noqa: B009
_PYTHONS = GLOBAL_GENERATORS[0]
_seed_pythons = super(random.Random, _PYTHONS).seed  # past the checks of its argument's type
_seed_numpys = np.random.seed


def global_generator(index: int) -> Any:
    return GLOBAL_GENERATORS[index]


class _Entropy(ISpawnableSeedSequence):
    """Seeds a generator straight from a hash, several times faster than a ``SeedSequence``."""

    def __init__(self, digest: bytes) -> None:
        self._digest = digest

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:  # what PCG64 asks for
            return np.frombuffer(self._digest, _WORDS)
        return self._full.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._full.spawn(n_children)

    @cached_property
    def _full(self) -> SeedSequence:
        return SeedSequence(int.from_bytes(self._digest, "little"))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._full, name)


class Seeds:
    """Every source of randomness that a run can be given."""

    def __init__(self, random_seed: int) -> None:
        self.random_seed = random_seed
        words = seed_sequence(random_seed, Step.SIMULATE).generate_state(11).astype("<u4")
        self._key = words[:8].tobytes()
        self._globals_key = int.from_bytes(self._digest(0, 0, b"quickly")[:16], "little") << 128
        self._rounds = [int(word) & _MASK for word in words[8:]]

    def _digest(self, draw: int, replication: int, purpose: bytes) -> bytes:
        message = self._key + _PAIR(draw, replication) + purpose
        return hashlib.blake2b(message, digest_size=32).digest()

    def generator(self, draw: int, replication: int, purpose: bytes = b"rng") -> Generator:
        """Generators for different purposes are independent."""
        return Generator(PCG64(_Entropy(self._digest(draw, replication, purpose))))

    def integer(self, draw: int, replication: int) -> int:
        """A seed below 2**31 that no other run has: a keyed shuffle of the run's number."""
        value = _number(draw, replication)
        for key in self._rounds:  # each step is one-to-one on 31 bits
            value = ((value ^ key) * 0x2C1B3C6D) & _MASK
            value ^= value >> 15
        return value

    def seed_globals(self, draw: int, replication: int) -> None:
        # Both are Mersenne Twisters, and would give the same numbers from the same key.
        digest = self._digest(draw, replication, b"globals")
        random.seed(int.from_bytes(digest[:16], "little"))
        np.random.seed(np.frombuffer(digest[16:], "<u4"))

    def seed_globals_quickly(self, draw: int, replication: int) -> None:
        """For a run that has ``rng`` or ``seed``, and so seldom draws from the global generators.

        This takes a third of the time. Python mixes a long seed itself, so that needs no hash.
        NumPy is quick only with 32 bits, so two given runs share its numbers with a probability
        of 2**-32, which is too small to move any estimate.
        """
        _seed_pythons(self._globals_key | draw << 64 | replication)
        _PYTHONS.gauss_next = None
        _seed_numpys(_PYTHONS.getrandbits(32))


def _number(draw: int, replication: int) -> int:
    """Number the pairs in order of their total bit length, whatever the size of the design."""
    draw_bits, replication_bits = draw.bit_length(), replication.bit_length()
    low_draw, low_replication = (1 << draw_bits) >> 1, (1 << replication_bits) >> 1
    within = (draw - low_draw) * max(low_replication, 1) + replication - low_replication
    return _STARTS.get((draw_bits, replication_bits), 0) + within


def _starts() -> dict[tuple[int, int], int]:
    starts, start = {}, 0
    for total in range(_BITS + 1):
        for draw_bits in range(total + 1):
            starts[draw_bits, total - draw_bits] = start
            start += 1 << (max(draw_bits - 1, 0) + max(total - draw_bits - 1, 0))
    return starts


_STARTS = _starts()


def check_distinct_seeds(draws: int, replications: int) -> None:
    if (draws - 1).bit_length() + (replications - 1).bit_length() > _BITS:
        raise PplSimError(
            f"{draws:,} draws x {replications:,} replications is too many runs to give each its "
            "own 31-bit seed. Have the simulator take `rng` in place of `seed`."
        )


@contextmanager
def global_state_restored() -> Iterator[None]:
    """Leave the caller's ``random`` and ``numpy.random`` as they were found."""
    states = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
