"""What it costs to have ppl_sim make the runs. Prints the table of docs/benchmarks.md.

Run from the top of the project:  python -m analysis.benchmark_execution
"""

import tempfile
import time
import tracemalloc
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import simpy

import ppl_sim as ps
from analysis.measuring import comparison, print_comparisons, print_table, side_by_side, timed


def rates(draws: int) -> pd.DataFrame:
    return pd.DataFrame({"rate": np.random.default_rng(0).gamma(100, 0.007, draws)})


def simulate(posterior: pd.DataFrame, simulator: Any, **options: Any) -> Any:
    return ps.simulate(
        posterior, simulator, draws=len(posterior), random_seed=0, progressbar=False, **options
    )


def trivial(rate: Any, rng: np.random.Generator) -> Any:
    return rng.poisson(30 * rate)


def queue(rate: float, rng: np.random.Generator) -> float:
    env, waits = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer() -> Generator[simpy.Event]:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential())

    def arrivals() -> Generator[simpy.Event]:
        for _ in range(1000):
            yield env.timeout(rng.exponential(1 / rate))
            env.process(customer())

    env.process(arrivals())
    env.run()
    return float(np.mean(waits))


def busy(rate: float) -> float:
    end = time.perf_counter() + 0.01
    while time.perf_counter() < end:
        pass
    return rate


def by_hand(posterior: pd.DataFrame) -> Any:
    y = np.empty((len(posterior), 5))
    for draw, rate in enumerate(posterior["rate"].tolist()):
        for replication in range(5):
            y[draw, replication] = trivial(rate, np.random.default_rng([0, draw, replication]))
    return y


def comparisons() -> Iterator[list[str]]:
    some = rates(20_000)
    yield comparison(
        "100,000 trivial runs",
        "a loop with a `default_rng` per run",
        side_by_side(lambda: simulate(some, trivial), lambda: by_hand(some)),
    )

    many = rates(200_000)
    flat = np.repeat(many["rate"].to_numpy(), 5)
    yield comparison(
        "1,000,000 batched runs",
        "the bare NumPy call",
        side_by_side(
            lambda: simulate(many, ps.batched(trivial)),
            lambda: trivial(flat, np.random.default_rng(0)),
            rounds=15,
        ),
    )

    pilot = timed(lambda: simulate(rates(200), queue, cores=1))[0]
    few = rates(int(200 * 20 / pilot))  # 20 seconds of work
    yield comparison(
        f"{5 * len(few):,} SimPy runs on all cores",
        "`cores=1`",
        side_by_side(lambda: simulate(few, queue), lambda: simulate(few, queue, cores=1), rounds=3),
    )

    def with_checkpoint() -> None:
        with tempfile.TemporaryDirectory() as folder:
            simulate(rates(100), busy, cores=1, checkpoint=Path(folder, "runs.sqlite"))

    yield comparison(
        "500 runs of 10 ms with a checkpoint",
        "none",
        side_by_side(with_checkpoint, lambda: simulate(rates(100), busy, cores=1), rounds=3),
    )


def peak_memory(replications: int) -> list[str]:
    posterior = rates(1000)
    tracemalloc.start()
    results = simulate(posterior, trivial, replications=replications, cores=1)["simulation"].nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        f"{1000 * replications:,}",
        *(f"{x / 1e6:.1f}" for x in (results, peak, peak - results)),
    ]


def main() -> None:
    print_comparisons("Making the runs", comparisons())
    print_table(
        "Memory of ps.simulate",
        ["Runs", "Results, MB", "Peak, MB", "Peak less results, MB"],
        map(peak_memory, (100, 1000)),
    )


if __name__ == "__main__":
    main()
