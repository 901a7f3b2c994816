"""The analyze step."""

import json
from dataclasses import asdict
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.base import Check, warn_of_failures
from ppl_sim.checks.convergence import convergence_checks
from ppl_sim.checks.outputs import (
    ALARM,
    Evidence,
    missing_check,
    output_checks,
    output_name,
    weightless_check,
)
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.assessment import INTERVALS, PERFORMANCE, Options, as_frequentist, assess
from ppl_sim.estimators.regression import Regression
from ppl_sim.gathering import Gathering
from ppl_sim.io.results import FORMAT, FORMAT_VERSION
from ppl_sim.io.runs import Columns, tree_from_array, tree_from_table
from ppl_sim.layout import (
    ANALYSIS_GROUPS,
    FREQUENTIST,
    design_settings,
    groups_of,
    record,
    settings_of,
)
from ppl_sim.options import (
    MIN_DRAWS,
    Seed,
    Step,
    check_choice,
    check_count,
    generator,
    resolve_ci_prob,
    resolve_seed,
)
from ppl_sim.result import Result
from ppl_sim.runs import Runs

_PACKAGES = ("ppl_sim", "pymc", "pytensor", "nutpie", "arviz", "xarray", "numpy", "scipy", "pandas")


def analyze(
    runs: Any,
    *,
    ci_prob: float | None = None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
    random_seed: Seed = None,
    draw: str | None = None,
    outputs: Columns = None,
    parameters: Columns = None,
    scenario: str | None = None,
    replication: str | None = None,
    families: Columns = None,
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
    random_seed : int or Generator, optional
        By default the seed of the runs if they have one; otherwise one is chosen and recorded.
    draw, outputs, parameters, scenario, replication, families : str or list of str, optional
        The columns of a table; the first two are required for one. Naming the parameters makes
        ``performance`` more accurate. ``families`` hold each draw's candidate for an input.
        Columns named ``scenario`` and ``replication`` are taken for those unless named otherwise,
        and one named ``log_weight`` always for importance weights.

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
    options = check_options(ci_prob, intervals, performance, batches)
    tree = _as_tree(runs, draw, outputs, parameters, scenario, replication, families)
    earlier = settings_of(tree)
    if random_seed is None:
        random_seed = design_settings(tree).get("random_seed")
    seed = resolve_seed(random_seed)

    view = Runs(tree)
    check_intervals(options, candidates=view.families is not None)
    found = Gathering(view)
    if "fit" not in earlier and "posterior" in tree.children and _is_mcmc(tree):
        found.checks += convergence_checks(tree, longer="Sample longer chains")
    for name in view.scenarios:
        _analyze_scenario(view, name, options, seed, found)
    if not found.assessed and view.log_weights is None:
        raise PplSimError(
            f"No output has runs at {MIN_DRAWS} or more draws (there are {len(view.order)} draws "
            "in all), and the variance between draws needs that many. Use some hundreds of draws, "
            "and check that the runs are not all NaN."
        )

    # Earlier steps have already warned of their own checks.
    inherited = [Check(*row) for step in earlier.values() for row in step.get("checks", [])]
    draws = tree["simulation"].to_dataset()["draw"].values
    for name, group in found.groups(draws, inherited).items():
        tree[name] = group
    record(tree, "analyze", random_seed=seed, **asdict(options))
    tree.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, versions=_versions())
    warn_of_failures(found.checks)
    return Result(tree)


def check_options(
    ci_prob: float | None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
) -> Options:
    if not 5 <= check_count("batches", batches) <= 20:
        raise PplSimError(f"batches must be from 5 to 20; got {batches}.")
    return Options(
        resolve_ci_prob(ci_prob),
        check_choice("intervals", intervals, INTERVALS),
        check_choice("performance", performance, PERFORMANCE),
        int(batches),
    )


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


def _is_mcmc(tree: xr.DataTree) -> bool:
    """A bare table of draws has no chains to compare; the dependence check covers it."""
    return "sample_stats" in tree.children or tree["posterior"].sizes.get("chain", 1) > 1


def _analyze_scenario(
    view: Runs, scenario: str, options: Options, seed: int, found: Gathering
) -> None:
    matrix, names = view.parameters(scenario)
    varies = any(
        np.any(np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1))
        for y in (view.array(scenario, output) for output in view.outputs)
    )
    alarm = ALARM / (len(view.scenarios) * len(view.outputs))
    shared: Regression | None = None
    for output in view.outputs:
        found.checks.append(
            missing_check(scenario, output, view.array(scenario, output), matrix, names)
        )
        if (sample := view.sample(scenario, output)) is None:
            if view.log_weights is not None:
                found.checks.append(weightless_check(scenario, output))
            continue
        if sample.draws < len(matrix):
            regression = Regression(matrix[sample.rows], sample.weights)
        else:
            regression = shared = shared or Regression(matrix, sample.weights)
        # Every output gets the same random numbers, so none depends on which others there are.
        result = assess(sample, regression, generator(seed, Step.ANALYZE), options)
        if view.method in FREQUENTIST:
            steps = None if view.steps is None else view.steps[sample.rows]
            result = as_frequentist(result, sample, view.method, steps, view.axes, options.ci_prob)
        found.add(scenario, output, view.order[sample.rows], result)
        evidence = Evidence(
            output_name(scenario, output),
            sample,
            result.components,
            result.normal_fit,
            result.rows["mean"].method,
            options.ci_prob,
            alarm,
            varies,
            view.method,
        )
        found.checks += output_checks(scenario, output, evidence)


@cache
def _versions() -> str:
    versions = {"python": python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return json.dumps(versions)
