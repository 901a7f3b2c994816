"""Arguments and streams follow one model. The data are simulated."""

import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr
from scipy import stats

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.core.record import Record
from tests.helpers import assert_mean, outputs, quietly, rates, simulate

MANY = 4000  # variates of a stream in one run


def shop(name="", days=10.0):
    with pm.Model(name) as model:
        rate = pm.Gamma("rate", 1, 0.1)
        expected = pm.Deterministic("expected", rate * pm.Data("days", days))
        pm.Poisson("orders", expected, observed=[50, 55, 45])
    return model


def fitted(model):
    return quietly(ps.fit, model, draws=8, random_seed=0)


def period(orders, expected, days, rate):
    return {"orders": orders(MANY).mean(), "expected": expected, "days": days, "rate": rate}


def assert_consistent(found):
    np.testing.assert_allclose(found["expected"], found["rate"] * found["days"])
    assert_mean((found["orders"] - found["expected"]) / np.sqrt(found["expected"]), 0)


@pytest.mark.parametrize("name", ["", "shop"])
def test_a_setting_for_data_reaches_arguments_streams_and_deterministics(name):
    model = shop(name)
    scenarios = {"now": {}, "month": {"days": 30}, "unsure": {"days": stats.uniform(20, 20)}}
    runs = simulate(period, fitted(model), model=model, scenarios=scenarios)
    found = runs["simulation"].to_dataset()
    assert_consistent(found)
    assert found["days"][:2, 0, 0].values.tolist() == [10, 30]
    np.testing.assert_array_equal(found["days"][2, :, 0], runs["forecasts"]["days (unsure)"])
    for scenario in scenarios:
        again = ps.replay(runs, period, 3, 2, scenario, model=model)
        assert again == {x: found[x].sel(scenario=scenario)[3, 2].item() for x in again}
    assert model["days"].get_value() == 10


def test_data_need_not_be_an_argument_and_scenarios_share_random_numbers():
    with pm.Model() as model:
        level = pm.Normal("rate") + pm.Data("shift", np.arange(4.0))
        pm.StudentT("y", 5, mu=level, observed=np.ones(4))
    scenarios = {"a": {"shift": 0}, "b": {"shift": [2.5]}}
    for simulator in (lambda y: y()), ps.batched(lambda y: y()):
        y = outputs(simulator, model=model, scenarios=scenarios)["y"]
        np.testing.assert_allclose(y[1] - y[0], 2.5)


def test_a_recomputed_deterministic_is_explained_by_its_parameters():
    with pm.Model() as model:
        pm.Deterministic("mu", pm.Normal("a") + pm.Normal("b") * pm.Data("x", [0.0, 0.0, 0.0]))
    runs = simulate(lambda mu: mu[-1], fitted(model), model=model, scenarios={"far": {"x": [1, 9]}})
    draws = runs["parameters"]
    np.testing.assert_allclose(runs["simulation"]["y"][0, :, 0], draws["a"] + 9 * draws["b"])
    assert Record(runs).simulate.parameters == ["a", "b"]
    with pytest.raises(ps.PplSimError, match="Pass model="):
        ps.replay(runs, lambda mu: mu[-1], 0)


def test_each_candidate_follows_a_setting():
    models = {"vague": shop(), "same": shop()}
    rivals = ps.Candidates(models)
    scenarios = {"now": {}, "month": {"days": 30}}
    assert_consistent(outputs(period, fitted(rivals), model=rivals, scenarios=scenarios))


@pytest.mark.parametrize("group", ["/", "posterior"])
def test_set_data_after_the_fit_is_followed(group):
    model = shop()
    tree = fitted(model)
    before = simulate(period, tree[group], model=model)
    pm.set_data({"days": 30.0}, model=model)
    found = outputs(period, tree[group], model=model)
    assert_consistent(found)
    assert (found["days"] == 30).all()
    with pytest.raises(ps.PplSimError, match="days is not what it was"):
        ps.replay(before, period, 0, model=model)


