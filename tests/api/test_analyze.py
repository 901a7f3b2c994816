import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ppl_sim as ps
from analysis.cases import CASES, long_table, truth
from tests.helpers import assert_estimates, normal_runs, quietly, rows, verdict

VARIANCES = ["parametric_variance", "stochastic_variance", "total_variance"]
FIGURES = ["estimate", "lower", "upper"]
QUANTITIES = ["mean", "performance", "prediction", *VARIANCES, "parametric_share"]


def skewed_runs(draws=400, replications=4):
    return CASES["claims"].experiment(draws, replications, np.random.default_rng(0))[1]


@pytest.mark.parametrize("intervals", ["auto", "robust", "hierarchical", "clt"])
def test_the_summary_has_one_form_whatever_the_options(intervals):
    result = ps.analyze(normal_runs(), intervals=intervals, random_seed=0)
    summary = result.summary()
    assert list(summary) == ["scenario", "output", "quantity", *FIGURES, "method"]
    assert list(summary["quantity"]) == QUANTITIES
    assert summary["method"][0] == {"auto": "hierarchical"}.get(intervals, intervals)
    known = {"mean": 10, "parametric_variance": 1, "stochastic_variance": 4, "total_variance": 5}
    assert_estimates(result, known | {"parametric_share": 0.2})


def test_a_skewed_output_gets_robust_intervals_and_keeps_the_hierarchical_posterior():
    result = ps.analyze(skewed_runs(), random_seed=0)
    assert rows(result).method["parametric_variance"] == "robust"
    assert "does not fit" in verdict(result, "normal_model").message
    assert len(az.summary(result.tree, group="random_effects")) == 4


def test_forcing_the_normal_model_where_it_does_not_fit_warns():
    with pytest.warns(ps.PplSimWarning, match="far too narrow"):
        ps.analyze(skewed_runs(), intervals="hierarchical")


def test_unbalanced_runs():
    rng = np.random.default_rng(0)
    y = CASES["claims"].experiment(4000, 6, rng)[1]
    y[np.arange(6) >= rng.integers(1, 7, (4000, 1))] = np.nan
    with pytest.warns(ps.PplSimWarning, match="missing"):
        result = ps.analyze(y, random_seed=0)
    assert_estimates(result, truth(CASES["claims"]).moments)


@pytest.mark.parametrize("runs", [normal_runs(300), skewed_runs()], ids=["normal", "skewed"])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e9, 0), (1e-9, 0)])
def test_units_change_the_figures_and_nothing_else(runs, scale, shift):
    plain, moved = (ps.analyze(y, random_seed=0) for y in (runs, scale * runs + shift))
    back = rows(moved)[FIGURES]
    back.loc[QUANTITIES[:3]] = (back.loc[QUANTITIES[:3]] - shift) / scale
    back.loc[VARIANCES] /= scale**2
    pd.testing.assert_frame_equal(back, rows(plain)[FIGURES], rtol=1e-5)
    assert list(rows(moved).method) == list(rows(plain).method)
    assert list(moved.checks.passed) == list(plain.checks.passed)


@given(
    arrays(
        float,
        st.tuples(st.integers(3, 40), st.integers(2, 4)),
        elements=st.sampled_from([0.0, 1.0, 2.5, -7.0, 1e6, np.nan]),
    ),
    st.sampled_from(["auto", "robust", "hierarchical", "clt"]),
)
def test_intervals_are_ordered_and_in_range_for_any_runs(y, intervals):
    y[:3, :2] = np.nan_to_num(y[:3, :2])
    found = rows(quietly(ps.analyze, y, intervals=intervals, random_seed=0))
    assert np.isfinite(found[FIGURES]).all().all()
    assert ((found.lower <= found.estimate) & (found.estimate <= found.upper)).all()
    assert (found.lower[[*VARIANCES, "parametric_share"]] >= 0).all()
    assert found.upper["parametric_share"] <= 1


def test_an_estimate_of_zero_keeps_an_upper_bound():
    y = np.random.default_rng(0).exponential(size=(500, 4))
    y -= 0.2 * (y.mean(axis=1, keepdims=True) - 1)
    with pytest.warns(ps.PplSimWarning, match="Noise hides"):
        found = rows(ps.analyze(y, random_seed=0))
    for quantity in "parametric_variance", "parametric_share":
        assert found.estimate[quantity] == found.lower[quantity] == 0
        assert found.upper[quantity] > 0.02


