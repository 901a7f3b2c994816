import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.reporting.rounding import percents, rounded
from tests.helpers import normal_runs, quietly, rates, rows, simulate
from tests.reporting.studies import result_of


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


@pytest.mark.parametrize("goals", [{}, {"3": "max", "0": "min"}])
@pytest.mark.parametrize(("outputs", "scenarios"), [(30, 1), (4, 1), (4, 2), (4, 10)])
def test_the_printout_fits_a_screen_and_leads_with_the_goal(outputs, scenarios, goals):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(40 * scenarios, outputs))).rename(columns=str)
    table = table.assign(d=table.index % 10, scenario=[f"plan {i // 40}" for i in table.index])
    table["3"] += 10 * (table["scenario"] == "plan 1")
    options = {"draw": "d", "outputs": list(map(str, range(outputs))), "metamodel": False}
    result = quietly(ps.analyze, table, random_seed=0, **options).annotate(goals=goals)
    lines = str(result).splitlines()
    assert len(lines) <= 50
    assert max(map(len, lines)) <= 100
    assert "result.summary() has every figure" in words(result)
    assert "Warning:" in words(result)
    lead = "expected" if not goals else "3 is plan 1." if scenarios > 1 else "3 (plan 0)"
    assert lead in lines[2]


def test_an_array_takes_a_sentence_and_leaves_room_for_the_scalars():
    said = words(result_of("season"))
    assert said.startswith("A <i>sale")
    assert "=profit (price=1)" in said
    assert "sold has 12 elements. Its largest estimate ranges from" in said
    assert "at 2024-01-12 in price=1." in said
    assert "sold[2024-01-05" not in said


def test_without_replications_a_ranking_claims_no_certainty():
    table = pd.DataFrame({"draw": [*range(50)] * 2, "scenario": ["a"] * 50 + ["b"] * 50})
    table["y"] = np.random.default_rng(0).normal(table.index // 50)
    said = words(quietly(ps.analyze, table, draw="draw", outputs="y").annotate(goals={"y": "max"}))
    assert "The highest mean of y is that of b. These runs cannot say how sure that is." in said


@pytest.mark.parametrize(
    ("spread", "remedy"), [(30, "A surer forecast of trend"), (0.1, "More data")]
)
def test_data_are_not_advised_where_the_doubt_is_a_forecast(spread, remedy):
    scenarios = {"next year": {"trend": stats.norm(0, spread)}}
    runs = simulate(lambda rate, trend, rng: rng.normal(rate + trend), rates(), scenarios=scenarios)
    assert f"{remedy} would narrow that" in words(quietly(ps.analyze, runs))


def choice_between(simulator, goals, **scenarios):
    draws = pd.DataFrame({"x": stats.norm.ppf((np.arange(400) + 0.5) / 400)}).sample(
        frac=1, random_state=0
    )
    options = {"replications": 4, "random_seed": 0, "progressbar": False}
    result = quietly(ps.run, None, simulator, posterior=draws, scenarios=scenarios, **options)
    return words(result.annotate(goals=goals))


def test_a_skewed_winner_is_shown_by_the_mean_that_it_won_with():
    def gain(x, rng, risky):
        return rng.normal(np.exp(x) if risky else 1.3, 0.05)

    said = choice_between(gain, {"y": "max"}, safe={"risky": 0}, gamble={"risky": 1})
    shown = re.search(r"best choice for y is gamble. Its expected y is ([\d.]+)", said)[1]
    assert float(shown) == pytest.approx(np.exp(0.5), abs=0.1)


def test_no_winner_is_named_from_a_few_events_and_a_fixed_cost_is_exact():
    def plant(x, rng, spare):
        return {"cost": x + rng.normal() + spare / 10, "fail": rng.random(2)[spare] < 0.002}

    said = choice_between(plant, {"cost": "min", "fail": "min"}, a={"spare": 0}, b={"spare": 1})
    assert "Next is b, which is worse by 0.1. " in said
    assert "too few to say which scenario is best for fail" in said


def test_the_inputs_share_in_the_overview_counts_their_families():
    result = result_of("full")
    own = rows(result, "hours", "base").estimate
    shown = re.search(r"\n  hours  .* ([\d.]+)%", str(result))[1]
    wanted = 100 * (1 - own["stochastic_variance"] / own["total_variance"])
    assert abs(float(shown) - wanted) <= 0.5 * 10.0 ** -len(shown.partition(".")[2])
