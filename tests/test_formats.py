"""Files that released versions wrote must go on opening. Never regenerate a fixture: add one.

They hold simulated data.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import ppl_sim as ps
from ppl_sim.cli import main
from tests.helpers import quietly

FIXTURES = Path(__file__).with_name("fixtures")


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


def test_a_design_in_format_1(tmp_path):
    table = FIXTURES / "design-1.csv"
    assert quietly(main, ["analyze", str(table), "--out", str(tmp_path)]) == 0
    result = ps.load(tmp_path / "result.nc")
    assert result.settings["fit"]["inputs"]["calls"]["observations"] == 3
    assert result.summary()["estimate"][0] == pytest.approx(pd.read_csv(table)["y"].mean())
