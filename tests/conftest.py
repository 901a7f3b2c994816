import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

# The tests already keep every core busy, and idle threads of linear algebra spin. This must come
# before NumPy is imported, and reaches the processes that tests start.
# Likewise the tests' models are so small that optimising their code costs more than it saves.
for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_OPT":
    os.environ.setdefault(name, "1")
# PyTensor would record the stack at which each variable is made, only to quote it in its errors.
os.environ["PYTENSOR_FLAGS"] = f"traceback__limit=0,{os.environ.get('PYTENSOR_FLAGS', '')}"
gc.set_threshold(50_000, 20, 100)
# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """Whole studies and workers come first, so that no core is left with a long file at the end."""
    tests = Path(__file__).parent
    items.sort(key=lambda item: item.path.parent not in (tests, tests / "simulation" / "workers"))


def pytest_collection_finish():
    """The collector would otherwise search the libraries' millions of objects again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def one_core():
    """For studies that are run as they are written, and cannot be given ``cores=1``.

    They would start workers for cores that other tests are using. Processes inherit the limit.
    """
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = sorted(os.sched_getaffinity(0))
    own = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.sched_setaffinity(0, {cores[own % len(cores)]})
    yield
    os.sched_setaffinity(0, cores)


@pytest.fixture(scope="session")
def public_data():
    """Public data sets that the project does not hold a copy of."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture
def no_compiler():
    """PyTensor would compile inner graphs, such as softmax's, even where it is to use Python.

    Not for tests of NUTS: without a compiler, PyTensor fuses a large graph in another way.
    """
    import pytensor

    with pytensor.config.change_flags(cxx=""):
        yield
