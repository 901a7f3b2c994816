"""Measure whether the intervals mean what they say. Prints the tables of docs/calibration.md.

Run from the top of the project:  python -m analysis.calibration
"""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import ppl_sim as ps
from analysis.cases import CASES, Array, long_table, truth
from analysis.measuring import experiments_argument, pool, print_means, print_table, repeat

LEVEL = 0.9
MOMENTS = ("queue", "sporadic demand", "pass or fail", "normal", "claims", "repair time")
PERFORMANCE = ("queue", "sporadic demand", "stock-out", "noisy", "pass or fail", *MOMENTS[-2:])
METHODS = {"auto": "default", "hierarchical": "normal model", "clt": "CLT"}


def analyzed(theta: Array, y: Array, rng: Generator, **options: Any) -> ps.Result:
    table, columns = long_table(theta, y)
    return ps.analyze(table, ci_prob=LEVEL, random_seed=rng, **columns, **options)


def covers(row: Any, value: float) -> bool:
    return bool(row.lower <= value <= row.upper)


def coverage(rng: Generator, name: str, draws: int, replications: int) -> dict[Any, bool]:
    theta, y = CASES[name].experiment(draws, replications, rng)
    found: dict[Any, bool] = {}
    for method in METHODS:
        if method == "auto":
            result = analyzed(theta, y, rng)
            failed = result.checks.set_index("check")["passed"]
            found |= {("alarm", check): not passed for check, passed in failed.items()}
            found["alarm", "any"] = not failed.all()
        else:
            result = ps.analyze(y, ci_prob=LEVEL, intervals=method, random_seed=rng)
        rows = result.summary().set_index("quantity")
        for quantity, value in truth(CASES[name]).moments.items():
            found[method, quantity] = covers(rows.loc[quantity], value)
    return found


def end_point_error(rng: Generator, name: str, draws: int, replications: int) -> dict[str, float]:
    theta, y = CASES[name].experiment(draws, replications, rng)
    expected = truth(CASES[name]).expected
    ends = np.quantile(expected, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    results = {
        "default": analyzed(theta, y, rng),
        "without parameters": ps.analyze(y, ci_prob=LEVEL, random_seed=rng),
        "percentile": ps.analyze(y, ci_prob=LEVEL, performance="percentile", random_seed=rng),
    }
    found, mass = {}, {}
    for method, result in results.items():
        row = result.summary().set_index("quantity").loc["performance"]
        found[method] = np.mean(np.abs([row.lower, row.upper] - ends)) / np.ptp(ends)
        if method != "percentile":
            mass[f"mass, {method}"] = np.mean((expected >= row.lower) & (expected <= row.upper))
    return found | mass


def forecasts(rng: Generator, name: str, autocorrelation: float) -> dict[str, bool]:
    known = truth(CASES[name])
    result = analyzed(*CASES[name].experiment(1000, 5, rng, autocorrelation), rng)
    quantile = np.quantile(known.runs, 0.9, method="inverted_cdf")
    limit = np.quantile(known.expected, 0.8)
    chances = result.probability("y", above=limit)
    return {
        "mean": covers(result.summary().iloc[0], known.moments["mean"]),
        "0.9-quantile": covers(result.quantile(0.9).iloc[0], quantile),
        "P(run > c)": covers(chances.iloc[1], np.mean(known.runs > limit)),
        "P(performance > c)": covers(chances.iloc[0], np.mean(known.expected > limit)),
    }


def print_coverage(workers: ProcessPoolExecutor, count: int) -> None:
    found = {
        (name, f"{draws} x {replications}"): repeat(
            workers, coverage, count, name, draws, replications
        ).mean()
        for draws, replications in ((1000, 5), (100, 10))
        for name in MOMENTS
    }
    quantities = list(truth(CASES["normal"]).moments)
    print_table(
        f"Coverage: {' / '.join(METHODS.values())}",
        ["Case", "Design", *(quantity.replace("_", " ") for quantity in quantities)],
        (
            [*cell, *(" / ".join(f"{rate[m, q]:.3f}" for m in METHODS) for q in quantities)]
            for cell, rate in found.items()
        ),
    )
    alarms = pd.DataFrame({cell: _alarms(rate) for cell, rate in found.items()}).T
    alarms = alarms.loc[:, alarms.any() | (alarms.columns == "any")]
    print_table(
        "Share of sound studies in which a check warned",
        ["Case", "Design", *alarms.columns],
        ([*cell, *(f"{x:.3f}" for x in row)] for cell, row in alarms.iterrows()),
    )


def _alarms(rates: pd.Series) -> dict[str, float]:
    return {check: rate for (kind, check), rate in rates.items() if kind == "alarm"}


def main() -> None:
    count = experiments_argument(__doc__, default=500)
    designs = [(name, 1000, 2) for name in PERFORMANCE]
    designs += [("all of 50", 200, 5), ("2 of 50", 200, 5)]
    designs += [("queue, little data", 1000, 5), ("pole", 1000, 5)]
    with pool() as workers:
        print_coverage(workers, count)
        print_means(
            "End-point error of performance, as a fraction of the true width; and the mass inside",
            ["Case", "Design"],
            (
                ([name, f"{r} x {m}"], repeat(workers, end_point_error, count, name, r, m))
                for name, r, m in designs
            ),
        )
        print_means(
            "Coverage of forecasts at 1000 x 5",
            ["Case", "Autocorrelation"],
            (
                ([name, rho], repeat(workers, forecasts, count, name, rho))
                for name, rho in [("queue", 0.0), *((name, 0.8) for name in MOMENTS)]
            ),
        )


if __name__ == "__main__":
    main()
