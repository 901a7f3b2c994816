"""Files that released versions wrote must go on opening. Never regenerate a fixture: add one.

They hold simulated data.
"""

import shutil
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.cli import main
from tests.helpers import quietly

FIXTURES = Path(__file__).with_name("fixtures")
STORED, NEW = 1, 2  # the marks of the runs in a Python checkpoint, and of those made now


def test_a_result_in_format_1(tmp_path):
    """It has candidates, importance weights, scenarios, a forecast and failures."""
    result = ps.load(FIXTURES / "result-1.nc")
    stored = pd.read_csv(FIXTURES / "result-1-summary.csv")
    pd.testing.assert_frame_equal(result.summary(), stored)
    assert result.failures["message"].unique().tolist() == ["ValueError: unlucky"]
    assert result.model_weights()["model"].tolist() == ["gamma", "lognormal"]
    assert result.compare("hours/día", best="min")["probability_best"].sum() == pytest.approx(1)
    assert set(result.contributions()["input"]) == {"repair", "speed", "interactions"}
    result.report(tmp_path / "report.html")
    again = quietly(ps.analyze, result, ci_prob=0.9).summary()
    np.testing.assert_allclose(again["estimate"][0], stored["estimate"][0])


def test_a_result_in_format_1_gains_errors_and_a_metamodel():
    result = ps.load(FIXTURES / "result-1.nc")
    rows = result.summary().query("quantity == 'performance'")
    widths = (rows["upper"] - rows["lower"]).to_numpy()
    assert np.all((result.mcse()["upper"] > 0) & (result.mcse()["upper"] < widths))
    assert quietly(ps.analyze, result).settings["analyze"]["metamodel"] is None


def test_a_result_in_format_2(tmp_path):
    """It has scores of a plain and an empirical stream, a population, a forecast and errors."""
    result = ps.load(FIXTURES / "result-2.nc")
    stored = pd.read_csv(FIXTURES / "result-2-summary.csv")
    pd.testing.assert_frame_equal(result.summary(), stored)
    assert result.mcse()[["lower", "upper"]].gt(0).all(axis=None)
    assert set(result.contributions()["input"]) == {"jobs", "hours", "pace", "interactions"}
    result.report(tmp_path / "report.html")
    again = quietly(ps.analyze, result)
    assert set(again.summary()["method"]) == {"metamodel", "empirical"}
    # Without its scores, the errors would be several times as large.
    assert np.all(again.mcse()["estimate"] < 1.5 * result.mcse()["estimate"])


def checkpointed(path, **options):
    with pm.Model() as model:
        pm.Poisson("calls", pm.Gamma("rate", 1, 0.1), observed=[9, 12, 10])
    program = ps.Command(["sh", "-c", "echo ${SIGN}{rate}"])
    return quietly(ps.run, model, program, draws=4, checkpoint=path, progressbar=False, **options)


def test_a_checkpoint_in_format_1(tmp_path, monkeypatch):
    """Its two replications were made with a sign of minus, which tells them from new ones."""
    monkeypatch.setenv("SIGN", "")
    tree = checkpointed(
        shutil.copy(FIXTURES / "checkpoint-1.sqlite", tmp_path), replications=3
    ).tree
    rates = tree["parameters"]["rate"].values
    np.testing.assert_array_equal(tree["simulation"]["y"][0], np.outer(rates, [-1, -1, 1]))


def test_a_checkpoint_in_format_1_of_censored_data_keeps_its_priors(tmp_path, monkeypatch):
    """Its two replications have a sign of minus."""
    monkeypatch.setenv("SIGN", "")
    path = shutil.copy(FIXTURES / "checkpoint-1-censored.sqlite", tmp_path)
    lives = np.array([3, 5, 2, 8, 8, 8, 4, 7, 8, 1, 8, 6])
    program = ps.Command(["sh", "-c", "echo ${SIGN}{life_mean}"])
    options = {"draws": 4, "method": "independence", "checkpoint": path, "cores": 1}

    def run(lives, replications):
        model = ps.input_model("life", lives, "exponential", censored=lives == 8)
        return ps.run(model, program, replications=replications, progressbar=False, **options).tree

    for signs in [-1, -1, 1], [-1, -1, 1, 1]:  # the file is in format 2 the second time
        with pytest.warns(ps.PplSimWarning) as said:
            tree = run(lives, len(signs))
        assert sum("begun by an earlier version" in str(x.message) for x in said) == 1
        means = tree["parameters"]["life_mean"]
        np.testing.assert_array_equal(tree["simulation"]["y"][0], np.outer(means, signs))
    means = tree["posterior"]["life_mean"].values.ravel()
    of_the_log = stats.invgamma(0.5, scale=lives.mean() / 2).logpdf(means) + np.log(means)
    assert np.ptp(tree["log_density"]["prior"].values.ravel() - of_the_log) < 1e-4
    with pytest.raises(ps.PplSimError, match=r"another study.*the data of life"):
        run(np.append(lives, 2), 2)


