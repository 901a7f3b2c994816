"""How to spend a number of runs."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.options import check_choice
from ppl_sim.decisions.requirements import need_draws, no_replications, only_output, selected
from ppl_sim.errors import PplSimError, warn
from ppl_sim.estimators.allocation import mean_variance, parametric_variances
from ppl_sim.estimators.assessment import METAMODEL, RARE_EVENT
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.output_analysis.metamodels import performance_errors, shrinkage_errors
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import checks_of, summary_rows
from ppl_sim.simulation.budget import check_budget, from_budget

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
    if study.common_seeds:
        study.common_seeds = False
        warn(
            "The plan is for runs that each have a seed of their own. It is rough, because the "
            "pilot's draws shared theirs."
        )
    check_choice("target", target, ("mean", "parametric_variance", "performance"))
    budget = check_budget(budget, 2 * _FEWEST_DRAWS)
    output, scenarios = only_output(study, output), selected("scenario", scenario, study.scenarios)
    replications = np.array([1])
    if target != "mean" and not study.deterministic:
        replications = np.arange(2, min(budget // _FEWEST_DRAWS, _MOST_REPLICATIONS) + 1)
    rows = summary_rows(tree)
    modelled = {
        name
        for name in scenarios
        if rows[name, output]["performance"].method in (METAMODEL, RARE_EVENT)
    }
    if target == "performance" and modelled == set(scenarios):
        replications = np.array([from_budget(budget, False, None).replications])
    variances = []
    for name in scenarios:
        if (sample := study.sample(name, output)) is None:
            raise PplSimError(
                f"{output_name(name, output)} has too few runs to plan from. Make a larger pilot."
            )
        if target == "mean":
            variances.append(np.array([mean_variance(sample)]))
        elif not sample.replicated:
            raise no_replications(
                f"Planning for {target.replace('parametric_', 'the parametric ')}"
            )
        elif target == "performance":
            draws = budget // replications
            errors = _end_errors(
                study, (name, output), sample, draws, replications, name in modelled
            )
            variances.append(errors**2 * draws)
        else:
            expected = study.expected(name, output)[sample.rows]
            variances.append(parametric_variances(sample, expected, np.maximum(replications, 2)))
    _warn_of_doubts(tree, output, scenarios, target)
    errors = np.sqrt(np.max(variances, axis=0) / (budget // replications))
    best, z = errors.argmin(), special.ndtri((1 + study.record.analyze.ci_prob) / 2)
    return Plan(int(budget // replications[best]), int(replications[best]), float(z * errors[best]))


def _end_errors(
    study: Runs,
    cell: tuple[str, str],
    sample: Sample,
    draws: Array,
    replications: Array,
    modelled: bool,
) -> Array:
    """The standard error of the ends of ``performance``, for each design."""
    if not modelled:
        errors, growth = shrinkage_errors(study, cell[0], sample), draws[:, None] / sample.draws
        return np.asarray(
            errors.at(growth, np.maximum(replications, 2)[:, None]).total[:, 1:].mean(axis=1)
        )
    (noise, sampling), population = performance_errors(study, *cell), len(study.population.order)
    variances = np.outer(sample.size / (draws * replications), noise**2)
    variances += np.outer(population / np.maximum(draws, population), sampling**2)
    return np.asarray(np.sqrt(variances[:, 1:]).mean(axis=1))


def _warn_of_doubts(tree: xr.DataTree, output: str, scenarios: list[str], target: str) -> None:
    kinds = ["tails"] if target == "mean" else ["tails", "replications", "rare_event"]
    for check in checks_of(tree):
        relevant = check.check in kinds and check.output == output and check.scenario in scenarios
        if relevant and not check.passed:
            warn(f"The plan is rough, because the pilot failed a check. {check.message}")
            return
