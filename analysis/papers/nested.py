"""Tables 1 to 3 of Muñoz's paper on two-level nested simulation."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import xarray as xr
from numpy.random import Generator

import ppl_sim as ps
from analysis.measuring import print_table
from analysis.papers import published
from analysis.papers.scores import LEGEND, cells, experiments, with_groups
from models import sporadic_demand

MEAN, PARAMETRIC, STOCHASTIC = 286 / 3, 558.598, 380.667
INTERVALS = {"paper": "clt", "default": "auto"}


def batch(rng: Generator, size: int, draws: int, replications: int) -> list[tuple[Any, ...]]:
    """The experiments are analyzed together, each as an output."""
    options: dict[str, Any] = {"draws": size * draws, "random_seed": rng}
    made = ps.simulate(
        ps.fit(sporadic_demand.model, chains=size, **options),
        ps.batched(sporadic_demand.simulator),
        replications=replications,
        cores=1,
        progressbar=False,
        **options,
    )
    y = made["simulation"].to_dataset()["demand"]
    each = y.values.reshape(size, 1, draws, replications)
    runs = xr.Dataset({f"y{i}": (y.dims, x) for i, x in enumerate(each)}, {"scenario": ["base"]})
    # The paper's third quantity is the variance of a draw's mean: the total variance of those.
    means = runs.mean("replication", keepdims=True)
    wanted = [
        (runs, {"mean": "mean", "stochastic_variance": "stochastic variance"}),
        (means, {"total_variance": "variance of means"}),
    ]
    rows = []
    for (way, intervals), (group, names) in product(INTERVALS.items(), wanted):
        result = ps.analyze(
            with_groups(made, simulation=group), ci_prob=0.9, intervals=intervals, metamodel=False
        )
        rows += [
            (way, names[row.quantity], row.estimate, row.lower, row.upper)
            for row in result.summary().itertuples()
            if row.quantity in names
        ]
    return rows


def _rows(workers: ProcessPoolExecutor, count: int, table: Any) -> Iterator[list[str]]:
    for (draws, replications), rows in table.items():
        truths = {
            "mean": MEAN,
            "stochastic variance": STOCHASTIC,
            "variance of means": PARAMETRIC + STOCHASTIC / replications,
        }
        if len(rows) == 2:
            del truths["stochastic variance"]
        found = experiments(workers, batch, count, draws, replications)
        for (quantity, truth), figures in zip(truths.items(), rows, strict=True):
            yield [
                f"{draws} x {replications}",
                quantity,
                *cells(found, quantity, truth, figures, root=True),
            ]


def print_tables(workers: ProcessPoolExecutor, count: int) -> None:
    for number, table in enumerate(published.NESTED, 1):
        print_table(
            f"Muñoz on nested simulation, table {number}, 90% intervals: {LEGEND}",
            ["Design", "Quantity", "Coverage", "Half-width", "Its sd", "RMSE", "Bias"],
            _rows(workers, count, table),
        )
