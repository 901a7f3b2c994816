import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.posterior.blocks import refittable
from tests.helpers import Z, assert_mean, quietly

N = 16  # observations, each with a standard deviation of 2


def normal_model():
    with pm.Model() as model:
        pm.Normal("x", pm.Normal("mu", 0, 1), 2, observed=np.linspace(-2, 3, N))
    return model


@ps.batched
def noisy(mu, rng, shift=0):
    return mu + shift + rng.normal(0, 0.5, len(mu))


def evaluate(model=None, simulator=noisy, **options):
    options = {"experiments": 4, "ci_prob": 0.9, "cores": 1, "random_seed": 0, **options}
    return ps.evaluate(model or normal_model(), simulator, progressbar=False, **options)


def assert_scores(row, risk, coverage, length):
    assert abs(row.risk - risk) < Z * row.risk_se
    assert row.risk_se < 0.15 * risk
    assert abs(row.coverage - coverage) < Z * np.sqrt(coverage * (1 - coverage) / row.experiments)
    assert row.length == pytest.approx(length, rel=0.02)


def test_the_scores_are_those_of_the_closed_form():
    """The posterior variance is 1 / 5, and the sample mean's is 1 / 4."""
    methods = {
        "bayes": {},
        "percentile": {"performance": "percentile", "metamodel": False},
        "plug-in": {"method": "mle"},
    }
    found = evaluate(
        methods=methods,
        truth="prior",
        experiments=130,
        draws=400,
        replications=2,
        true_performance=lambda mu: mu,
    ).set_index("method")
    z, error = stats.norm.ppf(0.95), 0.5 / np.sqrt(800)
    wide = np.sqrt(0.2 + 0.25 / 2)
    assert_scores(found.loc["bayes"], 0.2, 0.9, 2 * z * np.sqrt(0.2))
    assert_scores(
        found.loc["percentile"], 0.2, 2 * stats.norm.cdf(z * wide / np.sqrt(0.2)) - 1, 2 * z * wide
    )
    assert_scores(
        found.loc["plug-in"], 0.25, 2 * stats.norm.cdf(z * error / 0.5) - 1, 2 * z * error
    )


def test_a_fixed_truth_and_its_simulated_performance():
    """At mu = 5 the prior pulls the estimate a fifth of the way to 0."""
    scenarios = {"a": {}, "b": {"shift": 3}}
    found = evaluate(truth={"mu": 5}, experiments=40, scenarios=scenarios, truth_replications=200)
    assert found["scenario"].tolist() == ["a", "b"]
    assert np.all(abs(found["risk"] - (1 + 0.64 / 4)) < Z * found["risk_se"])
    assert np.all(found["risk_se"] < 0.2)


def test_a_noisy_truth_is_warned_of():
    with pytest.warns(ps.PplSimWarning, match="truth_replications"):
        evaluate(truth_replications=2, experiments=10)


def gamma_model():
    return ps.input_model("x", np.random.default_rng(0).gamma(4, 1, 30), "gamma")


def mixed_model():
    with pm.Model() as model:
        level = pm.Normal("level") + pm.Bernoulli("high", 0.5)
        pm.StudentT("x", 4, mu=level, sigma=1, observed=np.linspace(-1, 2, 20))
    return model


def test_nothing_is_compiled_twice_and_workers_change_nothing(monkeypatch):
    calls, compile_ = [], nutpie.compile_pymc_model
    monkeypatch.setattr(
        nutpie, "compile_pymc_model", lambda *a, **k: calls.append(1) or compile_(*a, **k)
    )
    options = {
        "truth": {"x_mean": stats.uniform(3, 2), "x_cv": 0.5},
        "true_performance": lambda x_mean: x_mean,
        "methods": ["auto", "importance", "bootstrap"],
        "draws": 100,
    }
    here = evaluate(gamma_model(), lambda x: x(), **options)
    assert len(calls) == 1
    assert here["experiments"].tolist() == [4, 4, 4]
    there = evaluate(gamma_model(), lambda x: x(), cores=2, **options)
    pd.testing.assert_frame_equal(here[1:], there[1:], check_exact=True)
    # Code that Numba has just compiled rounds unlike its cached copy, so NUTS may go another way.
    assert abs(here["risk"][0] - there["risk"][0]) < here["risk_se"][0] / 2


