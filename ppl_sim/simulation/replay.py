"""Make one run of a study again."""

from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.groups import forecasts_of, observed_names
from ppl_sim.core.options import check_count
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError, suggestion
from ppl_sim.simulation.binding import Forecast, Scenarios, Simulator
from ppl_sim.simulation.failures import call_again
from ppl_sim.simulation.forecasts import described, forecast_values
from ppl_sim.simulation.introspection.hashing import digest
from ppl_sim.simulation.job import Chunk
from ppl_sim.simulation.preparation import prepare


def replay(
    runs: Any,
    simulator: Simulator,
    draw: int,
    replication: int = 0,
    scenario: str | None = None,
    *,
    model: Any = None,
    scenarios: Scenarios | None = None,
) -> Any:
    """Make one run again, in this process, with the same arguments and random numbers.

    Breakpoints work, and an exception is the simulator's own. For a run that stopped a study, call
    ``replay()`` on the error that was raised.

    Parameters
    ----------
    runs : Result or DataTree
    simulator : callable
    draw, replication : int
    scenario : str, optional
        Needed if there are several.
    model : optional
        Needed for input streams.
    scenarios : mapping, optional
        Needed if a setting is something that JSON cannot hold, and so was not stored.

    Returns
    -------
    What the simulator returns; for a batched one, the whole batch that holds the draw.

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> def simulator(rate, rng):
    ...     return rng.exponential(1 / rate)
    >>> runs = ps.simulate(pd.DataFrame({"rate": [1.8, 2.0, 2.3]}), simulator, progressbar=False)
    >>> ps.replay(runs, simulator, draw=2, replication=4) == float(runs["simulation"]["y"][0, 2, 4])
    True
    """
    tree = getattr(runs, "tree", runs)
    record = Record(tree).simulate if isinstance(tree, xr.DataTree) else None
    if record is None:
        raise PplSimError(
            "Only runs made by ps.simulate or ps.run can be replayed. Pass its result."
        )
    for name, value, count in (
        ("draw", draw, record.draws),
        ("replication", replication, record.replications),
    ):
        if check_count(name, value, minimum=0) >= count:
            raise PplSimError(f"There is no {name} {value}: they go up to {count - 1}.")
    names = list(record.scenarios)
    scenario = names[0] if scenario is None and len(names) == 1 else scenario
    if scenario is None or scenario not in names:
        raise PplSimError(f"Name the run's scenario with scenario=. {suggestion(scenario, names)}")
    forecasts = tree["forecasts"].to_dataset() if "forecasts" in tree.children else xr.Dataset()
    own = dict((scenarios or record.scenarios).get(scenario, {}))
    for name, key in forecasts_of(forecasts, scenario).items():
        own[name] = Forecast(key, record.scenarios[scenario][name])
    if digest(described(own)) != record.settings_digest[scenario]:
        raise PplSimError(
            f"The settings of {scenario!r} could not be stored as they were, or are not the ones "
            "given now. Pass the study's own as scenarios=."
        )
    parameters, seed = tree["parameters"].to_dataset(), record.random_seed
    job, values, _ = prepare(
        parameters,
        simulator,
        model,
        {scenario: own},
        seed,
        observed=observed_names(tree),
        forecasts=forecast_values(forecasts),
    )
    call = 0, int(draw - draw % job.stride), int(replication)
    return call_again(job, Chunk.of(np.array([call]), values, job.stride), call)
