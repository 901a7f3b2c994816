"""Random numbers that do not come from ``rng``, ``seed`` or a stream."""

import functools
import random
import sys
import time
from types import SimpleNamespace

import ciw
import networkx as nx
import numpy as np
import pytest
from numpy.random import default_rng
from scipy import stats

import ppl_sim as ps
from ppl_sim.core.check import Status
from ppl_sim.core.record import Record
from tests.helpers import outputs, quietly, rates, simulate
from tests.simulation.simulators import ciw_queue, lines, logging


def seeding(simulator, posterior=None, **options):
    runs = quietly(simulate, simulator, posterior, **{"cores": 1, **options})
    return [check for check in Record(runs).checks if check.check == "seeding"]


def assert_fails(checks, *phrases):
    (check,) = checks
    assert check.status is Status.FAILED
    assert [phrase for phrase in phrases if phrase not in check.message] == []


def assert_passes(checks):
    assert [check.status for check in checks] == [Status.PASSED]


def in_a_rare_branch(rate, rng):
    if rng.random() < 0.9:
        return rate
    edges = nx.erdos_renyi_graph(8, 0.5).number_of_edges()
    return edges + random.gauss() + np.random.normal()  # each keeps a second variate for later


def test_the_global_generators_are_seeded_beside_rng_however_the_runs_are_made():
    runs = simulate(in_a_rare_branch, rates(40), cores=1)
    y = runs["simulation"]["y"].values
    random.random(), np.random.random()
    np.testing.assert_array_equal(outputs(in_a_rare_branch, rates(40), cores=2)["y"], y)
    fewer = outputs(in_a_rare_branch, rates(40), replications=2)["y"]
    np.testing.assert_array_equal(fewer, y[..., :2])
    rare = np.argwhere(y[0] != runs["parameters"]["rate"].values[:, None])
    assert len(rare) > 5
    for draw, replication in rare[::-1]:
        assert ps.replay(runs, in_a_rare_branch, draw, replication) == y[0, draw, replication]


def test_the_global_generators_do_not_repeat_one_that_is_built_from_seed():
    def simulator(seed):
        own = random.Random(seed).random(), np.random.RandomState(seed).random()
        return [*own, random.random(), np.random.random()]

    assert len(np.unique(outputs(simulator).to_dataarray())) == 4 * 30


def reseeding(module, choose):
    """The amount that it draws varies over several of the generator's blocks."""

    def simulator(rate, rng, seed):
        module.seed(choose(rate, rng, seed))
        return sum(module.random() for _ in range(rng.integers(1, 3000)))

    return simulator


@pytest.mark.parametrize("module", [random, np.random], ids=lambda module: module.__name__)
def test_a_global_generator_fails_only_if_its_seed_is_not_the_runs_own(module):
    for choose in (
        lambda rate, rng, seed: 1234567,
        lambda rate, rng, seed: int(1e6 * rate),
        lambda rate, rng, seed: 7 if rng.random() < 0.5 else seed,
    ):
        found = seeding(reseeding(module, choose), rates(30))
        assert_fails(found, f"`{module.__name__}`", f"{module.__name__}.seed(seed)")
    for choose in (
        lambda rate, rng, seed: seed,
        lambda rate, rng, seed: int(rng.integers(2**32)),
        lambda rate, rng, seed: int(rng.integers(10_000)),
    ):
        assert_passes(seeding(reseeding(module, choose), rates(30)))


def test_a_constant_seed_is_warned_of_though_a_stream_makes_the_output_vary():
    def job(repair):
        random.seed(1234567)
        return repair() + random.expovariate(1.0)

    model = ps.input_model("repair", default_rng(0).exponential(1, 50), "exponential")
    posterior = quietly(ps.fit, model, draws=20, random_seed=0)
    with pytest.warns(ps.PplSimWarning, match="the same seed in different runs"):
        simulate(job, posterior, model=model)


def test_slow_runs_in_workers_are_judged_without_another_run(tmp_path):
    def slow(rate, rng):
        time.sleep(1.05)
        np.random.seed(0)
        return np.random.random(rng.integers(10**6)).sum()

    simulator = logging(tmp_path / "log", slow)
    assert_fails(seeding(simulator, rates(3), replications=1, cores=2), "numpy.random")
    assert len(lines(tmp_path / "log")) == 3


def test_a_batched_simulator_is_judged_too():
    def simulator(rate):
        np.random.seed(0)
        return np.random.poisson(rate)

    assert_fails(seeding(ps.batched(simulator)), "numpy.random")
    assert_passes(seeding(ps.batched(lambda rate: np.random.poisson(rate))))


def test_one_scenario_is_enough_and_common_random_numbers_are_no_fault():
    def simulator(fixed=False):
        if fixed:
            random.seed(1)
        return random.random()

    assert_passes(seeding(simulator, scenarios={name: {} for name in "abcd"}))
    assert_fails(seeding(simulator, scenarios={"a": {}, "b": {"fixed": True}}))


def test_a_constant_seed_that_no_number_follows_is_harmless():
    def simulator(rng):
        drawn = random.random()
        random.seed(1234567)
        np.random.seed(1234567)
        return drawn + rng.random()

    assert_passes(seeding(simulator))


def frozen(random_state):
    distribution = stats.expon()
    distribution.random_state = random_state
    return distribution


