"""How the time and memory of ps.analyze grow with the runs and with the outputs.

Run from the top of the project:  python -m analysis.benchmark_analyze
"""

import tracemalloc
import warnings
from typing import Any

import numpy as np
import pandas as pd

import ppl_sim as ps
from analysis.cases import SPORADIC_DEMAND, long_table
from analysis.measuring import print_table, side_by_side

DESIGNS = [(1000, 5, 1), (10_000, 10, 1), (100_000, 10, 1), (1000, 5, 20), (1000, 5, 200)]


def measure(draws: int, replications: int, outputs: int) -> list[Any]:
    rng = np.random.default_rng(0)
    table, columns = long_table(*SPORADIC_DEMAND.experiment(draws, replications, rng))
    noisy = {f"y{i}": table["y"] + rng.normal(size=len(table)) for i in range(outputs)}
    table = table.join(pd.DataFrame(noisy))
    columns["outputs"] = list(noisy)

    (seconds,) = side_by_side(lambda: ps.analyze(table, **columns), rounds=3)
    tracemalloc.start()
    ps.analyze(table, **columns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    values = draws * replications * outputs
    figures = seconds, 1e6 * seconds / values, peak / 1e6, peak / values
    return [f"{draws:,} x {replications}", outputs, *(f"{x:,.2f}" for x in figures)]


def main() -> None:
    warnings.simplefilter("ignore", ps.PplSimWarning)
    print_table(
        "ps.analyze on sporadic demand, with its six parameters",
        ["Design", "Outputs", "Seconds", "Microseconds per value", "Peak MB", "Bytes per value"],
        (measure(*design) for design in DESIGNS),
    )


if __name__ == "__main__":
    main()
