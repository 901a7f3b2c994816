"""The independence sampler of Muñoz (2009)."""

import numpy as np
import xarray as xr

from ppl_sim.inputs.graph import Array
from ppl_sim.posterior.assembly import chains_of
from ppl_sim.posterior.proposals import Weighted


def independence_chains(proposals: Weighted, chains: int, rng: np.random.Generator) -> xr.DataTree:
    """Metropolis-Hastings over proposals that were all drawn, and weighted, beforehand."""
    values, logs = proposals
    offers = np.arange(len(logs)).reshape(chains, -1)
    # In place of a warm-up, each chain starts from one of its first offers, picked by weight.
    early = offers[:, : max(10, offers.shape[1] // 10)]
    current = early[:, 0] + (logs[early] + rng.gumbel(size=early.shape)).argmax(axis=1)
    bars = logs[offers] + rng.standard_exponential(offers.shape)
    states: Array = np.empty_like(offers)
    for step in range(offers.shape[1]):
        current = states[:, step] = np.where(
            bars[:, step] > logs[current], offers[:, step], current
        )
    posterior = chains_of({name: x[states.ravel()] for name, x in values.items()}, chains)
    return xr.DataTree.from_dict({"posterior": posterior})
