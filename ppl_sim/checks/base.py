"""What every check returns."""

from collections.abc import Iterable
from typing import NamedTuple

from ppl_sim.errors import warn


class Check(NamedTuple):
    check: str
    scenario: str  # empty, as is output, where the check is of the whole study
    output: str
    passed: bool
    value: float
    message: str


def failures(checks: Iterable[Check]) -> list[str]:
    """A sentence for each kind of failed check and remedy, however many outputs share it."""
    kinds: dict[tuple[str, str], list[Check]] = {}
    for check in checks:
        if not check.passed:
            remedy = check.message.rpartition(". ")[2] if check.output else check.message
            kinds.setdefault((check.check, remedy), []).append(check)
    return [
        first.message + (f" ({len(rest)} more like this in result.checks.)" if rest else "")
        for first, *rest in kinds.values()
    ]


def warn_of_failures(checks: Iterable[Check]) -> None:
    for sentence in failures(checks):
        warn(sentence)
