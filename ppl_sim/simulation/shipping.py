"""Pickle a job for other processes."""

import contextlib
import functools
import io
import os
import secrets
import sys
from types import ModuleType
from typing import Any

import cloudpickle

from ppl_sim.simulation.batched import Wrapper
from ppl_sim.simulation.isolation import CannotShip, Shipment
from ppl_sim.simulation.job import Job
from ppl_sim.simulation.mirroring import Mirror
from ppl_sim.simulation.references import is_users
from ppl_sim.simulation.seeds import GLOBAL_GENERATORS, global_generator

_MOST_MIRRORED = 2**20  # bytes of one value; a cluster is sent them with every chunk


def ship(job: Job, timeout: float | None) -> Shipment:
    """The simulator goes by value, since importing its module would build its model again."""
    module = module_of(job.simulator)
    try:
        try:
            with _by_value(module):
                pickled = _dumps(job)
        except Exception:
            if module is None or module.__spec__ is None:
                raise
            pickled = _dumps(job)
    except Exception as error:
        raise CannotShip.because(f"{type(error).__name__}: {error}") from error
    mirror = Mirror.of([job.simulator, *(b.settings for b in job.bindings)], _if_small)
    paths = tuple(map(os.path.abspath, sys.path))
    return Shipment(secrets.token_hex(8), pickled, _dumps(mirror), paths, job.stride, timeout)


def module_of(simulator: Any) -> ModuleType | None:
    """Unless it is a library's."""
    while isinstance(simulator, Wrapper | functools.partial):
        simulator = simulator.simulator if isinstance(simulator, Wrapper) else simulator.func
    name = getattr(simulator, "__module__", None)
    return sys.modules.get(name or "") if is_users(name) else None


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        for index, generator in enumerate(GLOBAL_GENERATORS):
            if value is generator:
                return global_generator, (index,)
        return super().reducer_override(value)


def _dumps(value: Any) -> bytes:
    _Pickler(content := io.BytesIO()).dump(value)
    return content.getvalue()


def _if_small(value: Any) -> bytes | None:
    with contextlib.suppress(Exception):
        if len(content := _dumps(value)) <= _MOST_MIRRORED:
            return content
    return None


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
