"""The single-server queue of Zouaoui and Wilson (2001), with simulated data.

The output is the mean time in the system of the first 1000 customers of a queue that starts empty.
The paper gives no run length.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy import special

import ppl_sim as ps

type Array = NDArray[np.float64]

CUSTOMERS = 1000
gaps, durations = np.random.default_rng(0).exponential([[1 / 2500], [1 / 5000]], (2, 1000))

with pm.Model() as model:  # each prior is proportional to 1 / rate
    arrival_rate = pm.Deterministic("arrival_rate", pm.math.exp(pm.Flat("log_arrival_rate")))
    pm.Exponential("interarrival", arrival_rate, observed=gaps)
    service_rate = pm.Deterministic("service_rate", pm.math.exp(pm.Flat("log_service_rate")))
    pm.Exponential("service_time", service_rate, observed=durations)


def lindley(arrival_rate: Array, service_rate: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Each wait is the height of a random walk above its lowest point so far."""
    gap, work = rng.standard_exponential((2, len(arrival_rate), CUSTOMERS))
    work /= service_rate[:, None]
    walk = np.cumsum(work[:, :-1] - gap[:, 1:] / arrival_rate[:, None], axis=1)
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0), axis=1)
    return {"time_in_system": (waits.sum(axis=1) + work.sum(axis=1)) / CUSTOMERS}


simulator = ps.batched(lindley, size=50)


def true_performance(arrival_rate: float, service_rate: float) -> dict[str, float]:
    """Exactly, by Spitzer's identity: E wait[n] is the sum over k < n of E max(walk[k], 0) / k."""
    k, p = np.arange(1, CUSTOMERS), arrival_rate / (arrival_rate + service_rate)
    rises = (
        special.betainc(k, k + 1, p) / service_rate - special.betainc(k + 1, k, p) / arrival_rate
    )
    return {"time_in_system": 1 / service_rate + rises @ (1 - k / CUSTOMERS)}
