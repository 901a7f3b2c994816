"""A large table, and the start-up of the command line.

Run from the top of the project:  python -m analysis.benchmark_files
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ppl_sim as ps
from analysis.cases import SPORADIC_DEMAND, long_table
from analysis.measuring import comparison, print_comparisons, side_by_side


def python(*arguments: Any) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def commands(folder: Path) -> Iterator[list[str]]:
    table, columns = long_table(*SPORADIC_DEMAND.experiment(200_000, 5, np.random.default_rng(0)))
    table.to_csv(path := folder / "runs.csv", index=False)
    parameters = [f"--parameter={name}" for name in columns["parameters"]]
    jobs = {
        "one output": [],
        "with six parameters": parameters,
        "writing the result and report too": [*parameters, f"--out={folder}"],
    }
    for job, options in jobs.items():
        analyze = partial(python, "-m", "ppl_sim", "analyze", path, "--output=y", *options)
        seconds = side_by_side(analyze, partial(pd.read_csv, path), rounds=3)
        yield comparison(f"`ppl-sim analyze`, 1,000,000 rows: {job}", "`read_csv`", seconds)
    seconds = side_by_side(partial(python, "-m", "ppl_sim", "--help"), partial(python, "-c", ""))
    yield comparison("`ppl-sim --help`", "starting Python", seconds)


def main() -> None:
    warnings.simplefilter("ignore", ps.PplSimWarning)
    with tempfile.TemporaryDirectory() as folder:
        print_comparisons("The command line", commands(Path(folder)))


if __name__ == "__main__":
    main()
