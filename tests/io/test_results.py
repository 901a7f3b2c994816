import json
import resource
import signal

import h5py
import pandas as pd
import pytest
import xarray as xr

import ppl_sim as ps
from tests.helpers import rates, simulate


@pytest.fixture(scope="module")
def result():
    def simulator(rate, rng, k):
        return {"wait/día": k * rng.poisson(rate), "draw": rng.normal(rate, size=2)}

    scenarios = {"a/b": {"k": 1}, "2": {"k": 2}}
    return ps.analyze(simulate(simulator, rates(), scenarios=scenarios, random_seed=2**100))


@pytest.fixture
def path(result, tmp_path):
    result.save(tmp_path / "result.nc")
    return tmp_path / "result.nc"


def test_a_loaded_result_is_the_one_saved(result, path):
    loaded = ps.load(path)
    xr.testing.assert_identical(loaded.tree, result.tree)
    assert str(loaded) == str(result)
    pd.testing.assert_frame_equal(loaded.checks, result.checks)
    pd.testing.assert_frame_equal(
        loaded.probability("wait/día", above=9), result.probability("wait/día", above=9)
    )
    pd.testing.assert_frame_equal(ps.analyze(loaded).summary(), result.summary())
    assert loaded.settings["simulate"]["random_seed"] == 2**100
    assert json.loads(loaded.tree.attrs["versions"])["xarray"] == xr.__version__
    loaded.save(path)


def test_a_failed_save_leaves_the_earlier_file(result, path):
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(ps.PplSimError, match="untouched"):
            result.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def _newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_text("a,b\n1,2\n"), "not a ppl_sim result"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"), "but not a ppl_sim"),
        (_newer, "Upgrade"),
    ],
)
def test_other_files_are_refused(path, spoil, cause):
    spoil(path)
    with pytest.raises(ps.PplSimError, match=cause):
        ps.load(path)


def test_a_changed_byte_among_the_runs_is_noticed(result, path):
    content = bytearray(path.read_bytes())
    runs = result.tree["simulation"]["draw[0]"].values[0, 0].tobytes()
    content[content.index(runs)] ^= 1
    path.write_bytes(content)
    with pytest.raises(ps.PplSimError, match="damaged"):
        ps.load(path)
