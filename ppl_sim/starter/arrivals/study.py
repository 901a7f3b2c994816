"""A walk-in clinic with a morning rush: how many nurses does it need?

The data beside this file are simulated. Replace them, the model and the simulator with your own.
Run it with:  ppl-sim run study.py --out results
"""

from collections.abc import Callable, Generator, Iterable
from pathlib import Path

import numpy as np
import simpy

import ppl_sim as ps

HERE = Path(__file__).parent
log = ps.read_table(HERE / "simulated_arrivals.csv", "arrived")
durations = ps.read_table(HERE / "simulated_service_times.csv", "minutes", durations="minutes")

model = [  # add by="weekday" if the days of the week differ
    ps.arrival_model("arrivals", log, window=("08:00", "16:00")),
    ps.input_model("service_time", durations, "gamma"),
]


def simulator(
    arrivals: Callable[[], Iterable[float]], service_time: Callable[[], float], nurses: int
) -> dict[str, float]:
    """One day. A call of arrivals gives its arrival times, in minutes from midnight."""
    env = simpy.Environment()
    staff = simpy.Resource(env, capacity=nurses)
    waits = []

    def patient(arrival: float, duration: float) -> Generator[simpy.Event]:
        yield env.timeout(arrival)
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(duration)

    for arrival in arrivals():
        env.process(patient(arrival, service_time()))
    env.run()
    return {"wait": float(np.mean(waits))}


scenarios = {"two nurses": {"nurses": 2}, "three nurses": {"nurses": 3}}
