import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from analysis.calibration import analyzed
from analysis.cases import CASES
from analysis.decisions import SHARES
from models import sporadic_demand
from tests.helpers import Z, normal_runs, quietly, simulate
from tests.posterior.quadrature import build


def run(model, simulator, **options):
    options = {"draws": 2000, "random_seed": 0, "progressbar": False, "ci_prob": 0.9, **options}
    return ps.run(model, simulator, **options)


def assert_shares(table, truth):
    assert list(table["input"]) == list(truth)
    assert (table["lower"] >= 0).all()
    errors = (table["upper"] - table["lower"]) / (2 * stats.norm.ppf(0.95))
    assert (np.abs(table["share"] - list(truth.values())) <= Z * errors + 1e-9).all(), table
    assert errors.max() < 0.04


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_sporadic_demand(method):
    result = run(sporadic_demand.model, sporadic_demand.simulator, method=method)
    table = result.contributions()
    assert list(table) == ["scenario", "output", "input", "share", "lower", "upper"]
    assert_shares(table, {"gap": 0.814, "order_sizes": 0.178, "interactions": 0.009})
    assert list(table["share"][:2]) == pytest.approx([0.814, 0.178], abs=0.04)
    assert "The largest contributor is gap, with 8" in " ".join(str(result).split())
    named = result.contributions({"arrivals": "rate", "sizes": ["order_sizes"]})
    assert list(named["input"]) == ["arrivals", "sizes", "interactions"]
    assert list(named["share"]) == pytest.approx(list(table["share"]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["Ishigami", "2 of 50", "all of 50"])
def test_known_shares(name, seed):
    rng, (groups, truth) = np.random.default_rng(seed), SHARES[name]
    table = analyzed(*CASES[name].experiment(2000, 5, rng), rng).contributions(groups)
    assert_shares(table, dict(zip(table["input"], truth, strict=True)))


def normals(count=2000, correlation=0.0):
    values = np.random.default_rng(0).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], count
    )
    return pd.DataFrame(values, columns=["a", "b"])


def of_table(simulator, posterior):
    return quietly(ps.analyze, simulate(simulator, posterior, draws=len(posterior)), ci_prob=0.9)


def test_a_pure_interaction_is_reported_without_doubt():
    table = of_table(lambda a, b, rng: rng.normal(a * b), normals()).contributions()
    assert_shares(table, {"a": 0, "b": 0, "interactions": 1})


def test_an_effect_that_the_regression_cannot_follow_is_warned_of():
    result = of_table(lambda a, b, rng: rng.normal(3 * np.sin(200 * a) + b), normals())
    with pytest.warns(ps.PplSimWarning, match="too little to trust"):
        result.contributions()
    assert "largest contributor" not in str(result)


def test_dependent_groups_are_warned_of_and_keep_their_meaning():
    result = of_table(lambda a, b, rng: rng.normal(a + b), normals(correlation=0.6))
    with pytest.warns(ps.PplSimWarning, match="a and b are dependent"):
        table = result.contributions()
    assert_shares(table, {"a": 0.8, "b": 0.8, "interactions": 0})  # (1 + 0.6)² / 3.2
    assert list(result.contributions({"both": ["a", "b"]})["share"]) == [1, 0]


def test_a_deterministic_of_two_inputs_an_unused_input_and_a_forecast():
    def declare():
        pm.Deterministic("total", pm.Normal("a", 0, 1) + pm.Normal("b", 0, 2))
        pm.Normal("unused", shape=30)

    scenarios = {"known": {"c": 0}, "unknown": {"c": stats.norm(0, np.sqrt(5))}}
    result = run(build(declare), lambda total, c, rng: rng.normal(total + c), scenarios=scenarios)
    tables = dict(iter(result.contributions().groupby("scenario")))
    assert_shares(tables["known"], {"a": 0.2, "b": 0.8, "unused": 0, "interactions": 0})
    assert_shares(tables["unknown"], {"a": 0.1, "b": 0.4, "unused": 0, "c": 0.5, "interactions": 0})


def test_the_choice_of_family_belongs_to_its_input():
    def candidate(centre):
        return build(lambda: pm.Normal("x", pm.Normal("mu", centre, 1), 1, observed=[0.0]))

    # Equal weights; mu is N(±1, 1/2) within them, so its variance is 1.5 against the other's 1.
    model = [
        ps.Candidates({"low": candidate(-2), "high": candidate(2)}),
        build(lambda: pm.Normal("z")),
    ]
    result = run(model, lambda x, z: x() + z)
    assert_shares(result.contributions(), {"z": 0.4, "x": 0.6, "interactions": 0})


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ({"g": ["aa"]}, "Did you mean 'a'"),
        ({"g": ["a"], "h": ["a", "b"]}, "in two groups"),
        (["a"], "groups must map"),
    ],
)
def test_bad_groups(groups, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        of_table(lambda a, b, rng: rng.normal(a + b), normals(100)).contributions(groups)


def test_results_that_cannot_answer():
    with pytest.raises(ps.PplSimError, match="parameters="):
        ps.analyze(normal_runs()).contributions()
    model = ps.input_model("x", [1.0, 2.5, 4.0], "exponential")
    with pytest.raises(ps.PplSimError, match='method="mle" has none'):
        run(model, lambda x: x(), method="mle", draws=200).contributions()
    with pytest.raises(ps.PplSimError, match="two replications"):
        quietly(run, model, lambda x: x(), replications=1, draws=200).contributions()
