"""Call a sampler of PyMC's or nutpie's, and get whole chains or an exception."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.errors import PplSimError, listing

_NO_SCRIPT = ModuleSpec("__main__", None)


def whole_chains(
    sample: Callable[..., xr.DataTree], free: Iterable[str], chains: int, draws: int, **options: Any
) -> xr.DataTree:
    """``free`` names the variables that must be finite, as a Deterministic need not be."""
    with interruptible(), _script_hidden():
        tree = sample(draws=draws, chains=chains, **options)
    posterior = tree["posterior"]
    if posterior.sizes["chain"] < chains or posterior.sizes["draw"] < draws:
        raise KeyboardInterrupt  # a callback raised one, and PyMC returned what it had
    if bad := [x for x in free if x in posterior and not np.isfinite(posterior[x]).all()]:
        raise PplSimError(
            f"The sampler gave draws of {listing(bad)} that are NaN or infinite. Check that the "
            "posterior is proper, and give narrower priors."
        )
    return tree


class _Interrupt(BaseException):
    """Samplers catch a KeyboardInterrupt, and go on to the next chain or pad the rest with NaN."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C within this ends it with a KeyboardInterrupt, whatever the code inside makes of it."""
    previous, pressed, process = signal.getsignal(signal.SIGINT), False, os.getpid()
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handler(number: int, frame: Any) -> None:
        nonlocal pressed
        try:
            previous(number, frame)  # a program's own handler may choose to go on
        except (KeyboardInterrupt, _Interrupt):
            if os.getpid() != process:  # a chain that PyMC forked, which ends quietly
                raise
            pressed = True
            raise _Interrupt from None

    def lost(event: Any) -> None:
        """A compiler's callback cannot pass an exception on, and Python would print it."""
        if event.exc_type is not _Interrupt:
            hook(event)

    hook = sys.unraisablehook
    try:
        sys.unraisablehook = lost
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGINT, previous)
        if pressed:
            raise KeyboardInterrupt from None


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A spawned process runs the user's script again, unless that goes by the name ``__main__``.

    PyMC's processes need nothing from it: as in a notebook, they are sent its functions by value.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), _NO_SCRIPT
    try:
        yield
    finally:
        if spec is not _NO_SCRIPT:  # else another thread is sampling, and will put it back
            main.__spec__ = spec
