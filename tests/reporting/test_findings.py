import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.reporting.rounding import percents, rounded
from tests.helpers import normal_runs, quietly, rates, rows, simulate


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (95.33312, 0.45, "95.3"),
        (558.598, 40, "560"),
        (1e9 + 0.123456, 0.01, "1,000,000,000.123"),
        (1.23456e-9, 4e-11, "1.23e-9"),
        (-0.0001, 1, "0.0"),
        (0.1, 0, "0.1"),
    ],
)
def test_figures_keep_the_digits_that_their_error_supports(value, error, shown):
    assert rounded([value], error) == [shown]


def test_a_wide_share_is_shown_in_whole_percents():
    assert percents([0.04, 0.96], 0.46) == ["4%", "96%"]


def test_the_finding_gives_the_share_and_the_remedy():
    result = ps.analyze(normal_runs(between=2), random_seed=0)
    share = rows(result).loc["parametric_share"]
    said = f"{share.estimate:.1%} ({share.lower:.1%} to {share.upper:.1%}) of the variance of y"
    assert said in words(result)
    assert "More data would narrow that; more runs would not" in words(result)
    for meaning in "Monte Carlo error", "credible interval", "prediction interval":
        assert meaning in words(result)


def test_inputs_that_do_not_matter():
    y = normal_runs(between=0)
    y -= 0.1 * (y.mean(axis=1, keepdims=True) - 10)
    assert "More runs would narrow that" in words(quietly(ps.analyze, y, intervals="robust"))


def test_the_default_intervals_do_not_invent_an_effect_of_the_inputs():
    found = [
        words(quietly(ps.analyze, normal_runs(between=0, seed=seed), random_seed=0))
        for seed in range(20)
    ]
    assert sum("no detectable effect" in text for text in found) >= 15


def test_html_says_the_same_and_escapes_names():
    result = ps.analyze(simulate(lambda rate, rng: {"<b>&": rng.poisson(rate)}, rates()))
    html = result._repr_html_()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>&" not in html
    assert "More data would narrow" in html


def test_many_outputs_are_cut_short():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 15))).assign(d=[0, 1, 2, 3] * 10)
    assert "3 more are in" in words(quietly(ps.analyze, table, draw="d", outputs=list(range(15))))


@pytest.mark.parametrize(
    ("spread", "remedy"), [(30, "A surer forecast of trend"), (0.1, "More data")]
)
def test_data_are_not_advised_where_the_doubt_is_a_forecast(spread, remedy):
    scenarios = {"next year": {"trend": stats.norm(0, spread)}}
    runs = simulate(lambda rate, trend, rng: rng.normal(rate + trend), rates(), scenarios=scenarios)
    assert f"{remedy} would narrow that" in words(quietly(ps.analyze, runs))