@pytest.fixture
def depot(tmp_path, monkeypatch):
    """A function that imports the studies of the Python checkpoints, after an edit to the helper.

    Their source is stored as text, so that no formatter changes it.
    """
    if sys.version_info[:2] != (3, 13):
        pytest.skip("these checkpoints hold hashes of Python 3.13's bytecode")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MARK", str(NEW))

    def studies(old="", new=""):
        for name in "depot_study", "depot_costs":
            source = (FIXTURES / "checkpoint-1-source" / f"{name}.py.txt").read_text("utf-8")
            edited = source.replace(old, new) if name == "depot_costs" else source
            (tmp_path / f"{name}.py").write_text(edited, "utf-8")
        return import_module("depot_study").studies

    yield studies
    for name in "depot_study", "depot_costs":
        sys.modules.pop(name, None)


def resumed(study, name, folder, draws=4, replications=2, version=1):
    """Each holds 4 draws x 2 replications, and its seed. To warn of one is to fail."""
    path = shutil.copy(FIXTURES / f"checkpoint-{version}-{name}.sqlite", folder)
    design = {"draws": draws, "replications": replications}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PplSimWarning)  # of a design this small
        warnings.filterwarnings("error", ".*checkpoint", ps.PplSimWarning)
        return ps.run(**study, **design, checkpoint=path, cores=1, progressbar=False).tree


@pytest.mark.parametrize("name", ["closure", "batched"])
def test_a_python_checkpoint_in_format_1_is_reused(depot, tmp_path, name):
    tree = resumed(depot()[name], name, tmp_path)
    assert np.all(tree["simulation"]["mark"] == STORED)


@pytest.mark.parametrize(("name", "kept"), [("closure", 4), ("batched", 3)])
def test_a_python_checkpoint_in_format_1_extends(depot, tmp_path, name, kept):
    """A batch is 3 draws. The second held one draw and now has more, so it is made again."""
    study = depot()[name]
    tree = resumed(study, name, tmp_path, draws=7, replications=3)
    marks = np.full((len(study.get("scenarios", ["base"])), 7, 3), NEW)
    marks[:, :kept, :2] = STORED
    np.testing.assert_array_equal(tree["simulation"]["mark"], marks)

    seed = ps.Result(tree).settings["simulate"]["random_seed"]
    afresh = ps.simulate(
        tree, **study, draws=7, replications=3, cores=1, random_seed=seed, progressbar=False
    )
    assert np.all(afresh["simulation"]["mark"] == NEW)
    np.testing.assert_allclose(tree["simulation"]["cost"], afresh["simulation"]["cost"], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("closure", "/ crew", "* crew", "workload"),
        ("closure", "OVERTIME = 1.5", "OVERTIME = 2.5", "OVERTIME"),
        ("batched", "hours - 8", "hours - 7", "Tariff.cost"),
    ],
)
def test_a_python_checkpoint_in_format_1_refuses_an_edited_helper(
    depot, tmp_path, name, old, new, named
):
    with pytest.raises(ps.PplSimError, match=f"another study.*{named}"):
        resumed(depot(old, new)[name], name, tmp_path)


def test_a_checkpoint_in_format_1_of_a_table_extends(tmp_path, monkeypatch):
    """It knows the table as one chain of plain columns. Its 7 draws have a sign of minus."""
    monkeypatch.setenv("SIGN", "")
    row = np.arange(40)
    table = pd.DataFrame({"t[2]": row + 1.0, "t[1]": 0.5, "lp__": -1.0, "mu": row + 1.0})
    path = shutil.copy(FIXTURES / "checkpoint-1-table.sqlite", tmp_path)
    program = ps.Command(["sh", "-c", "echo ${SIGN}{mu}"])
    options = {"replications": 1, "checkpoint": path, "cores": 1, "progressbar": False}
    for draws in 7, 9, 12:
        tree = ps.simulate(table.assign(walker=row % 4), program, draws=draws, **options)
        signs = np.where(np.arange(draws) < 7, -1, 1)
        np.testing.assert_array_equal(
            tree["simulation"]["y"][0, :, 0], signs * tree["parameters"]["mu"]
        )


@pytest.mark.parametrize("version", [1, 2])
def test_stored_runs_have_scores_from_format_2_on(depot, tmp_path, version):
    study = depot()["closure"]
    tree = resumed(study, "closure", tmp_path, draws=7, replications=3, version=version)
    seed = ps.Result(tree).settings["simulate"]["random_seed"]
    afresh = ps.simulate(
        tree, **study, draws=7, replications=3, cores=1, random_seed=seed, progressbar=False
    )
    stored = tree["simulation"]["mark"] == STORED
    assert stored.any()
    for name, scores in afresh["scores"].data_vars.items():
        expected = scores.where(~stored) if version == 1 else scores
        np.testing.assert_allclose(tree["scores"][name], expected, rtol=1e-9, atol=1e-9)


def test_a_design_in_format_1(tmp_path):
    table = FIXTURES / "design-1.csv"
    assert quietly(main, ["analyze", str(table), "--out", str(tmp_path)]) == 0
    result = ps.load(tmp_path / "result.nc")
    assert result.settings["fit"]["inputs"]["calls"]["observations"] == 3
    assert result.summary()["estimate"][0] == pytest.approx(pd.read_csv(table)["y"].mean())
