"""Table 1 of Muñoz and Muñoz (2008) and tables 1 to 3 of Muñoz (2009)."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator
from scipy import special

import ppl_sim as ps
from analysis.measuring import print_table
from analysis.papers import published
from analysis.papers.scores import ENDS, LEGEND, cells, experiments, figures, with_groups

HEADER = ["Coverage", "Half-width", "Its sd", "MSE", "Bias"]
EXPONENTIAL = {"mean": 22.8333, "total_variance": 32.5247, "quantile": 30.1875}


def batch(
    rng: Generator, size: int, name: str, runs: int, method: str, proposal: str | None, ways: str
) -> list[tuple[Any, ...]]:
    """Each experiment gets a chain of its own, and makes one run at each of its draws."""
    study = import_module(f"models.{name}")
    options: dict[str, Any] = {"draws": size * runs, "random_seed": rng}
    fitted = ps.fit(study.model, method=method, proposal=proposal, chains=size, **options)
    made = ps.simulate(
        fitted, study.simulator, replications=1, cores=1, progressbar=False, **options
    )
    simulation, parameters = made["simulation"].to_dataset(), made["parameters"].to_dataset()
    intervals = {"paper": "batch_means" if method == "independence" else "clt", "default": "auto"}
    rows: list[tuple[Any, ...]] = []
    for start in range(0, size * runs, runs):
        own = {"draw": slice(start, start + runs)}
        tree = with_groups(made, simulation=simulation[own], parameters=parameters[own])
        for way in ways.split():
            rows += [(way, *row) for row in _answers(tree, name, intervals[way])]
    return rows


def _answers(tree: xr.DataTree, name: str, intervals: str) -> Iterator[tuple[Any, ...]]:
    markov = name == "markov_demand"
    result = ps.analyze(tree, ci_prob=0.95 if markov else 0.9, intervals=intervals, metamodel=False)
    for row in result.summary().itertuples():
        if row.quantity in EXPONENTIAL:
            yield row.quantity, row.estimate, row.lower, row.upper
    if not markov:
        yield "quantile", *result.quantile(0.9).loc[0, ENDS]


def both_ways(
    workers: ProcessPoolExecutor,
    count: int,
    name: str,
    runs: int,
    method: str,
    proposal: str | None,
) -> pd.DataFrame:
    """The default keeps the method, and changes the proposal and the intervals."""
    ways = [(proposal, "paper"), ("t", "default")] if proposal else [(None, "paper default")]
    return pd.concat([experiments(workers, batch, count, name, runs, method, *way) for way in ways])


def by_hand(count: int, runs: int = 1600) -> list[str]:
    """Figure 3 of Muñoz (2009) for the mean, in NumPy alone, as a check on table 2."""
    rng, states, rows = np.random.default_rng(0), np.arange(1, 6), []
    for _ in range(count):
        z = rng.standard_normal((2 * runs, 5))
        z = z[np.all(z > -np.sqrt(10), axis=1)][:runs]
        rates = states * (1 + z / np.sqrt(10))
        weights = special.softmax(np.sum(10 * np.log(rates) - 10 * rates / states + z**2 / 2, 1))
        demand = rng.gamma(10, 1 / rates).sum(axis=1)
        mean = weights @ demand
        half = special.ndtri(0.95) * np.linalg.norm(weights * (demand - mean))
        rows.append((mean, mean - half, mean + half))
    found = figures(pd.DataFrame(rows, columns=ENDS), EXPONENTIAL["mean"])
    return [f"{value:.3f} ± {error:.3f}" for value, error in found]


def print_tables(workers: ProcessPoolExecutor, count: int) -> None:
    print_table(
        f"Muñoz and Muñoz (2008), table 1, 95% intervals: {LEGEND}",
        ["Method", "Runs", *HEADER],
        (
            [
                f"ratio, {proposal}" if proposal else "posterior",
                runs,
                *cells(
                    both_ways(
                        workers,
                        count,
                        "markov_demand",
                        runs,
                        "importance" if proposal else "exact",
                        proposal,
                    ),
                    "mean",
                    65 / 3,
                    printed,
                ),
            ]
            for (proposal, runs), printed in published.MARKOV.items()
        ),
    )
    for number, (method, table) in enumerate(published.EXPONENTIAL.items(), 1):
        proposal = None if method == "exact" else "normal"
        print_table(
            f"Muñoz (2009), table {number}, {method}, 90% intervals: {LEGEND}",
            ["Runs", "Quantity", *HEADER],
            (
                [runs, quantity.replace("_", " "), *cells(found, quantity, truth, printed)]
                for runs, rows in table.items()
                for found in [
                    both_ways(workers, count, "exponential_demand", runs, method, proposal)
                ]
                for (quantity, truth), printed in zip(EXPONENTIAL.items(), rows, strict=True)
            ),
        )
    title = (
        f"Muñoz (2009), table 2, the mean at 1600 runs: {10 * count:,} experiments without ppl_sim"
    )
    print_table(title, HEADER, [by_hand(10 * count)])
