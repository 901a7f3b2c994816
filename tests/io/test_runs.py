"""Tables of runs: the order of their draws, and their weights. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import ppl_sim as ps
from ppl_sim.commands.returned import Roles, returned_runs
from ppl_sim.io.tables.reading import Layout
from tests.helpers import quietly, rows, verdict


def runs_at(p, **columns):
    noise = np.random.default_rng(1).normal(0, 0.3 * np.std(p), 4 * len(p))
    table = pd.DataFrame({"p": p, **columns}).loc[np.tile(range(len(p)), 4)]
    return table.assign(y=table["p"] + noise).reset_index(drop=True)


def analyze(table, draw="p", **options):
    return ps.analyze(table, draw=draw, outputs="y", intervals="robust", random_seed=0, **options)


def from_file(table, folder, outputs=("y",)):
    table.to_csv(folder / "runs.csv", index=False)
    return returned_runs(folder / "runs.csv", Roles("p", outputs, (), None, None), Layout(), None)


def widening(result, table):
    """The width of the mean's interval over that of the t interval for independent draws."""
    mean, means = rows(result).loc["mean"], table.groupby("p")["y"].mean()
    t = stats.t.ppf((1 + result.settings["analyze"]["ci_prob"]) / 2, len(means) - 1)
    return (mean.upper - mean.lower) / (2 * t * means.sem())


VALUES = np.random.default_rng(0).normal(5, 1, 400)


@pytest.mark.parametrize(
    "p",
    [VALUES, np.sort(VALUES), np.sort(VALUES)[::-1], np.unique(np.round(1e5 * VALUES)).astype(int)],
    ids=["unsorted", "ascending", "descending", "whole"],
)
def test_grouping_by_a_value_invents_no_dependence(p, tmp_path):
    table = runs_at(p)
    for result in (
        analyze(table),
        analyze(table, parameters="p"),
        ps.analyze(from_file(table, tmp_path), intervals="robust", random_seed=0),
    ):
        assert verdict(result, "dependence").passed
        assert widening(result, table) == pytest.approx(1, abs=0.25)
        y = result.tree["simulation"]["y"][0].mean("replication").to_series()
        np.testing.assert_allclose(y.sort_index(), table.groupby("p")["y"].mean())


def test_a_real_dependence_is_kept():
    p = signal.lfilter([1], [1, -0.9], VALUES - 5)
    table = runs_at(p, d=np.arange(400), draw=np.cumsum(1 + np.arange(400) % 3))
    shuffled = table.sample(frac=1, random_state=0)
    for given, draw in (table, "p"), (shuffled, "d"), (shuffled, "draw"):
        with pytest.warns(ps.PplSimWarning, match="dependent"):
            result = analyze(given, draw)
        assert widening(result, table) > 2.5  # the square root of 19, in theory


def test_draws_that_share_a_value_are_reported():
    with pytest.warns(ps.PplSimWarning) as caught:
        analyze(runs_at(np.random.default_rng(0).poisson(50, 400)))
    assert "number the draws" in str(caught[0].message)


def test_weights_are_checked():
    result = analyze(runs_at(VALUES, log_weight=0.3 * VALUES))
    weights = np.exp(0.3 * VALUES)
    size = weights.sum() ** 2 / np.sum(weights**2)
    assert verdict(result, "importance_ess").value == pytest.approx(size)
    assert verdict(result, "pareto_k").passed


@pytest.mark.parametrize("slope", [5, 500])
def test_poor_weights_get_a_remedy_for_supplied_draws(slope):
    result = quietly(analyze, runs_at(VALUES, log_weight=slope * VALUES))
    for check in "pareto_k", "importance_ess":
        assert not verdict(result, check).passed
        assert "closer to the posterior" in verdict(result, check).message
    assert not result.checks["message"].str.contains("proposal").any()


def test_a_column_like_weights_is_named(tmp_path):
    table = runs_at(VALUES, Weight=np.exp(VALUES))
    with pytest.warns(ps.PplSimWarning, match="'Weight' looks like weights"):
        analyze(table)
    for outputs in ("y",), ():
        with pytest.warns(ps.PplSimWarning, match="'Weight' looks like weights"):
            from_file(table, tmp_path, outputs)
    analyze(table, parameters="Weight")
    analyze(table.assign(Weight=np.exp(table["y"])))  # it varies within a draw


def test_an_infinite_weight_is_refused():
    with pytest.raises(ps.PplSimError, match=r"\+inf in 1 draw"):
        analyze(runs_at(VALUES, log_weight=[np.inf, *VALUES[1:]]))
