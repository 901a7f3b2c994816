"""Models in real simulation libraries, with and without the line that the manual gives each."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import salabim as sim
from mesa.examples.basic.schelling.model import Schelling, SchellingScenario
from mesa.examples.basic.virus_on_network.model import VirusOnNetwork, number_infected
from sim_tools.distributions import Exponential

from ppl_sim.core.record import Record
from tests.helpers import assert_mean, outputs, quietly, rates, simulate


class Customer(sim.Component):
    def process(self, shop):
        self.enter(shop)
        self.hold(sim.Exponential(1))
        self.leave(shop)


def occupancy(rate, **seeding):
    """Of an M/M/infinity queue that starts empty, at time 1."""
    env, shop = sim.Environment(**seeding), sim.Queue()
    sim.ComponentGenerator(Customer, iat=sim.Exponential(rate=10 * rate), shop=shop)
    env.run(till=1)
    return len(shop)


def infected(rate, **seeding):
    model = VirusOnNetwork(num_nodes=30, initial_outbreak_size=10, **seeding)
    model.step()
    return number_infected(model)


def happy(**seeding):
    return Schelling(SchellingScenario(width=6, height=6, **seeding)).happy


def total(rate, seed):
    first, second = np.random.SeedSequence(seed).spawn(2)
    return sum(Exponential(rate, random_seed=child).sample() for child in (first, second))


SIMULATORS = {
    "salabim": (lambda rate, seed: occupancy(rate, random_seed=seed), set()),
    "salabim's default seed": (lambda rate, rng: occupancy(rate) + rng.random(), {"seeding"}),
    "Mesa": (lambda rate, rng: infected(rate, rng=rng), set()),
    "Mesa with a scenario": (lambda rng: happy(rng=rng), set()),
    "Mesa with no seed": (lambda rate: infected(rate), {"reproducible"}),
    "Mesa with a constant": (lambda rate: infected(rate, rng=42), {"seeding"}),
    "sim-tools": (total, set()),
    "sim-tools with no seed": (lambda rate: Exponential(rate).sample(), {"reproducible"}),
    "sim-tools in a setting": (lambda gaps: gaps[0].sample(), {"seeding"}),
}


def on_a_short_stack(function, *args, **kwargs):
    """For each component, salabim looks up the source of every frame, pytest's too."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *args, **kwargs).result()


@pytest.mark.parametrize("name", SIMULATORS)
def test_which_checks_fail(name):
    simulator, expected = SIMULATORS[name]
    settings = {"gaps": [Exponential(1, random_seed=1)]} if "setting" in name else {}
    options = {"scenarios": {"now": settings}, "replications": 2, "cores": 1}
    runs = quietly(on_a_short_stack, simulate, simulator, **options)
    assert {check.check for check in Record(runs).checks if not check.passed} == expected


def test_salabim_with_the_runs_seed_agrees_with_queueing_theory():
    def error(rate, seed):
        return occupancy(rate, random_seed=seed) - 10 * rate * (1 - np.exp(-1))

    assert_mean(on_a_short_stack(outputs, error, rates(20), replications=1, cores=1)["y"], 0)
