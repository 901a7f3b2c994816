"""A walk-in clinic: how long do patients wait for a nurse?

The data beside this file are simulated. Replace them, the model and the simulator with your own.
Run it with:  ppl-sim run study.py --out results
"""

from collections.abc import Callable, Generator
from pathlib import Path

import numpy as np
import simpy

import ppl_sim as ps

HERE = Path(__file__).parent
gaps = ps.read_table(HERE / "simulated_arrival_gaps.csv", "minutes", durations="minutes")
durations = ps.read_table(HERE / "simulated_service_times.csv", "minutes", durations="minutes")

model = [  # any PyMC model will do here too
    ps.input_model("interarrival", gaps, "exponential"),
    ps.input_model("service_time", durations, ["gamma", "lognormal", "weibull"]),
]


def simulator(
    interarrival: Callable[[], float], service_time: Callable[[], float], nurses: int = 2
) -> dict[str, float]:
    """One eight-hour day. An argument named after an input gives a new value at each call."""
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
        while env.now + (gap := interarrival()) < 8 * 60:
            yield env.timeout(gap)
            env.process(patient(service_time()))

    env.process(arrivals())
    env.run()
    return {"wait": float(np.mean(waits)), "served": len(waits)}


title = "Waiting at the walk-in clinic"
goals = {"wait": "min"}  # the report leads with these outputs
units = {"wait": "minutes", "served": "patients"}

# To compare options, name the settings of each:
# scenarios = {"two nurses": {"nurses": 2}, "three nurses": {"nurses": 3}}
