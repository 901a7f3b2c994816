import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.cli import main
from tests.helpers import quietly, rows, simulate, verdict

DRAWS = pd.DataFrame(np.random.default_rng(0).normal(1, 1, (500, 2)), columns=["effect", "cost"])
SCENARIOS = {"usual": {}, "treat": {"treat": 1}}


def cohort(effect, cost, treat=0):
    return 10 + 2 * effect * (1 + treat) - cost


def run(simulator, **options):
    options = {"cores": 1, "random_seed": 0, "progressbar": False, "ci_prob": 0.9, **options}
    return ps.run(None, simulator, posterior=DRAWS, **options)


@pytest.mark.parametrize(
    "simulator",
    [
        ps.deterministic(cohort),
        ps.deterministic(ps.batched(cohort)),
        ps.batched(ps.deterministic(cohort)),
    ],
)
def test_one_run_a_draw_serves_every_method(simulator, tmp_path):
    result, y = run(simulator, scenarios=SCENARIOS), cohort(DRAWS.effect, DRAWS.cost)
    assert result.tree["simulation"].sizes["replication"] == 1
    found = rows(result, scenario="usual")
    assert found.loc["stochastic_variance", ["estimate", "lower", "upper"]].tolist() == [0, 0, 0]
    assert found.estimate["parametric_variance"] == pytest.approx(y.var())
    assert found.upper["performance"] == np.quantile(y, 0.95, method="inverted_cdf")

    table = result.compare("y", best="max")
    assert table.probability_best[1] == pytest.approx(np.mean(DRAWS.effect > 0))
    assert table.expected_regret[1] == pytest.approx(np.maximum(-2 * DRAWS.effect, 0).mean())
    assert result.probability("y", above=12).estimate[0] == pytest.approx(np.mean(y > 12))
    assert result.contributions().share[0] == pytest.approx(0.8, abs=0.05)
    assert result.data_value(50, observations=50).variance_reduction[0] == pytest.approx(
        0.4, abs=0.03
    )
    for target in "mean", "parametric_variance", "performance":
        assert result.plan(2000, target=target).replications == 1
    assert "is deterministic" in str(result)
    result.report(tmp_path / "report.html")
    assert ps.replay(result, simulator, 3, scenario="usual") is not None


def test_a_budget_goes_to_draws():
    assert run(ps.deterministic(cohort), budget=300).tree["simulation"]["y"].shape == (1, 300, 1)


def test_a_table_is_marked_when_it_is_analyzed(tmp_path):
    table = DRAWS.assign(draw=range(500), y=cohort(DRAWS.effect, DRAWS.cost))
    columns = {"draw": "draw", "outputs": "y"}
    assert (
        "deterministic=True"
        in verdict(quietly(ps.analyze, table, **columns), "replications").message
    )
    result = ps.analyze(table, deterministic=True, **columns)
    assert rows(result).estimate["parametric_share"] == 1
    assert rows(ps.analyze(result, ci_prob=0.8)).estimate["parametric_share"] == 1
    table.to_csv(path := tmp_path / "runs.csv", index=False)
    assert (
        main(["analyze", str(path), "--output", "y", "--deterministic", "--out", str(tmp_path)])
        == 0
    )
    assert rows(ps.load(tmp_path / "result.nc")).estimate["parametric_share"] == 1


def test_runs_that_look_deterministic_get_the_suggestion():
    with pytest.warns(ps.PplSimWarning, match="ps.deterministic"):
        run(cohort)


def test_replications_that_differ_are_analyzed_as_random():
    y = np.random.default_rng(0).normal(DRAWS.effect, 1, (2, 500)).T
    with pytest.warns(ps.PplSimWarning, match="said to be deterministic"):
        result = ps.analyze(y, deterministic=True, random_seed=0)
    assert result.summary().equals(ps.analyze(y, random_seed=0).summary())


@pytest.mark.parametrize(
    "simulator",
    [
        lambda effect: np.random.normal(effect),
        lambda effect: np.random.default_rng().normal(effect),
    ],
)
def test_a_marked_simulator_that_draws_random_numbers_is_caught(simulator):
    found = verdict(quietly(run, ps.deterministic(simulator)), "deterministic")
    assert not found.passed
    assert "remove ps.deterministic" in found.message


@pytest.mark.parametrize("simulator", [lambda rng: 1, lambda seed: 1, lambda calls: 1])
def test_a_marked_simulator_may_not_ask_for_randomness(simulator):
    with pm.Model() as model:
        pm.Poisson("calls", pm.Gamma("rate", 20, 2), observed=[9, 12])
    with pytest.raises(ps.PplSimError, match="marked as deterministic, but takes"):
        simulate(ps.deterministic(simulator), model=model)


@pytest.mark.parametrize("seen", [0, 3])
def test_an_event_at_few_draws_or_none_has_jeffreys_bound(seen):
    limit = np.sort(DRAWS.effect)[-1 - seen]
    result = quietly(run, ps.deterministic(lambda effect: effect > limit))
    found = rows(result)
    assert found.upper["mean"] == pytest.approx(stats.beta.ppf(0.95, seen + 0.5, 500.5 - seen), 0.1)
    assert found.upper["stochastic_variance"] == found.upper["performance"] == 0
    assert "500 runs" in verdict(result, "rare_event").message
    assert "would narrow" not in str(result)


def test_a_scenario_without_noise_does_not_make_the_simulator_look_deterministic():
    scenarios = {"fixed": {"sd": 0}, "random": {"sd": 1}}
    result = run(lambda cost, sd, rng: rng.normal(cost, sd), scenarios=scenarios, replications=2)
    assert "deterministic" not in str(result)
    assert result.checks.query("check == 'normal_model'").scenario.tolist() == ["random"]
