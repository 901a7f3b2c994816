import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.output_analysis.arrays import plain
from tests.helpers import outputs, quietly, rates, rows, simulate
from tests.reporting.studies import result_of


def shop(rate, rng):
    sold = rng.poisson(rate)
    return {"revenue": 5 * sold, "cost": rng.normal(2 * sold), "mine": 0}


@pytest.fixture(scope="module")
def result():
    return quietly(ps.analyze, simulate(shop, rates()), random_seed=0)


def test_annotations_are_saved_and_leave_the_original_alone(result, tmp_path):
    first = result.annotate(goals={"cost": "min", "revenue": "max"}, title="Shop")
    first.annotate(units={"cost": "euros"}).save(tmp_path / "result.nc")
    kept = ps.load(tmp_path / "result.nc").settings["annotate"]
    assert list(kept["goals"].items()) == [("cost", "min"), ("revenue", "max")]
    assert (kept["units"], kept["title"]) == ({"cost": "euros"}, "Shop")
    assert "annotate" not in result.settings


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"goals": {"=porfit": "max"}}, "Did you mean '=profit'"),
        ({"goals": {"=profit": "maximise"}}, "goals must map"),
        ({"goals": {"sold": "max"}}, "sold is an array"),
        ({"units": ["pairs"]}, "units must map"),
        ({"title": 3}, "title must be text"),
    ],
)
def test_bad_annotations(given, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        result_of("season").annotate(**given)


def test_a_derived_output_is_what_the_simulator_would_have_given(result, tmp_path):
    def with_net(rate, rng):
        found = shop(rate, rng)
        return found | {"net": found["revenue"] - found["cost"]}

    direct = quietly(ps.analyze, simulate(with_net, rates()), random_seed=0)
    named = result.annotate(title="Shop")
    named.derive(net=lambda runs: runs["revenue"] - runs["cost"]).save(tmp_path / "result.nc")
    derived = ps.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(derived.summary(), direct.summary())
    pd.testing.assert_frame_equal(derived.mcse(), direct.mcse())
    assert str(derived).startswith("Shop")
    assert "net" not in result.tree["simulation"]


def test_an_array_keeps_its_index_and_can_be_reduced():
    result = result_of("season")
    derived = quietly(
        result.derive,
        late=lambda runs: runs["sold"].sel(day=slice("2024-01-11", None)).sum("day"),
        by_size=lambda runs: runs["left"].sum("week"),
    )

    def mean(result, *names):
        return sum(rows(result, x, "price=1").estimate["mean"] for x in names)

    days = [x for x in result.summary().output.unique() if x.startswith("sold[2024-01-1")]
    assert mean(derived, "late") == pytest.approx(mean(result, *days[1:]))
    assert mean(derived, "by_size[L]") == pytest.approx(mean(result, "left[L, 1]", "left[L, 2]"))


def test_an_index_keeps_its_name_through_a_checkpoint_and_a_file(tmp_path):
    def week(rate, rng):
        return {"sold": pd.Series(rng.poisson(rate, 3), pd.Index([5, 6, 7], name="day"))}

    for _ in "made", "resumed":
        runs = simulate(week, rates(), draws=50, checkpoint=tmp_path / "checkpoint.sqlite")
    quietly(ps.analyze, runs).save(tmp_path / "result.nc")
    last = quietly(
        ps.load(tmp_path / "result.nc").derive, last=lambda runs: runs["sold"].sel(day=7)
    )
    assert rows(last, "last").estimate["mean"] == rows(last, "sold[7]").estimate["mean"]


def test_a_day_is_named_as_in_format_1_and_printed_without_its_midnight():
    days = pd.Series([1.0, 2.0], pd.date_range("2027-03-01", periods=2, unit="ns"))
    found = outputs(lambda: {"a": days, "b": days.to_xarray()}, cores=1)
    labels = [x.attrs.get("label", name) for name, x in found.items()]
    midnights = {"a": " 00:00:00", "b": "T00:00:00.000000000"}
    assert labels == [f"{x}[2027-03-0{day}{time}]" for x, time in midnights.items() for day in "12"]
    assert [plain(x[2:-1]) for x in labels] == ["2027-03-01", "2027-03-02"] * 2


def test_a_long_array_has_each_check_once():
    checks = result_of("season").checks.query("scenario == 'price=1'")
    own = checks[checks.output.str.startswith("sold")]
    assert set(own.output) == {"sold"}
    assert own.check.is_unique


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        ({"net": lambda runs: runs["cost"] - runs["cost"].mean("draw")}, "from each run alone"),
        ({"net": lambda runs: runs["cost"].mean("replication")}, "from each run alone"),
        ({"net": lambda runs: runs["price"]}, "with the outputs revenue, cost"),
        ({"net": lambda runs: "high"}, "must return numbers"),
        ({"cost": lambda runs: runs["cost"]}, "already an output"),
        ({"net": 3}, "give it a function"),
    ],
)
def test_bad_formulas(result, formulas, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        result.derive(**formulas)


def test_a_result_in_format_1_can_be_derived_from():
    path = Path(__file__).parents[1] / "fixtures" / "result-1.nc"
    old = ps.load(path)
    name, scenario = old.summary().iloc[0][["output", "scenario"]]
    new = quietly(old.derive, twice=lambda runs: 2 * runs[name])
    means = (rows(new, x, scenario).estimate["mean"] for x in ("twice", name))
    assert np.divide(*means) == pytest.approx(2)


STUDY = """
import numpy as np, pandas as pd
posterior = pd.DataFrame({"rate": np.random.default_rng(0).gamma(20, 1, 200)})
def simulator(rate, rng):
    return {"calls": rng.poisson(rate)}
title, units, goals = "Calls", {"calls": "a day"}, {"cals": "min"}
"""


def test_a_study_file_annotates_its_result_and_a_misspelt_goal_costs_nothing(tmp_path, capsys):
    (study := tmp_path / "study.py").write_text(STUDY)
    table = tmp_path / "runs.csv"
    assert main(["draws", str(study), "--out", str(table)]) == 0
    runs = pd.read_csv(table)
    runs.assign(calls=np.random.default_rng(0).poisson(runs["rate"])).to_csv(table, index=False)
    for command in ["run", str(study)], ["analyze", str(table)]:
        capsys.readouterr()
        with warnings.catch_warnings(action="always"):
            assert main(command) == 0
        out, err = capsys.readouterr()
        assert "Did you mean 'calls'" in err
        assert out.startswith("Calls\n")
        assert "calls, in a day" in out
