"""The group variance_components, and the shortest intervals, through ArviZ."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import ppl_sim as ps
from tests.helpers import Z, normal_runs, quietly, rows

ENDS = ["lower", "upper"]


def table_of(draws=300, weights=False, families=False):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"draw": np.arange(draws), "rate": rng.gamma(9, 1, draws)})
    if weights:
        table["log_weight"] = -((table.rate - 8) ** 2) / 40
    if families:
        table["x_family"] = np.where(table.draw % 2, "a", "b")
        table["rate"] += table.draw % 2
    table = table.loc[table.index.repeat(4)]
    return table.assign(y=rng.gamma(4, table.rate / 4))


def analyzed(table, **options):
    families = "x_family" if "x_family" in table else None
    columns = {"draw": "draw", "outputs": "y", "parameters": "rate", "families": families}
    return quietly(ps.analyze, table, random_seed=0, **columns, **options)


def assert_arviz_agrees(result):
    settings = result.settings["analyze"]
    find = az.hdi if settings["ci_kind"] == "hdi" else az.eti
    found = find(result.tree["variance_components"].to_dataset(), prob=settings["ci_prob"])
    summary = rows(result).drop(["performance", "prediction"]).dropna()
    assert set(found) == set(summary.index)
    for name, row in summary.iterrows():
        np.testing.assert_allclose(found[name].squeeze(), row[ENDS].astype(float), 1e-9, 1e-300)


@pytest.mark.parametrize("ci_kind", ["eti", "hdi"])
@pytest.mark.parametrize("extra", [{}, {"weights": True}, {"families": True}])
@pytest.mark.parametrize("intervals", ["auto", "robust", "hierarchical", "clt", "batch_means"])
def test_arviz_gives_the_reported_intervals(intervals, extra, ci_kind):
    if intervals != "hierarchical" or "families" not in extra:
        assert_arviz_agrees(analyzed(table_of(**extra), intervals=intervals, ci_kind=ci_kind))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 100),
    st.integers(3, 60),
    st.integers(1, 4),
    st.sampled_from([0.0, 0.3, 5.0]),
    st.sampled_from([np.positive, np.exp, np.sign, lambda y: 1.0 * (y > 13)]),
    st.floats(0.5, 0.995),
)
def test_they_agree_for_any_runs(seed, draws, replications, between, shape, prob):
    y = shape(normal_runs(draws, replications, between, seed=seed))
    assert_arviz_agrees(quietly(ps.analyze, y, ci_prob=prob, random_seed=0))


def test_the_draws_hold_at_other_probabilities_and_add_up():
    draws = analyzed(table_of(), ci_prob=0.89).tree["variance_components"].to_dataset().squeeze()
    for name, row in rows(analyzed(table_of(), ci_prob=0.7)).iterrows():
        if name in draws:
            found = draws[name].quantile([0.15, 0.5, 0.85])
            expected = row[["lower", "estimate", "upper"]].astype(float)
            np.testing.assert_allclose(found, expected, atol=0.02 * (row.upper - row.lower))
    total = draws["parametric_variance"] + draws["stochastic_variance"]
    assert np.abs(total - draws["total_variance"]).mean() < 0.1 * total.std()
    share = draws["parametric_variance"] / total
    assert np.abs(share - draws["parametric_share"]).mean() < 0.15 * share.std()


def test_the_tree_says_where_the_normal_model_fits(tmp_path):
    y = normal_runs(300).ravel()
    table = pd.DataFrame({"draw": np.arange(1500) // 5, "normal": y, "skewed": np.exp(y / 2)})
    ps.analyze(table, draw="draw", outputs=["normal", "skewed"], random_seed=0).save(
        tmp_path / "r.nc"
    )
    tree = ps.load(tmp_path / "r.nc").tree
    assert tree["random_effects"]["fits"].values.tolist() == [[True, False]]
    assert tree["variance_components"]["method"].values.tolist() == [["hierarchical", "robust"]]
    own, model = (tree[x]["parametric_share"] for x in ("variance_components", "random_effects"))
    np.testing.assert_array_equal(own.sel(output="normal"), model.sel(output="normal"))
    assert len(az.summary(tree, group="variance_components")) == 10
    assert len(az.summary(tree, group="random_effects")) == 8
    for plot in az.plot_dist, az.plot_forest:
        assert plot(tree, group="variance_components", backend="none").viz


def shortest(distribution):
    def ends(below):
        return distribution.ppf([below, below + 0.9])

    return ends(optimize.minimize_scalar(lambda x: np.ptp(ends(x)), bounds=(0, 0.1)).x)


@pytest.mark.parametrize("metamodel", [None, False])
def test_the_shortest_interval_follows_the_setting_of_arviz(metamodel):
    rng = np.random.default_rng(0)
    rate = rng.gamma(2, 1, 4000).repeat(2)
    table = pd.DataFrame({"draw": np.arange(8000) // 2, "rate": rate})
    table = pd.concat(
        table.assign(scenario=name, y=rng.normal(k * rate, 0.1))
        for name, k in {"a": 1, "b": 2}.items()
    )
    with az.rc_context({"stats.ci_kind": "hdi", "stats.ci_prob": 0.9}):
        result = analyzed(table, metamodel=metamodel)
    true, mcse = shortest(stats.gamma(2)), result.mcse()[ENDS].iloc[0]
    assert "90% HDI" in str(result)
    assert np.all(mcse < 0.1)  # the equal-tailed interval is 0.27 and 0.81 away
    found = rows(result, scenario="a").loc["performance", ENDS]
    assert np.all(np.abs(found - true) <= Z * mcse)
    difference = result.compare("y", best="min")[ENDS].iloc[1]
    assert np.all(np.abs(difference - true) <= Z * mcse)
    runs = table.query("scenario == 'a'").y.to_numpy()
    width = np.ptp(rows(result, scenario="a").loc["prediction", ENDS])
    assert width == pytest.approx(np.ptp(az.hdi(runs, prob=0.9)), rel=0.005)


def test_a_rare_event_s_shortest_interval_starts_at_the_usual_value():
    y = np.ones((500, 2))
    y[:3, 0] = 0
    found = rows(quietly(ps.analyze, y, ci_kind="hdi", random_seed=0)).loc["performance"]
    assert 0.95 < found.lower < found.estimate <= found.upper == pytest.approx(1, abs=1e-9)
