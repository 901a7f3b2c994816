"""A walk-in clinic: how long do patients wait for a nurse?

The data beside this file are simulated. Replace them, the model and the simulator with your own.
Run it with:  ppl-sim run study.py --out results
"""

from collections.abc import Generator
from pathlib import Path

import numpy as np
import pymc as pm
import simpy

HERE = Path(__file__).parent
gaps = np.loadtxt(HERE / "simulated_arrival_gaps.csv", skiprows=1)
durations = np.loadtxt(HERE / "simulated_service_times.csv", skiprows=1)

with pm.Model() as model:  # all times are in minutes
    arrival_rate = pm.Gamma("arrival_rate", 1, 1)
    pm.Exponential("interarrival", arrival_rate, observed=gaps)
    shape = pm.LogNormal("shape", 0, 1)
    scale = pm.LogNormal("scale", 2, 1)
    pm.Weibull("service_time", shape, scale, observed=durations)


def simulator(
    arrival_rate: float, shape: float, scale: float, rng: np.random.Generator, nurses: int = 2
) -> dict[str, float]:
    """One eight-hour day. Arguments named after the model's variables get a posterior draw."""
    env = simpy.Environment()
    staff = simpy.Resource(env, capacity=nurses)
    waits = []

    def patient(duration: float) -> Generator[simpy.Event]:
        arrived = env.now
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(duration)

    def arrivals() -> Generator[simpy.Event]:
        while env.now + (gap := rng.exponential(1 / arrival_rate)) < 8 * 60:
            yield env.timeout(gap)
            env.process(patient(scale * rng.weibull(shape)))

    env.process(arrivals())
    env.run()
    return {"wait": float(np.mean(waits)), "served": len(waits)}
