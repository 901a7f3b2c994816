"""Features in combination, and the mistakes that new users make."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from distributed import Client
from scipy import stats

import ppl_sim as ps
from ppl_sim.cli import main
from tests.helpers import assert_estimates, quietly, verdict
from tests.reporting.studies import result_of

DATA = np.random.default_rng(0)
UP, REPAIR = DATA.exponential(40, 30), DATA.exponential(6, 40)


def up():
    return ps.input_model("up", UP, "exponential")


def run(model, simulator, **options):
    return ps.run(model, simulator, **{"random_seed": 0, "progressbar": False, **options})


def test_streams_and_scenarios_on_a_cluster_with_a_checkpoint(tmp_path):
    model = [up(), ps.input_model("repair", REPAIR, ["exponential", "gamma"])]

    def machine(up, repair, speed=1):
        working = up(20).sum()
        return working / (working + repair(20).sum() / speed)

    options = {"scenarios": {"now": {}, "new": {"speed": stats.uniform(1, 1)}}, "replications": 3}
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as c:
        for draws in 100, 200:
            there = run(
                model, machine, draws=draws, executor=c, checkpoint=tmp_path / "c", **options
            )
    here = run(model, machine, draws=200, cores=1, **options)
    xr.testing.assert_identical(there.tree["simulation"], here.tree["simulation"])
    pd.testing.assert_frame_equal(there.summary(), here.summary())


def test_weights_with_missing_runs():
    """The posterior is Gamma(31, rate 3.1). One output is missing at random, and one is not."""
    with pm.Model() as model:
        pm.Poisson("calls", pm.Gamma("rate", 1, 0.1), observed=[9, 12, 9])

    def calls(rate, rng):
        y = rng.poisson(rate)
        return {"y": y if rng.random() < 0.6 else np.nan, "z": y if rate < 11 else np.nan}

    with pytest.warns(ps.PplSimWarning) as caught:
        result = run(model, calls, method="importance", proposal="prior", draws=8000)
    truth = {"mean": 10, "parametric_variance": 31 / 3.1**2, "stochastic_variance": 10}
    assert_estimates(result, truth, output="y")
    assert any(
        "z is missing" in str(w.message) and "values of rate" in str(w.message) for w in caught
    )


CALLS = {
    "summary": {},
    "quantile": {"q": 0.9},
    "probability": {"output": "hours", "above": 60},
    "compare": {"output": "hours", "best": "min"},
    "contributions": {"output": "hours"},
    "data_value": {"extra": 10, "output": "hours"},
    "data_needed": {"width": 20, "output": "hours"},
    "data_budget": {"budget": 10, "output": "hours"},
    "plan": {"budget": 1000, "target": "parametric_variance", "output": "hours"},
    "model_weights": {},
}


@pytest.mark.parametrize("kind", ["full", "weighted", "bootstrap", "mle", "delta"])
def test_a_loaded_result_answers_as_the_saved_one_did(kind, tmp_path):
    def answer(result, name):
        try:
            found = quietly(getattr(result, name), **CALLS[name])
        except ps.PplSimError as error:
            assert kind in ("mle", "delta")
            return str(error)
        return found.to_csv() if isinstance(found, pd.DataFrame) else found

    result_of(kind).save(tmp_path / "result.nc")
    loaded = ps.load(tmp_path / "result.nc")
    for name in CALLS:
        assert answer(loaded, name) == answer(result_of(kind), name)


def test_noisy_shares_do_not_rule_a_width_out():
    """Nearly all the parametric variance is up's, so 150 more of it would do."""
    model = [up(), ps.input_model("repair", REPAIR, "exponential")]
    for seed in range(10):
        result = quietly(run, model, lambda up, repair: up() + repair(), random_seed=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = result.data_needed(12).iloc[0]
        said = " ".join(str(warning.message) for warning in caught)
        assert "No one input" not in said
        assert found["lower"] < np.inf
        assert found["extra"] < np.inf or "only a guess" in said


def test_a_setting_that_leaves_a_deterministic_stale_fails_a_check():
    scenarios = {"a": {}, "b": {"up_mean": 400}}
    with pytest.warns(ps.PplSimWarning, match="'up_mean' of scenario 'b' does not change up_rate"):
        result = run(up(), lambda rng, **p: rng.normal(1 / p["up_rate"]), scenarios=scenarios)
    assert not verdict(result, "settings").passed
    result = run(up(), lambda rng, up_mean: rng.normal(up_mean), scenarios=scenarios)
    assert_estimates(result, {"mean": 400}, scenario="b")


@pytest.mark.parametrize(
    ("simulator", "scenarios", "hint"),
    [
        (lambda up: up * 2, None, r"call it for a value, as in up\(\)"),
        (lambda up: up(), {"b": {"up": stats.expon()}}, "cannot replace the stream up"),
    ],
)
def test_a_misused_stream_gets_a_hint(simulator, scenarios, hint):
    with pytest.raises(ps.PplSimError, match=hint):
        run(up(), simulator, scenarios=scenarios)


def test_a_simulator_that_takes_no_input_is_told_so():
    with pytest.warns(ps.PplSimWarning, match="takes nothing from the posterior.*'uptime'"):
        result = run(up(), lambda rng, uptime=40: rng.exponential(uptime))
    assert "takes no parameter or stream" in " ".join(str(result).split())


@pytest.mark.filterwarnings("default::ppl_sim.errors.PplSimWarning")
def test_misnamed_scenarios_are_pointed_out(tmp_path, capsys):
    source = "import ppl_sim\nmodel = ppl_sim.input_model('x', [1], 'poisson')\nscenario = {}"
    (tmp_path / "study.py").write_text(source)
    assert main(["draws", str(tmp_path / "study.py"), "--out", str(tmp_path / "design.csv")]) == 0
    assert "Did you mean `scenarios`" in capsys.readouterr().err
