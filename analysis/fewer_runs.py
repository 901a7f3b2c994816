"""Measure what the metamodel saves, and whether its errors and advice are true.

Prints the tables of docs/fewer-runs.md. Run from the top of the project:

    python -m analysis.fewer_runs
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from analysis.banks import LEVEL, bank, fill
from analysis.measuring import experiments_argument, pool, print_table, repeat
from ppl_sim.api.analyze import check_options
from ppl_sim.estimators.assessment import assess
from ppl_sim.estimators.mcse import TOO_MUCH, Shortfall
from ppl_sim.estimators.metamodel.choice import MetamodelChoice, choose_metamodel
from ppl_sim.estimators.metamodel.covariates import Covariates
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.rare_events import rare_event
from ppl_sim.estimators.sample import Sample
from ppl_sim.output_analysis.metamodels import UNASKED
from ppl_sim.simulation.budget import from_budget

NAMES = "queue", "clinic", "calls", "network", "stock-out", "workshop", "assembly"
ENDS = "lower", "upper"
MOMENTS = "mean", "parametric_variance", "stochastic_variance", "parametric_share"
# A budget, and whether the runs keep their scores.
BUDGETS = (100, True), (500, True), (5000, True), (100, False), (500, False)
PLAIN = (100, 5), (1000, 5)  # designs for the estimator without a metamodel
# The root mean square error of the ends, over the true width, that makes one advice right.
DATA_IS_RIGHT, RUNS_ARE_RIGHT = 0.05, 0.2


def with_budget(rng: Generator, name: str, budget: int, scores: bool) -> dict[str, Any]:
    draws, replications, posterior = from_budget(budget, False, None)
    assert draws is not None
    sample, covariates = bank(name).experiment(rng, draws, replications, posterior, scores)
    return measured(rng, name, sample, covariates, choose_metamodel(sample, covariates, rng))


def without_metamodel(rng: Generator, name: str, draws: int, replications: int) -> dict[str, Any]:
    return measured(rng, name, *bank(name).experiment(rng, draws, replications, 0, False), UNASKED)


def measured(
    rng: Generator, name: str, sample: Sample, covariates: Covariates, choice: MetamodelChoice
) -> dict[str, Any]:
    regression = Regression(covariates.population.values[covariates.rows], sample.weights)
    result = assess(sample, regression, choice, rare_event(sample), rng, check_options(LEVEL))
    truth, performance = bank(name).truth, result.rows["performance"].estimate
    parts = (truth[f"{part}_variance"] for part in ("parametric", "model", "stochastic"))
    truth = truth | {"parametric_share": truth["parametric_variance"] / sum(parts)}
    width, found = truth["upper"] - truth["lower"], dict[str, Any]()
    for end, value, mcse in zip(ENDS, performance[1:], result.errors.total[1:], strict=True):
        error = value - truth[end]
        found |= {end: error / width, f"{end} within": abs(error) <= 2 * mcse}
    for quantity in MOMENTS:
        _, lower, upper = result.rows[quantity].estimate
        found[quantity] = lower <= truth[quantity] <= upper
    # As printed: "more runs would not" narrow it, or they are needed.
    needs_runs = Shortfall.of(result.errors, 2 * performance.half_width).ratio > TOO_MUCH
    return found | {
        "metamodel": choice.performance is not None,
        "says data": not needs_runs,
        "says runs": needs_runs,
    }


def error_of(cell: pd.DataFrame) -> float:
    return float(cell[["lower", "upper"]].abs().mean(axis=None))


def print_errors(cells: dict[tuple[Any, ...], pd.DataFrame]) -> None:
    designs = [*PLAIN, *BUDGETS]
    errors = np.array([[error_of(cells[name, *design]) for design in designs] for name in NAMES])
    ratios = np.column_stack([errors[:, 3] / errors[:, 1], errors[:, 6] / errors[:, 0]])
    table = np.hstack([errors, ratios])
    print_table(
        "End-point error of performance, as a fraction of the true width",
        ["Case", *map(label, designs), "500 over 1000 x 5", "500 without scores over 100 x 5"],
        (
            [name, *(f"{x:.3f}" for x in row)]
            for name, row in zip(
                [*NAMES, "geometric mean"], [*table, stats.gmean(table)], strict=True
            )
        ),
    )


def print_coverage(cells: dict[tuple[Any, ...], pd.DataFrame]) -> None:
    def rows(show: Any) -> Any:
        return ([name, *(show(cells[name, *x]) for x in (*PLAIN, *BUDGETS))] for name in NAMES)

    header = ["Case", *map(label, (*PLAIN, *BUDGETS))]
    print_table(
        f"Coverage: {' / '.join(MOMENTS)}",
        header,
        rows(lambda cell: " / ".join(f"{cell[quantity].mean():.3f}" for quantity in MOMENTS)),
    )
    within = ["lower within", "upper within"]
    print_table(
        "True ends within two mcse", header, rows(lambda x: f"{x[within].mean(axis=None):.3f}")
    )
    print_table("Share with a metamodel", header, rows(lambda x: f"{x['metamodel'].mean():.3f}"))
    print_table(
        "The advice that is clearly right, and the share that gave it", header, rows(advice_of)
    )


def advice_of(cell: pd.DataFrame) -> str:
    error = np.sqrt((cell[["lower", "upper"]] ** 2).mean()).mean()
    if DATA_IS_RIGHT < error < RUNS_ARE_RIGHT:
        return "-"
    right = "data" if error <= DATA_IS_RIGHT else "runs"
    return f"{right} {cell[f'says {right}'].mean():.3f}"


def label(design: tuple[int, Any]) -> str:
    if design in PLAIN:
        return f"no metamodel, {design[0]} x {design[1]}"
    return f"{design[0]}{'' if design[1] else ' without scores'}"


def main() -> None:
    count = experiments_argument(__doc__, default=300)
    with pool() as workers:
        list(workers.map(fill, NAMES))
        print_table(
            "True values",
            ["Case", *bank(NAMES[0]).truth],
            ([name, *(f"{x:.4g}" for x in bank(name).truth.values())] for name in NAMES),
        )
        cells = {
            (name, *design): repeat(workers, experiment, count, name, *design)
            for name in NAMES
            for experiment, designs in ((without_metamodel, PLAIN), (with_budget, BUDGETS))
            for design in designs
        }
    print_errors(cells)
    print_coverage(cells)


if __name__ == "__main__":
    main()
