"""``--posterior``, and a study's ``posterior``."""

import json

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.commands.export import export_runs
from ppl_sim.commands.study import load_study
from tests.helpers import quietly, verdict

MU = np.random.default_rng(0).normal(5, 1, (2, 60))
SIMULATOR = "def simulator(level): return level[1]\nnames = {'level': 'theta'}\n"
MODEL = """
import pymc as pm
with pm.Model() as model:
    load = pm.Data("load", {load})
    pm.Deterministic("mean", pm.Normal("mu") * load)
def simulator(mean): return mean
"""


@pytest.fixture
def folder(tmp_path):
    for chain, mu in enumerate(MU):
        columns = {"lp__": -1.0, "theta.1": 0.0, "theta.2": mu, "mu": mu, "mean": 2 * mu}
        pd.DataFrame(columns).to_csv(tmp_path / f"{chain}.csv", index=False)
    return tmp_path


def command(name, folder, source, *options):
    (folder / "study.py").write_text(source)
    return quietly(main, [name, str(folder / "study.py"), *map(str, options)])


@pytest.mark.parametrize(
    ("source", "files", "truth"),
    [
        (SIMULATOR, ["0.csv", "1.csv"], MU),
        (SIMULATOR + "posterior = ['0.csv', '1.csv']", [], MU),
        (SIMULATOR + "posterior = '0.csv'", ["1.csv"], MU[1]),
        (SIMULATOR + "import pandas\nposterior = pandas.DataFrame({'theta': [[0, 7]] * 9})", [], 7),
        (MODEL.format(load=3.0) + "posterior = '0.csv'", [], 3 * MU[0]),
    ],
    ids=["flag", "study", "flag first", "in memory", "with a model"],
)
def test_run(folder, capsys, source, files, truth):
    flag = ["--posterior", *(folder / name for name in files)] if files else []
    assert command("run", folder, source, "--json", *flag) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == pytest.approx(np.mean(truth))


@pytest.mark.parametrize("own", ["{'mu': [1, 2]}", "'conjugate'"])
def test_a_study_with_a_model_may_have_a_posterior_for_its_own_use(folder, own):
    (folder / "study.py").write_text(MODEL.format(load=2.0) + f"posterior = {own}")
    with pytest.warns(ps.PplSimWarning, match="`posterior` is not used"):
        study = load_study(folder / "study.py", None, needs_simulator=True)
    assert study.posterior is None


def test_draws_and_back(folder):
    table = pd.DataFrame({"chain": np.repeat([0, 1], 60), "t[1]": MU.ravel(), "t[2]": 1.0})
    table.assign(log_weight=-MU.ravel() / 4).to_csv(folder / "all.csv", index=False)
    assert command("draws", folder, "posterior = 'all.csv'", "--out", folder / "design.csv") == 0
    design = pd.read_csv(folder / "design.csv")
    np.testing.assert_allclose(design["t[1]"], MU.ravel().repeat(5))
    design.assign(y=design["t[1]"]).to_csv(folder / "design.csv", index=False)
    assert quietly(main, ["analyze", str(folder / "design.csv"), "--out", str(folder)]) == 0
    result = ps.load(folder / "result.nc")
    assert result.summary()["estimate"][0] == pytest.approx(np.average(MU, weights=np.exp(-MU / 4)))
    assert verdict(result, "rhat").value > 0


def test_draws_names_a_parameter_with_blanks(folder):
    (folder / "study.py").write_text(
        "import pandas\nposterior = pandas.DataFrame({'mu': [1, 2, 3, None]})"
    )
    study = load_study(folder / "study.py", None, needs_simulator=False)
    with pytest.warns(ps.PplSimWarning, match="no value of mu in some draws"):
        export_runs(study, folder / "design.csv")


def test_draws_follows_the_model_in_a_scenario(folder):
    source = MODEL.format(load=2.0) + "scenarios = {'a': {}, 'b': {'load': 3.0}}"
    options = "--out", folder / "design.csv", "--posterior", folder / "0.csv"
    assert command("draws", folder, source, *options) == 0
    design = pd.read_csv(folder / "design.csv")
    np.testing.assert_allclose(design["mean"], np.outer([2, 3], MU[0].repeat(5)).ravel())
    design.assign(y=design["mean"]).to_csv(folder / "design.csv", index=False)
    assert quietly(main, ["analyze", str(folder / "design.csv"), "--out", str(folder)]) == 0
    assert "posterior" in ps.load(folder / "result.nc").tree.children


@pytest.mark.parametrize(
    ("name", "source", "options", "cause"),
    [
        ("run", SIMULATOR, [], "does not define model"),
        ("run", SIMULATOR + "posterior = 'none.csv'", [], "none.csv cannot be read"),
        ("run", SIMULATOR + "posterior = '0.csv'", ["--method", "mcmc"], "for the fit"),
        ("draws", "posterior = '0.csv'", ["--method", "mcmc"], "for the fit"),
        ("draws", "posterior = '0.csv'", ["--draws", 61], "more than the 60"),
        ("draws", MODEL.format(load=3.0) + "posterior = '0.csv'", [], "disagree about mean"),
    ],
)
def test_refusals(folder, capsys, name, source, options, cause):
    assert command(name, folder, source, "--out", folder / "out", *options) == 1
    assert cause in capsys.readouterr().err
