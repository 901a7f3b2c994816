from functools import cache
from itertools import product

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.signal import lfilter

import ppl_sim as ps
from analysis.value_of_data import Hierarchy
from ppl_sim.estimators.data_value import best_split
from ppl_sim.estimators.learning import Learning
from ppl_sim.estimators.mixture import Mixture
from tests.helpers import quietly, rates, rows, simulate
from tests.posterior.quadrature import build


def declare():
    pm.Poisson("calls", pm.Gamma("rate", 60, 6), observed=[9, 11, 10, 10])  # Gamma(100, 10)
    pm.Binomial("faults", 28, pm.Beta("p", 1, 1), observed=14)  # Beta(15, 15)


@cache
def study(method="auto"):
    simulator = ps.batched(lambda rate, p, rng: rng.normal(rate + 8 * p))
    options = {"draws": 4000, "random_seed": 0, "progressbar": False}
    return ps.run(build(declare), simulator, method=method, **options)


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_against_the_variance_of_the_next_posterior_mean(method):
    total = 1 + 64 * stats.beta(15, 15).var()
    calls = stats.nbinom(100, 10 / 30).var() / 30**2
    faults = 64 * stats.betabinom(20, 15, 15).var() / 50**2
    found = study(method).data_value(20)
    assert list(found) == ["scenario", "output", "input", "observations", "variance_reduction"]
    assert list(found["observations"]) == [4, 28]
    assert list(found["variance_reduction"]) == pytest.approx(
        [calls / total, faults / total], abs=0.05
    )


def test_the_observations_needed_remove_what_the_width_asks_for():
    result = study()
    row = rows(result).loc["performance"]
    found = result.data_needed(0.7 * (row.upper - row.lower)).set_index("input")
    assert found.extra["faults"] == np.inf
    assert found.narrowest["faults"] > 0.7 * (row.upper - row.lower) > found.narrowest["calls"]
    enough, fewer = (result.data_value({"calls": found.extra["calls"] - k}) for k in (0, 1))
    assert enough.variance_reduction[0] >= 1 - 0.7**2 > fewer.variance_reduction[0]
    assert list(result.data_needed(100).extra) == [0, 0]
    with pytest.warns(ps.PplSimWarning, match="No one input can"):
        result.data_needed(0.1)


def test_a_budget_is_split_as_well_as_by_trying_every_way():
    result = study()
    shares = result.contributions()["share"].to_numpy()[:2]
    best = max(shares @ [k / (10 + k), (200 - 5 * k) / (230 - 5 * k)] for k in range(41))
    found = result.data_budget(200, {"calls": 5, "faults": 1})
    assert found["cost"].sum() == 200
    assert found["variance_reduction"].sum() == pytest.approx(best, abs=1e-4)
    assert list(result.data_budget(200, {"faults": 2})["extra"]) == [0, 100]


