"""The mean wait at Tyler's Grill over the lunch peak, from one day's real data.

Run:  python analysis/grill.py FOLDER

FOLDER holds grill_arrivals.csv (arrival_time) and grill_service.csv (service_time), in seconds:
the data sets of that name in the R package simEd (Lawson, Leemis and Kudlay).

The data do not say how many servers there were. Five are assumed, since the peak brings about
four servers' worth of work. The counter opens empty, and customers join one line. Arrivals are
taken to be Poisson at one rate. The real ones come in bursts, so real waits would be longer.
"""

import argparse
from collections.abc import Generator
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import simpy

import ppl_sim as ps

PEAK_START, PEAK_END = 14_400, 21_600  # seconds from 07:30


def fit_inputs(folder: Path) -> pm.Model:
    times = pd.read_csv(folder / "grill_arrivals.csv")["arrival_time"].to_numpy()
    durations = pd.read_csv(folder / "grill_service.csv")["service_time"].to_numpy()
    customers = np.sum((times >= PEAK_START) & (times < PEAK_END))
    with pm.Model() as model:
        per_hour = pm.Gamma("per_hour", 1, 0.005)
        pm.Poisson("arrivals", per_hour * (PEAK_END - PEAK_START) / 3600, observed=customers)
        mean_service = pm.LogNormal("mean_service", np.log(60), 1)
        shape = pm.LogNormal("shape", 0, 1)
        pm.Gamma("service_time", shape, shape / mean_service, observed=durations)
    return model


def counter(
    per_hour: float, mean_service: float, shape: float, servers: int, rng: np.random.Generator
) -> dict[str, float]:
    env = simpy.Environment()
    staff = simpy.Resource(env, capacity=servers)
    waits = []

    def customer(duration: float) -> Generator[simpy.Event]:
        arrived = env.now
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(duration)

    def arrivals() -> Generator[simpy.Event]:
        while env.now + (gap := rng.exponential(3600 / per_hour)) < PEAK_END - PEAK_START:
            yield env.timeout(gap)
            env.process(customer(rng.gamma(shape, mean_service / shape)))

    env.process(arrivals())
    env.run()
    return {"mean_wait_seconds": float(np.mean(waits))}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--servers", type=int, default=5)
    parser.add_argument("--draws", type=int, default=1000)
    arguments = parser.parse_args()
    try:
        model = fit_inputs(arguments.folder)
    except FileNotFoundError as error:
        parser.error(f"{error.filename} does not exist; --help says what the folder must hold")
    print(f"Tyler's Grill, 11:30 to 13:30, assuming {arguments.servers} servers.\n")
    scenarios = {"base": {"servers": arguments.servers}}
    print(ps.run(model, counter, scenarios=scenarios, draws=arguments.draws, random_seed=2005))


if __name__ == "__main__":
    main()