HOLDERS = {
    "list": (lambda: [default_rng(1)], lambda x: x[0].random()),
    "unseeded": (lambda: (default_rng(),), lambda x: x[0].random()),
    "dict": (lambda: {"a": {"b": random.Random(1)}}, lambda x: x["a"]["b"].random()),
    "object": (lambda: [SimpleNamespace(r=np.random.RandomState(1))], lambda x: x[0].r.random()),
    "scipy": (lambda: [frozen(1)], lambda x: x[0].rvs()),
    "philox": (lambda: [np.random.Generator(np.random.Philox(1))], lambda x: x[0].random()),
    "sfc": (lambda: [np.random.Generator(np.random.SFC64(1))], lambda x: x[0].random()),
    "spawning": (lambda: [default_rng(1)], lambda x: x[0].spawn(1)[0].random()),
}


@pytest.mark.parametrize(("make", "draw"), HOLDERS.values(), ids=HOLDERS)
def test_a_generator_that_is_copied_fails_only_if_it_is_drawn_from(make, draw):
    def simulator(rng, travel):
        return rng.random() + sum(draw(travel) for _ in range(rng.integers(1, 4)))

    scenarios = {"now": {"travel": make()}}
    assert_fails(seeding(simulator, scenarios=scenarios), "'travel' is copied", "`rng`")
    assert_passes(seeding(lambda rng, travel: rng.random(), scenarios=scenarios))


def test_a_distribution_in_a_setting_may_use_the_runs_numbers():
    for state, simulator in (
        (None, lambda travel: travel[0].rvs()),
        (1, lambda travel, rng: travel[0].rvs(random_state=rng)),
    ):
        assert_passes(seeding(simulator, scenarios={"now": {"travel": [frozen(state)]}}))


class Shop:
    def __init__(self):
        self.rng = default_rng(1)

    def __call__(self):
        return self.rng.random()


SHARED = random.Random(1)


def shared():
    return SHARED.random()


@pytest.mark.parametrize("cores", [1, 2])
def test_a_generator_in_a_closure_is_named(cores):
    own = default_rng(1)
    assert_fails(seeding(lambda: own.random(), cores=cores), "kept in the variable own")


def test_a_generator_that_is_kept_elsewhere_is_named():
    own = np.random.RandomState(1)
    assert_fails(seeding(lambda: shared()), "the variable SHARED")
    assert_fails(seeding(lambda source=own: source.random()), "a default argument")
    assert_fails(seeding(Shop()), "kept in the simulator")
    assert_fails(seeding(functools.partial(lambda x: x.random(), own)), "kept in the simulator")
    scenarios = {"now": {"shop": Shop()}}
    assert_fails(seeding(lambda shop: shop(), scenarios=scenarios), "kept in the setting 'shop'")


def test_a_generator_that_is_kept_may_be_seeded_for_each_run():
    own = default_rng(1)

    def simulator(seed):
        SHARED.seed(seed)
        own.bit_generator.state = np.random.PCG64(seed).state
        return shared() + own.random()

    assert_passes(seeding(simulator))
    assert_passes(seeding(ciw_queue))


BUILDERS = {
    "default_rng": lambda x: default_rng(seed=x).random(),
    "Random": lambda x: random.Random(x).random(),
    "bit generator": lambda x: np.random.Generator(np.random.PCG64([0, x])).random(),
    "spawned": lambda x: default_rng(np.random.SeedSequence(x).spawn(2)[1]).random(),
    "scipy": lambda x: stats.norm.rvs(random_state=x),
    "networkx": lambda x: nx.erdos_renyi_graph(8, 0.5, seed=x).number_of_edges(),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_a_generator_that_is_built_from_a_constant_is_traced_to_its_line(build):
    line = f"line {build.__code__.co_firstlineno} of test_randomness.py"
    assert_fails(seeding(lambda: build(42) + random.random()), line)
    assert_passes(seeding(lambda seed: build(seed)))
    (layout,) = seeding(lambda rng: build(42) + rng.random())
    assert layout.status is Status.NOTED


@pytest.mark.parametrize("make", [lambda: default_rng(), lambda: random.Random(None)])
def test_an_unseeded_generator_is_found_though_outputs_often_repeat_by_chance(make):
    def reproducible(simulator):
        checks = Record(quietly(simulate, simulator, cores=1)).checks
        return next(check.status for check in checks if check.check == "reproducible")

    for _ in range(8):  # one repeat of each would find them all once in 256 times
        assert reproducible(lambda: make().random() < 0.5) is Status.FAILED
    assert reproducible(lambda rng: make() and rng.random()) is Status.PASSED


def test_what_each_worker_builds_once_from_a_constant_is_no_fault():
    layout = {}

    def simulator():
        if not layout:
            layout["x"] = default_rng(0).random()
        return layout["x"] + random.random()

    assert_passes(seeding(simulator, cores=2))


def test_watching_ends_with_a_run_that_raises():
    with pytest.raises(ps.PplSimError):
        simulate(lambda: ciw.dists.Exponential(-1), cores=1)
    assert "ppl_sim" not in map(sys.monitoring.get_tool, range(6))


def test_a_resumed_study_is_judged_by_its_new_runs(tmp_path):
    simulator = reseeding(random, lambda rate, rng, seed: 1)
    options = {"checkpoint": tmp_path / "runs.sqlite"}
    assert_fails(seeding(simulator, replications=2, **options))
    assert_fails(seeding(simulator, replications=3, **options))
    assert seeding(simulator, replications=3, **options)[0].status is Status.SKIPPED
