"""Measure the model of arrivals. Prints the figures of docs/arrivals.md.

Run from the top of the project:  python -m analysis.arrivals [--bank bank_calls.csv]

The bank's calls, in 5-minute bins, are from Weinberg, Brown and Stroud (2007), by way of the R
package fpp3. The file has the columns start and calls.
"""

import argparse
import heapq
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from numpy.random import Generator

import ppl_sim as ps
from analysis.calibration import LEVEL
from analysis.measuring import pool, print_means, print_table, repeat, side_by_side, timed
from ppl_sim.core.record import Record
from ppl_sim.estimators.sample import Array
from ppl_sim.inputs.arrivals.clock import clock_of
from ppl_sim.inputs.arrivals.model import declared
from ppl_sim.inputs.arrivals.tally import tally_of
from ppl_sim.inputs.measurements import Measurements

DAY, OPEN, SERVERS, SERVICE = 1440, 600, 3, 3.0  # minutes, but for the servers


def true_day(rng: Generator) -> Array:
    """240 arrivals in ten hours, and 60 more in a peak with a standard deviation of 12 minutes."""
    factor = rng.lognormal(0, 0.1)
    steady, peak = rng.poisson(factor * np.array([240, 60]))
    return np.sort(np.append(rng.uniform(0, OPEN, steady), rng.normal(270, 12, peak)))


def mean_wait(arrivals: Callable[[], Array], rng: Generator) -> float:
    times, free, waited = arrivals(), [0.0] * SERVERS, 0.0
    for time, service in zip(
        times.tolist(), rng.exponential(SERVICE, len(times)).tolist(), strict=True
    ):
        start = max(time, free[0])
        heapq.heapreplace(free, start + service)
        waited += start - time
    return waited / len(times)


@cache
def true_wait() -> float:
    rng = np.random.default_rng(0)
    return float(np.mean([mean_wait(partial(true_day, rng), rng) for _ in range(20_000)]))


def _log(rng: Generator, days: int) -> Any:
    times = np.concatenate([DAY * day + true_day(rng) for day in range(days)])
    clock = clock_of(Measurements.of("arrivals", times), DAY, "minutes")
    return tally_of("arrivals", clock, None, (0, OPEN), by_weekday=False)


@cache
def _compiled(days: int) -> Any:
    """The model is compiled once, with whatever depends on the counts as data."""
    return nutpie.compile_pymc_model(declared(_log(np.random.default_rng(0), days), pm.Data))


def peak(rng: Generator, days: int) -> dict[str, float]:
    arrays: dict[str, Array] = {}
    model = declared(_log(rng, days), arrays.setdefault)
    options = {"chains": 2, "cores": 1, "save_warmup": False, "progress_bar": False}
    tree = nutpie.sample(
        _compiled(days).with_data(**arrays), seed=int(rng.integers(2**31)), **options
    )
    result = ps.run(
        model,
        mean_wait,
        posterior=tree,
        budget=500,
        cores=1,
        ci_prob=LEVEL,
        random_seed=rng,
        progressbar=False,
    )
    row = result.summary().set_index("quantity").loc["performance"]
    return {
        "coverage": row.lower <= true_wait() <= row.upper,
        "estimate over the truth": row.estimate / true_wait(),
        "width over the truth": (row.upper - row.lower) / true_wait(),
        "diverged": bool(tree["sample_stats"]["diverging"].any()),
    }


def bank(path: Path) -> list[str]:
    table = pd.read_csv(path, parse_dates=["start"])
    date, fitted = table["start"].dt.normalize(), pd.factorize(table["start"].dt.date)[0] % 2 == 0
    model = ps.arrival_model(
        "calls", table["start"][fitted], counts=table["calls"][fitted], by="weekday"
    )
    seconds, tree = timed(lambda: ps.fit(model, random_seed=0))

    def day(calls: Any, weekday: int) -> dict[str, Any]:
        hours = np.bincount((calls(weekday=weekday) // 60).astype(int), minlength=22)
        return {"hour": hours[7:21], "total": hours.sum()}

    scenarios = {str(x): {"weekday": x} for x in range(5)}
    runs = ps.simulate(
        tree,
        day,
        model=model,
        scenarios=scenarios,
        replications=1,
        random_seed=0,
        progressbar=False,
    )
    simulated = runs["simulation"].to_dataset().to_dataarray().squeeze("replication")
    lower, upper = (
        simulated.quantile([(1 - LEVEL) / 2, (1 + LEVEL) / 2], "draw")
        .transpose(..., "variable")
        .values
    )
    hourly = table[~fitted].pivot_table("calls", date, table["start"].dt.hour, "sum")
    seen, weekdays = (
        np.column_stack([hourly.loc[:, 7:20], hourly.sum(axis=1)]),
        hourly.index.day_of_week,
    )
    held = (lower[weekdays] <= seen) & (seen <= upper[weekdays])
    checks = {x.check: x.value for x in Record(tree).checks}
    diagnostics = f"{checks['rhat']:.3f}", f"{checks['ess']:,.0f}", f"{checks['divergences']:.0f}"
    return [
        f"{held[:, -1].mean():.3f}",
        f"{held[:, :-1].mean():.3f}",
        f"{seconds:.0f}",
        *diagnostics,
    ]


def building() -> list[str]:
    """The counts have the same shape however many arrivals they hold, so the fit costs the same."""
    rng = np.random.default_rng(0)
    hours = 24 * rng.integers(50, size=1_000_000) + rng.triangular(8, 13, 18, 1_000_000)
    text = pd.Series(pd.Timestamp("2026-03-02") + pd.to_timedelta(hours, "h").round("s")).astype(
        str
    )
    times = pd.to_datetime(text)
    calls = (partial(ps.arrival_model, "x", x) for x in (times[:100_000], times))
    return [f"{x:.2f}" for x in side_by_side(*calls, partial(pd.to_datetime, text))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=100)
    parser.add_argument("--bank", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ps.PplSimWarning)
    print_table(
        "Seconds to build", ["100,000 arrivals", "1,000,000", "Parsing those"], [building()]
    )
    if arguments.bank:
        header = ["Totals held", "Hours held", "Seconds", "R-hat", "ESS", "Divergences"]
        print_table("The bank, fitted to alternate days", header, [bank(arguments.bank)])
    with pool() as workers:
        print_means(
            "A sharp peak", ["Days"], [([10], repeat(workers, peak, arguments.experiments, 10))]
        )


if __name__ == "__main__":
    main()
