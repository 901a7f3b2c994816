import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import ppl_sim as ps
from models import sporadic_demand
from ppl_sim.cli import main
from tests.helpers import outputs, quietly, rates, simulate, verdict
from tests.simulation.simulators import SIMULATORS, gone, lines, logging, wait_until

DESIGN = {"posterior": rates(20), "replications": 3}


@cache
def serial(name):
    return outputs(SIMULATORS[name], cores=1, **DESIGN)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as found,
    ):
        yield found


@pytest.mark.parametrize("name", SIMULATORS)
def test_cores_threads_and_dask_give_the_same_bits(name, client):
    with ThreadPoolExecutor(3) as threads:
        for how in {"cores": 2}, {"executor": threads}, {"executor": client}:
            xr.testing.assert_identical(outputs(SIMULATORS[name], **how, **DESIGN), serial(name))


def test_a_process_pool_gives_the_same_bits():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        xr.testing.assert_identical(
            outputs(SIMULATORS["program"], executor=pool, **DESIGN), serial("program")
        )


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_run_killed_and_resumed_gives_the_same_bits(name, tmp_path):
    path = tmp_path / "runs.sqlite"
    code = (
        "from tests.helpers import *; from tests.simulation.simulators import *;"
        f"outputs(SIMULATORS[{name!r}], rates(20), replications=3, cores=2, "
        f"checkpoint={str(path)!r})"
    )
    root = Path(__file__).parents[3]
    with subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | {"PAUSE": "0.2"}, cwd=root
    ) as first:
        log = path.with_name("runs.sqlite-wal")
        wait_until(lambda: log.exists() and log.read_bytes().count(b'"labels"') > 10)
        first.kill()
    assert first.returncode == -signal.SIGKILL
    xr.testing.assert_identical(outputs(SIMULATORS[name], checkpoint=path, **DESIGN), serial(name))


def test_killing_a_dask_worker_loses_nothing(client, tmp_path):
    log, victim = tmp_path / "log", min(client.run(os.getpid).values())
    simulator = logging(log, lambda rate, rng: time.sleep(0.1) or rng.normal(rate))

    def kill():
        wait_until(lambda: len(lines(log)) > 15)
        os.kill(victim, signal.SIGKILL)

    killer = threading.Thread(target=kill)
    killer.start()
    found = outputs(simulator, rates(20), executor=client)
    killer.join()
    xr.testing.assert_identical(found, outputs(lambda rate, rng: rng.normal(rate), rates(20)))
    wait_until(lambda: gone([victim, *lines(log)]), 5)


def test_streams_and_scenarios_on_a_cluster_from_the_command_line(client, tmp_path, capsys):
    (tmp_path / "clustered.py").write_text(
        "import ppl_sim as ps\n"
        "model = ps.input_model('x', [1.5, 2.5, 4, 3], ['gamma', 'exponential'])\n"
        "scenarios = {'few': {'n': 2}, 'many': {'n': 5}}\n"
        "def simulator(x, n): return x(n).sum()\n"
    )
    printed = []
    for how in ["--cores", "1"], ["--scheduler", client.scheduler.address, "--out", str(tmp_path)]:
        assert (
            quietly(
                main,
                [
                    "run",
                    str(tmp_path / "clustered.py"),
                    "--seed",
                    "1",
                    "--draws",
                    "100",
                    "--json",
                    *how,
                ],
            )
            == 0
        )
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_quick_runs_stay_here_and_slow_ones_go_to_workers(tmp_path):
    for pause in 0, 0.03:
        log = tmp_path / str(pause)
        outputs(logging(log, lambda rate, rng, pause=pause: time.sleep(pause) or 0), rates(20))
        assert (len(set(lines(log))) > 1) == (pause > 0 and len(os.sched_getaffinity(0)) > 1)


