"""What the scripts in this folder share: repeating experiments, timing, and printing tables."""

import argparse
import multiprocessing
import os
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import ppl_sim as ps


def experiments_argument(description: str | None, default: int) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--experiments", type=int, default=default, help="in each cell")
    return int(parser.parse_args().experiments)


def pool() -> ProcessPoolExecutor:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def repeat(
    workers: ProcessPoolExecutor, experiment: Callable[..., Any], count: int, *cell: Any
) -> pd.DataFrame:
    """A row for each call of ``experiment(rng, *cell)``. Seeds follow from the cell alone."""
    tasks = [(experiment, cell, index) for index in range(count)]
    return pd.DataFrame(workers.map(_one, tasks, chunksize=1 + count // 40))


def _one(task: tuple[Callable[..., Any], tuple[Any, ...], int]) -> Any:
    experiment, cell, index = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PplSimWarning)
        return experiment(np.random.default_rng([zlib.crc32(repr(cell).encode()), index]), *cell)


def timed[T](call: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    found = call()
    return time.perf_counter() - start, found


def side_by_side(*calls: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The median seconds of each call. They take turns, so a busy machine slows all alike."""
    times = [[timed(call)[0] for call in calls] for _ in range(rounds)]
    return list(np.median(times, axis=0))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def comparison(job: str, against: str, seconds: Sequence[float]) -> list[str]:
    ours, theirs = seconds
    return [job, f"{ours:.3g}", against, f"{theirs:.3g}", f"{ours / theirs:.3g}"]


def print_comparisons(title: str, rows: Iterable[Sequence[str]]) -> None:
    print_table(title, ["Job", "Seconds", "Against", "Seconds", "Ratio"], rows)


def print_means(
    title: str, labels: list[str], cells: Iterable[tuple[list[Any], pd.DataFrame]]
) -> None:
    """A row for each cell: its labels, and the mean of each column over its experiments."""
    found = [(label, table.mean()) for label, table in cells]
    rows = ([*label, *(f"{x:.3f}" for x in means)] for label, means in found)
    print_table(title, [*labels, *found[0][1].index], rows)
