from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.decisions.comparison import Contest
from ppl_sim.output_analysis.runs import Runs
from tests.helpers import quietly
from tests.posterior.quadrature import build

SCENARIOS = {"usual": {}, "treat": {"treat": 1}}


def normal_loss(mean, sd):
    """The value of learning a normal difference."""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def scores(size):
    return np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(size) + 0.5) / size))


def declare():
    pm.Normal("background", 100, 10)
    pm.Normal("trial", pm.Flat("effect"), 4, observed=0.3 + 4 * scores(16))  # sd 1
    pm.Normal("bills", pm.Flat("price"), 3, observed=3 * scores(25))  # sd 0.6


def benefit(background, effect, price, rng, treat=0, noise=0.0):
    luck = rng.normal(size=(2, *np.shape(effect)))[treat]  # not common to the scenarios
    return {"benefit": background + treat * (effect - price) + noise * luck}


def noiseless(background, effect, price, treat=0):
    return {"benefit": background + treat * (effect - price)}


@cache
def study(noise, metamodel=None):
    scenarios = (
        {name: x | {"noise": noise} for name, x in SCENARIOS.items()} if noise else SCENARIOS
    )
    simulator = ps.batched(benefit) if noise else ps.deterministic(ps.batched(noiseless))
    posterior = ps.fit(build(declare), draws=20_000, random_seed=0)
    options = {"draws": 20_000 if metamodel is False or not noise else 2000, "progressbar": False}
    runs = ps.simulate(posterior, simulator, scenarios=scenarios, random_seed=0, **options)
    return quietly(ps.analyze, runs, metamodel=metamodel)


@pytest.mark.parametrize("case", [(0,), (1,), (1, False)])
def test_against_normal_closed_forms(case):
    found = study(*case).information_value("benefit", best="max", extra=16).set_index("input")
    evpi = normal_loss(0.3, np.hypot(1, 0.6))
    evppi = [0, normal_loss(0.3, 1), normal_loss(0.3, 0.6), evpi]
    sds = np.sqrt(16 / 32), 0.6 * np.sqrt(16 / 41)
    evsi = [np.nan, *(normal_loss(0.3, sd) for sd in (*sds, np.hypot(*sds)))]
    assert list(found.index) == ["background", "trial", "bills", "all"]
    np.testing.assert_allclose(found.evppi, evppi, atol=0.05 * evpi)
    np.testing.assert_allclose(found.evsi, evsi, atol=0.05 * evpi)
    assert ((found.lower <= found.evppi) & (found.evppi <= found.upper)).all()
    assert (found.upper - found.lower).max() < 0.2 * evpi
    compared = study(*case).compare("benefit", best="max")
    assert found.evppi["all"] == compared.attrs["value_of_perfect_information"]


@pytest.mark.parametrize("metamodel", [None, False])
def test_noise_earns_an_irrelevant_input_nothing_even_at_a_toss_up(metamodel):
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        draws = pd.DataFrame(rng.normal(size=(500, 3)), columns=["background", "effect", "price"])
        scenarios = {name: x | {"noise": 4, "price": 0} for name, x in SCENARIOS.items()}
        options = {"random_seed": seed, "progressbar": False, "metamodel": metamodel}
        result = quietly(
            ps.run, None, ps.batched(benefit), posterior=draws, scenarios=scenarios, **options
        )
        found.append(quietly(result.information_value, "benefit", best="max").evppi[0])
    assert np.mean(found) < 0.05 * normal_loss(0, 1)


def test_among_many_options_against_quadrature():
    """A newsvendor's loss is quadratic here, so that the best order follows the demand."""
    draws = pd.DataFrame(np.random.default_rng(0).normal(size=(8000, 2)), columns=["a", "b"])
    orders = np.linspace(-3, 3, 7)
    result = ps.run(
        None,
        ps.deterministic(ps.batched(lambda a, b, order: (order - a - b / 2) ** 2)),
        posterior=draws,
        draws=8000,
        scenarios={f"{x:g}": {"order": x} for x in orders},
        random_seed=0,
        progressbar=False,
    )
    z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)

    def value(sd):
        return sd**2 - np.min((orders[:, None] - sd * z) ** 2, axis=0).mean()

    found = result.information_value("y", best="min", extra=30, observations=10)
    whole = value(1.25**0.5)
    np.testing.assert_allclose(found.evppi, [value(1), value(0.5), whole], atol=0.05 * whole)
    expected = [value(sd * 0.75**0.5) for sd in (1, 0.5, 1.25**0.5)]
    np.testing.assert_allclose(found.evsi, expected, atol=0.05 * whole)


