"""Each sentence of advice, where the truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_sim as ps
from tests.helpers import quietly, rows, verdict

LEVELS = pd.DataFrame({"level": np.random.default_rng(0).normal(10, 1, 20_000)})


def run(simulator, posterior=LEVELS, **options):
    options = {"cores": 1, "random_seed": 0, "progressbar": False, "ci_prob": 0.9, **options}
    return quietly(ps.run, None, simulator, posterior=posterior, **options)


def text(result):
    return " ".join(str(result).split())


def noisy(sd):
    return ps.batched(lambda level, rng: rng.normal(level, sd))


def test_data_are_advised_when_the_ends_are_well_placed():
    result = run(noisy(1), budget=1000)
    assert "More data would narrow that; more runs would not." in text(result)
    assert result.checks.passed.all()


def test_runs_are_advised_when_noise_sets_the_width_and_that_many_do():
    result = run(noisy(6), budget=400)
    assert "More data" not in text(result)
    assert not verdict(result, "replications").passed
    wanted = re.search(r"More runs would narrow that.*? ([\d,]+) runs", text(result))[1]
    again = run(noisy(6), budget=int(wanted.replace(",", "")))
    assert again.checks.passed.all()
    assert "More data would narrow that" in text(again)
    assert rows(again).upper["performance"] == pytest.approx(11.645, abs=0.5)


def test_a_longer_posterior_is_advised_when_its_draws_set_the_error():
    result = run(lambda level, rng: rng.normal(np.exp(level - 10), 0.1), LEVELS[:150], draws=100)
    assert re.search(r"a posterior of about [\d,]+ draws", text(result))


@pytest.mark.parametrize("usual", [0, 1])
def test_an_event_that_was_never_seen_is_bounded(usual):
    result = quietly(ps.analyze, np.full((100, 2), usual), ci_prob=0.9, random_seed=0)
    far = "lower" if usual else "upper"
    bounds = np.abs(rows(result)[far] - usual)
    # Jeffreys's bounds, from 200 independent runs and from 100.
    assert stats.beta(0.5, 200.5).ppf(0.95) <= bounds["mean"] <= stats.beta(0.5, 100.5).ppf(0.95)
    assert 0.005 < bounds["performance"] < 0.05
    assert rows(result).estimate["mean"] == usual
    assert "only more runs" in text(result)


@pytest.mark.parametrize("size", [1, -250])
def test_a_rare_event_gets_a_bound_and_no_talk_of_tails(size):
    loads = pd.DataFrame({"load": np.random.default_rng(0).gamma(16, 20 / 16, 400)})
    true, hits = (
        size
        * stats.poisson.sf(
            40, stats.gamma(16, scale=20 / 16).ppf(np.linspace(1e-5, 1 - 1e-5, 10**5))
        ),
        [],
    )
    for seed in range(10):
        result = run(
            ps.batched(lambda load, rng: size * (rng.poisson(load) > 39)),
            loads,
            replications=2,
            random_seed=seed,
        )
        if 0 < np.count_nonzero(result.tree["simulation"]["y"]) < 10:
            found = rows(result).loc["performance"]
            hits.append(np.mean((true >= found.lower) & (true <= found.upper)))
            assert "tails" not in text(result)
            assert re.search(r"Use about [\d,]+ runs", verdict(result, "rare_event").message)
            assert abs(found.upper - found.lower) < 0.1 * abs(size)
    assert len(hits) > 4
    assert np.mean(hits) > 0.8


@pytest.mark.parametrize("metamodel", [None, False])
def test_a_value_of_information_is_called_noise_only_when_it_may_be(metamodel):
    def wait(level, seed, extra=0.0, slope=0.0):
        rng = np.random.default_rng([seed, int(extra * 10)])  # the scenarios are out of step
        return level + extra + slope * (level - 10) + rng.normal(0, 3)

    def said(other, budget):
        return text(run(wait, scenarios={"a": {}, "b": other}, budget=budget, metamodel=metamodel))

    assert "noise could explain" in said({"extra": 0.2}, 200)  # b is worse at every draw
    real = said({"extra": 0.2, "slope": 4}, 1000)
    assert "value of perfect information" in real
    assert "noise could explain" not in real


def test_scenarios_are_not_called_equal_for_want_of_events():
    scenarios = {"low wall": {"wall": 15}, "high wall": {"wall": 16}}
    result = run(
        lambda level, wall, rng: rng.normal(level, 0.1) > wall, scenarios=scenarios, budget=200
    )
    assert "too few to compare" in text(result)
    with pytest.warns(ps.PplSimWarning, match="too few to compare"):
        result.compare("y", best="min")