def test_a_default_that_disagrees_with_the_model_is_not_kept_in_silence():
    model = shop()
    tree = fitted(model)
    assert (outputs(lambda rate, days=7: days, tree, model=model)["y"] == 7).all()
    with pytest.warns(ps.PplSimWarning, match="default of 7.*model's value, 10"):
        simulate(lambda orders, days=7: days, tree, model=model)
    pm.set_data({"days": 30.0}, model=model)
    assert (outputs(lambda orders, days=10: days, tree, model=model)["y"] == 30).all()


@pytest.mark.parametrize("shared", [True, False])
def test_do_after_the_fit_is_followed(shared):
    model = shop()
    fixed = pm.do(model, {"rate": 2.0}, make_interventions_shared=shared)
    runs = simulate(period, fitted(model), model=fixed)
    assert_consistent(runs["simulation"].to_dataset())
    assert (runs["simulation"]["rate"] == 2).all()
    assert Record(runs).simulate.parameters == []


def hierarchy():
    with pm.Model() as model:
        top = pm.Normal("top")
        centre = pm.Deterministic("centre", top + pm.Data("shift", 0.0))
        pm.Normal("y", pm.Normal("level", centre), observed=[0.0])
    return model, pd.DataFrame({name: [1.0, 2, 3] for name in ("top", "centre", "level")})


def test_a_change_that_the_draws_cannot_follow_is_refused():
    model, posterior = hierarchy()
    with pytest.raises(ps.PplSimError, match=r"top has been changed.*prior of level"):
        simulate(lambda y: y(), posterior, model=pm.do(model, {"top": 5.0}))
    with pytest.raises(ps.PplSimError, match="does not name"):
        simulate(lambda y: y(), posterior, model=pm.do(model, {"level": pm.Normal.dist()}))
    with pytest.raises(ps.PplSimError, match="would have no effect"):
        simulate(lambda y: y(), posterior, model=model, scenarios={"a": {"shift": 1}})
    with pytest.warns(ps.PplSimWarning, match="'shift' of scenario 'a' does not change level"):
        simulate(lambda y, shift: y(), posterior, model=model, scenarios={"a": {"shift": 1}})
    pm.set_data({"shift": 1.0}, model=model)
    with pytest.raises(ps.PplSimError, match="centre has been changed"):
        simulate(lambda level: level, posterior, model=model)


@pytest.mark.parametrize("value", ["long", [1, 2], np.nan, None])
def test_a_setting_that_data_cannot_hold_is_refused_before_the_fit(value):
    with pytest.raises(ps.PplSimError, match="must be finite numbers"):
        ps.run(shop(), lambda orders: orders(), scenarios={"a": {"days": value}})


def test_a_checkpoint_notices_a_change_to_the_model(tmp_path):
    model = shop()
    options = {"posterior": fitted(model), "model": model, "checkpoint": tmp_path / "runs"}
    simulate(lambda expected: expected, **options)
    pm.set_data({"days": 30.0}, model=model)
    with pytest.raises(ps.PplSimError, match="another study"):
        simulate(lambda expected: expected, **options)


def test_near_misses_of_streams_but_not_of_what_a_stream_already_carries():
    model = ps.input_model("repair_time", [3.0, 5, 4], "exponential")
    tree = fitted(model)
    for simulator in (lambda Repair_Time=1: 0), (lambda repair=None: 0):
        with pytest.warns(ps.PplSimWarning, match="'repair_time'"):
            simulate(simulator, tree, model=model)
    simulate(lambda repair_time, rate=0.03, time=480, mean=None: 0, tree, model=model)
    for given in model, None:
        simulate(lambda repair_time_mean, repair_time_scale=1.0: 0, tree, model=given)