def test_shares_of_a_difference_leave_out_what_the_scenarios_have_in_common():
    found = study(1).contributions(baseline="usual")
    assert set(found.scenario) == {"treat"}
    np.testing.assert_allclose(found.share, [0, 1 / 1.36, 0.36 / 1.36, 0], atol=0.04)


def test_the_findings_name_the_input_on_which_the_choice_turns():
    for result in study(1), study(1).annotate(goals={"benefit": "max"}):
        assert "choice turns most on trial" in " ".join(str(result).split())


def test_the_goal_stands_in_for_the_output_and_its_direction():
    result = study(1).annotate(goals={"benefit": "max"})
    assert result.compare().equals(study(1).compare("benefit", best="max"))
    assert result.compare(best="min").probability_best[0] > 0.5
    with pytest.raises(ps.PplSimError, match="less or more of benefit"):
        study(1).information_value("benefit")


@pytest.mark.parametrize("metamodel", [None, False])
@pytest.mark.parametrize("tied", [0, 1])
def test_only_a_feasible_scenario_can_be_best(metamodel, tied):
    def desk(load, staff, rng):
        cost = staff + tied * staff * rng.normal(load, 0.1) / 100
        return {
            "cost": cost + 0 * load,
            "wait": rng.normal(load + 12 - staff),
            "staff": staff + 0 * load,
        }

    draws = pd.DataFrame({"load": np.random.default_rng(0).normal(size=4000)})
    result = ps.run(
        None,
        ps.batched(desk),
        posterior=draws,
        draws=2000,
        scenarios={f"{x}": {"staff": x} for x in (1, 2, 3, 5)},
        metamodel=metamodel,
        random_seed=0,
        progressbar=False,
    )
    found = result.compare("cost", best="min", subject_to={"wait": (None, 10.2)})
    feasible = stats.norm.cdf(np.array([1, 2, 3, 5]) - 1.8)
    np.testing.assert_allclose(found.probability_feasible, feasible, atol=0.03)
    np.testing.assert_allclose(found.probability_best, np.diff(feasible, prepend=0), atol=0.03)
    assert np.isnan(found.expected_regret[0])
    assert found.expected_regret[1] == pytest.approx(feasible[0], abs=0.03)
    with pytest.warns(ps.PplSimWarning, match="no scenario is within"):
        few = result.compare("cost", best="min", subject_to={"wait": (None, 10.2), "staff": (0, 2)})
    assert list(few.probability_feasible > 0) == [True, True, False, False]


@pytest.mark.parametrize("bounds", [{"benefit": 3}, {"benefit": (5, 1)}, {"benfit": (0, None)}, 3])
def test_bad_bounds(bounds):
    with pytest.raises(ps.PplSimError, match=r"subject_to must|Did you mean 'benefit'"):
        study(1).compare("benefit", best="max", subject_to=bounds)


@pytest.mark.parametrize("metamodel", [None, False])
def test_a_group_can_name_an_element(metamodel):
    with pm.Model(coords={"ward": ["north", "south", "east"]}) as model:
        pm.Normal("rate", 0, [2, 1, 1], dims="ward")
    simulator = ps.batched(lambda rate, rng: rng.normal(rate.sum(axis=1)))
    options = {"draws": 3000, "random_seed": 0, "progressbar": False, "metamodel": metamodel}
    result = ps.run(model, simulator, **options)
    found = result.contributions({"north": "rate[north]"}).set_index("input").share
    assert found[["north", "rate"]].tolist() == pytest.approx([2 / 3, 1 / 3], abs=0.04)
    with pytest.raises(ps.PplSimError, match=r"Did you mean 'rate\[north\]'"):
        result.contributions({"north": "rate[nroth]"})


