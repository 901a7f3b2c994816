"""Take a study up where its checkpoint left it, once it is known to be the same study.

The names of the facts, and the phrases that are keys in them, are part of the checkpoint format.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.design import Design
from ppl_sim.core.options import Seed, resolve_seed
from ppl_sim.errors import PplSimError, warn
from ppl_sim.io.results import PathLike
from ppl_sim.simulation.binding import Binding
from ppl_sim.simulation.checkpoints.fingerprint import ORDER, simulator_fingerprint
from ppl_sim.simulation.checkpoints.store import Checkpoint, opened
from ppl_sim.simulation.introspection.hashing import digest
from ppl_sim.simulation.job import Array, Job
from ppl_sim.simulation.ledger import Ledger
from ppl_sim.simulation.table_columns import Offering


def stored_seed(store: Checkpoint | None, random_seed: Seed) -> int:
    """The seed given, or else the checkpoint's, or else a new one."""
    if random_seed is None and store:
        random_seed = store.get_json("random_seed")
    seed = resolve_seed(random_seed)
    if store and not store.has_runs:
        store.put_json("random_seed", seed)
    return seed


def model_begun_with(checkpoint: PathLike | None, model: Any) -> Any:
    """The model, with naive priors for censored data if the stored runs were made under those."""
    if model is None or not isinstance(checkpoint, str | os.PathLike):
        return model
    if not Path(checkpoint).expanduser().is_file():
        return model
    from ppl_sim.inputs.families import with_naive_priors
    from ppl_sim.inputs.identity import model_fingerprint
    from ppl_sim.inputs.study_models import parts_of

    parts = parts_of(model)
    if (naive := [with_naive_priors(part) for part in parts]) == parts:
        return model
    with opened(checkpoint) as store:
        stored = store and store.has_runs and (store.get_json("fit") or store.get_json("simulate"))
    then, now = model_fingerprint(naive), model_fingerprint(model)
    # A variable that the user has added to a ready-made model would be missing from the other.
    if not (stored and then.keys() == now.keys() and then.items() <= stored.items()):
        return model
    warn(
        f"The checkpoint {checkpoint} was begun by an earlier version, whose priors took censored "
        "values for exact ones. The study goes on under those priors, so that its runs are kept. "
        "If most values are censored they pull the mean down: start afresh with another checkpoint."
    )
    return naive


def earlier_positions(store: Checkpoint | None, offering: Offering) -> Array | None:
    """Where in the posterior the draws of the stored runs are, if there are any."""
    if store is None or not store.has_runs or not (earlier := store.get_json("selection")):
        return None
    for positions, draws in offering.readings(np.array(earlier["positions"])):
        if _draws_digest(draws) == earlier["digest"]:
            return positions
    raise store.refusal("the posterior's draws (from other data, another model or another fit)")


def _draws_digest(parameters: xr.Dataset) -> str:
    return digest({name: variable.values for name, variable in parameters.items()})


@contextmanager
def resumed(
    store: Checkpoint | None, ledger: Ledger, design: Design, model: Any, timeout: float | None
) -> Iterator[None]:
    """Put the stored runs in the ledger. The new ones are to be made within this."""
    if store is None:
        yield
        return
    before = _fingerprint(ledger.job)
    store.claim("simulate", before | _identity(ledger.job, model), loose=ORDER)
    earlier = store.get_json("selection") if store.has_runs else None
    if not earlier or len(earlier["positions"][0]) < design.draws:
        positions, hashed = design.positions.tolist(), _draws_digest(design.parameters)
        store.put_json("selection", {"positions": positions, "digest": hashed})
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
    # Runs whose arguments all come by their own names, from the posterior, have no such entry.
    if bound := [entry for binding in job.bindings for entry in _indirect_arguments(binding)]:
        identity["what the simulator's arguments are bound to"] = digest(bound)
    computed = any(b.parameters[name] != x for b in job.bindings for name, x in b.read.items())
    if job.streams or computed:
        from ppl_sim.inputs.identity import model_fingerprint

        identity |= model_fingerprint(model)
    return identity


def _indirect_arguments(binding: Binding) -> list[tuple[str, str, Any]]:
    keys = binding.parameters | binding.streams | binding.set_by
    found = {name: key for name, key in keys.items() if key != name} | binding.data
    return [(binding.scenario, name, found[name]) for name in sorted(found)]