def test_workers_have_one_thread_and_no_pymc():
    def simulator(gap, rate):
        import threadpoolctl

        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        heavy = {"pymc", "pytensor", "xarray", "pandas"} & set(sys.modules)
        return {"threads": threads, "heavy": len(heavy), "y": gap()}

    found = outputs(
        simulator,
        ps.fit(sporadic_demand.model, random_seed=0),
        model=sporadic_demand.model,
        draws=4,
        cores=2,
    )
    assert (found["heavy"] == 0).all()
    assert (found["threads"] == int(os.environ.get("OMP_NUM_THREADS", 1))).all()


def test_a_stream_that_needs_pymc_gives_the_same_bits_in_a_worker():
    import pymc as pm

    with pm.Model() as model:
        pm.NormalMixture(
            "x", [0.5, 0.5], pm.Gamma("rate", 20, 2) * np.array([0, 1]), observed=[1, 2]
        )
    here, there = (outputs(lambda x: x(), model=model, cores=cores) for cores in (1, 2))
    xr.testing.assert_identical(here, there)


def test_what_cannot_be_pickled_is_run_here_if_it_may_be():
    lock = threading.Lock()

    def simulator(rate):
        with lock:
            return rate

    with pytest.warns(ps.PplSimWarning, match="being run here"):
        np.testing.assert_array_equal(outputs(simulator, cores=2)["y"][0, :, 0], rates(6)["rate"])
    with pytest.raises(ps.PplSimError, match="cannot be sent"):
        outputs(simulator, timeout=5)


def test_ctrl_c_stops_promptly_keeps_the_runs_and_leaves_no_workers(tmp_path):
    log = tmp_path / "log"
    (tmp_path / "slow.py").write_text(
        "import os, time, pymc as pm\n"
        "with pm.Model() as model: pm.Gamma('rate', 20, 2)\n"
        "def simulator(rate, rng):\n"
        f"    with open({str(log)!r}, 'a') as log: log.write(f'{{os.getpid()}}\\n')\n"
        f"    time.sleep(600 if os.environ.get('HANG') and len(open({str(log)!r}).readlines()) > 8 "
        "else 0.3)\n    return rng.normal(rate)\n"
    )
    command = [
        "run",
        str(tmp_path / "slow.py"),
        "--out",
        str(tmp_path),
        "--draws",
        "5",
        "--replications",
        "2",
        "--cores",
        "2",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "ppl_sim", *command],
        env=os.environ | {"HANG": "1"},
        stderr=subprocess.PIPE,
    ) as process:
        wait_until(lambda: len(lines(log)) == 10)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert b"the same command resumes" in process.communicate(timeout=20)[1]
    assert process.returncode == 130
    assert gone(lines(log))
    assert quietly(main, command) == 0
    assert len(lines(log)) <= 10 + 3 + 1  # the runs cut short, and one repeated as a check


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    log = tmp_path / "log"
    code = (
        "import os, time, pandas, ppl_sim\n"
        f"def simulator(): print(os.getpid(), file=open({str(log)!r}, 'a')); time.sleep(600)\n"
        "ppl_sim.simulate(pandas.DataFrame({'x': range(5)}), simulator, cores=2, progressbar=False)"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        wait_until(lambda: len(lines(log)) == 2)
        process.kill()
    wait_until(lambda: gone(lines(log)), 5)


def test_a_simulator_that_cannot_be_repeated_is_warned_of():
    with pytest.warns(ps.PplSimWarning, match="cannot be reproduced"):
        runs = simulate(lambda rate, rng: random.SystemRandom().gauss(rate), rates())
    assert not verdict(quietly(ps.analyze, runs), "reproducible").passed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cores": 0}, "cores must be"),
        ({"timeout": -1}, "timeout is"),
        ({"on_error": "ignore"}, "'record'"),
        ({"executor": "dask"}, "Dask Client"),
        ({"replications": 10**12}, "48,000.0 GB"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(lambda rate: rate, **options)


def test_outputs_too_many_for_memory_are_refused_after_one_run():
    with pytest.raises(ps.PplSimError, match=r"100,000 outputs would take 4,800\.0 GB"):
        simulate(lambda: np.zeros(100_000), replications=10**6)
