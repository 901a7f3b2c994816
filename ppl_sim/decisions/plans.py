"""How to spend a number of runs."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.options import check_choice, check_count
from ppl_sim.decisions.requirements import need_draws, no_replications, only_output, selected
from ppl_sim.errors import PplSimError, warn
from ppl_sim.estimators.allocation import mean_variance, parametric_variances
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import checks_of

_FEWEST_DRAWS = 30  # for the error of a variance to be anything like normal
_MOST_REPLICATIONS = 10**5


@dataclass(frozen=True)
class Plan:
    """A design, and the half-width of the interval that it should give for the target."""

    draws: int
    replications: int
    half_width: float


def plan(
    tree: xr.DataTree, budget: int, target: str, output: str | None, scenario: str | None
) -> Plan:
    study = Runs(tree)
    need_draws(study, "Planning")
    check_choice("target", target, ("mean", "parametric_variance"))
    whole = isinstance(budget, float) and budget.is_integer()
    budget = check_count("budget", int(budget) if whole else budget, minimum=2 * _FEWEST_DRAWS)
    output, scenarios = only_output(study, output), selected("scenario", scenario, study.scenarios)
    replications = np.array([1])
    if target != "mean":
        replications = np.arange(2, min(budget // _FEWEST_DRAWS, _MOST_REPLICATIONS) + 1)
    variances = []
    for name in scenarios:
        if (sample := study.sample(name, output)) is None:
            raise PplSimError(
                f"{output_name(name, output)} has too few runs to plan from. Make a larger pilot."
            )
        if target == "mean":
            variances.append(np.array([mean_variance(sample)]))
        elif sample.replicated:
            expected = study.expected(name, output)[sample.rows]
            variances.append(parametric_variances(sample, expected, replications))
        else:
            raise no_replications("Planning for the parametric variance")
    _warn_of_doubts(tree, output, scenarios, target)
    errors = np.sqrt(np.max(variances, axis=0) / (budget // replications))
    best, z = errors.argmin(), special.ndtri((1 + study.record.analyze.ci_prob) / 2)
    return Plan(int(budget // replications[best]), int(replications[best]), float(z * errors[best]))


def _warn_of_doubts(tree: xr.DataTree, output: str, scenarios: list[str], target: str) -> None:
    kinds = ["tails"] if target == "mean" else ["tails", "replications"]
    for check in checks_of(tree):
        relevant = check.check in kinds and check.output == output and check.scenario in scenarios
        if relevant and not check.passed:
            warn(f"The plan is rough, because the pilot failed a check. {check.message}")
            return
