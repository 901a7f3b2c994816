"""An external program as a simulator."""

import inspect
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppl_sim.errors import PplSimError

SCRATCH_VARIABLE = "PPL_SIM_SCRATCH"
_PLACEHOLDER = re.compile(r"\{(\{[^\W\d]\w*\})\}|(?<!\$)\{([^\W\d]\w*)\}")
_TAIL = 2000  # characters


class _InstanceProperty(property):
    """None on the class itself, so that ``inspect.signature`` of that reads ``__init__``."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return None if instance is None else super().__get__(instance, owner)


class Command:
    """A program in any language, run once for each run, with no shell, in a folder of its own.

    It gets the parameters, settings and ``seed`` as one JSON object on stdin. It prints a number,
    or a JSON object of outputs, as all of its stdout or as the last line.

    Parameters
    ----------
    arguments : list of str or Path
        The program and its arguments. ``{name}`` is replaced by that parameter, setting or the
        seed; ``{{name}}`` stays as ``{name}``. The program, the script that follows it and any
        ``Path`` are found from the current folder.

    Examples
    --------
    >>> import sys, ppl_sim as ps
    >>> program = ps.Command([sys.executable, "-c", "print(2 * {rate})"])
    >>> program(rate=1.5, seed=0)
    3.0
    """

    def __init__(self, arguments: Sequence[str | os.PathLike[str]]) -> None:
        if not isinstance(arguments, list | tuple) or not arguments:
            raise PplSimError(
                'Command takes a list, as in ["Rscript", "model.R", "{rate}", "{seed}"], since no '
                f"shell splits it; got {arguments!r}."
            )
        self.arguments = [
            os.path.abspath(a) if isinstance(a, os.PathLike) else str(a) for a in arguments
        ]
        program, *rest = self.arguments
        script = next((i for i, a in enumerate(rest, 1) if not a.startswith("-")), 0)
        for index in {script, 0}:
            if os.path.isfile(self.arguments[index]) and (
                index or not shutil.which(program) or os.sep in program
            ):
                self.arguments[index] = os.path.abspath(self.arguments[index])
        if not shutil.which(self.arguments[0]):
            raise PplSimError(
                f"The program {program!r} was not found, or is not executable. Give its path, or "
                "put its interpreter first. Each argument is an item of the list."
            )

    @_InstanceProperty
    def __signature__(self) -> inspect.Signature:
        names = [name for text in self.arguments for _, name in _PLACEHOLDER.findall(text) if name]
        kind = inspect.Parameter
        try:
            named = [kind(name, kind.KEYWORD_ONLY) for name in dict.fromkeys([*names, "seed"])]
        except ValueError as error:
            raise PplSimError(
                f"A placeholder of {self!r} cannot be used: {error}. Rename it."
            ) from None
        if "family" not in names:
            named.append(kind("family", kind.KEYWORD_ONLY, default=None))
        return inspect.Signature([*named, kind("_others", kind.VAR_KEYWORD)])

    def __call__(self, **values: Any) -> Any:
        def fill(match: re.Match[str]) -> str:
            value = match[1] or values[match[2]]
            return os.fspath(value) if isinstance(value, str | Path) else _as_json(value)

        arguments = [_PLACEHOLDER.sub(fill, text) for text in self.arguments]
        root = os.environ.get(SCRATCH_VARIABLE)
        with tempfile.TemporaryDirectory(prefix="ppl-sim-", dir=root) as folder:
            given = _as_json(values).encode() + b"\n"
            done = subprocess.run(arguments, input=given, capture_output=True, cwd=folder)
        printed, complaint = (
            x.decode("utf-8-sig", "replace").strip() for x in (done.stdout, done.stderr)
        )
        if done.returncode:
            raise PplSimError(
                f"{Path(arguments[0]).name} exited with status {done.returncode}. "
                + (
                    f"Its stderr ends:\n{complaint[-_TAIL:]}"
                    if complaint
                    else "Its stderr is empty."
                )
            )
        return _parsed(printed)

    def __repr__(self) -> str:
        return f"Command({self.arguments!r})"


def _as_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, os.PathLike):
            return os.path.abspath(item)
        raise PplSimError(
            f"A {type(item).__name__} cannot be passed to a program. Use parameters and settings "
            "that JSON can hold; a program draws its own variates from the seed."
        )

    return json.dumps(value, default=plain)


def _parsed(printed: str) -> Any:
    for text in printed, printed.rpartition("\n")[2]:
        for parse in json.loads, float:
            try:
                return _with_nan(parse(text))
            except ValueError:
                continue
    raise PplSimError(
        "The program must print a number or JSON, as all of its stdout or as the last line, but "
        f"that ends: {printed[-200:]!r}"
    )


def _with_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return np.nan if value is None else value
