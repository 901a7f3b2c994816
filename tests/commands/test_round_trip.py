"""``ppl-sim draws``, outputs added in another program, and ``ppl-sim analyze``."""

import csv
import json
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.commands.returned import Roles, returned_runs
from ppl_sim.io.tables.reading import Layout
from tests.helpers import assert_estimates, normal_runs, quietly, rows, verdict

STUDY = """
import numpy as np, pymc as pm, scipy.stats as st, ppl_sim as ps
times = np.random.default_rng(0).gamma(6, 0.5, 30)
with pm.Model(coords={"site": ["a/b", "c"]}) as counts:
    rate = pm.Gamma("rate", 1, 0.1, dims="site")
    pm.Poisson("calls", rate, observed=[[9, 4], [12, 6], [10, 5]])
model = [counts, ps.input_model("repair", times, ["gamma", "lognormal"])]
scenarios = {"=now": {"load": 1}, "2": {"load": st.uniform(1.5, 1)}}
"""
OPTIONS = ["--draws", "600", "--replications", "3", "--seed", "5"]


def output_of(rate, repair_mean, load, seed):
    return np.random.default_rng(int(seed)).poisson(rate[0] * load) * repair_mean


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The design with its output added, and the same study run here."""
    folder = tmp_path_factory.mktemp("design")
    (folder / "study.py").write_text(STUDY)
    arguments = [str(folder / "study.py"), "--out", str(folder / "design.csv"), *OPTIONS]
    assert main(["draws", *arguments, "--method", "importance"]) == 0
    table = pd.read_csv(folder / "design.csv")
    given = table[["rate[a/b]", "repair_mean", "load", "seed"]].to_numpy()
    table["cost"] = [output_of([rate], *rest) for rate, *rest in given]
    study = {}
    exec(STUDY, study)
    here = ps.run(
        study["model"],
        lambda rate, repair_mean, load, seed: {"cost": output_of(rate, repair_mean, load, seed)},
        scenarios=study["scenarios"],
        method="importance",
        draws=600,
        replications=3,
        random_seed=5,
        progressbar=False,
    )
    return table, next(folder.glob("*.design.nc")), here


def analyzed(folder, table, *options, **csv):
    table.to_csv(folder / "back.csv", index=False, **csv)
    arguments = ["analyze", str(folder / "back.csv"), "--out", str(folder / "out"), *options]
    assert quietly(main, arguments) == 0
    return ps.load(folder / "out" / "result.nc")


def assert_same_moments(found, expected):
    """Their metamodels differ, since only a run here knows which parameters were used."""
    plain = (quietly(ps.analyze, x, metamodel=False) for x in (found, expected))
    a, b = (x.summary().query("quantity != 'performance'") for x in plain)
    pd.testing.assert_frame_equal(a.iloc[:, :4], b.iloc[:, :4], rtol=1e-9)


@pytest.mark.parametrize("beside", [True, False])
def test_it_gives_what_a_run_here_gives(made, tmp_path, beside):
    table, fit, here = made
    if beside:
        shutil.copy(fit, tmp_path)
    found = analyzed(tmp_path, table.sample(frac=1, random_state=0), sep=";", decimal=",")
    assert_same_moments(found, here)
    assert (tmp_path / "out" / "report.html").stat().st_size > 10_000
    assert found.compare("cost", best="min")["scenario"].tolist() == ["=now", "2"]
    if beside:
        assert found.tree["population/forecasts"].equals(here.tree["population/forecasts"])
        ends = [x.summary().query("quantity == 'performance'").upper.values for x in (found, here)]
        assert np.all(np.abs(np.subtract(*ends)) < 2 * here.mcse().upper)
        pd.testing.assert_frame_equal(found.model_weights(), here.model_weights())
        assert set(found.contributions()["input"]) == {"calls", "repair", "load", "interactions"}


def as_r_saves_it(table):
    table = table.rename(columns={"rate[a/b]": "rate.a.b.", "rate[c]": "rate.c."})
    table.index = (table.index + 1).astype(str)
    return table.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC, na_rep="NA")


@pytest.mark.parametrize(
    "save",
    [
        lambda t: t[t.columns[::-1]].to_csv(),
        lambda t: t.astype(dict.fromkeys(["run", "draw", "replication", "seed"], float)).to_csv(),
        as_r_saves_it,
    ],
)
def test_a_design_is_known_however_it_comes_back(made, tmp_path, save):
    table, fit, here = made
    (tmp_path / "back.csv").write_text(save(table))
    tree = returned_runs(tmp_path / "back.csv", Roles(None, [], [], None, None), Layout(), fit)
    assert list(tree["simulation"].data_vars) == ["cost"]
    np.testing.assert_allclose(tree["simulation/cost"], here.tree["simulation/cost"], rtol=1e-12)


def test_moved_columns_are_not_silently_taken_for_parameters(made, tmp_path):
    table = made[0].assign(exact=made[0]["repair_mean"] ** 2)
    table[sorted(table)].to_csv(tmp_path / "back.csv", index=False)
    with pytest.warns(ps.PplSimWarning, match="whether exact.*are parameters or outputs"):
        tree = returned_runs(tmp_path / "back.csv", Roles(None, [], [], None, None), Layout(), None)
    assert list(tree["simulation"].data_vars) == ["cost"]


def test_netlogos_counters_are_no_outputs_and_its_steps_no_replications(tmp_path):
    y, path = normal_runs(10, 2), tmp_path / "table.csv"
    table = pd.DataFrame({"[run number]": range(20), "draw": np.arange(20) // 2, "[step]": 9})
    table["y"], roles = y.ravel(), Roles(None, [], [], None, None)
    table.to_csv(path, index=False)
    runs = returned_runs(path, roles, Layout(), None)["simulation"]
    assert list(runs.data_vars) == ["y"]
    np.testing.assert_array_equal(runs["y"][0], y)
    pd.concat([table, table.assign(**{"[step]": 10})]).to_csv(path, index=False)
    with pytest.raises(ps.PplSimError, match="row 22 is another step"):
        returned_runs(path, roles, Layout(), None)


@pytest.mark.parametrize("beside", [True, False])
def test_missing_runs_are_counted(made, tmp_path, beside):
    table, fit, _ = made
    if beside:
        shutil.copy(fit, tmp_path)
    table = table[table["draw"] != 7].drop(index=[0, 100]).copy()
    table.loc[200, "cost"] = np.nan
    checks = analyzed(tmp_path, table).checks.query("check == 'missing_runs'")
    assert checks["value"].tolist() == [6, 3]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: pd.concat([t, t.iloc[[5]]]), "repeat an earlier row"),
        (lambda t: t.drop(columns="cost"), "has no outputs"),
        (lambda t: t.replace({"scenario": {"2": "two"}}), "Restore the names"),
        (lambda t: t.assign(cost=t["cost"].astype(object).mask(t["run"] == 3, "#N/A")), "Row 5,"),
    ],
)
def test_a_spoilt_table_is_refused(made, tmp_path, capsys, change, cause):
    shutil.copy(made[1], tmp_path)
    change(made[0]).to_csv(tmp_path / "back.csv", index=False)
    assert main(["analyze", str(tmp_path / "back.csv")]) == 1
    assert cause in capsys.readouterr().err


def test_another_designs_fit_is_not_taken(made, tmp_path, capsys):
    table = made[0].assign(repair_mean=2 * made[0]["repair_mean"])
    shutil.copy(made[1], tmp_path)
    assert analyzed(tmp_path, table).model_weights().empty
    assert main(["analyze", str(tmp_path / "back.csv"), "--design", str(made[1])]) == 1
    assert "did not come from" in capsys.readouterr().err


def test_draws_does_not_replace_outputs(made, tmp_path, capsys):
    made[0].to_csv(tmp_path / "design.csv", index=False)
    before, study = (tmp_path / "design.csv").read_bytes(), made[1].with_name("study.py")
    assert main(["draws", str(study), "--out", str(tmp_path / "design.csv"), *OPTIONS]) == 1
    assert "would be lost" in capsys.readouterr().err
    assert (tmp_path / "design.csv").read_bytes() == before


def test_any_long_table_is_analyzed_without_pymc(tmp_path):
    y = normal_runs()
    table = pd.DataFrame({"Batch ": np.repeat(np.arange(1000), 5), "Yield": y.ravel()})
    table.to_excel(tmp_path / "runs.xlsx", index=False)
    options = ["--draw", "batch", "--output", "yield", "--json", "--out", tmp_path]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ppl_sim", "analyze", "runs.xlsx", *options],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert json.loads(done.stdout)[0]["estimate"] == pytest.approx(y.mean())
    assert "pytensor" not in done.stderr
    truth = {"parametric_variance": 1, "stochastic_variance": 4}
    assert_estimates(ps.load(tmp_path / "result.nc"), truth)


def test_dyestuff(public_data, tmp_path):
    table = pd.read_csv(public_data / "dyestuff.csv")
    result = analyzed(tmp_path, table, "--draw", "batch", "--output", "yield", "--seed", "0")
    assert rows(result).estimate["mean"] == pytest.approx(1527.5)
    assert verdict(result, "normal_model").passed


def test_the_readers_remedies_are_given_as_flags(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("draw;y\n" + "".join(f"{i // 2};1,23{i}\n" for i in range(8)))
    assert main(["analyze", str(tmp_path / "t.csv")]) == 1
    assert "--decimal ','" in capsys.readouterr().err
    assert quietly(main, ["analyze", str(tmp_path / "t.csv"), "--decimal", ",", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == pytest.approx(1.2335, abs=1e-3)


def test_report_rebuilds_the_same_page(made, tmp_path):
    made[2].save(tmp_path / "result.nc")
    made[2].report(tmp_path / "first.html")
    assert main(["report", str(tmp_path / "result.nc")]) == 0
    assert (tmp_path / "report.html").read_text() == (tmp_path / "first.html").read_text()


def test_rows_copied_with_their_seeds_are_no_further_replications(made, tmp_path, capsys):
    table, design, _ = made
    copies = table.assign(replication=table["replication"] + 3, run=table["run"] + len(table))
    pd.concat([table, copies]).to_csv(tmp_path / "back.csv", index=False)
    assert quietly(main, ["analyze", str(tmp_path / "back.csv")]) == 1
    assert "a repeated run would hide noise" in capsys.readouterr().err

    shutil.copy(design, tmp_path)
    unseeded = copies.assign(cost=copies["cost"] + 1)
    pd.concat([table, unseeded]).to_csv(tmp_path / "back.csv", index=False)
    with warnings.catch_warnings(action="always"):
        assert main(["analyze", str(tmp_path / "back.csv")]) == 0
    assert "analyzed alone" in capsys.readouterr().err
