"""Pickle a job for other processes."""

import contextlib
import functools
import os
import secrets
import sys
import sysconfig
from types import ModuleType
from typing import Any

import cloudpickle

from ppl_sim.simulation.batched import Wrapper
from ppl_sim.simulation.isolation import CannotShip, Shipment
from ppl_sim.simulation.job import Job

_LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
)


def is_users(module_name: str | None) -> bool:
    """Whether a module is a script, a notebook or the like, and not an installed library."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return bool(file) and not (str(file).startswith(_LIBRARIES) or "site-packages" in str(file))


def ship(job: Job, timeout: float | None) -> Shipment:
    """The simulator goes by value, since importing its module would build its model again."""
    module = _module_of(job.simulator)
    try:
        try:
            with _by_value(module):
                pickled = cloudpickle.dumps(job)
        except Exception:
            if module is None or module.__spec__ is None:
                raise
            pickled = cloudpickle.dumps(job)
    except Exception as error:
        raise CannotShip.because(f"{type(error).__name__}: {error}") from error
    paths = tuple(map(os.path.abspath, sys.path))
    return Shipment(secrets.token_hex(8), pickled, paths, job.stride, timeout)


def _module_of(simulator: Any) -> ModuleType | None:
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
