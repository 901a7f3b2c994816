"""Outputs whose few large values hold nearly all the noise, against the truth at the same draws."""

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from analysis.cases import CASES, QUEUE, long_table
from tests.helpers import quietly, rows

SEEDS = range(8)


def study(name, seed, replications=5, known=True):
    theta, y = CASES[name].experiment(1000, replications, np.random.default_rng(seed))
    table, columns = long_table(theta, y)
    columns["parameters"] = columns["parameters"] if known else None
    result = quietly(ps.analyze, table, ci_prob=0.9, random_seed=seed, **columns)
    return CASES[name].expected(theta), result


@pytest.mark.parametrize(
    ("name", "replications", "known"),
    [("queue, little data", 2, True), ("queue", 2, False), ("pole", 5, True)],
)
def test_the_interval_leaves_the_right_mass_on_each_side(name, replications, known):
    below = []
    for seed in SEEDS:
        expected, result = study(name, seed, replications, known)
        ends = rows(result).loc["performance", ["lower", "estimate", "upper"]]
        below.append([np.mean(expected < end) for end in ends])
    np.testing.assert_allclose(np.mean(below, axis=0), [0.05, 0.5, 0.95], atol=0.025)


def test_the_probability_of_a_small_value():
    found = []
    for seed in SEEDS:
        expected, result = study("queue, little data", seed)
        chance = result.probability("y", below=np.quantile(expected, 0.1))
        found.append(chance["estimate"][0])
    assert np.mean(found) == pytest.approx(0.1, abs=0.025)


def test_a_choice_that_is_decided_at_the_quiet_draws():
    """The cheapest server is best only where the load is light."""
    servers, errors = {"slow": (1, 0), "brisk": (1.3, 0.6), "fast": (1.8, 1.6)}, []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        theta = CASES["queue, little data"].parameters(rng.standard_normal((2, 1000)))
        tables, expected = [], []
        for name, (speed, fee) in servers.items():
            rates = theta * [[1], [speed]]
            y = QUEUE.simulate(np.repeat(rates, 5, axis=1), np.random.default_rng([seed, 1]))
            table, columns = long_table(theta, fee + y.reshape(1000, 5))
            tables.append(table.assign(scenario=name))
            expected.append(fee + QUEUE.expected(rates))
        result = quietly(ps.analyze, pd.concat(tables), random_seed=seed, **columns)
        best = np.bincount(np.argmin(expected, axis=0)) / 1000
        errors.append(quietly(result.compare, "y", best="min")["probability_best"] - best)
    np.testing.assert_allclose(np.mean(errors, axis=0), 0, atol=0.03)
