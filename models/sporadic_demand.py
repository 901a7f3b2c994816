"""Sporadic demand, the example of Muñoz's paper on two-level nested simulation.

Orders arrive as a Poisson process, each for 1 to 5 units. The output is the demand in the next
15 time units. Its mean is 95.333, its parametric variance 558.598 (the paper misprints 568.598)
and its stochastic variance 380.667.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

SIZES = np.arange(1, 6)
# Simulated to match the paper, which gives what matters: the number of gaps and their sum.
gaps = 10 * np.random.default_rng(0).dirichlet(np.ones(20))
size_counts = np.array([5, 3, 2, 3, 7])

with pm.Model(coords={"size": SIZES}) as model:  # Jeffreys priors
    rate = pm.Deterministic("rate", pm.math.exp(pm.Flat("log_rate")))
    pm.Exponential("gap", rate, observed=gaps)
    shares = pm.Dirichlet("shares", np.full(len(SIZES), 0.5), dims="size")
    pm.Multinomial("order_sizes", size_counts.sum(), shares, observed=size_counts)


def simulator(
    rate: float, shares: NDArray[np.float64], rng: np.random.Generator, period: float = 15
) -> dict[str, NDArray[np.int64]]:
    """One run; or, under ``ps.batched``, many."""
    orders = rng.poisson(rate * period)
    return {"demand": rng.multinomial(orders, shares) @ SIZES}
