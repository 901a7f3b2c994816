"""Scores reach the tree and the checkpoint, however the runs are made."""

import sqlite3
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context

import numpy as np
import pymc as pm
import pytest

import ppl_sim as ps
from tests.helpers import Z, quietly, rates, rows, simulate


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        pm.Poisson("calls", pm.Gamma("rate", 20, 2), observed=[9, 12, 10])
    return model


def total(calls, days=3):
    return calls(days).sum(axis=-1)


def assert_scores_match(tree, days=3):
    """A Poisson's score is the total less its expectation."""
    scores, y = tree["scores"]["calls"].values, tree["simulation"]["y"].values
    days = np.reshape(days, (-1, 1, 1))
    np.testing.assert_array_equal(scores[..., 0], days + 0 * y)
    np.testing.assert_allclose(
        scores[..., 1], y - days * tree["parameters"]["rate"].values[:, None]
    )


@pytest.mark.parametrize("simulator", [total, ps.batched(total, size=4)])
@pytest.mark.parametrize("cores", [1, 2])
def test_each_run_keeps_its_score(model, simulator, cores):
    scenarios = {"short": {}, "long": {"days": 100}}
    tree = simulate(simulator, rates(10), model=model, scenarios=scenarios, cores=cores)
    assert_scores_match(tree, [3, 100])


def test_scores_come_back_from_an_executor(model):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert_scores_match(simulate(total, model=model, executor=executor))


@pytest.mark.parametrize("simulator", [total, ps.batched(total, size=4)])
def test_a_checkpoint_keeps_scores_as_a_study_grows(model, simulator, tmp_path):
    options = {"model": model, "checkpoint": tmp_path / "runs.sqlite", "cores": 1}
    simulate(simulator, rates(30), draws=9, replications=2, **options)
    assert_scores_match(simulate(simulator, rates(30), draws=14, replications=3, **options))
    with closing(sqlite3.connect(options["checkpoint"])) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)


def test_a_failed_run_has_no_score(model):
    def fragile(calls):
        return 1 / (calls() > 8)

    tree = quietly(simulate, fragile, rates(20), model=model, on_error="record")
    missing = tree["simulation"]["y"].isnull().values
    assert 0 < missing.mean() < 1
    np.testing.assert_array_equal(tree["scores"]["calls"].isnull().values[..., 1], missing)


def test_the_population_begins_with_the_simulated_draws_and_their_forecasts(model):
    scenarios = {"base": {"factor": pm.LogNormal.dist(0, 0.1)}}
    tree = simulate(
        lambda calls, factor: factor * calls(),
        rates(500),
        model=model,
        draws=40,
        scenarios=scenarios,
    )
    population = tree["population"]
    for name in "parameters", "forecasts":
        assert population[name].to_dataset().isel(draw=slice(40)).equals(tree[name].to_dataset())
    assert sorted(population["parameters"]["rate"].values) == sorted(rates(500)["rate"])
    np.testing.assert_allclose(
        population["streams"]["calls"][:, 0], population["parameters"]["rate"]
    )


HOURS = np.random.default_rng(0).gamma(3, 1, 50)


@pytest.mark.parametrize(
    ("data", "family", "options"),
    [
        (HOURS, "empirical", {}),
        (HOURS, ["exponential", "gamma"], {}),
        (np.minimum(HOURS, 5), "weibull", {"censored": HOURS > 5}),
        (np.round(HOURS), "lognormal", {"resolution": 1}),
    ],
)
def test_every_kind_of_input_gains_from_its_scores(data, family, options):
    """The expected output is ten times the stream's mean, and noise is most of a run's variance."""
    model = ps.input_model("job", data, family, **options)
    study = {"budget": 200, "cores": 1, "random_seed": 0, "progressbar": False, "ci_prob": 0.9}
    result = quietly(ps.run, model, lambda job: job(10).sum(), **study)
    draws = result.tree["posterior"]
    means = draws["job_p"].values @ np.unique(data) if family == "empirical" else draws["job_mean"]
    true, found = np.quantile(10 * means, [0.05, 0.95]), rows(result).loc["performance"]
    mcse = result.mcse()[["lower", "upper"]].to_numpy()[0]
    assert np.all(np.abs([found.lower, found.upper] - true) <= Z * mcse)
    unscored = result.tree.copy()
    del unscored["scores"]
    assert mcse.mean() < 0.6 * quietly(ps.analyze, unscored).mcse()[["lower", "upper"]].mean(
        axis=None
    )
