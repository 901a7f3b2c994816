"""The simulate step."""

from typing import Any

import xarray as xr

from ppl_sim.layout import labels_of, record, settings_of, simulation_group
from ppl_sim.options import Seed, check_count, resolve_seed
from ppl_sim.simulation.binding import Scenarios, Simulator, bind, warn_of_near_misses
from ppl_sim.simulation.execution import execute
from ppl_sim.simulation.job import Job
from ppl_sim.simulation.seeds import Seeds, check_distinct_seeds
from ppl_sim.simulation.selection import parameter_values, posterior_tree, select_draws


def simulate(
    posterior: Any,
    simulator: Simulator,
    *,
    draws: int | None = None,
    replications: int = 5,
    scenarios: Scenarios | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataTree:
    """Run a simulator several times at each of many posterior draws (Zouaoui and Wilson 2001).

    Parameters
    ----------
    posterior : DataTree, Dataset or DataFrame
        Any ArviZ tree, its ``posterior`` group, or a table with one row per draw.
    simulator : callable
        Asks for parameters, settings, ``rng`` and ``seed`` by argument name, and returns one or
        more outputs. See docs/simulators.md.
    draws : int, optional
        Posterior draws to simulate, spread evenly over the chains. By default 1000, or all there
        are if fewer. No draw is used twice.
    replications : int, default 5
        Runs at each draw. Splitting the variance needs at least 2.
    scenarios : mapping, optional
        ``{name: {setting: value}}``. All scenarios get the same draws and random numbers.
    random_seed : int or Generator, optional
        By default one is chosen and recorded in the tree.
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
    replications = check_count("replications", replications)
    seed = resolve_seed(random_seed)
    tree = posterior_tree(posterior)
    independent = settings_of(tree).get("fit", {}).get("independent", False)
    parameters = select_draws(tree["posterior"].to_dataset(), draws, independent)
    draws = parameters.sizes["draw"]

    names = list(labels_of(parameters))
    bindings = bind(simulator, names, scenarios)
    warn_of_near_misses(simulator, names, bindings)
    if any("seed" in binding.reserved for binding in bindings):
        check_distinct_seeds(draws, replications)
    values = parameter_values(parameters, {name for b in bindings for name in b.parameters})
    job = Job(simulator, bindings, Seeds(seed))
    outputs = execute(job, values, draws, replications, progressbar)

    tree["parameters"] = parameters
    tree["simulation"] = simulation_group(outputs, [binding.scenario for binding in bindings])
    record(
        tree,
        "simulate",
        random_seed=seed,
        parameters=list(values),
        draws=draws,
        replications=replications,
        scenarios={binding.scenario: binding.settings for binding in bindings},
        simulator=getattr(simulator, "__name__", type(simulator).__name__),
    )
    return tree
