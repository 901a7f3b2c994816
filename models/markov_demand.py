"""Demand from clients who move between states, Example 2 of Muñoz and Muñoz (2008).

Each of ten clients in each of the states 0 to 5 orders one unit or none. Of ten past clients in
state i, i ordered; state 0 is new clients, of whom nothing is known. The total demand has the mean
21.667 and the variance 27.63.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

import ppl_sim as ps

STATES = np.arange(1, 6)

with pm.Model(coords={"state": STATES}) as model:
    pm.Uniform("new_chance", 0, 1)
    chance = pm.Uniform("chance", 0, 1, dims="state")
    pm.Binomial("past_orders", 10, chance, observed=STATES, dims="state")


@ps.batched
def simulator(
    new_chance: NDArray[np.float64],
    chance: NDArray[np.float64],
    rng: np.random.Generator,
    clients: int = 10,
) -> dict[str, NDArray[np.int64]]:
    chances = np.column_stack([new_chance, chance])
    return {"demand": rng.binomial(clients, chances).sum(axis=1)}
