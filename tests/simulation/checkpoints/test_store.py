import resource
import signal
import sqlite3
import time

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import ppl_sim as ps
from ppl_sim.simulation.checkpoints.store import opened
from tests.helpers import outputs, quietly, rates, simulate
from tests.posterior.quadrature import build


@pytest.fixture
def path(tmp_path):
    return tmp_path / "folder" / "runs.sqlite"


def counting():
    calls = []

    def simulator(rate, rng):
        calls.append(rate)
        return rng.normal(rate)

    return simulator, calls


def model(data=(9, 12), shape=2):
    return build(lambda: pm.Poisson("n", pm.Gamma("rate", shape, 0.2), observed=data))


def run(path, simulator=None, of=None, **options):
    options = {"draws": 20, "replications": 2, "progressbar": False, **options}
    return quietly(ps.run, of or model(), simulator or counting()[0], checkpoint=path, **options)


def test_the_same_call_resumes_with_the_same_draws_and_seed(path):
    simulator, calls = counting()
    first = run(path, simulator)
    calls.clear()
    pd.testing.assert_frame_equal(run(path, simulator).summary(), first.summary())
    assert not calls


def test_more_draws_and_replications_make_only_the_new_runs(path):
    simulator, calls = counting()
    seed = run(path, simulator).settings["simulate"]["random_seed"]
    larger = run(path, simulator, draws=30, replications=3)
    assert len(calls) == 90 + 2  # each call repeats one run as a check
    fresh = run(None, draws=30, replications=3, random_seed=seed)
    pd.testing.assert_frame_equal(larger.summary(), fresh.summary())
    smaller = run(path, simulator, draws=10, replications=1).tree["simulation"]["y"]
    np.testing.assert_array_equal(smaller, fresh.tree["simulation"]["y"][:, :10, :1])
    assert len(calls) == 92


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_more_draws_than_were_fitted(path, method):
    first = run(path, method=method).tree
    larger = run(path, method=method, draws=5000).tree
    for group in "simulation", "parameters":
        xr.testing.assert_equal(
            larger[group].to_dataset().isel(draw=slice(20)), first[group].to_dataset()
        )
    assert len(np.unique(larger["parameters"]["rate"])) == 5000


def test_growing_to_all_of_a_supplied_posterior_keeps_each_run_with_its_draw(path):
    def simulator(rate):
        return rate

    simulate(simulator, rates(50), draws=20, checkpoint=path)
    runs = simulate(simulator, rates(50), draws=50, checkpoint=path)
    np.testing.assert_array_equal(runs["simulation"]["y"][0, :, 0], runs["parameters"]["rate"])
    assert set(runs["parameters"]["rate"].values) == set(rates(50).rate)


def test_a_batched_simulator_grows_to_what_a_fresh_run_gives(path):
    simulator = ps.batched(lambda rate, rng: rng.normal(rate) + rng.random(len(rate)), size=8)
    outputs(simulator, rates(), draws=20, replications=2, checkpoint=path)
    for draws in 30, 20, 12:
        grown = outputs(simulator, rates(), draws=draws, checkpoint=path)
        xr.testing.assert_identical(grown, outputs(simulator, rates(), draws=draws))


def scaled(factor):
    return lambda rate, rng, k=1: factor * k * rng.normal(rate)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda: {"of": model(data=(9, 13))}, "the data of n"),
        (lambda: {"of": model(shape=3)}, "the model's rate"),
        (lambda: {"method": "importance"}, "method"),
        (lambda: {"random_seed": 2}, "random_seed"),
        (lambda: {"scenarios": {"a": {"k": 3}}}, "the setting k of scenario 'a'"),
        (
            lambda: {"simulator": lambda rate, rng, k=1: k + rng.normal(rate)},
            "the simulator's source",
        ),
        (lambda: {"simulator": scaled(2)}, "factor, which the simulator uses"),
        (lambda: {"posterior": rates()}, "the posterior's draws"),
    ],
)
def test_another_study_is_refused_and_nothing_is_lost(path, change, named):
    options = {"simulator": scaled(1), "scenarios": {"a": {"k": 2}}, "random_seed": 1}
    first, stored = run(path, **options), path.read_bytes()
    with pytest.raises(ps.PplSimError, match=f"What differs: {named}.*To start afresh"):
        run(path, **options | change())
    assert path.read_bytes() == stored
    pd.testing.assert_frame_equal(run(path, **options).summary(), first.summary())


def test_a_checkpoint_with_no_runs_has_nothing_to_protect(path):
    with pytest.raises(ps.PplSimError, match="ZeroDivisionError"):
        run(path, lambda rate: 1 / 0)
    assert run(path, of=model(data=(90, 120))).summary().estimate[0] > 80


def test_runs_before_an_error_are_kept_and_the_failed_run_is_retried(path, tmp_path):
    calls, mended = [], tmp_path / "mended"

    def simulator(k):
        calls.append(k)
        assert k != 3 or mended.exists()
        return k

    options = {"posterior": pd.DataFrame({"k": range(5)}), "replications": 1, "checkpoint": path}
    with pytest.raises(ps.PplSimError, match="draw 3"):
        simulate(simulator, **options)
    assert list(simulate(simulator, on_error="record", **options)["failures"]["draw"]) == [3]
    mended.touch()
    assert list(simulate(simulator, on_error="record", **options)["failures"]["draw"]) == [3]
    assert list(outputs(simulator, **options)["y"].values.ravel()) == [0, 1, 2, 3, 4]
    assert calls == [0, 1, 2, 3, 3, 3]


@pytest.mark.parametrize("cores", [1, 2])
def test_runs_reach_the_checkpoint_in_pieces_of_under_2_seconds(path, cores):
    def simulator():
        time.sleep(0.05)
        return 0

    simulate(simulator, rates(12), checkpoint=path, cores=cores)
    with sqlite3.connect(path) as db:
        sizes = [
            n
            for (n,) in db.execute(
                "SELECT json_extract(CAST(header AS TEXT), '$.calls') FROM chunks"
            )
        ]
    db.close()
    assert sum(sizes) == 60
    assert 2 * max(sizes) * 0.05 <= 2  # two chunks are in flight for each worker


def test_a_second_user_is_turned_away(path):
    first = run(path)
    with opened(path), pytest.raises(ps.PplSimError, match="in use by another process"):
        run(path)
    pd.testing.assert_frame_equal(run(path).summary(), first.summary())


def test_a_full_disk(path):
    def simulator(rate, rng):
        return rng.normal(rate, size=10)

    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(ps.PplSimError, match="Is the disk full"):
            outputs(simulator, rates(1000), checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    xr.testing.assert_identical(
        outputs(simulator, rates(1000), checkpoint=path), outputs(simulator, rates(1000))
    )


def _sql(statement):
    def spoil(path, _):
        db = sqlite3.connect(path)
        db.executescript(statement)
        db.close()

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path, _: path.write_text("notes that matter\n" * 20), "not a checkpoint"),
        (lambda path, _: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (
            lambda path, value: path.write_bytes(path.read_bytes().replace(value, bytes(8))),
            "checksum",
        ),
        (_sql("PRAGMA application_id = 0"), "a database, but not a checkpoint"),
        (_sql("PRAGMA user_version = 99"), "Upgrade"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_left_alone(path, spoil, cause):
    spoil(path, run(path).tree["simulation"]["y"].values[0, 3, 1].tobytes())
    before = path.read_bytes()
    with pytest.raises(ps.PplSimError, match=cause):
        run(path)
    assert path.read_bytes() == before