@given(
    st.lists(
        st.tuples(st.floats(0, 0.33), st.integers(5, 50), st.integers(1, 4)), min_size=3, max_size=3
    ),
    st.integers(1, 24),
)
def test_whole_numbers_lose_less_than_one_observation_would_gain(inputs, budget):
    shares, worth, costs = np.array(inputs).T
    extra = best_split(shares, [Learning.even(x) for x in worth], costs, budget)

    def reduction(shares, worth, extra):
        return shares * extra / (worth + extra)

    options = np.array(list(product(*(range(int(budget // cost) + 1) for cost in costs))))
    best = reduction(shares, worth, options[options @ costs <= budget]).sum(axis=1).max()
    assert extra @ costs <= budget
    assert reduction(shares, worth, extra).sum() >= best - reduction(shares, worth, 1).max()


@pytest.mark.parametrize("power", [2, 3])
def test_the_first_data_do_less_for_a_curved_output(power):
    """Twice the data leave half of a normal's variance, so z² keeps 1/4, and z³ = 3z + He₃."""
    model = build(lambda: pm.Normal("y", pm.Flat("level"), 4, observed=np.zeros(16)))
    simulator = ps.batched(lambda level, rng: rng.normal(level**power, 0.1))
    result = quietly(ps.run, model, simulator, draws=4000, random_seed=0, progressbar=False)
    exact = {2: 1 / 4, 3: (9 / 2 + 6 / 8) / 15}[power]
    assert result.data_value(16).variance_reduction[0] == pytest.approx(exact, abs=0.04)


def test_a_budget_goes_to_a_curved_effect_that_repays_it_late():
    inputs = [Learning.even(20)._replace(degrees=(0, 1)), Learning.even(200)]
    shares = np.array([0.7, 0.3])

    def removed(split):
        return sum(x * one.removed(k) for x, one, k in zip(shares, inputs, split, strict=True))

    best = max(removed([k, 60 - k]) for k in range(61))
    assert removed(best_split(shares, inputs, np.ones(2), 60)) == pytest.approx(best, abs=1e-3)


def test_a_table_has_to_be_told_its_observations():
    result = quietly(ps.analyze, simulate(lambda rate, rng: rng.poisson(rate), rates()))
    with pytest.raises(ps.PplSimError, match="observations="):
        result.data_value(10)
    assert result.data_value(10, observations={"rate": 30}).variance_reduction[0] == 0.25


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: r.data_value(-1), "extra must be"),
        (lambda r: r.data_value({"call": 5}), "Did you mean 'calls'"),
        (lambda r: r.data_needed(0), "width must be"),
        (lambda r: r.data_budget(10, {"calls": 0}), "costs must be"),
    ],
)
def test_bad_amounts(call, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        call(study())


SITES = np.random.default_rng(0).normal([-2, -1, 0, 1, 3], 1, (40, 5))


def centred():
    pm.Normal("y", pm.Normal("site", pm.Normal("level", 0, 10), 2, shape=5), 1, observed=SITES)


def non_centred():
    pm.Normal("y", pm.Normal("level", 0, 10) + 2 * pm.Normal("z", shape=5), 1, observed=SITES)


def next_year():
    rate = pm.Normal("rate", 0, 10)
    pm.Normal("y", rate, 1, observed=SITES[:, 0])
    pm.Deterministic("level", 2 * pm.Normal("next_rate", rate, 1))


def of_level(declare, level=lambda level, rng: rng.normal(level, 0.01), **options):
    options = {"method": "importance", "random_seed": 0, "progressbar": False, **options}
    return quietly(ps.run, build(declare), ps.batched(level), **options)


@pytest.mark.parametrize("declare", [centred, non_centred])
def test_more_of_the_same_groups_say_little_of_the_upper_level(declare):
    def variance(rows):
        return 1 / (0.01 + 5 / (4 + 1 / rows))

    result = of_level(declare)
    said = result.data_value(200).variance_reduction[0]
    assert said == pytest.approx(1 - variance(80) / variance(40), abs=0.01)
    assert result.data_value(30, observations=10).variance_reduction[0] == 0.75
    width = rows(result).upper["performance"] - rows(result).lower["performance"]
    with pytest.warns(ps.PplSimWarning, match="No one input can"):
        assert result.data_needed(0.9 * width).narrowest[0] > 0.97 * width


def test_data_tell_nothing_of_a_change_that_is_yet_to_come():
    said = of_level(next_year).data_value(40).variance_reduction[0]
    assert said == pytest.approx((1 / 40 - 1 / 80) / (1 + 1 / 40), abs=0.015)


GROUP = np.repeat(np.arange(8), [2] + [20] * 7)


@pytest.mark.parametrize("is_centred", [True, False])
def test_a_pooled_group_against_exact_refits(is_centred, tmp_path):
    def declare():
        mean = pm.Normal("mean", 0, 10)
        if is_centred:
            alpha = pm.Normal("alpha", mean, 0.3, shape=8)
        else:
            alpha = pm.Deterministic("alpha", mean + 0.3 * pm.Normal("z", shape=8))
        pm.Normal("y", alpha[GROUP], 1, observed=np.random.default_rng(0).normal(size=len(GROUP)))

    def variances(times):
        prior = np.linalg.inv(100 + 0.09 * np.eye(8))
        return np.diag(np.linalg.inv(prior + times * np.diag(np.bincount(GROUP))))[:2]

    def two(alpha, rng):
        return {"small": rng.normal(alpha[:, 0], 0.1), "large": rng.normal(alpha[:, 1], 0.1)}

    of_level(declare, two).save(tmp_path / "result.nc")
    result = ps.load(tmp_path / "result.nc")
    for times in 2, 6:
        said = result.data_value((times - 1) * len(GROUP)).variance_reduction
        np.testing.assert_allclose(said, 1 - variances(times) / variances(1), atol=0.05)


def test_a_group_that_has_had_no_event_would_still_learn():
    """Its log likelihood is a straight line, so only the information to be expected shows that."""

    def declare():
        pm.Poisson("y", pm.HalfNormal("level", 1, shape=2) * np.array([0.5, 40]), observed=[0, 30])

    rates = np.linspace(0.001, 6, 3000)
    now = special.softmax(-(rates**2) / 2 - 0.5 * rates)
    joint = stats.poisson.pmf(np.arange(25)[:, None], rates) * now  # twice the exposure more
    after = joint @ rates / joint.sum(axis=1)
    exact = joint.sum(axis=1) @ (after - now @ rates) ** 2 / (now @ (rates - now @ rates) ** 2)
    result = of_level(declare, lambda level, rng: rng.normal(level[:, 0], 0.01))
    assert result.data_value(81).variance_reduction[0] == pytest.approx(exact, abs=0.05)


def test_an_uncertain_spread_between_groups_against_exact_refits():
    result = quietly((case := Hierarchy([3] + [8] * 11, 0.6)).result)
    for times in 1, 4:
        said = result.data_value(times * len(case.y)).variance_reduction
        np.testing.assert_allclose(said, case.exact(times), atol=0.05)
    few = result.tree.copy()
    few["simulation"] = few["simulation"].to_dataset().isel(draw=slice(200))
    with pytest.warns(ps.PplSimWarning, match="may well do more than is shown"):
        quietly(ps.analyze, few).data_value(4 * len(case.y))


def test_a_mixture_finds_nothing_more_in_a_normal_posterior():
    z = np.random.default_rng(0).normal(size=(4000, 10))
    mixture = Mixture.of(z, np.full(4000, 1 / 4000))
    for precision in 0.25, 1, 16:
        assert abs(mixture.excess(z[:, :3], np.full(10, precision))).max() < 0.02


def test_a_large_group_of_a_non_centred_hierarchy_read_through_its_stream():
    """It is hardly pooled, so twice the data halve its variance."""
    groups = np.repeat(["large", "middling", "small"], [60, 15, 3])
    stays = np.random.default_rng(2).exponential(np.repeat([2, 4, 3], [60, 15, 3]))
    model = ps.input_model("stay", stays, "exponential", by=groups)
    options = {"random_seed": 0, "progressbar": False}
    result = quietly(ps.run, model, lambda stay: stay(30, group="large").mean(), **options)
    assert result.data_value(78).variance_reduction[0] == pytest.approx(0.5, abs=0.07)


def test_each_step_of_a_series_counts():
    y = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=200))

    def declare():
        rho = pm.Normal("level", 0, 0.1)
        pm.AR("y", rho[None], sigma=1, init_dist=pm.Normal.dist(0, 100), observed=y)

    found, information = of_level(declare).data_value(100), y[:-1] @ y[:-1]
    assert found.attrs["observation"] == {"y": "a step of y"}
    assert found.observations[0] == 200
    expected = 1 - (100 + information) / (100 + 1.5 * information)
    assert found.variance_reduction[0] == pytest.approx(expected, abs=0.03)


def test_data_with_no_sampler_are_valued_by_those_in_hand():
    def declare():
        prior = pm.Normal("level", 0, [0.1, 10])
        pm.CustomDist(
            "y", prior, logp=lambda x, mean: -((x - mean) ** 2) / 2, observed=SITES[:, 2:4]
        )

    result = of_level(declare, lambda level, rng: rng.normal(level[:, 0], 0.01))
    assert result.data_value(80).variance_reduction[0] == pytest.approx(40 / 180, abs=0.04)


def test_a_hidden_path_is_declined():
    def declare():
        pm.Normal("other", pm.Flat("mean"), 1, observed=SITES[:, 1])
        path = pm.Normal("steps", shape=8).cumsum()
        pm.Deterministic("level", path[-1])
        pm.Normal("y", path, 1, observed=SITES[:8, 0])

    result = of_level(declare, lambda level, mean, rng: rng.normal(level + mean, 0.01))
    for question in lambda: result.data_value(10), lambda: result.data_budget(10, costs=1):
        with pytest.warns(ps.PplSimWarning, match="a new value of steps"):
            found = question().set_index("input").variance_reduction
        assert np.isnan(found["y"])
        assert found["other"] > 0


@pytest.mark.parametrize("method", ["auto", "importance"])
@pytest.mark.parametrize(("days", "seen"), [(1, [2] * 30), (30, [60]), ([10, 20], [25, 35])])
def test_exposure_counts_however_the_days_were_added_up(days, seen, method):
    def declare():
        pm.Poisson("calls", np.array(days) * pm.Gamma("level", 20, 10), observed=seen)

    found = of_level(declare, method=method).data_value(40)
    assert found.observations[0] == 30
    assert found.variance_reduction[0] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("by_potential", [False, True])
def test_censored_subjects_count(by_potential):
    times = np.minimum(np.random.default_rng(0).exponential(1, 100), 0.5)

    def declare():
        life = pm.Exponential.dist(rate := pm.HalfFlat("level"))
        if by_potential:
            pm.Exponential("life", rate, observed=times[times < 0.5])
            pm.Potential("alive", (-rate * times[times == 0.5]).sum())
        else:
            pm.Censored("life", life, None, 0.5, observed=times)

    found = of_level(declare).data_value(100)
    assert found.observations[0] == 100
    assert found.variance_reduction[0] == pytest.approx(0.5, abs=0.02)


def test_data_that_only_a_potential_holds_count():
    def declare():
        pm.Potential("fit", -((SITES[:, 0] - pm.Normal("level", 0, 10)) ** 2) / 2)

    found = of_level(declare).data_value(40).iloc[0]
    assert (found.observations, found.variance_reduction) == (40, pytest.approx(0.5, abs=0.02))


def test_the_prior_counts_for_the_parameter_that_is_used():
    def declare():
        other = pm.Normal("other", 0, 10) * np.tile([-1, 1], 10)  # orthogonal to the level
        pm.Normal("y", pm.Normal("level", 0, 0.1) + other, 1, observed=SITES[:20, 2])

    assert of_level(declare).data_value(20).variance_reduction[0] == pytest.approx(
        20 / 140, abs=0.05
    )
    options = {"method": "importance", "random_seed": 0, "progressbar": False}
    both = ps.run(build(declare), lambda level, other, rng: rng.normal(level + other), **options)
    expected = 1 - (1 / 140 + 1 / 40) / (1 / 120 + 1 / 20)
    assert both.data_value(20).variance_reduction[0] == pytest.approx(expected, abs=0.05)


def test_the_interval_of_the_observations_needed_allows_for_the_error_of_the_width():
    """With normal data of known spread, 10 more on top of 20 narrow it by a known factor."""
    model = build(lambda: pm.Normal("y", pm.Flat("level"), 1, observed=np.zeros(20)))
    simulator = ps.batched(lambda level, rng: rng.normal(level, 0.2))
    width, covered = 2 * stats.norm.ppf(0.95) / np.sqrt(30), []
    for seed in range(60):
        result = quietly(ps.run, model, simulator, ci_prob=0.9, random_seed=seed, progressbar=False)
        row = result.data_needed(width).iloc[0]
        covered.append(row.lower <= 10 <= row.upper < 20)
    assert np.mean(covered) >= 0.8
