"""Add draws to a study until its means are precise enough."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ppl_sim.api.result import Result
from ppl_sim.checks.outputs import UNSEEN, output_name
from ppl_sim.core.check import Check, Status, warn_of_failures
from ppl_sim.core.options import MIN_DRAWS, check_count, check_probability
from ppl_sim.core.record import PrecisionRecord
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.output_analysis.result_groups import checks_group
from ppl_sim.output_analysis.tables import checks_of

FIRST_DRAWS = 200  # from fewer, a chance underestimate of the variance would stop it too soon
DEFAULT_MAX_RUNS = 1_000_000
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.1, 5, 1.05


@dataclass(frozen=True)
class Goal:
    precision: float | Mapping[str, float]
    max_runs: int
    first: int  # draws
    most: int
    limit: str  # what stands in the way of more

    @classmethod
    def of(
        cls,
        precision: Any,
        max_runs: int | None,
        draws: int | None,
        runs_per_draw: int,
        available: int | None,
    ) -> "Goal":
        for value in (
            precision.values() or [None] if isinstance(precision, Mapping) else [precision]
        ):
            check_probability("precision", value)
        max_runs = DEFAULT_MAX_RUNS if max_runs is None else check_count("max_runs", max_runs)
        most, limit = max_runs // runs_per_draw, f"max_runs={max_runs:,} ran out. Raise it"
        if most < (draws or MIN_DRAWS):
            raise PplSimError(
                f"max_runs={max_runs:,} does not cover the first {draws or MIN_DRAWS:,} draws, "
                f"which take {runs_per_draw:,} runs each. Raise it."
            )
        if available is not None and available < most:
            most, limit = available, "the posterior has no more draws. Supply a longer one"
        return cls(precision, max_runs, draws or min(FIRST_DRAWS, most), most, limit)


def until_precise(study: Callable[[int], Result], goal: Goal) -> Result:
    """``study`` gives the result at a number of draws, making only the runs that are new."""
    draws = goal.first
    while True:
        with warnings.catch_warnings(record=True) as caught:  # only the last stage's still hold
            warnings.simplefilter("always")
            result = study(draws)
        excess, reached, name = _worst(result, goal.precision)
        if excess <= 1 or draws >= goal.most:
            break
        growth = min(max(_MARGIN * excess**2, _LEAST_GROWTH), _MOST_GROWTH)
        draws = min(math.ceil(growth * draws), goal.most)
    for warning in caught:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    message = f"The mean of {name} is known to within {100 * reached:.2g}%, after {draws:,} draws"
    if math.isinf(excess):
        message = f"The mean of {name} is 0 or unknown, so it has no relative precision"
    if excess > 1:
        needed = float(f"{draws * excess**2:.2g}")
        more = f": about {needed:,.0f} draws would do" if excess < math.inf else ""
        message = f"The precision asked for was not reached. {message}, and {goal.limit}{more}"
    check = Check("precision", "", "", Status.of(excess <= 1), reached, f"{message}.")
    result.tree["checks"] = checks_group([*checks_of(result.tree), check])
    PrecisionRecord(precision=goal.precision, max_runs=goal.max_runs).write(result.tree)
    warn_of_failures([check])
    return result


def _worst(result: Result, precision: float | Mapping[str, float]) -> tuple[float, float, str]:
    """Find the mean furthest from its precision target.

    Return (achieved / target, achieved relative half-width, output name).
    """
    means = result.summary().query("quantity == 'mean'")
    outputs = list(means["output"].unique())
    goals = precision if isinstance(precision, Mapping) else dict.fromkeys(outputs, precision)
    if unknown := [name for name in goals if name not in outputs]:
        raise PplSimError(
            f"precision names {listing(unknown)}, which is no output. "
            + suggestion(unknown[0], outputs)
        )
    means = means[means["output"].isin(goals)]
    never = [x[1:3] for x in checks_of(result.tree) if x.cause == UNSEEN]
    unseen = means.set_index(["scenario", "output"]).index.isin(never) & (means["estimate"] == 0)
    # An output that is always 0 or missing has no relative error to reduce, unless all are so.
    if len(telling := means[(means[["lower", "upper"]].abs() > 0).any(axis=1) & ~unseen]):
        means = telling
    found = []
    for row in means.itertuples():
        half, size = (row.upper - row.lower) / 2, abs(row.estimate)
        relative = half / size if size > 0 else math.inf
        found.append(
            (relative / goals[row.output], relative, output_name(row.scenario, row.output))
        )
    return max(found)
