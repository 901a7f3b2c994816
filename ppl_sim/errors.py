"""The errors and warnings that the package raises."""

import difflib
import os
import traceback
import warnings
from collections.abc import Callable, Iterable
from typing import Any

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class PplSimError(Exception):
    """Base of every error the package raises. The message names the cause and the remedy."""


class UserCodeError(PplSimError):
    """A simulator or a study file raised an exception, which is this error's ``__cause__``."""

    replay: Callable[[], Any]  # for a simulator: makes the run again, in this process

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args


class RemoteTraceback(Exception):
    """The traceback of an exception in another process, and that exception pickled."""

    def __init__(self, text: str, original: bytes) -> None:
        super().__init__(text, original)
        self.text, self.original = text, original

    def __str__(self) -> str:
        return f"\n{self.text}"


class PplSimWarning(UserWarning):
    """The result was computed, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, PplSimWarning, stacklevel=2, skip_file_prefixes=(PACKAGE_FOLDER,))


def users_traceback(error: BaseException | None) -> str:
    """The traceback of an exception in the user's code, without the package's own frames."""
    if error is None:
        return ""
    for remote in error, error.__cause__:
        if isinstance(remote, RemoteTraceback):
            return remote.text
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame for frame in report.stack if not frame.filename.startswith(PACKAGE_FOLDER)
    ]
    return "".join(report.format()) if report.stack or isinstance(error, SyntaxError) else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: object, valid: Iterable[object]) -> str:
    """Name the nearest valid name, if one is near, and list the others."""
    names = [str(item) for item in valid]
    by_lower = {item.lower(): item for item in names}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    guess = f"Did you mean {by_lower[near[0]]!r}? " if near else ""
    return f"{guess}Valid names: {listing(names, 20) or 'none'}."
