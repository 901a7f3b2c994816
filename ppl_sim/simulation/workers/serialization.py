"""Pickle a job for other processes."""

import contextlib
import functools
import os
import pickle
import secrets
import sys
from types import ModuleType
from typing import Any

import cloudpickle

from ppl_sim.simulation.batched import Wrapper
from ppl_sim.simulation.introspection.hashing import Walk
from ppl_sim.simulation.introspection.references import is_users
from ppl_sim.simulation.job import Job
from ppl_sim.simulation.workers.module_state import Mirror
from ppl_sim.simulation.workers.pickles import dumps
from ppl_sim.simulation.workers.places import with_their_imports
from ppl_sim.simulation.workers.pool import CannotShip, Shipment


def ship(job: Job, timeout: float | None) -> Shipment:
    """The simulator goes by value if it can, since importing its module builds its model again."""
    module, walk = module_of(job.simulator), Walk(load=True)
    walk.digest([job.simulator, *(binding.settings for binding in job.bindings)])
    places = [reference.place for reference, _ in walk.referred_to() if len(reference.place) > 1]
    places += [(x.__module__, x.__qualname__.partition(".")[0]) for x in walk.definitions]

    def packed(copied: ModuleType | None) -> tuple[bytes, bytes]:
        with _by_value(copied):
            pickled, imported = dumps(job)
        imported = with_their_imports(imported | walk.reader.imported)
        if copied and copied.__name__ in imported:
            return packed(None)  # it is imported anyway, and its classes must not exist twice
        wanted = [place for place in dict.fromkeys(places) if place[0] in imported]
        mirror, objects = Mirror.of(wanted, walk.reader.assigned)
        shared = {identity: key for identity, (key, _) in objects.items()}
        with _by_value(copied):
            return dumps(job, shared)[0] if shared else pickled, pickle.dumps(mirror)

    try:
        try:
            parts = packed(module)
        except Exception:
            if module is None or module.__spec__ is None:
                raise
            parts = packed(None)
    except Exception as error:
        raise CannotShip.because(f"{type(error).__name__}: {error}") from error
    paths = tuple(map(os.path.abspath, sys.path))
    return Shipment(secrets.token_hex(8), *parts, paths, job.stride, timeout)


def module_of(simulator: Any) -> ModuleType | None:
    """Unless it is a library's."""
    while isinstance(simulator, Wrapper | functools.partial):
        simulator = simulator.simulator if isinstance(simulator, Wrapper) else simulator.func
    name = getattr(simulator, "__module__", None)
    return sys.modules.get(name or "") if is_users(name) else None


@contextlib.contextmanager
def _by_value(module: ModuleType | None) -> Any:
    ours = module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        if ours:
            cloudpickle.unregister_pickle_by_value(module)
