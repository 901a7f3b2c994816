"""Refuse what would not fit in memory, before any of it is taken."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np
import psutil

from ppl_sim.errors import PplSimError, plural

_BYTES_PER_DRAW, _BYTES_PER_RUN = 200, 64  # a little under what analyzing one output takes


def check_memory(shape: tuple[int, int, int], outputs: int = 1, analyzed: bool = False) -> None:
    """``analyzed`` is for runs that are sure to be, and adds the analysis's working arrays."""
    scenarios, draws, replications = shape
    needed = 8 * outputs * scenarios * draws * replications
    more = max(needed, analyzed * draws * (_BYTES_PER_DRAW + _BYTES_PER_RUN * replications))
    if lack := shortage(needed + more):
        raise PplSimError(
            f"{plural(draws, 'draw')} x {plural(replications, 'replication')} x "
            f"{plural(scenarios, 'scenario')} x {plural(outputs, 'output')} would take "
            f"{needed / 1e9:,.1f} GB of memory, and {more / 1e9:,.1f} GB more to analyze; {lack}. "
            "Use fewer runs, or return fewer outputs."
        )


def shortage(size: int) -> str:
    """Why so many bytes cannot be had, or nothing if they can."""
    if size > (total := psutil.virtual_memory().total):
        return f"this machine has {total / 1e9:,.1f} GB"
    if size > (limit := min(cgroup_limits(), default=total)):
        return f"this job or container is limited to {limit / 1e9:,.1f} GB"
    try:
        np.empty(size, np.uint8)  # only reserved, which tests `ulimit` and Windows' job limits
    except (MemoryError, ValueError):
        return "a limit on this process, such as `ulimit -v`, leaves it less"
    return ""


def cgroup_limits(process: Path = Path("/proc/self")) -> Iterator[int]:
    """Those of the process's control group and of every group above it, in either version."""
    try:
        groups, mounts = (
            (process / name).read_text(errors="replace").splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = PurePosixPath(group)
        # A container's mount shows only the part of the hierarchy that is under some root.
        for root, folder in (line.split()[3:5] for line in mounts if " - cgroup" in line):
            inside = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
            for level in inside, *inside.parents:
                with suppress(OSError, ValueError):  # no limit is "max"
                    yield int(Path(folder, level, name).read_text())
