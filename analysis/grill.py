"""The mean wait at Tyler's Grill over a whole day, from that day's real data.

Run:  python analysis/grill.py FOLDER

FOLDER holds grill_arrivals.csv (arrival_time) and grill_service.csv (service_time), in seconds:
the data sets of that name in the R package simEd (Lawson, Leemis and Kudlay).

The data do not say how many servers there were. Five are assumed, since the peak brings about
four servers' worth of work. The counter opens empty, and customers join one line. One day cannot
show how days differ, and its customers come in bursts that the model lacks. The checks say both.
"""

import argparse
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import numpy as np
import simpy

import ppl_sim as ps


def fit_inputs(folder: Path) -> list[Any]:
    times = ps.read_table(folder / "grill_arrivals.csv", "arrival_time")
    durations = ps.read_table(folder / "grill_service.csv", "service_time")
    return [
        ps.arrival_model("arrivals", times, period=86_400),
        ps.input_model("service_time", durations, "gamma"),
    ]


def counter(
    arrivals: Callable[[], Any], service_time: Callable[[], float], servers: int
) -> dict[str, float]:
    env = simpy.Environment()
    staff = simpy.Resource(env, capacity=servers)
    waits = []

    def customer(arrival: float, duration: float) -> Generator[simpy.Event]:
        yield env.timeout(arrival)
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(duration)

    for arrival in arrivals():
        env.process(customer(arrival, service_time()))
    env.run()
    return {"mean_wait_seconds": float(np.mean(waits))}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--servers", type=int, default=5)
    parser.add_argument("--budget", type=int, default=1000)
    arguments = parser.parse_args()
    try:
        model = fit_inputs(arguments.folder)
    except ps.PplSimError as error:
        parser.error(f"{error} --help says what the folder must hold.")
    print(f"Tyler's Grill, all day, assuming {arguments.servers} servers.\n")
    scenarios = {"base": {"servers": arguments.servers}}
    print(ps.run(model, counter, scenarios=scenarios, budget=arguments.budget, random_seed=2005))


if __name__ == "__main__":
    main()
