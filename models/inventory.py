"""Periodic review with lead times and lost sales, Example 1 of Muñoz and Muñoz (2008).

An order is placed every week, and takes 1, 2 or 3 days to come. The stock after one delivery must
last until the next. Type I service is the chance that it does, and type II the expected share of
that demand which is met. The paper gives no numbers, so these and the data are simulated.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
from numpy.typing import NDArray

PERIOD, STOCK = 7, 25  # days; units
SIZES = [1, 2, 3, 4]
past_sizes = np.random.default_rng(0).choice(len(SIZES), 60, p=[0.5, 0.25, 0.15, 0.1])

with pm.Model(coords={"size_values": SIZES}) as model:
    pm.Gamma("mean_gap", mu=0.2, sigma=0.03)  # days between customers: a forecast, with no data
    shares = pm.Dirichlet("shares", np.ones(len(SIZES)), dims="size_values")
    pm.Categorical("size", shares, observed=past_sizes)

scenarios = {f"order {quantity}": {"quantity": quantity} for quantity in (60, 80, 100)}


def simulator(
    mean_gap: float,
    size: Callable[[int], NDArray[np.int64]],
    rng: np.random.Generator,
    quantity: int,
) -> dict[str, float]:
    lead, next_lead = rng.integers(1, 4, 2)
    before, demand = (
        int(size(rng.poisson(days / mean_gap)).sum()) for days in (lead, PERIOD + next_lead - lead)
    )
    available = max(STOCK - before, 0) + quantity
    return {"type_1": demand <= available, "type_2": min(available / max(demand, 1), 1)}
