import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ppl_sim as ps
from ppl_sim.simulation.seeds import Seeds
from tests.helpers import Z, assert_follows, outputs, quietly, rates, simulate

SOURCES = {
    "rng": lambda rate, rng, k=0: rng.random(),
    "spawned": lambda rate, rng, k=0: rng.spawn(2)[1].random(),
    "seed": lambda rate, seed, k=0: random.Random(seed).random(),
    "random": lambda rate, k=0: random.random(),
    "numpy.random": lambda rate, k=0: np.random.random(),
    "random beside rng": lambda rate, rng, k=0: random.random(),
    "numpy.random beside seed": lambda rate, seed, k=0: np.random.random(),
}


@pytest.mark.parametrize("simulator", SOURCES.values(), ids=SOURCES)
def test_numbers_depend_on_the_seed_the_draw_and_the_replication_alone(simulator):
    y = outputs(simulator, rates(400), scenarios={"a": {}, "b": {"k": 1}})["y"].values
    np.testing.assert_array_equal(y[0], y[1])
    smaller = outputs(simulator, rates(400), draws=7, replications=2)["y"].values
    np.testing.assert_array_equal(smaller[0], y[0, :7, :2])
    assert not np.isin(outputs(simulator, random_seed=1)["y"], y).any()

    assert len(np.unique(y)) == y[0].size
    assert_follows(y[0], stats.uniform.cdf)
    for a, b in (y[0, 1:], y[0, :-1]), (y[0, :, 1:], y[0, :, :-1]):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < Z / np.sqrt(a.size)


def test_the_two_global_generators_are_unrelated_and_are_put_back():
    before = random.getstate(), np.random.get_state()[1].copy()
    found = outputs(lambda: [random.random(), np.random.random()])
    assert (found["y[0]"] != found["y[1]"]).all()
    assert random.getstate() == before[0]
    np.testing.assert_array_equal(np.random.get_state()[1], before[1])


@given(st.integers(0, 2**128 - 1), st.integers(0, 100_000))
def test_integer_seeds_are_distinct_and_fit_in_31_bits(random_seed, start):
    seeds = Seeds(random_seed)
    found = {
        seeds.integer(d, r) for d in {*range(40), *range(start, start + 40)} for r in range(20)
    }
    assert len(found) == 20 * len({*range(40), *range(start, start + 40)})
    assert min(found) >= 0
    assert max(found) < 2**31


def test_a_chosen_seed_is_recorded():
    first = quietly(ps.analyze, simulate(SOURCES["rng"], rates(), random_seed=None))
    again = outputs(SOURCES["rng"], rates(), random_seed=first.settings["simulate"]["random_seed"])
    np.testing.assert_array_equal(again["y"], first.tree["simulation"]["y"])
