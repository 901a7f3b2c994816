"""The analyze step."""

import json
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from itertools import product
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.api.result import Result
from ppl_sim.checks.convergence import convergence_checks
from ppl_sim.checks.outputs import (
    ALARM,
    Subject,
    missing_check,
    output_checks,
    output_name,
    randomness_check,
)
from ppl_sim.checks.weights import (
    PROPOSAL,
    SUPPLIED,
    unused_weight_checks,
    weight_checks,
    weightless_check,
)
from ppl_sim.core.check import Check, warn_of_failures
from ppl_sim.core.groups import ANALYSIS_GROUPS, SAMPLE_DIMS, groups_of, labels_of
from ppl_sim.core.options import (
    MIN_DRAWS,
    Seed,
    Step,
    check_choice,
    check_count,
    check_flag,
    generator,
    resolve_ci_prob,
    resolve_seed,
)
from ppl_sim.core.record import AnalyzeRecord, Record
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.assessment import INTERVALS, PERFORMANCE, Options, as_frequentist, assess
from ppl_sim.estimators.mcse import Shortfall
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.io.results import FORMAT, FORMAT_VERSION
from ppl_sim.io.runs import ColumnNames, tree_from_array, tree_from_table
from ppl_sim.output_analysis.metamodels import UNASKED, Metamodels, event_in
from ppl_sim.output_analysis.result_groups import ResultGroups
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.simulation.population import add_population

_PACKAGES = ("ppl_sim", "pymc", "pytensor", "nutpie", "arviz", "xarray", "numpy", "scipy", "pandas")


def analyze(
    runs: Any,
    *,
    ci_prob: float | None = None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
    metamodel: bool | None = None,
    deterministic: bool | None = None,
    random_seed: Seed = None,
    draw: str | None = None,
    outputs: ColumnNames = None,
    parameters: ColumnNames = None,
    scenario: str | None = None,
    replication: str | None = None,
    families: ColumnNames = None,
) -> Result:
    """Split each output's variance into parametric and stochastic parts, with intervals.

    Parameters
    ----------
    runs : DataTree, array or DataFrame
        A tree from `simulate`, a draws x replications array in which NaN is a missing run, or a
        table with one row per run.
    ci_prob : float, optional
        Probability of every interval. By default ArviZ's ``rcParams["stats.ci_prob"]``.
    intervals : {"auto", "robust", "hierarchical", "clt", "batch_means"}
        For the mean and the variances. "auto" uses the hierarchical normal model for outputs that
        it fits, and the distribution-free "robust" intervals for the rest. The last two are the
        intervals of Muñoz's papers.
    performance : {"corrected", "percentile"}
        "corrected" takes the simulation noise out. "percentile" is the interval of Zouaoui and
        Wilson (2001), which leaves it in and so is too wide.
    batches : int, default 10
        From 5 to 20, for "batch_means".
    metamodel : bool, optional
        Whether to fit the expected output as a function of the parameters, which needs far fewer
        runs for the same accuracy. By default one is used for each output where it passes its
        checks. False never uses one, and True insists. See docs/methods.md.
    deterministic : bool, optional
        True if the simulator has no randomness, so that one run at each draw is enough. By
        default it is True for a simulator that was wrapped in `deterministic`.
    random_seed : int or Generator, optional
        By default the seed of the runs if they have one; otherwise one is chosen and recorded.
    draw, outputs, parameters, scenario, replication, families : str or list of str, optional
        The columns of a table; the first two are required for one. Naming the parameters makes
        ``performance`` more accurate. ``families`` hold each draw's candidate for an input.
        Columns named ``scenario`` and ``replication`` are taken for those unless named otherwise,
        and one named ``log_weight`` always for importance weights. ``draw`` may hold the draws'
        numbers, or the values of a parameter.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, ppl_sim as ps
    >>> rng = np.random.default_rng(0)
    >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
    >>> summary = ps.analyze(y, random_seed=0).summary().set_index("quantity")
    >>> print(f"{summary.estimate['parametric_share']:.1f}")
    0.5
    """
    options = check_options(ci_prob, intervals, performance, batches, metamodel)
    tree = _as_tree(runs, draw, outputs, parameters, scenario, replication, families)
    record = Record(tree)
    if random_seed is None and record.runs:
        random_seed = record.runs.random_seed
    seed = resolve_seed(random_seed)
    if deterministic is None:
        deterministic = record.deterministic or bool(record.runs and record.runs.deterministic)
    settings = AnalyzeRecord(
        random_seed=seed,
        deterministic=check_flag("deterministic", deterministic),
        **asdict(options),
    )
    settings.write(tree)

    study, doubts = Runs(tree), []
    cell = _first_that_varies(study)
    if deterministic and cell:
        replace(settings, deterministic=False).write(tree)
        study, doubts = Runs(tree), [randomness_check(*cell)]
    check_intervals(options, candidates=study.families is not None)
    if options.metamodel and not (study.used or study.design.forecasts):
        raise PplSimError(
            "metamodel=True needs the parameters at each draw, and these runs have none. Analyze "
            "a table, and name its parameter columns with parameters=."
        )
    if options.wants_metamodel:
        add_population(tree, study.design, study.used)
    found = ResultGroups(study, doubts)
    if not record.fit:
        found.checks += _supplied_checks(tree, study)
    for name in study.scenarios:
        _analyze_scenario(study, name, options, seed, bool(cell), found)
    if not found.assessed and study.log_weights is None:
        raise PplSimError(
            f"No output has runs at {MIN_DRAWS} or more draws (there are {len(study.order)} draws "
            "in all), and the variance between draws needs that many. Use some hundreds of draws, "
            "and check that the runs are not all NaN."
        )

    draws = tree["simulation"].to_dataset()["draw"].values
    for name, group in found.groups(draws, record.checks).items():
        tree[name] = group
    tree.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, versions=_versions())
    warn_of_failures(found.checks)  # earlier steps have warned of their own
    return Result(tree)


