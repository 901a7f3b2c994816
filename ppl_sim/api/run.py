"""The whole job: fit, simulate, analyze."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.api.analyze import analyze, check_options
from ppl_sim.api.precision import Goal, until_precise
from ppl_sim.api.result import Result
from ppl_sim.core.memory import check_memory
from ppl_sim.core.options import Seed, resolve_seed
from ppl_sim.errors import PplSimError
from ppl_sim.io.results import PathLike
from ppl_sim.simulation.binding import Names, Scenarios, Simulator, checked_scenarios
from ppl_sim.simulation.budget import study_size
from ppl_sim.simulation.checkpoints.resumption import model_begun_with, stored_seed
from ppl_sim.simulation.checkpoints.store import opened
from ppl_sim.simulation.design import DEFAULT_DRAWS, available_draws
from ppl_sim.simulation.deterministic import is_deterministic
from ppl_sim.simulation.simulate import check_on_error, make_runs
from ppl_sim.simulation.supplied import posterior_tree
from ppl_sim.simulation.workers.scheduler import Execution


def run(
    model: Any,
    simulator: Simulator,
    *,
    draws: int | None = None,
    replications: int | None = None,
    budget: int | None = None,
    scenarios: Scenarios | None = None,
    names: Names | None = None,
    precision: float | Mapping[str, float] | None = None,
    max_runs: int | None = None,
    posterior: Any = None,
    method: str = "auto",
    chains: int = 4,
    proposal: str | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    extra_groups: str | Sequence[str] | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    ci_prob: float | None = None,
    ci_kind: str | None = None,
    intervals: str = "auto",
    performance: str = "corrected",
    batches: int = 10,
    metamodel: bool | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Result:
    """Fit a model, run a simulator at its posterior draws, and analyze the outputs.

    This is `fit`, `simulate` and `analyze` in turn.

    Parameters
    ----------
    model : pymc.Model, Candidates, or a list of these
        The models in a list are independent. It may be None if ``posterior`` is given and the
        simulator takes no streams.
    simulator : callable
        Asks for parameters, input streams, settings, ``rng`` and ``seed`` by argument name, and
        returns one or more outputs. See docs/simulators.md.
    draws : int, optional
        Parameter draws to simulate: 1000 by default, or all of a shorter ``posterior``. The fit
        samples enough for them to be close to independent.
    replications : int, optional
        Runs at each draw: 5 by default, or 1 for a `deterministic` simulator. Splitting the
        variance of any other needs at least 2.
    budget : int, optional
        The most runs to make in each scenario, in place of ``draws`` and ``replications``, which
        are then chosen for you. It is at least 40; a few hundred suit a slow simulator.
    scenarios : mapping, optional
        ``{name: {setting: value}}``. A setting is for an argument of the simulator or a
        ``pm.Data`` of the model. A value that is a PyMC ``.dist()`` or a SciPy distribution is a
        forecast, drawn once for each draw. All scenarios get the same draws and random numbers.
    names : mapping, optional
        ``{argument: variable}``, for arguments that are not named after their variables, as in
        ``{"effects": "1|g"}``.
    precision : float, or a mapping from outputs to floats, optional
        Add draws until the half-width of every ``mean`` is at most this fraction of it. ``draws``
        is then the number to start with, by default 200.
    max_runs : int, optional
        With ``precision``, the most runs in all scenarios together; by default a million.
    posterior : DataTree, Dataset, DataFrame, path, or list of paths, optional
        Draws to use in place of a fit. A path names an ArviZ netCDF file, a CmdStan CSV file or a
        table with one row per draw.
    method : str, default "auto"
        How to fit. "auto" draws exactly where there is a closed form, and samples the rest.
        "exact", "nuts", "importance" and "independence" insist on one route. "mle", "bootstrap"
        and "delta" are the frequentist baselines. See docs/posterior.md.
    chains : int, default 4
        The number of chains in the fit.
    proposal : {"t", "normal", "prior"}, optional
        For the methods "importance" and "independence". By default "t".
    sample_kwargs : mapping, optional
        Passed to ``pymc.sample``, as in ``{"target_accept": 0.99}``.
    extra_groups : str or list of str, optional
        Groups for ArviZ's LOO, predictive checks and prior plots: "all", or some of
        "log_likelihood", "log_prior", "prior", "prior_predictive" and "posterior_predictive".
    cores : int, optional
        Processes that make the runs. By default all cores are used, unless a short trial shows
        that the runs are too quick to gain from them.
    executor : distributed.Client or concurrent.futures.Executor, optional
        Makes the runs in place of local processes. See docs/scale.md.
    checkpoint : path, optional
        An SQLite file that keeps the fit, and the runs as they finish. The same call resumes from
        it, and a call for more draws or replications makes only the new runs.
    on_error : {"raise", "record"}, default "raise"
        "record" carries on past a run that raises, times out or crashes, and lists it in
        ``result.failures``.
    timeout : float, optional
        Seconds allowed for one call of the simulator.
    ci_prob : float, optional
        Probability of every interval. By default ArviZ's ``rcParams["stats.ci_prob"]``.
    ci_kind : {"eti", "hdi"}, optional
        Whether the intervals of the summary and of comparisons are equal-tailed or the shortest.
        By default ArviZ's ``rcParams["stats.ci_kind"]``.
    intervals : {"auto", "robust", "hierarchical", "clt", "batch_means"}, default "auto"
        For the mean and the variances. "auto" takes the first that suits an output: its metamodel,
        the bounds for a rare event, the hierarchical normal model, or the distribution-free
        "robust" intervals. The last two choices are the intervals of Muñoz's papers.
    performance : {"corrected", "percentile"}, default "corrected"
        The interval for the true expected output. "corrected" takes the simulation noise out.
        "percentile" leaves it in, as Zouaoui and Wilson (2001) do, and so is too wide.
    batches : int, default 10
        The number of batches, from 5 to 20, for ``intervals="batch_means"``.
    metamodel : bool, optional
        Whether to fit the expected output as a function of the parameters, which needs far fewer
        runs for the same accuracy. By default one is used for each output where it passes its
        checks. False never uses one, and True insists. See docs/methods.md.
    random_seed : int or Generator, optional
        Fixes the fit, the runs and the analysis. By default the checkpoint's is used, or else one
        is chosen. It is printed, and kept in ``result.settings``.
    progressbar : bool, default True
        Whether to show progress.

    Returns
    -------
    Result
        Print it for the findings, or call ``summary()`` for a table of them.

    Examples
    --------
    >>> import pymc as pm, ppl_sim as ps
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 20, 2)
    >>> result = ps.run(
    ...     model, lambda rate, rng: rng.poisson(rate), random_seed=1, progressbar=False
    ... )
    >>> print(f"{result.summary().estimate[0]:.0f}")
    10
    """
    # Whatever can be refused is refused before the sampling starts.
    analysis = check_options(ci_prob, intervals, performance, batches, metamodel, ci_kind)
    how = Execution(cores, executor, check_on_error(on_error), timeout, progressbar)
    if posterior is not None and (method != "auto" or proposal or sample_kwargs):
        raise PplSimError(
            "method=, proposal= and sample_kwargs= are for the fit, which posterior= skips. Pass "
            "one or the other."
        )
    if precision is None and max_runs is not None:
        raise PplSimError("max_runs= limits a run with precision=. Add that, or use draws=.")
    if precision is not None and budget is not None:
        raise PplSimError(
            "budget= fixes the number of runs, and precision= adds runs until it is met. Give one "
            "of them; max_runs= limits the second."
        )
    posterior = None if posterior is None else posterior_tree(posterior)
    available = None if posterior is None else available_draws(posterior)
    size = study_size(draws, replications, budget, is_deterministic(simulator), available)
    expected = size.draws or min(DEFAULT_DRAWS, available or DEFAULT_DRAWS)
    check_memory((1, expected, size.replications), analyzed=True)
    if posterior is None:
        from ppl_sim.api.stored_fit import check_study, stored_fit

        check_study(model, simulator, scenarios, names, analysis, method)
    model, add_groups = model_begun_with(checkpoint, model), None
    if extra_groups is not None:
        from ppl_sim.api.stored_fit import group_adder

        add_groups = group_adder(model, extra_groups, method)
    options = {
        "method": method,
        "chains": chains,
        "proposal": proposal,
        "sample_kwargs": sample_kwargs,
    }

    def study(draws: int | None, checkpoint: PathLike | None, seed: Seed) -> Result:
        source = posterior
        if source is None:
            with opened(checkpoint) as store:
                seed = stored_seed(store, seed)
                source = stored_fit(
                    store, model, draws or DEFAULT_DRAWS, seed, options, size.posterior, progressbar
                )
        with _keeping(source if posterior is None else None, "fit", "posterior="):
            if add_groups:
                seed = resolve_seed(seed) if isinstance(seed, np.random.Generator) else seed
                add_groups(source, seed)
            runs = make_runs(
                source,
                simulator,
                how,
                model=model,
                draws=draws,
                replications=size.replications,
                scenarios=scenarios,
                names=names,
                checkpoint=checkpoint,
                random_seed=seed,
            )
        with _keeping(runs, "runs", "ps.analyze"):
            return analyze(runs, **asdict(analysis), progressbar=progressbar)

    if precision is None:
        return study(size.draws, checkpoint, random_seed)
    per_draw = size.replications * len(checked_scenarios(scenarios))
    goal = Goal.of(precision, max_runs, size.draws, per_draw, available)
    seed = None if random_seed is None else resolve_seed(random_seed)
    with tempfile.TemporaryDirectory(prefix="ppl-sim-") as folder:
        path = checkpoint or Path(folder, "stages.sqlite")
        return until_precise(lambda count: study(count, path, seed), goal)


@contextmanager
def _keeping(tree: xr.DataTree | None, what: str, taker: str) -> Iterator[None]:
    """An error takes what was finished before it along, so that a caller need not make it again."""
    try:
        yield
    except Exception as error:
        if tree is not None:
            vars(error)["tree"] = tree
            error.add_note(f"This error's `tree` holds the {what}, which {taker} takes.")
        raise
