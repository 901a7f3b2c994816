import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import ppl_sim as ps
from ppl_sim.cli import main

STUDY = """
import pymc as pm
with pm.Model() as model:
    pm.Gamma("rate", 20, 2)
def simulator(rate, rng):
    print("chatter")
    return {}
"""


def test_the_starter_study_runs(tmp_path, capsys):
    assert main(["new", str(tmp_path)]) == 0
    options = ["--draws", "200", "--replications", "3", "--seed", "1", "--ci-prob", "0.9"]
    assert main(["run", str(tmp_path / "study.py"), "--out", str(tmp_path / "out"), *options]) == 0
    result = ps.load(tmp_path / "out" / "result.nc")
    assert str(result) in capsys.readouterr().out
    assert "200 draws x 3 replications" in str(result)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "summary.csv"), result.summary())


def test_new_replaces_nothing(tmp_path, capsys):
    (tmp_path / "study.py").write_text("mine")
    assert main(["new", str(tmp_path)]) == 1
    assert (tmp_path / "study.py").read_text() == "mine"
    assert "would be replaced" in capsys.readouterr().err


def test_stdout_holds_only_the_json(tmp_path, capsys):
    (tmp_path / "study.py").write_text(STUDY.format("rng.poisson(rate)"))
    assert main(["run", str(tmp_path / "study.py"), "--json", "--draws", "200", "--seed", "0"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == pytest.approx(10, abs=0.8)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (None, [], "no study file"),
        ("model = 1", [], "does not define simulator"),
        ("def broken(:", [], "SyntaxError"),
        (STUDY.format("1 / 0"), [], "line 7, in simulator"),
        (STUDY.format("'text'"), [], "not numeric"),
        (STUDY.format("1"), ["--draws", "2"], "too few"),
    ],
)
def test_errors_have_no_traceback_of_ours(tmp_path, capsys, source, options, cause):
    if source:
        (tmp_path / "study.py").write_text(source)
    assert main(["run", str(tmp_path / "study.py"), *options]) == 1
    printed = capsys.readouterr()
    assert cause in printed.err
    assert "ppl_sim/" not in printed.err
    assert printed.out == ""


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ppl_sim", "--help"],
        capture_output=True,
        text=True,
    )
    assert "usage: ppl-sim" in done.stdout
    assert "numpy" not in done.stderr


def test_a_terminal_without_accents_still_gets_the_findings(tmp_path):
    (tmp_path / "t.csv").write_text("draw,días\n0,1.5\n1,2.5\n2,4.5\n", "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "ppl_sim", "analyze", tmp_path / "t.csv"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert b"d\\xedas" in done.stdout


def test_a_file_that_the_study_leaves_open_is_written(tmp_path):
    log = tmp_path / "log.txt"
    study = STUDY.format("rng.poisson(rate)") + f"log = open({str(log)!r}, 'w')\nlog.write('kept')"
    (tmp_path / "study.py").write_text(study)
    command = ["run", str(tmp_path / "study.py"), "--draws", "20", "--cores", "1"]
    subprocess.run([sys.executable, "-m", "ppl_sim", *command], check=True, capture_output=True)
    assert log.read_text() == "kept"