def check_options(
    ci_prob: float | None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
    metamodel: bool | None = None,
) -> Options:
    if not 5 <= check_count("batches", batches) <= 20:
        raise PplSimError(f"batches must be from 5 to 20; got {batches}.")
    options = Options(
        resolve_ci_prob(ci_prob),
        check_choice("intervals", intervals, INTERVALS),
        check_choice("performance", performance, PERFORMANCE),
        int(batches),
        None if metamodel is None else check_flag("metamodel", metamodel),
    )
    if options.metamodel and not options.wants_metamodel:
        raise PplSimError(
            f"intervals={intervals!r} and performance={performance!r} leave nothing for "
            "metamodel=True to estimate. Leave out one of the three."
        )
    return options


def check_intervals(options: Options, candidates: bool) -> None:
    if candidates and options.intervals == "hierarchical":
        raise PplSimError(
            "The hierarchical normal model has no term for the choice between candidates. Use "
            'intervals="auto".'
        )


def _as_tree(runs: Any, *columns: Any) -> xr.DataTree:
    if isinstance(runs, pd.DataFrame):
        return tree_from_table(runs, *columns)
    if any(column is not None for column in columns):
        raise PplSimError(
            "draw=, outputs= and the like name the columns of a "
            f"DataFrame, but the runs are a {type(runs).__name__}. Leave them out."
        )
    if isinstance(runs, Result):
        runs = runs.tree
    if isinstance(runs, xr.DataTree):
        return groups_of(runs, without=ANALYSIS_GROUPS)
    return tree_from_array(runs)


def _supplied_checks(tree: xr.DataTree, study: Runs) -> list[Check]:
    """Of draws that no fit of ours has checked."""
    checks = []
    if "posterior" in tree.children:
        # A bare table of draws has no chains to compare; the dependence check covers it.
        if "sample_stats" in tree.children or tree["posterior"].sizes.get("chain", 1) > 1:
            checks += convergence_checks(tree, supplied=True)
        if study.log_weights is None:
            groups = [tree[x].to_dataset() for x in ("posterior", "sample_stats") if x in tree]
            scalars = {
                label: group[name].values.ravel()
                for group in groups
                for label, name in labels_of(group).items()
                if set(group[name].dims) == set(SAMPLE_DIMS)
            }
            checks += unused_weight_checks(scalars, taken=study.used)
    if study.log_weights is not None:
        checks += weight_checks(study.log_weights, source=SUPPLIED)
    return checks


def _first_that_varies(study: Runs) -> tuple[str, str] | None:
    """A scenario and an output whose replications differ."""
    for cell in product(study.scenarios, study.outputs):
        y = study.array(*cell)
        if np.any(np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)):
            return cell
    return None


def _analyze_scenario(
    study: Runs, scenario: str, options: Options, seed: int, varies: bool, found: ResultGroups
) -> None:
    matrix, names = study.parameters(scenario)
    metamodels = Metamodels(study)
    alarm = ALARM / (len(study.scenarios) * len(study.outputs))
    design = study.design
    shared: Regression | None = None
    for output in study.outputs:
        y = study.array(scenario, output)
        found.checks.append(missing_check(scenario, output, y, matrix, names))
        if (sample := study.sample_of(y)) is None:
            if study.log_weights is not None:
                source = PROPOSAL if study.record.fit else SUPPLIED
                name = output_name(scenario, output)
                found.checks.append(weightless_check(scenario, output, name, source))
            continue
        if sample.draws < len(matrix):
            regression = Regression(matrix[sample.rows], sample.weights)
        else:
            regression = shared = shared or Regression(matrix, sample.weights)
        # Every output gets the same random numbers, so none depends on which others there are.
        choice = metamodels.of(sample, y, scenario) if options.wants_metamodel else UNASKED
        event = event_in(study, sample)
        result = assess(sample, regression, choice, event, generator(seed, Step.ANALYZE), options)
        if design.kind.frequentist:
            steps = None if study.steps is None else study.steps[sample.rows]
            result = as_frequentist(
                result, sample, design.kind, steps, design.delta_axes, options.ci_prob
            )
        found.add(scenario, output, study.order[sample.rows], result)
        subject = Subject(
            output_name(scenario, output),
            sample,
            result.components,
            result.normal_fit,
            result.uses_normal_model,
            options.ci_prob,
            alarm,
            varies,
            design.kind,
            Shortfall.of(result.errors, 2 * result.rows["performance"].estimate.half_width),
            choice,
            bool(options.metamodel),
            event,
            study.deterministic,
            study.has_inputs(scenario),
        )
        found.checks += output_checks(scenario, output, subject)


@cache
def _versions() -> str:
    versions = {"python": python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return json.dumps(versions)
