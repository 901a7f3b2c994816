"""The simulate step."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.checks.base import warn_of_failures
from ppl_sim.errors import PplSimError
from ppl_sim.io.results import PathLike
from ppl_sim.layout import (
    FAILURE_COLUMNS,
    labels_of,
    observed_names,
    record,
    settings_of,
    simulation_group,
)
from ppl_sim.options import Seed, check_count, check_draws, resolve_seed
from ppl_sim.simulation.binding import Scenarios, Simulator, warn_of_near_misses
from ppl_sim.simulation.checkpoint import Checkpoint, opened
from ppl_sim.simulation.execution import Execution, execute
from ppl_sim.simulation.fingerprint import ORDER, simulator_fingerprint
from ppl_sim.simulation.forecasting import described, draw_forecasts, forecast_values
from ppl_sim.simulation.hashing import digest
from ppl_sim.simulation.job import Job
from ppl_sim.simulation.ledger import Ledger, check_memory
from ppl_sim.simulation.preparing import prepare, stale_checks
from ppl_sim.simulation.seeds import check_distinct_seeds
from ppl_sim.simulation.selection import choose, drawn_group, posterior_tree, select


def simulate(
    posterior: Any,
    simulator: Simulator,
    *,
    model: Any = None,
    draws: int | None = None,
    replications: int = 5,
    scenarios: Scenarios | None = None,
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
    posterior : DataTree, Dataset or DataFrame
        Any ArviZ tree, its ``posterior`` group, or a table with one row per draw.
    simulator : callable
        Asks for parameters, input streams, settings, ``rng`` and ``seed`` by argument name, and
        returns one or more outputs. See docs/simulators.md.
    model : pymc.Model, Candidates, or a list of these, optional
        The one that was fitted. Input streams need it.
    draws : int, optional
        Posterior draws to simulate, spread evenly over the chains. By default 1000, or all there
        are if fewer. No draw is used twice.
    replications : int, default 5
        Runs at each draw. Splitting the variance needs at least 2.
    scenarios : mapping, optional
        ``{name: {setting: value}}``. All scenarios get the same draws and random numbers. A
        value that is a PyMC ``.dist()`` or a SciPy distribution is a forecast, drawn once per draw.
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
        per output, with dimensions scenario, draw and replication).

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> posterior = pd.DataFrame({"rate": [1.8, 2.0, 2.3, 2.1]})
    >>> runs = ps.simulate(posterior, lambda rate, rng: rng.poisson(rate), progressbar=False)
    >>> runs["simulation"]["y"].shape
    (1, 4, 5)
    """
    how = Execution(cores, executor, on_error, timeout, progressbar)
    replications = check_count("replications", replications)
    tree = posterior_tree(posterior)
    source = drawn_group(tree)
    fit = settings_of(tree).get("fit", {})
    independent = fit.get("independent", False)
    if draws is not None:
        check_memory((1, check_draws(draws), replications))

    with opened(checkpoint) as store:
        seed = stored_seed(store, random_seed)
        earlier = store.get_json("selection") if store and store.has_runs else None
        sizes = source.sizes["chain"], source.sizes["draw"]
        if store and earlier:
            _check_same_draws(store, source, earlier)
        chosen = choose(sizes, draws, independent, earlier and earlier["positions"])
        parameters = select(source, chosen)
        scenarios, forecasts = draw_forecasts(scenarios, seed, chosen.shape[1], fit.get("method"))
        job, values, used = prepare(
            parameters,
            simulator,
            model,
            scenarios,
            seed,
            observed=observed_names(tree),
            stop_at_failure=on_error == "raise",
            forecasts=forecast_values(forecasts),
        )
        warn_of_near_misses(simulator, labels_of(parameters), job.bindings)
        warn_of_failures(stale := stale_checks(model, job.bindings))
        check_memory((len(job.bindings), job.draws, replications))
        if any("seed" in binding.reserved for binding in job.bindings):
            check_distinct_seeds(job.draws, replications)
        ledger = Ledger(job, replications)
        with _resumed(store, ledger, source, chosen, model, timeout):
            repeatable = execute(
                ledger,
                values,
                how,
                lambda outcome: store.add(outcome, job.draws, timeout) if store else None,
            )

    if not ledger.outputs:
        raise PplSimError(
            f"Every run failed, the first with {ledger.failures[min(ledger.failures)]}"
        )
    tree["parameters"] = parameters
    tree["simulation"] = simulation_group(ledger.outputs, [b.scenario for b in job.bindings])
    if forecasts:
        tree["forecasts"] = forecasts
    if ledger.failures:
        tree["failures"] = _failures_group(ledger)
    record(
        tree,
        "simulate",
        random_seed=seed,
        parameters=used,
        draws=job.draws,
        replications=replications,
        scenarios={b.scenario: described(b.settings) for b in job.bindings},
        settings_digest={b.scenario: digest(described(b.settings)) for b in job.bindings},
        simulator=getattr(simulator, "__name__", type(simulator).__name__),
        on_error=on_error,
        timeout=timeout,
        checks=[*stale, repeatable],
    )
    warn_of_failures([repeatable])
    return tree


def stored_seed(store: Checkpoint | None, random_seed: Seed) -> int:
    """The seed given, or else the checkpoint's, or else a new one."""
    if random_seed is None and store:
        random_seed = store.get_json("random_seed")
    seed = resolve_seed(random_seed)
    if store and not store.has_runs:
        store.put_json("random_seed", seed)
    return seed


def _draws_digest(source: xr.Dataset, chosen: Any) -> str:
    return digest({name: variable.values for name, variable in select(source, chosen).items()})


def _check_same_draws(store: Checkpoint, source: xr.Dataset, earlier: dict[str, Any]) -> None:
    positions = np.array(earlier["positions"])
    inside = np.all(positions.max(axis=1) < [source.sizes["chain"], source.sizes["draw"]])
    if not inside or _draws_digest(source, positions) != earlier["digest"]:
        raise store.refusal("the posterior's draws (from other data, another model or another fit)")


@contextmanager
def _resumed(
    store: Checkpoint | None,
    ledger: Ledger,
    source: xr.Dataset,
    chosen: Any,
    model: Any,
    timeout: float | None,
) -> Iterator[None]:
    if store is None:
        yield
        return
    before = _fingerprint(ledger.job)
    store.claim("simulate", before | _identity(ledger.job, model), loose=ORDER)
    earlier = store.get_json("selection") if store.has_runs else None
    if not earlier or len(earlier["positions"][0]) < chosen.shape[1]:
        store.put_json(
            "selection", {"positions": chosen.tolist(), "digest": _draws_digest(source, chosen)}
        )
    store.restore(ledger, timeout)
    try:
        yield
    finally:
        with suppress(PplSimError):
            store.allow_changes("simulate", before, _fingerprint(ledger.job))


def _fingerprint(job: Job) -> dict[str, str]:
    settings = {
        f"the setting {name} of scenario {binding.scenario!r}": value
        for binding in job.bindings
        for name, value in binding.settings.items()
    }
    return simulator_fingerprint(job.simulator, settings)


def _identity(job: Job, model: Any) -> dict[str, str]:
    identity = {
        "random_seed": str(job.seeds.random_seed),
        "the scenarios' names": digest([binding.scenario for binding in job.bindings]),
    }
    if job.streams:
        from ppl_sim.inputs.identity import model_fingerprint

        identity |= model_fingerprint(model)
    return identity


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
