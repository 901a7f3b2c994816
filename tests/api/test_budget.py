import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.simulation.budget import from_budget
from tests.helpers import quietly, rates

CALLS = []


def counted(rate, rng):
    CALLS.append(rate)
    return rng.poisson(10 * rate)


def run(simulator=counted, posterior=None, **options):
    posterior = rates(2000) if posterior is None else posterior
    options = {"cores": 1, "random_seed": 0, "progressbar": False, **options}
    return quietly(ps.run, None, simulator, posterior=posterior, **options)


@given(st.integers(40, 10**7), st.booleans(), st.none() | st.integers(3, 10**5))
def test_a_design_fits_its_budget_and_its_posterior(budget, deterministic, available):
    draws, replications, _ = from_budget(budget, deterministic, available)
    assert 2 <= draws <= (available or budget)
    assert draws * replications <= budget
    assert replications == 1 if deterministic else budget - replications < draws * replications


def test_the_simulator_is_called_no_more_often_than_the_budget_allows():
    CALLS.clear()
    sizes = run(budget=301, scenarios={"a": {}, "b": {}}).tree["simulation"].sizes
    assert (sizes["draw"], sizes["replication"]) == (100, 3)
    assert len(CALLS) <= 2 * 301


def test_a_short_posterior_gets_more_replications():
    sizes = run(posterior=rates(50), budget=500).tree["simulation"].sizes
    assert (sizes["draw"], sizes["replication"]) == (50, 10)


def test_a_larger_budget_keeps_the_runs_in_a_checkpoint(tmp_path, monkeypatch):
    program = ps.Command(["sh", "-c", "echo ${SIGN}{rate}"])
    for sign, budget in ("-", 40), ("", 60):
        monkeypatch.setenv("SIGN", sign)
        result = run(program, budget=budget, checkpoint=tmp_path / "runs.sqlite")
    assert (result.tree["simulation"]["y"] < 0).sum() == 40


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"budget": 500, "draws": 100}, "cannot go with draws"),
        ({"budget": 500, "replications": 5}, "cannot go with replications"),
        ({"budget": 500, "precision": 0.1}, "Give one of them"),
        ({"budget": 10}, "at least 40"),
        ({"budget": 99.5}, "whole number"),
    ],
)
def test_a_budget_that_cannot_be_meant_is_refused(options, said):
    with pytest.raises(ps.PplSimError, match=said):
        run(**options)


@pytest.mark.parametrize("metamodel", [None, False])
def test_a_plan_for_performance_promises_the_error_that_its_design_has(metamodel):
    def noisy(rate, rng):
        return rng.normal(rate, 4)

    study = {"posterior": rates(20_000), "metamodel": metamodel, "ci_prob": 0.9}
    simulator, ends = ps.batched(noisy), []
    plan = quietly(run(simulator, budget=1000, **study).plan, 3000, target="performance")
    assert 2900 < plan.draws * plan.replications <= 3000
    for seed in range(12):
        design = {"draws": plan.draws, "replications": plan.replications, "random_seed": seed}
        ends.append(run(simulator, **design, **study).summary().upper[1])
    error = np.sqrt(np.mean((ends - np.quantile(rates(20_000), 0.95)) ** 2))
    assert 0.35 < 1.645 * error / plan.half_width < 2  # 12 experiments know it to within 20%


def test_the_command_line_takes_a_budget(tmp_path):
    study = tmp_path / "study.py"
    study.write_text(
        "import pymc as pm\n"
        "with pm.Model() as model:\n    pm.Gamma('rate', 20, 2)\n"
        "def simulator(rate, rng):\n    return rng.poisson(10 * rate)\n"
    )
    assert quietly(main, ["run", str(study), "--budget", "200", "--out", str(tmp_path)]) == 0
    assert ps.load(tmp_path / "result.nc").tree["simulation"]["y"].size == 200
    assert main(["draws", str(study), "--budget", "200", "--out", str(tmp_path / "d.csv")]) == 0
    assert len(pd.read_csv(tmp_path / "d.csv")) == 200
