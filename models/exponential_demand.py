"""Exponential demand, the example of Muñoz (2009).

Clients are in one of five states, and each one's demand is exponential with the rate of its state.
The output is the total demand of ten clients in each state. Its mean is 22.8333, its total
variance 32.5247 and its 0.9-quantile 30.19.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

import ppl_sim as ps

STATES = np.arange(1, 6)
# Simulated to match the paper, which gives what matters: ten demands in state i sum to 10 / i.
demands = np.random.default_rng(0).dirichlet(np.ones(10), len(STATES)).T * 10 / STATES

with pm.Model(coords={"state": STATES}) as model:
    rate = pm.HalfFlat("rate", dims="state")
    pm.Exponential("past_demand", rate, observed=demands)


@ps.batched
def simulator(
    rate: NDArray[np.float64], rng: np.random.Generator, clients: int = 10
) -> dict[str, NDArray[np.float64]]:
    return {"demand": rng.gamma(clients, 1 / rate).sum(axis=1)}
