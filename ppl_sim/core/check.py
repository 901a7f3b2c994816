"""What every check returns."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from ppl_sim.errors import warn


class Status(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOTED = "noted"  # an assumption does not hold, and nothing that is reported rests on it
    SKIPPED = "skipped"  # there was too little to test
    CRASHED = "crashed"  # the test itself raised an exception

    @classmethod
    def of(cls, passed: object) -> "Status":
        return cls.PASSED if passed else cls.FAILED


class Check(NamedTuple):
    check: str
    scenario: str  # empty, as is output, where the check is of the whole study
    output: str
    status: Status
    value: float
    message: str
    cause: str = ""  # tells apart the ways in which one check can fail, where their remedies differ

    @property
    def passed(self) -> bool:
        """What programs test: that it did not fail. ``status`` says whether it was made."""
        return self.status is not Status.FAILED


def failures(checks: Iterable[Check]) -> list[str]:
    """A sentence for each failed check and cause, however many outputs share it."""
    kinds: dict[tuple[str, str], list[Check]] = {}
    for check in checks:
        if not check.passed:
            cause = check.cause if check.output else check.message
            kinds.setdefault((check.check, cause), []).append(check)
    return [
        first.message + (f" ({len(rest)} more like this in result.checks.)" if rest else "")
        for first, *rest in kinds.values()
    ]


def warn_of_failures(checks: Iterable[Check]) -> None:
    for sentence in failures(checks):
        warn(sentence)


def stored_status(check: str, passed: bool, value: float) -> Status:
    """The status of a check that was stored without one, as all are in format 1."""
    if not passed:
        return Status.FAILED
    if value != value:  # NaN: no statistic was computed
        return Status.CRASHED if check == "input_fit" else Status.SKIPPED
    # Format 1 called the normal model's misfit a pass. Its value is a p-value, tested at 5%.
    return Status.NOTED if check == "normal_model" and value < 0.05 else Status.PASSED
