"""Validation of the keywords that several public functions share."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from numbers import Integral, Real

import numpy as np

from ppl_sim.errors import PplSimError

type Seed = int | np.random.Generator | None

BASE_SCENARIO = "base"
DEFAULT_OUTPUT = "y"
MIN_DRAWS = 3  # below this the hierarchical model's posterior is improper


class Step(IntEnum):
    """Keeps apart the random numbers of steps that are given the same ``random_seed``."""

    FIT = 0
    SIMULATE = 1
    ANALYZE = 2


_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@contextmanager
def spelt_as_flags() -> Iterator[None]:
    """Within this, messages name a command's flags in place of a function's keywords."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def spelt(keyword: str, value: object = None) -> str:
    """An option as its user would write it, for a message."""
    if not _ON_COMMAND_LINE.get():
        return f"{keyword}={'' if value is None else repr(value)}"
    flag = keyword.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    return f"--{flag}" if value is None else f"--{flag} {value!r}"


def check_count(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise PplSimError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def check_draws(value: object) -> int:
    draws = check_count("draws", value)
    if draws < MIN_DRAWS:
        raise PplSimError(
            f"draws={draws} is too few: the variance between draws needs at least {MIN_DRAWS} "
            "draws, and a useful estimate of it some hundreds."
        )
    return draws


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    valid = list(choices)
    if not isinstance(value, str) or value not in valid:
        raise PplSimError(f"{name} must be one of {', '.join(map(repr, valid))}; got {value!r}.")
    return value


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise PplSimError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise PplSimError(f"{name} must lie between 0 and 1, as 0.9 does for 90%; got {value!r}.")
    return float(value)


def resolve_ci_prob(ci_prob: float | None) -> float:
    """The interval probability asked for, or else ArviZ's current default."""
    if ci_prob is None:
        from arviz_base import rcParams

        ci_prob = rcParams["stats.ci_prob"]
    return check_probability("ci_prob", ci_prob)


def resolve_ci_kind(ci_kind: str | None) -> str:
    """The kind of interval asked for, or else ArviZ's current default."""
    if ci_kind is None:
        from arviz_base import rcParams

        ci_kind = rcParams["stats.ci_kind"]
    return check_choice("ci_kind", ci_kind, ("eti", "hdi"))


def resolve_seed(random_seed: Seed) -> int:
    """An integer that can be recorded, and passed back to repeat the result."""
    if random_seed is None:
        return secrets.randbits(32)
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**32))
    seed = check_count("random_seed", random_seed, minimum=0)
    if seed >= 2**128:
        raise PplSimError(f"random_seed must be below 2**128; got {seed}.")
    return seed


def seed_sequence(seed: int, step: Step, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(step), *key))


def generator(seed: int, step: Step, *key: int) -> np.random.Generator:
    return np.random.default_rng(seed_sequence(seed, step, *key))