@pytest.mark.parametrize(
    ("build", "method", "name"),
    [
        (gamma_model, "auto", "x_mean"),
        (gamma_model, "mle", "x_mean"),
        (mixed_model, "auto", "level"),
    ],
)
def test_a_refit_follows_its_new_data_and_remembers_nothing(build, method, name):
    model = refittable([build()])
    data = model.rvs_to_values[model["x"]]
    first, found = data.get_value(), []
    for shift in 0, 3, 0:
        data.set_value(first + shift)
        tree = quietly(
            ps.fit,
            model,
            method=method,
            draws=200,
            chains=2,
            sample_kwargs={"tune": 200},
            random_seed=0,
        )
        found.append(tree["posterior"][name].values)
    np.testing.assert_array_equal(found[0], found[2])
    assert 2 < found[1].mean() - found[0].mean() < 3.5


def test_candidates_are_weighed_anew_in_each_experiment():
    model = ps.input_model("x", np.random.default_rng(0).gamma(4, 1, 30), ["gamma", "lognormal"])
    found = evaluate(model, lambda x: x(), true_performance=lambda x_mean: x_mean, experiments=12)
    assert abs(found["risk"][0] - 4 / 30) < Z * np.sqrt(2 / 12) * 4 / 30
    assert found["length_sd"][0] > 0


def test_data_that_a_method_cannot_use_are_counted_and_explained():
    with pm.Model() as model:
        rate = pm.Deterministic("rate", pm.math.exp(pm.Flat("log_rate")))
        pm.Poisson("count", rate, observed=[1, 0])
    with pytest.warns(ps.PplSimWarning, match="no answer.*improper"):
        found = evaluate(
            model,
            lambda rate, rng: rng.poisson(rate),
            truth=pd.DataFrame({"log_rate": np.full(30, np.log(0.35))}),
            true_performance=lambda rate: rate,
            experiments=30,
        )
    assert_mean(np.arange(30) < found["experiments"][0], 1 - np.exp(-0.7))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": ["bayes"]}, "method must be one of"),
        ({"methods": {"a": {"intervls": "clt"}}}, "Did you mean 'intervals'"),
        ({"methods": []}, "methods is a list"),
        ({"truth": {"nu": 1}}, "Did you mean 'mu'"),
        ({"truth": {"mu": [1, 2]}}, "of the shape"),
        ({"truth": {}}, "truth has no mu"),
        ({"truth": pd.DataFrame({"mu": [1, 2, 3]})}, "truth has 3 draws"),
        ({"replications": 1}, "replications must be"),
        ({"true_performance": lambda mu: {"z": mu}}, "gives 'z', which is no output"),
        (
            {"simulator": lambda mu: 1 / 0, "true_performance": lambda mu: mu},
            r"(?s)ZeroDivisionError.*\d\.$",
        ),
    ],
)
def test_bad_input_is_refused(options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        evaluate(**options)


def test_censoring_that_cannot_be_repeated_is_refused():
    model = ps.input_model("x", [1.0, 2.0, 3.0], "exponential", censored=[False, True, False])
    with pytest.raises(ps.PplSimError, match="censoring limits"):
        evaluate(model, lambda x: x())


def test_a_common_censoring_limit_is_repeated():
    """Of n exponential values cut at their median, half are seen, which doubles the variance."""
    x, limit = np.random.default_rng(0).exponential(1, 400), np.log(2)
    model = ps.input_model("x", x.clip(max=limit), "exponential", censored=x > limit)
    found = evaluate(
        model,
        lambda x_mean: x_mean,
        methods="importance",
        truth={"x_mean": 1.0},
        true_performance=lambda x_mean: x_mean,
        experiments=10,
    )
    assert found["length"][0] == pytest.approx(3.29 * np.sqrt(2 / 400), rel=0.15)


def test_an_impossible_truth_is_refused():
    with pytest.raises(ps.PplSimError, match="x cannot be drawn at some truth"):
        evaluate(gamma_model(), lambda x: x(), truth={"x_mean": -4, "x_cv": 1})
