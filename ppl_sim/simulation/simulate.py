"""The simulate step."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.design import Design
from ppl_sim.core.groups import (
    FAILURE_COLUMNS,
    POPULATION,
    SCORES,
    groups_of,
    simulation_group,
)
from ppl_sim.core.memory import check_memory
from ppl_sim.core.options import Seed, check_choice, check_draws
from ppl_sim.core.record import SimulateRecord
from ppl_sim.errors import PplSimError
from ppl_sim.io.results import PathLike
from ppl_sim.simulation.binding import Names, Scenarios, Simulator
from ppl_sim.simulation.budget import replications_of
from ppl_sim.simulation.checkpoints.resumption import (
    earlier_positions,
    model_begun_with,
    resumed,
    stored_seed,
)
from ppl_sim.simulation.checkpoints.store import opened
from ppl_sim.simulation.design import build_design
from ppl_sim.simulation.deterministic import is_deterministic
from ppl_sim.simulation.forecasts import described, forecast_values
from ppl_sim.simulation.introspection.hashing import digest
from ppl_sim.simulation.job import Array
from ppl_sim.simulation.ledger import Ledger
from ppl_sim.simulation.population import population_size, scores_group, write_population
from ppl_sim.simulation.preparation import Preparation
from ppl_sim.simulation.seeds import check_distinct_seeds
from ppl_sim.simulation.supplied import posterior_tree
from ppl_sim.simulation.table_columns import SET_ASIDE, Offering
from ppl_sim.simulation.workers.scheduler import Execution, execute


def simulate(
    posterior: Any,
    simulator: Simulator,
    *,
    model: Any = None,
    draws: int | None = None,
    replications: int | None = None,
    scenarios: Scenarios | None = None,
    names: Names | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataTree:
    """Run a simulator several times at each of many posterior draws (Zouaoui and Wilson 2001).

    For a given ``random_seed`` the outputs are the same to the bit, however the runs are made.

    Parameters
    ----------
    posterior : DataTree, Dataset, DataFrame, path, or list of paths
        Any ArviZ tree, its ``posterior`` group, or a table with one row per draw. A path names an
        ArviZ netCDF file, a CmdStan CSV file or a table.
    simulator : callable
        Asks for parameters, input streams, settings, ``rng`` and ``seed`` by argument name, and
        returns one or more outputs. See docs/simulators.md.
    model : pymc.Model, Candidates, or a list of these, optional
        The one that was fitted. Input streams need it, and so do settings for a ``pm.Data``. If it
        has been changed since, the streams and Deterministics follow the change.
    draws : int, optional
        Posterior draws to simulate, spread evenly over the chains. By default 1000, or all there
        are if fewer. No draw is used twice.
    replications : int, optional
        Runs at each draw: 5 by default, or 1 for a `deterministic` simulator. Splitting the
        variance of any other needs at least 2.
    scenarios : mapping, optional
        ``{name: {setting: value}}``. All scenarios get the same draws and random numbers. A
        value that is a PyMC ``.dist()`` or a SciPy distribution is a forecast, drawn once per draw.
    names : mapping, optional
        ``{argument: variable}``, for arguments that are not named after their variables, as in
        ``{"effects": "1|g"}``.
    cores : int, optional
        Processes to use. By default all, unless a short trial shows the runs too quick to gain.
    executor : distributed.Client or concurrent.futures.Executor, optional
        Makes the runs in place of local processes. See docs/scale.md.
    checkpoint : path, optional
        An SQLite file that keeps runs as they finish. The same call resumes from it, and a call
        for more draws or replications makes only the new runs.
    on_error : {"raise", "record"}
        "record" carries on past a run that raises, times out or crashes, and lists it in the
        tree's ``failures``.
    timeout : float, optional
        Seconds allowed for one call of the simulator.
    random_seed : int or Generator, optional
        By default the checkpoint's, or else one is chosen. It is recorded in the tree.
    progressbar : bool, default True

    Returns
    -------
    DataTree
        The posterior's groups, ``parameters`` (the draws used) and ``simulation`` (one variable
        per output, with dimensions scenario, draw and replication). docs/files.md describes the
        groups ``scores`` and ``population``, which are for the metamodel.

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> posterior = pd.DataFrame({"rate": [1.8, 2.0, 2.3, 2.1]})
    >>> runs = ps.simulate(posterior, lambda rate, rng: rng.poisson(rate), progressbar=False)
    >>> runs["simulation"]["y"].shape
    (1, 4, 5)
    """
    how = Execution(cores, executor, check_on_error(on_error), timeout, progressbar)
    return make_runs(
        posterior_tree(posterior),
        simulator,
        how,
        model=model_begun_with(checkpoint, model),
        draws=draws,
        replications=replications,
        scenarios=scenarios,
        names=names,
        checkpoint=checkpoint,
        random_seed=random_seed,
    )


def check_on_error(on_error: str) -> str:
    return check_choice("on_error", on_error, ("raise", "record"))


def make_runs(
    posterior: xr.DataTree,
    simulator: Simulator,
    how: Execution,
    *,
    model: Any = None,
    draws: int | None,
    replications: int | None,
    scenarios: Scenarios | None = None,
    names: Names | None = None,
    checkpoint: PathLike | None = None,
    random_seed: Seed,
) -> xr.DataTree:
    """`simulate`, for the parts of the package that have already settled how runs are made.

    ``posterior`` comes from a fit, or from `posterior_tree`. It is left as it is.
    """
    replications, timeout = replications_of(replications, is_deterministic(simulator)), how.timeout
    tree = groups_of(posterior, without=[SET_ASIDE, SCORES, POPULATION])
    offering = Offering.of(posterior, simulator, names, model)
    if draws is not None:
        check_memory((1, check_draws(draws), replications))

    with opened(checkpoint) as store:
        seed = stored_seed(store, random_seed)

        def offered(count: int | None, earlier: Array | None) -> tuple[Design, Scenarios]:
            design, settled = build_design(tree, count, scenarios, seed, earlier)
            return replace(design, parameters=offering.at(design.positions)), settled

        design, settled = offered(draws, earlier_positions(store, offering))
        forecasts = forecast_values(design.forecasts)
        ready = Preparation(tree, design.parameters, forecasts, simulator, model, settled, names)
        job, data_digests = ready.job(seed, how.on_error != "record"), ready.data_digests()
        warn_of_failures(doubts := ready.checks())
        check_memory((len(job.bindings), job.draws, replications), 1 + job.score_width)
        population = design
        if (size := population_size(tree, design, ready.used)) > design.draws:
            population, _ = offered(size, design.positions)
            write_population(tree, population, ready.used)
        if job.score_width:
            tree[f"{POPULATION}/streams"] = ready.stream_coordinates(job, population)
        if any("seed" in binding.reserved for binding in job.bindings):
            check_distinct_seeds(job.draws, replications)
        ledger = Ledger(job, replications)
        with resumed(store, ledger, design, model, timeout):
            checks = execute(
                ledger,
                ready.values,
                how,
                lambda outcome: store.add(outcome, job, timeout) if store else None,
            )

    if not ledger.outputs:
        raise PplSimError(
            f"Every run failed, the first with {ledger.failures[min(ledger.failures)]}"
        )
    design.write(tree)
    tree["simulation"] = simulation_group(ledger.outputs, [b.scenario for b in job.bindings])
    if job.score_width:
        tree[SCORES] = scores_group(job, ledger.scores, tree["simulation"].to_dataset())
    if ledger.failures:
        tree["failures"] = _failures_group(ledger)
    SimulateRecord(
        random_seed=seed,
        parameters=ready.used,
        draws=job.draws,
        replications=replications,
        scenarios={b.scenario: described(b.settings) for b in job.bindings},
        settings_digest={b.scenario: digest(described(b.settings)) for b in job.bindings},
        simulator=getattr(simulator, "__name__", type(simulator).__name__),
        on_error=how.on_error or "raise",
        timeout=timeout,
        checks=[*doubts, *checks],
        names=dict(names or {}),
        arguments=ready.arguments(),
        data_digests=data_digests,
        deterministic=ready.deterministic,
    ).write(tree)
    warn_of_failures(checks)
    return tree


def _failures_group(ledger: Ledger) -> xr.Dataset:
    job = ledger.job
    rows = [
        (
            job.bindings[scenario].scenario,
            draw,
            replication,
            job.seeds.integer(draw, replication),
            message,
        )
        for (scenario, first, replication), message in sorted(ledger.failures.items())
        for draw in range(first, min(first + job.stride, job.draws))
    ]
    kinds = object, int, int, int, object
    columns = zip(FAILURE_COLUMNS, zip(*rows, strict=True), kinds, strict=True)
    return xr.Dataset({name: ("failure", np.array(values, kind)) for name, values, kind in columns})
