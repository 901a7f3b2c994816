"""Make one run of a study again."""

from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.groups import forecasts_of
from ppl_sim.core.options import check_count
from ppl_sim.core.record import Origin, Record
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.simulation.binding import Forecast, Names, Scenarios, Simulator
from ppl_sim.simulation.failures import call_again
from ppl_sim.simulation.forecasts import described, forecast_values
from ppl_sim.simulation.introspection.hashing import digest
from ppl_sim.simulation.job import Chunk
from ppl_sim.simulation.preparation import Preparation


def replay(
    runs: Any,
    simulator: Simulator,
    draw: int,
    replication: int = 0,
    scenario: str | None = None,
    *,
    model: Any = None,
    scenarios: Scenarios | None = None,
    names: Names | None = None,
) -> Any:
    """Make one run again, in this process, with the same arguments and random numbers.

    Breakpoints work, and an exception is the simulator's own. For a run that stopped a study, call
    ``replay()`` on the error that was raised.

    Parameters
    ----------
    runs : Result or DataTree
        What `run` or `simulate` returned.
    simulator : callable
        The study's own, or a copy of it with breakpoints or prints.
    draw, replication : int
        Which run to make, counting from 0.
    scenario : str, optional
        Needed if there are several.
    model : pymc.Model, Candidates, or a list of these, optional
        As it was for the study. Needed for input streams, and for any argument whose value came
        from the model and not from the posterior.
    scenarios : mapping, optional
        Needed if a setting is something that JSON cannot hold, and so was not stored.
    names : mapping, optional
        ``{argument: variable}``. By default the study's.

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
    valid = list(record.scenarios)
    scenario = valid[0] if scenario is None and len(valid) == 1 else scenario
    if scenario is None or scenario not in valid:
        raise PplSimError(f"Name the run's scenario with scenario=. {suggestion(scenario, valid)}")
    forecasts = tree["forecasts"].to_dataset() if "forecasts" in tree.children else xr.Dataset()
    own = dict((scenarios or record.scenarios).get(scenario, {}))
    for name, key in forecasts_of(forecasts, scenario).items():
        own[name] = Forecast(key, record.scenarios[scenario][name])
    if digest(described(own)) != record.settings_digest[scenario]:
        raise PplSimError(
            f"The settings of {scenario!r} could not be stored as they were, or are not the ones "
            "given now. Pass the study's own as scenarios=."
        )
    origins = {x.name: x.origin for x in record.arguments if scenario in x.scenarios}
    needs = [name for name, origin in origins.items() if origin in (Origin.MODEL, Origin.STREAM)]
    if needs and model is None:
        raise PplSimError(f"The run got {listing(needs)} from the model. Pass model= too.")
    draws, names = tree["parameters"].to_dataset(), record.names if names is None else names
    values = forecast_values(forecasts)
    ready = Preparation(tree, draws, values, simulator, model, {scenario: own}, names)
    if record.data_digests is not None and (needs or ready.computed or ready.bindings[0].streams):
        then, now = record.data_digests, ready.data_digests()
        changed = [name for name in now if now[name] != then.get(name)]
        changed += [
            x.variable
            for x in ready.arguments()
            if (origins.get(x.name), x.origin) == (Origin.POSTERIOR, Origin.MODEL)
        ]
        if changed:
            raise PplSimError(
                f"The model's {changed[0]} is not what it was in the study, so the run would not "
                "be the same. Pass the model as it was then."
            )
    job = ready.job(record.random_seed)
    call = 0, int(draw - draw % job.stride), int(replication)
    return call_again(job, Chunk.of(np.array([call]), ready.values, job.stride), call)