def test_draws_that_one_scenario_lacks_leave_the_values_as_they_were():
    tree = study(1).tree.copy()
    tree["simulation"] = runs = tree["simulation"].to_dataset().copy(deep=True)
    runs["benefit"].values[1, :5] = np.nan
    found = quietly(quietly(ps.analyze, tree).information_value, "benefit", best="max")
    np.testing.assert_allclose(found.evppi[:2], [0, normal_loss(0.3, 1)], atol=0.03)


def test_an_event_that_no_run_had_is_not_surely_within_a_tight_bound():
    result = quietly(study(1).derive, fail=lambda runs: runs["benefit"] > 1000)
    runs = result.tree["simulation"]["benefit"][0].size
    with pytest.warns(ps.PplSimWarning) as said:
        found = result.compare("benefit", best="max", subject_to={"fail": (None, 0.1 / runs)})
    assert "only a guess" in str(said[0].message)
    assert (found.probability_feasible < 0.9).all()
    assert found.difference.equals(result.compare("benefit", best="max").difference)


def test_a_bound_that_an_option_breaks_where_it_does_badly_does_not_flatter_it():
    def plan(demand, gamble):
        return {"profit": 100 + gamble * (60 * demand - 10), "service": 1 + gamble * demand}

    options = {"scenarios": {"safe": {"gamble": 0}, "gamble": {"gamble": 1}}, "progressbar": False}
    draws = pd.DataFrame({"demand": scores(1000)})
    result = ps.run(None, ps.deterministic(plan), posterior=draws, **options)
    found = result.compare("profit", best="max", subject_to={"service": (0.15, None)})
    exact = normal_loss(10, 60) + np.array([0, 10])
    np.testing.assert_allclose(found.expected_regret, exact, atol=0.1)


def test_many_faint_elements_are_worth_much_together():
    """Noise hides each of the 50, but not their sum."""
    with pm.Model() as model:
        pm.Normal("sites", 0, 0.15, shape=50), pm.Normal("price", 0, 0.4)

    def cost(sites, price, rng, insure):
        return price if insure else rng.normal(sites.sum(axis=1), 3)

    scenarios = {"bear": {"insure": False}, "insure": {"insure": True}}
    options = {"scenarios": scenarios, "random_seed": 0, "progressbar": False}
    result = quietly(ps.run, model, ps.batched(cost), **options).annotate(goals={"y": "min"})
    sites = result.information_value().iloc[0]
    assert sites.evppi == pytest.approx(normal_loss(0, 0.15 * 50**0.5), rel=0.3)
    assert "on sites" in " ".join(str(result).split())


def test_a_small_trial_after_no_events_is_warned_of_and_a_large_one_is_right():
    model = build(lambda: pm.Binomial("failures", 200, pm.Beta("p", 1, 1), observed=0))
    simulator = ps.deterministic(lambda p, fix: 3500.0 if fix else 1e6 * p)
    options = {"scenarios": {"wait": {"fix": False}, "fix": {"fix": True}}, "progressbar": False}
    result = ps.run(model, simulator, draws=4000, random_seed=0, **options)
    with pytest.warns(ps.PplSimWarning, match="very skewed"):
        result.information_value(best="min", extra=50)  # no outcome of these changes the choice
    seen = np.arange(1001)
    after = stats.betabinom(1000, 1, 201).pmf(seen) @ np.minimum(3500, 1e6 * (1 + seen) / 1202)
    found = result.information_value(best="min", extra=1000).evsi[0]
    assert found == pytest.approx(3500 - after, abs=0.05 * 1000)  # the EVPI is about 1,000
    said = " ".join(str(result.annotate(goals={"y": "min"})).split())
    assert "Its expected y is 3,500," in said
    assert "all variance of y (wait) is due to the inputs" in said


@pytest.mark.parametrize(("gap", "told"), [(0, False), (0.3, True)])
def test_paired_runs_tell_means_apart_where_single_draws_cannot(gap, told):
    luck = np.random.default_rng(0).normal([[0], [gap]], size=(2, 600))
    runs = pd.DataFrame({"draw": np.arange(1200) // 2 % 300, "y": luck.ravel()})
    runs["scenario"] = np.repeat(["a", "b"], 600)
    result = quietly(ps.analyze, runs, draw="draw", outputs="y", random_seed=0)
    assert Contest(Runs(result.tree), "y").means_differ("b", ["a"]) is told
