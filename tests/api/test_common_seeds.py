"""Runs that reuse their seeds at every draw."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_sim as ps
from analysis.components import SEEDED, seeded_truth
from ppl_sim.cli import main
from tests.helpers import Z, quietly, rates, rows, simulate, verdict

Y = SEEDED["additive normal"](np.random.default_rng(0), 200, 10)
TABLE = pd.DataFrame(
    {"draw": np.arange(2000) // 10, "seed": np.tile(np.arange(10) * 7 + 3, 200), "y": Y.ravel()}
)


def analyzed(table, **options):
    return quietly(ps.analyze, table, draw="draw", outputs="y", random_seed=0, **options)


def test_the_estimates_are_those_of_the_two_way_analysis_of_variance():
    residual = Y - Y.mean(axis=0) - Y.mean(axis=1, keepdims=True) + Y.mean()
    left = np.sum(residual**2) / (199 * 9)
    draws, seeds = 10 * Y.mean(axis=1).var(ddof=1), 200 * Y.mean(axis=0).var(ddof=1)
    found = rows(quietly(ps.analyze, Y, common_seeds=True, ci_prob=0.9))
    assert found.method["mean"] == "crossed"
    assert found.estimate["parametric_variance"] == pytest.approx((draws - left) / 10)
    assert found.estimate["stochastic_variance"] == pytest.approx((seeds - left) / 200 + left)
    half = stats.t.ppf(0.95, 9) * np.sqrt((draws + seeds - left) / 2000)
    assert half * 0.99 < (found.upper["mean"] - found.lower["mean"]) / 2 < 1.2 * half


@pytest.mark.parametrize("name", ["additive normal", "exponential with an uncertain mean"])
def test_ten_seeds_give_intervals_that_cover(name):
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        result = quietly(
            ps.analyze, SEEDED[name](rng, 50, 10), common_seeds=True, ci_prob=0.9, random_seed=0
        )
        found, true = rows(result), pd.Series(seeded_truth(name))
        hits.append((found.lower[true.index] <= true) & (true <= found.upper[true.index]))
    assert np.all(np.mean(hits, axis=0) >= 0.9 - Z * np.sqrt(0.09 / 60))


def test_the_seeds_count_in_every_monte_carlo_error():
    result, error = analyzed(TABLE), Y.mean(axis=0).std(ddof=1) / np.sqrt(10)
    assert np.all(result.mcse()[["estimate", "lower", "upper"]] >= error)
    for chance in result.probability("y", above=Y.mean()).itertuples():
        assert chance.upper - chance.lower > 0.3
    median = result.quantile(0.5).iloc[0]
    assert median.upper - median.lower > 3 * error
    assert "use more seeds" in " ".join(str(result).split())


def test_a_seed_column_is_followed_whatever_the_order_and_the_gaps():
    table = TABLE.sample(frac=0.9, random_state=0)
    y = table.pivot(index="draw", columns="seed", values="y").to_numpy()
    expected = rows(quietly(ps.analyze, y, common_seeds=True)).estimate.drop("performance")
    for given, options in [
        (table, {}),
        (table.rename(columns={"seed": "Seed "}), {}),
        (table, {"replication": "seed"}),
        (table.rename(columns={"seed": "replication"}), {"common_seeds": True}),
    ]:
        found = rows(analyzed(given, **options)).estimate.drop("performance")
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_finding_is_kept_and_can_be_overruled(tmp_path):
    analyzed(TABLE).save(tmp_path / "r.nc")
    again = quietly(ps.analyze, ps.load(tmp_path / "r.nc"))
    assert again.settings["analyze"]["common_seeds"]
    for options in {"common_seeds": False}, {"intervals": "clt"}:
        check = verdict(analyzed(TABLE, **options), "shared_noise")
        assert check.status == "failed"
        assert "common_seeds=True" in check.message


def test_other_uses_of_a_seed_column():
    for seed in np.arange(2000), 42, TABLE.draw:
        assert not analyzed(TABLE.assign(seed=seed)).settings["analyze"]["common_seeds"]
    with pytest.warns(ps.PplSimWarning) as caught:
        ps.analyze(TABLE.assign(seed=TABLE.draw + TABLE.seed), draw="draw", outputs="y")
    assert "do not all have the same seeds" in str(caught[0].message)
    one = verdict(analyzed(TABLE.query("seed == 3")), "shared_noise")
    assert (one.status, one.value) == ("failed", 1)


def test_an_event_that_no_seed_gave_is_bounded_by_the_seeds_alone():
    found = rows(analyzed(TABLE.assign(y=0), ci_prob=0.9))
    assert found.upper["mean"] > stats.beta.ppf(0.95, 0.5, 10.5)


def test_what_contradicts_common_seeds_is_refused():
    with pytest.raises(ps.PplSimError, match="no two runs have the same"):
        analyzed(TABLE.assign(seed=np.arange(2000)), common_seeds=True)
    with pytest.raises(ps.PplSimError, match="leave it out"):
        ps.analyze(Y, common_seeds=True, intervals="hierarchical")
    with pytest.raises(ps.PplSimError, match="made elsewhere"):
        ps.analyze(simulate(lambda rate: rate, rates()), common_seeds=True)


@pytest.mark.parametrize(("column", "flags"), [("seed", []), ("replication", ["--common-seeds"])])
def test_the_command_line(column, flags, tmp_path, capsys):
    TABLE.rename(columns={"seed": column}).to_csv(tmp_path / "runs.csv", index=False)
    assert quietly(main, ["analyze", str(tmp_path / "runs.csv"), "--json", *flags]) == 0
    found = capsys.readouterr().out
    assert '"crossed"' in found
    assert '"output": "seed"' not in found


def test_runs_are_paired_by_their_order_only_in_a_regular_table():
    plain = TABLE.drop(columns="seed")
    for table in plain, plain.iloc[np.argsort(TABLE.seed, kind="stable")]:
        assert analyzed(table, common_seeds=True).summary().equals(analyzed(TABLE).summary())
    for table in plain.sample(frac=1, random_state=0), plain.drop(index=5):
        with pytest.raises(ps.PplSimError, match="which runs had the same"):
            analyzed(table, common_seeds=True)


def test_a_run_made_again_with_another_seed_takes_the_place_of_the_first():
    table = TABLE.assign(seed=TABLE.seed.mask(TABLE.index == 25, 999))
    with pytest.warns(ps.PplSimWarning) as caught:
        result = ps.analyze(table, draw="draw", outputs="y", random_seed=0)
    assert "1 run with the 'seed' 999" in str(caught[0].message)
    assert result.summary().equals(analyzed(TABLE).summary())


def test_the_chance_of_being_best_allows_for_the_seeds():
    """The difference hardly depends on the draw, so its posterior is the seeds' t."""
    extra = np.random.default_rng(1).normal(0.4, 1, 10)
    other = TABLE.assign(y=TABLE.y + np.tile(extra, 200))
    table = pd.concat([TABLE.assign(scenario="a"), other.assign(scenario="b")])
    table["y"] += np.random.default_rng(2).normal(0, 0.01, 4000)
    found = quietly(analyzed(table).compare, "y", best="min").probability_best[0]
    assert found == pytest.approx(stats.t.cdf(stats.ttest_1samp(extra, 0).statistic, 9), abs=0.01)
