"""The analyze step."""

import json
from collections.abc import Callable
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
from ppl_sim.core.groups import ANALYSIS_GROUPS, COMMON_SEEDS, SAMPLE_DIMS, groups_of, labels_of
from ppl_sim.core.options import (
    MIN_DRAWS,
    Seed,
    check_choice,
    check_count,
    check_flag,
    resolve_ci_kind,
    resolve_ci_prob,
    resolve_seed,
)
from ppl_sim.core.progress import progress_bar
from ppl_sim.core.record import AnalyzeRecord, Record
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.assessment import INTERVALS, PERFORMANCE, Options
from ppl_sim.estimators.mcse import Shortfall
from ppl_sim.io.results import FORMAT, FORMAT_VERSION
from ppl_sim.io.runs import ColumnNames, tree_from_array, tree_from_table
from ppl_sim.output_analysis.arrays import arrays_of, folded
from ppl_sim.output_analysis.assessing import Assessor
from ppl_sim.output_analysis.result_groups import ResultGroups
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.simulation.population import add_population

_PACKAGES = ("ppl_sim", "pymc", "pytensor", "nutpie", "arviz", "xarray", "numpy", "scipy", "pandas")
_PATIENCE = 10  # seconds


def analyze(
    runs: Any,
    *,
    ci_prob: float | None = None,
    ci_kind: str | None = None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
    metamodel: bool | None = None,
    deterministic: bool | None = None,
    common_seeds: bool | None = None,
    random_seed: Seed = None,
    draw: str | None = None,
    outputs: ColumnNames = None,
    parameters: ColumnNames = None,
    scenario: str | None = None,
    replication: str | None = None,
    families: ColumnNames = None,
    progressbar: bool = True,
) -> Result:
    """Split each output's variance into parametric and stochastic parts, with intervals.

    Parameters
    ----------
    runs : DataTree, array or DataFrame
        A tree from `simulate`, a draws x replications array in which NaN is a missing run, or a
        table with one row per run.
    ci_prob : float, optional
        Probability of every interval. By default ArviZ's ``rcParams["stats.ci_prob"]``.
    ci_kind : {"eti", "hdi"}, optional
        Whether the intervals of the summary and of comparisons are equal-tailed or the shortest.
        By default ArviZ's ``rcParams["stats.ci_kind"]``.
    intervals : {"auto", "robust", "hierarchical", "clt", "batch_means"}
        For the mean and the variances. "auto" takes the first that suits an output: its metamodel,
        the bounds for a rare event, the hierarchical normal model, or the distribution-free
        "robust" intervals. The last two choices are the intervals of Muñoz's papers.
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
    common_seeds : bool, optional
        True if replication j had the same seed at every draw, as in most simulation tools. The
        runs are then analyzed as a crossed layout. By default a table's column ``seed`` tells.
    random_seed : int or Generator, optional
        By default the seed of the runs if they have one; otherwise one is chosen and recorded.
    draw, outputs, parameters, scenario, replication, families : str or list of str, optional
        The columns of a table; the first two are required for one. Naming the parameters makes
        ``performance`` more accurate. ``families`` hold each draw's candidate for an input.
        Columns named ``scenario`` and ``replication`` are taken for those unless named otherwise,
        and one named ``log_weight`` always for importance weights. ``draw`` may hold the draws'
        numbers, or the values of a parameter.
    progressbar : bool, default True
        Whether to show one, if the analysis takes more than ten seconds.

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
    options = check_options(ci_prob, intervals, performance, batches, metamodel, ci_kind)
    if common_seeds is not None:
        common_seeds = check_flag("common_seeds", common_seeds)
    tree = _as_tree(runs, common_seeds, draw, outputs, parameters, scenario, replication, families)
    record = Record(tree)
    if random_seed is None and record.runs:
        random_seed = record.runs.random_seed
    seed = resolve_seed(random_seed)
    if deterministic is None:
        deterministic = record.deterministic or bool(record.runs and record.runs.deterministic)
    settings = AnalyzeRecord(
        random_seed=seed,
        deterministic=check_flag("deterministic", deterministic),
        common_seeds=_has_common_seeds(tree, common_seeds, options),
        **asdict(options),
    )
    settings.write(tree)

    study, doubts = Runs(tree), []
    cell = first_that_varies(study)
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
    pairs = len(study.scenarios) * len(study.outputs)
    with progress_bar(pairs, progressbar, "Analyzing", unit="output", delay=_PATIENCE) as bar:
        for name in study.scenarios:
            analyze_scenario(study, name, options, bool(cell), found, bar.update)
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
    # Earlier steps have warned of their own.
    warn_of_failures(folded(found.checks, arrays_of(tree).values()))
    return Result(tree)


def check_options(
    ci_prob: float | None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
    metamodel: bool | None = None,
    ci_kind: str | None = None,
) -> Options:
    if not 5 <= check_count("batches", batches) <= 20:
        raise PplSimError(f"batches must be from 5 to 20; got {batches}.")
    options = Options(
        resolve_ci_prob(ci_prob),
        check_choice("intervals", intervals, INTERVALS),
        check_choice("performance", performance, PERFORMANCE),
        int(batches),
        None if metamodel is None else check_flag("metamodel", metamodel),
        resolve_ci_kind(ci_kind),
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


def _has_common_seeds(tree: xr.DataTree, said: bool | None, options: Options) -> bool:
    """Seeds that were only found to be common give way to a choice of intervals."""
    record, allowed = Record(tree), options.intervals in ("auto", "robust")
    if said is None:
        marked = "simulation" in tree.children and COMMON_SEEDS in tree["simulation"].attrs
        return allowed and (marked or record.common_seeds)
    if said and record.simulate:
        raise PplSimError(
            "common_seeds=True is for runs that were made elsewhere. These were given a seed for "
            "each draw and replication. If the simulator ignores those, have it take `rng` or "
            "`seed`; or pass its runs as a table."
        )
    if said and not allowed:
        raise PplSimError(
            f"intervals={options.intervals!r} takes every run to have a seed of its own. With "
            "common_seeds=True, leave it out."
        )
    return said


def _as_tree(runs: Any, common_seeds: bool | None, *columns: Any) -> xr.DataTree:
    if isinstance(runs, pd.DataFrame):
        return tree_from_table(runs, *columns, common_seeds=common_seeds)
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


def first_that_varies(study: Runs) -> tuple[str, str] | None:
    """A scenario and an output whose replications differ."""
    for cell in product(study.scenarios, study.outputs):
        y = study.array(*cell)
        if np.any(np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)):
            return cell
    return None


def analyze_scenario(
    study: Runs,
    scenario: str,
    options: Options,
    varies: bool,
    found: ResultGroups,
    step: Callable[[], Any] = lambda: None,
) -> None:
    assessor = Assessor(study, scenario)
    alarm = ALARM / (len(study.scenarios) * len(study.outputs))
    for output in study.outputs:
        step()
        y = study.array(scenario, output)
        found.checks.append(missing_check(scenario, output, y, assessor.parameters, assessor.names))
        if (sample := study.sample_of(y)) is None:
            if study.log_weights is not None:
                source = PROPOSAL if study.record.fit else SUPPLIED
                name = output_name(scenario, output)
                found.checks.append(weightless_check(scenario, output, name, source))
            continue
        result, choice, event = assessor.of(sample, y, output)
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
            study.design.kind,
            Shortfall.of(result.errors, 2 * result.rows["performance"].estimate.half_width),
            choice,
            bool(options.metamodel),
            event,
            study.deterministic,
            study.has_inputs(scenario),
            study.common_seeds,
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