def test_a_constant_output_has_no_variance():
    result = quietly(ps.analyze, np.full((200, 3), 0.1))
    assert (rows(result).loc[VARIANCES, FIGURES] == 0).all().all()
    assert (rows(result).loc[QUANTITIES[:3], FIGURES] == 0.1).all().all()
    assert "0.1 in every run" in str(result)


def test_one_replication_gives_the_mean_and_the_total():
    with pytest.warns(ps.PplSimWarning, match="at least two replications"):
        result = ps.analyze(normal_runs(replications=1))
    assert_estimates(result, {"mean": 10, "total_variance": 5})
    assert rows(result).estimate[["performance", "parametric_share"]].isna().all()


def test_clt_intervals_have_the_half_widths_of_the_nested_simulation_paper():
    y = CASES["sporadic demand"].experiment(10_000, 2, np.random.default_rng(0))[1]
    found = rows(ps.analyze(y, intervals="clt", ci_prob=0.9))
    half = (found.upper - found.lower) / 2
    assert half["mean"] == pytest.approx(0.450, rel=0.05)
    assert half["stochastic_variance"] == pytest.approx(9.42, rel=0.08)


def test_the_probability_is_arvizs_when_the_call_is_made():
    with az.rc_context({"stats.ci_prob": 0.5}):
        result = ps.analyze(normal_runs(4000), random_seed=0)
    assert rows(result).upper["prediction"] == pytest.approx(10 + 0.6745 * 5**0.5, abs=0.12)


def test_a_shuffled_table_gives_what_its_array_does():
    y = skewed_runs()
    table = long_table(np.empty((0, len(y))), y)[0].assign(run=np.tile(range(4), len(y)))
    result = ps.analyze(
        table.sample(frac=1, random_state=0),
        draw="draw",
        outputs="y",
        replication="run",
        random_seed=0,
    )
    pd.testing.assert_frame_equal(result.summary(), ps.analyze(y, random_seed=0).summary())


TABLE = pd.DataFrame({"d": [1, 1, 2, 2, 3, 3], "r": [1, 2] * 3, "wait": [1.0, 2, 3, 4, 5, 7]})


@pytest.mark.parametrize(
    ("runs", "options", "cause"),
    [
        (np.ones((2, 5)), {}, "3 or more draws"),
        (np.ones((5, 5)), {"ci_prob": 90}, "between 0 and 1"),
        (np.ones((5, 5)), {"intervals": "bootstrap"}, "'robust'"),
        (np.ones((5, 5)), {"draw": "d"}, "DataFrame"),
        (TABLE, {}, "draw= and outputs="),
        (TABLE, {"draw": "d", "outputs": "Wait"}, "Did you mean 'wait'"),
        (TABLE.assign(r=1), {"draw": "d", "outputs": "wait", "replication": "r"}, "repeat"),
        (TABLE.assign(wait=[*"12345", "n/a"]), {"draw": "d", "outputs": "wait"}, "'n/a'"),
        (TABLE, {"draw": "d", "outputs": "wait", "parameters": "r"}, "changes within draw"),
    ],
)
def test_bad_input_is_refused(runs, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        ps.analyze(runs, **options)


def test_analyzing_does_not_import_pymc():
    code = (
        "import sys, numpy, ppl_sim; print(ppl_sim.analyze(numpy.random.rand(200, 5)));"
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_a_column_named_scenario_is_not_pooled():
    y = np.random.default_rng(0).normal(size=(200, 3))
    table = pd.DataFrame({"draw": np.repeat(np.arange(200), 3), "y": y.ravel()})
    table = pd.concat([table.assign(Scenario="a"), table.assign(Scenario="b", y=table["y"] + 5)])
    found = quietly(ps.analyze, table, draw="draw", outputs="y", intervals="robust").summary()
    found = found[found["quantity"] == "stochastic_variance"]
    assert found["scenario"].tolist() == ["a", "b"]
    np.testing.assert_allclose(found["estimate"], y.var(axis=1, ddof=1).mean())


def test_only_a_long_analysis_shows_its_progress(capsys, monkeypatch):
    y = np.random.default_rng(0).normal(size=(100, 3))
    quietly(ps.analyze, y)
    monkeypatch.setattr(sys.modules[ps.analyze.__module__], "_PATIENCE", 0)
    quietly(ps.analyze, y, progressbar=False)
    assert capsys.readouterr().err == ""
    quietly(ps.analyze, y)
    assert "Analyzing: 100%" in capsys.readouterr().err
