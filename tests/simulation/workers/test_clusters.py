"""Clusters and pools that change during a study."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import ppl_sim as ps
from tests.helpers import outputs, rates
from tests.simulation.simulators import lines, logging, wait_until


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as found:
        yield found


def slow(rate, rng):
    time.sleep(0.05)
    return rng.normal(rate)


def meanwhile(ready, act):
    thread = threading.Thread(target=lambda: (wait_until(ready), act()), daemon=True)
    thread.start()
    return thread


def test_a_cluster_without_workers_says_so_and_is_waited_for(cluster):
    with Client(cluster) as client, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        meanwhile(lambda: any("waiting" in str(x.message) for x in said), lambda: cluster.scale(1))
        found = outputs(lambda rate: rate, executor=client)
    xr.testing.assert_identical(found, outputs(lambda rate: rate))
    assert sum("no workers" in str(x.message) for x in said) == 1


def test_an_adaptive_cluster_grows_and_its_new_workers_get_runs(cluster, tmp_path):
    log, enough = tmp_path / "log", tmp_path / "enough"

    def simulator(rate, rng):
        time.sleep(0 if enough.exists() else 0.2)
        return rate

    cluster.adapt(minimum=1, maximum=3, interval="100ms")
    meanwhile(lambda: len(set(lines(log))) >= 3, enough.touch)
    with Client(cluster) as client:
        client.wait_for_workers(1)
        outputs(logging(log, simulator), rates(40), executor=client)
    assert len(set(lines(log))) >= 3


@pytest.mark.parametrize("lost", ["client", "scheduler", "pool"])
def test_an_executor_that_goes_away_leaves_the_finished_runs(lost, cluster, tmp_path):
    path, wal = tmp_path / "runs.sqlite", tmp_path / "runs.sqlite-wal"
    cluster.scale(1)
    with Client(cluster.scheduler_address) as client, ThreadPoolExecutor(1) as pool:
        client.wait_for_workers(1)
        end = {
            "client": client.close,
            "scheduler": cluster.close,
            "pool": lambda: pool.shutdown(cancel_futures=True),
        }
        thread = meanwhile(lambda: wal.exists() and b'"labels"' in wal.read_bytes(), end[lost])
        with pytest.raises(ps.PplSimError, match="executor failed"):
            outputs(slow, rates(40), executor=pool if lost == "pool" else client, checkpoint=path)
        thread.join()
    with pytest.raises(ps.PplSimError, match="holds runs of another study"):
        outputs(lambda rate: rate, rates(40), checkpoint=path)
