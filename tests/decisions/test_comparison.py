import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ppl_sim as ps
from tests.helpers import Z, quietly, rates, simulate
from tests.posterior.quadrature import build

DRAWS = 6000
ERROR = Z * np.sqrt(0.25 / DRAWS)
MEANS = np.array([0, 0.7, 0.3])
LOADS = np.array([[5, 0, 0], [5, 1, 0], [5, 0.9, 0.3]])  # the last two scenarios move together


def table_of(runs, theta=None):
    """From scenarios x draws x replications."""
    scenario, draw, replication = np.indices(runs.shape).reshape(3, -1)
    columns = {"s": np.array(list("abcdef"))[scenario], "d": draw, "r": replication}
    columns |= {f"t{i}": x[draw] for i, x in enumerate([] if theta is None else theta)}
    return pd.DataFrame(columns | {"y": runs.ravel()})


def analyzed(runs, theta=None):
    table = table_of(runs, theta)
    parameters = [name for name in table if name.startswith("t")]
    columns = {"draw": "d", "scenario": "s", "replication": "r", "parameters": parameters}
    return quietly(ps.analyze, table, outputs="y", ci_prob=0.9, random_seed=0, **columns)


def three_scenarios(draws=DRAWS, seed=0):
    rng = np.random.default_rng(seed)
    theta = rng.standard_normal((3, draws))
    noise = rng.normal(0, 3, (draws, 4)) + rng.normal(0, 1, (3, draws, 4))
    return (MEANS[:, None] + LOADS @ theta)[..., None] + noise, theta


@pytest.mark.parametrize("known", [True, False])
def test_two_scenarios_whose_differences_are_a_third_noise(known):
    runs, theta = three_scenarios()
    found = analyzed(runs[:2], theta if known else None).compare("y", best="min")
    assert list(found) == [
        "scenario", "difference", "lower", "upper", "probability_best", "expected_regret"
    ]  # fmt: skip
    assert found.probability_best[0] == pytest.approx(stats.norm.cdf(0.7), abs=ERROR)
    assert list(found.iloc[0, 1:4]) == [0, 0, 0]
    ends = stats.norm(0.7).interval(0.9)
    assert list(found.iloc[1, 1:4]) == pytest.approx([0.7, *ends], abs=Z * 2.5 / np.sqrt(DRAWS))
    regret = stats.norm.pdf(0.7) - 0.7 * stats.norm.sf(0.7)
    assert list(found.expected_regret) == pytest.approx([regret, regret + 0.7], abs=2 * ERROR)
    assert found.attrs["value_of_perfect_information"] == found.expected_regret[0]


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("best", "sign"), [("min", 1), ("max", -1)])
def test_three_scenarios_against_normal_orthant_probabilities(known, best, sign):
    runs, theta = three_scenarios()
    found = analyzed(runs, theta if known else None).compare("y", best=best, baseline="c")
    for index in range(3):
        contrast = sign * (np.eye(3)[index] - np.delete(np.eye(3), index, axis=0))
        loads = contrast @ LOADS
        chance = stats.multivariate_normal(contrast @ MEANS, loads @ loads.T).cdf([0, 0])
        # Without the parameters, the close pair's variance is found under five times as much noise.
        assert found.probability_best[index] == pytest.approx(chance, abs=ERROR * (2 - known))
    assert list(found.difference) == pytest.approx(MEANS - MEANS[2], abs=3 * ERROR)


def test_identical_scenarios_share_the_probability():
    runs, theta = three_scenarios(500)
    pair = analyzed(runs[:2], theta).compare("y", best="min").probability_best
    found = analyzed(runs[[0, 1, 0]], theta).compare("y", best="min").probability_best
    assert list(found) == pytest.approx([pair[0] / 2, pair[1], pair[0] / 2])
    assert "No run shows the scenarios to differ in y" in str(analyzed(runs[[0, 0]]))


@settings(max_examples=12)
@given(st.permutations(range(3)), st.sampled_from([1e-9, 1, 1e9]), st.integers(0, 5))
def test_units_and_order_do_not_change_the_verdict(order, unit, seed):
    runs, theta = three_scenarios(200, seed)
    plain = analyzed(runs, theta).compare("y", best="min")
    found = analyzed(unit * runs[order], theta).compare("y", best="min")
    assert found.probability_best.sum() == pytest.approx(1)
    assert (found.expected_regret >= 0).all()
    chances = plain.probability_best[order].to_numpy()
    assert found.probability_best.to_numpy() == pytest.approx(chances, abs=Z * 0.5 / np.sqrt(200))
    differences = np.diff(found.expected_regret / unit)
    assert differences == pytest.approx(np.diff(plain.expected_regret[order]))


def test_a_scenario_that_is_never_worse_is_surely_best():
    scenarios = {"lean": {"stock": 12}, "ample": {"stock": 16}}
    runs = simulate(
        lambda rate, rng, stock: max(rng.poisson(rate) - stock, 0), rates(500), scenarios=scenarios
    )
    result = quietly(ps.analyze, runs)
    assert list(result.compare("y", best="min").probability_best) == pytest.approx([0, 1])
    assert "the best scenario is ample, with probability over 99%" in " ".join(str(result).split())


@pytest.mark.parametrize("options", [{}, {"method": "importance", "proposal": "prior"}])
def test_with_weights(options):
    model = build(lambda: pm.Poisson("n", pm.Gamma("rate", 8, 1), observed=[11, 12]))
    result = quietly(
        ps.run,
        model,
        ps.batched(lambda rate, rng, fixed: fixed + 0 * rate if fixed else rng.poisson(rate)),
        scenarios={"pay per use": {"fixed": 0}, "flat fee": {"fixed": 11}},
        draws=20_000,
        random_seed=0,
        progressbar=False,
        **options,
    )
    found = result.compare("y", best="min")
    assert found.probability_best[0] == pytest.approx(
        stats.gamma(31, scale=1 / 3).cdf(11), abs=ERROR
    )
    assert "the value of perfect information, is 0.4" in " ".join(str(result).split())


def test_runs_without_partners_are_counted():
    runs, theta = three_scenarios(300)
    runs[1, :7, 0] = np.nan
    with pytest.warns(ps.PplSimWarning, match="leaves out 14 runs"):
        found = analyzed(runs, theta).compare("y", best="min")
    assert found.difference[1] == pytest.approx(np.nanmean(runs[1] - runs[0], axis=1).mean())


@pytest.mark.parametrize(
    ("part", "options", "cause"),
    [
        (np.s_[:1], {}, "only one scenario"),
        (np.s_[:, :, :1], {}, "at least two replications"),
        (np.s_[:], {"best": "least"}, "'min', 'max'"),
        (np.s_[:], {"baseline": "z"}, "no scenario 'z'"),
        (np.s_[:], {"output": "wait"}, "no output 'wait'"),
    ],
)
def test_refusals(part, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        analyzed(three_scenarios(50)[0][part]).compare(**{"output": "y", "best": "min"} | options)


def test_a_scenario_with_no_runs_is_named():
    runs = pd.DataFrame({"draw": np.arange(120) // 2 % 20, "scenario": np.repeat(list("abc"), 40)})
    runs["y"] = np.where(runs["scenario"] == "b", np.nan, np.arange(120) % 7)
    result = quietly(ps.analyze, runs, draw="draw", outputs="y")
    with pytest.raises(ps.PplSimError, match="there is none in b"):
        result.compare("y", best="min")
