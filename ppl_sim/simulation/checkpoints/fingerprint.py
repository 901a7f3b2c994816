"""Hashes of what a run's outputs depend on, named so that a change can be reported.

Checkpoints hold these. Changing how they are made would make stored checkpoints unusable.
"""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ppl_sim.simulation.command import Command
from ppl_sim.simulation.introspection.hashing import Walk, digest, file_digest
from ppl_sim.simulation.workers.serialization import module_of

ORDER = "the order of a dict's keys"  # which differs in each process if they came from a set


def simulator_fingerprint(simulator: Any, settings: Mapping[str, Any]) -> dict[str, str]:
    """Its code and settings, and the user's functions, classes and values that those refer to."""
    file = getattr(module_of(simulator), "__file__", None)
    walk = Walk(ordered=False, home=Path(file).absolute().parent if file else None, load=True)
    found = {"the simulator's source": walk.digest(simulator)}
    for name, value in settings.items():
        is_input = isinstance(simulator, Command) and isinstance(value, os.PathLike)
        found[name] = (
            file_digest(value) if is_input and os.path.isfile(value) else walk.digest(value)
        )
    for reference, hashed in walk.referred_to():
        key = f"{reference.label}, which the simulator uses"
        found[key] = digest([found.get(key), hashed])
    if walk.definitions:
        found[ORDER] = digest(sorted(walk.orders))
        found["the version of Python"] = digest(sys.version_info[:2])
    return found