GAPS = np.array([0.7, np.nan, 0.4, 1.3])
LABELLED = xr.DataArray([0.7, 2.1, 0.4, 1.3], dims="row")
# Each has the mean rate * scale.
LIKELIHOODS = {
    "gaps": lambda m: pm.Exponential("y", scale=m, observed=GAPS),
    "gaps, by the graph": lambda m: pm.StudentT("y", 9, mu=m * np.ones(4), observed=GAPS),
    "gaps, symbolic": lambda m: pm.Weibull("y", 1, m, observed=GAPS),
    "gaps, censored": lambda m: pm.Censored("y", pm.Normal.dist(m), None, 2, observed=GAPS),
    "gaps, in vectors": lambda m: pm.MvNormal(
        "y", m * np.ones(2), np.eye(2), observed=GAPS.reshape(2, 2)
    ),
    "dims": lambda m: pmd.Normal("y", m, 1, observed=LABELLED),
    "dims, two": lambda m: pmd.Gamma(
        "y", mu=m, sigma=1, observed=LABELLED.expand_dims(column=2), dims=("row", "column")
    ),
    "dims, by the graph": lambda m: pmd.StudentT("y", nu=9, mu=m, sigma=1, observed=LABELLED),
    "dims, symbolic": lambda m: pmd.Weibull("y", 1, m, observed=LABELLED),
    "dims, censored": lambda m: pmd.Censored(
        "y", pmd.Normal.dist(m, 1, dim_lengths={}), lower=None, upper=3, observed=LABELLED
    ),
}


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_streams_of_data_with_missing_values_and_of_labelled_models(kind):
    library = pmd if kind.startswith("dims") else pm
    with pm.Model("m", coords={"row": range(4), "column": range(2)}) as model:
        scale = library.Data("scale", xr.DataArray(1.0) if library is pmd else 1.0)
        LIKELIHOODS[kind](library.Gamma("rate", 20, 2) * scale)
    posterior = rates(20).rename(columns={"rate": "m::rate"})
    options = {"model": model, "scenarios": {"a": {}, "b": {"scale": 3}}, "cores": 1}
    found = outputs(lambda y, rate, scale: y(20).mean() / (rate * scale), posterior, **options)
    for runs in found["y"]:
        assert_mean(runs, 1)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_data_with_their_gaps_filled_can_still_be_read_as_an_array():
    with pm.Model() as model:
        pm.Exponential("y", pm.Gamma("rate", 20, 2), observed=GAPS)
    filled = np.tile(np.nan_to_num(GAPS, nan=7), (3, 1))
    posterior = xr.Dataset(
        {"rate": ("draw", [1.0] * 3), "y_unobserved": (("draw", "gap"), filled[:, [1]])}
    ).assign(y=(("draw", "row"), filled))
    assert (outputs(lambda y: y[1], posterior, model=model)["y"] == 7).all()
    assert_mean(outputs(lambda y: y(100).mean(), posterior, model=model)["y"], 1)


STUDY = """
import pymc as pm
from scipy import stats

with pm.Model("shop") as model:
    rate = pm.Gamma("rate", 1, 0.1)
    expected = pm.Deterministic("expected", rate * pm.Data("days", 10.0))
    pm.Poisson("orders", expected, observed=[50, 55, 45])

names = {"speed": "shop::rate"}
scenarios = {"now": {}, "month": {"days": 30}, "unsure": {"days": stats.uniform(20, 20)}}
simulator = lambda orders, days, speed=1.0: orders() / (speed * days)
"""


def test_a_study_file_has_names_and_its_table_follows_the_settings(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    study, path = tmp_path / "named-study.py", tmp_path / "design.csv"
    study.write_text(STUDY, "utf-8")
    flags = ["--draws", "100", "--replications", "2", "--seed", "0", "--out"]
    assert main(["draws", str(study), *flags, str(path)]) == 0
    table = pd.read_csv(path)
    np.testing.assert_allclose(table["shop::expected"], table["speed"] * table["days"])
    assert table.groupby("scenario")["days"].first()[["now", "month"]].tolist() == [10, 30]
    table.assign(y=table["shop::expected"] + table["replication"]).to_csv(path, index=False)
    assert quietly(main, ["analyze", str(path)]) == 0

    assert quietly(main, ["run", str(study), "--cores", "1", *flags, str(tmp_path / "out")]) == 0
    for runs in ps.load(tmp_path / "out" / "result.nc").tree["simulation"]["y"]:
        assert_mean(runs, 1)


def test_evaluate_takes_names():
    found = ps.evaluate(
        shop("shop"),
        lambda count, weeks=1: count(),
        names={"count": "shop::orders"},
        true_performance=lambda expected: expected,
        scenarios={"month": {"days": 30}},
        experiments=3,
        draws=50,
        cores=1,
        random_seed=0,
        progressbar=False,
    )
    assert found["risk"].item() < 4**2 * 150  # the posterior variance of a month's orders
