import os
import signal
import time

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from tests.helpers import outputs, quietly, rates, simulate, verdict

NUMBERS = pd.DataFrame({"k": range(6)})


def fragile(k, rng, seed):
    if k == 1:
        raise ValueError(f"bad luck {rng.random()}")
    if k == 3:
        os.kill(os.getpid(), signal.SIGSEGV)
    return {"a": rng.random(), "b": np.inf if k == 4 else 1}


def test_exceptions_and_crashes_are_recorded_and_nothing_else_is_lost(tmp_path):
    result = quietly(ps.analyze, simulate(fragile, NUMBERS, replications=2, on_error="record"))
    failures = result.failures
    assert list(zip(failures.draw, failures.replication, strict=True)) == [
        (1, 0),
        (1, 1),
        (3, 0),
        (3, 1),
    ]
    assert failures.message[0].startswith("ValueError: bad luck")
    assert "died" in failures.message[2]
    expected = outputs(lambda rng, seed: {"a": rng.random(), "seed": seed}, NUMBERS, replications=2)
    assert list(failures.seed) == list(expected["seed"][0, [1, 3]].values.ravel())
    found = result.tree["simulation"]
    np.testing.assert_array_equal(found["a"], expected["a"].where(~expected["draw"].isin([1, 3])))
    assert list(result.checks.query("check == 'missing_runs'").value) == [4, 6]
    assert "4 runs failed" in " ".join(str(result).split())

    result.save(tmp_path / "r.nc")
    loaded = ps.load(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(loaded.failures, failures)
    with pytest.raises(ValueError, match=failures.message[1].removeprefix("ValueError: ")):
        ps.replay(loaded, fragile, draw=1, replication=1)


def test_a_run_that_hangs_is_timed_out():
    def simulator(k):
        time.sleep(600 if k == 2 else 0)
        return k

    runs = simulate(simulator, NUMBERS, replications=1, timeout=1, on_error="record")
    np.testing.assert_array_equal(runs["simulation"]["y"].values.ravel(), [0, 1, np.nan, 3, 4, 5])
    with pytest.raises(ps.PplSimError, match=r"timeout of 1 s\nThis was draw 2"):
        simulate(simulator, NUMBERS, replications=1, timeout=1)


def test_a_worker_killed_from_outside_costs_no_run(tmp_path):
    def simulator(k):
        if k == 2 and not (tmp_path / "once").exists():
            (tmp_path / "once").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return k

    assert not outputs(simulator, NUMBERS, replications=1, cores=2)["y"].isnull().any()


class Awkward(Exception):
    def __init__(self, *, code):
        super().__init__(f"code {code}")


@pytest.mark.parametrize("error", [KeyError("x"), Awkward(code=7)])
def test_an_exception_in_a_worker_keeps_its_traceback_and_can_be_replayed(error):
    kind = type(error)

    def deep_inside(k):
        if k == 4:
            raise kind("x") if kind is KeyError else kind(code=7)
        return k

    with pytest.raises(ps.PplSimError, match=rf"{kind.__name__}.*\nThis was draw 4") as caught:
        simulate(deep_inside, NUMBERS, cores=2)
    assert "in deep_inside" in str(caught.getrepr(chain=True))
    with pytest.raises(kind):
        caught.value.replay()


def test_failures_that_go_with_a_parameter_are_said_to_bias():
    def simulator(rate, rng):
        assert rate < 12
        return rng.poisson(rate)

    with pytest.warns(ps.PplSimWarning, match="some values of rate"):
        result = ps.analyze(simulate(simulator, rates(), on_error="record"))
    assert verdict(result, "missing_runs").value == 5 * (rates().rate >= 12).sum()


def test_a_study_in_which_every_run_fails():
    with pytest.raises(ps.PplSimError, match=r"Every run failed.*ZeroDivisionError"):
        simulate(lambda: 1 / 0, on_error="record")


def test_replay_needs_what_could_not_be_stored():
    scenarios = {"a": {"rule": min}, "b": {"rule": max}}

    def simulator(rng, rule):
        return rule(rng.random(3))

    runs = simulate(simulator, scenarios=scenarios)
    for options, cause in ({}, "Name the run's scenario"), ({"scenario": "b"}, "as scenarios="):
        with pytest.raises(ps.PplSimError, match=cause):
            ps.replay(runs, simulator, 2, **options)
    assert (
        ps.replay(runs, simulator, 2, 1, "b", scenarios=scenarios)
        == runs["simulation"]["y"][1, 2, 1]
    )
    with pytest.raises(ps.PplSimError, match="no draw 6"):
        ps.replay(runs, simulator, 6)
