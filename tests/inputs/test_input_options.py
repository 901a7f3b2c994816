"""input_model with zeros, a minimum, bounds, groups and heavy censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.core.record import Record
from ppl_sim.posterior.blocks import split
from ppl_sim.posterior.log_densities import pointwise
from tests.helpers import Z, assert_follows, assert_mean, outputs, quietly, rows

HOURS = np.random.default_rng(0).gamma(4, 1, 120)
GAMMA = stats.gamma(4, loc=2, scale=0.75)  # over the minimum, a mean of 3 and a cv of 0.5
POINT = {"x_mean": 3.0, "x_cv": 0.5, "x_p_zero": 0.2}


def log_likelihood(model, point):
    (block,) = split(model)
    return pointwise(block, block.observed)({n: np.array([x]) for n, x in point.items()})[0][0]


def fitted(model, **options):
    return quietly(ps.fit, model, method="importance", draws=2000, random_seed=0, **options)


def test_likelihoods_agree_with_scipy():
    x, options = np.array([0, 3, 4, 6.0]), {"zeros": True, "minimum": 2}
    density = np.append(0.2, 0.8 * GAMMA.pdf(x[1:]))
    cases = [
        ({}, density),
        ({"censored": x == 4}, np.where(x == 4, 0.8 * GAMMA.sf(4), density)),
        ({"resolution": 1}, np.append(0.2, 0.8 * (GAMMA.cdf(x + 0.5) - GAMMA.cdf(x - 0.5))[1:])),
        (
            {"upper": [2.5, 3, 5, np.inf]},
            np.array([0.25, 0, 0, 0]) * 0.8
            + 0.8
            * np.array([GAMMA.cdf(2.5), GAMMA.pdf(3), GAMMA.cdf(5) - GAMMA.cdf(4), GAMMA.sf(6)]),
        ),
    ]
    for more, expected in cases:
        found = log_likelihood(ps.input_model("x", x, "gamma", **options, **more), POINT)
        np.testing.assert_allclose(found, np.log(expected))
    told_apart = ps.input_model("x", [0, 0, 4], "gamma", upper=[0, 2.5, 4], **options)
    expected = [0.2, 0.8 * GAMMA.cdf(2.5), 0.8 * GAMMA.pdf(4)]
    np.testing.assert_allclose(log_likelihood(told_apart, POINT), np.log(expected))
    counts = ps.input_model("x", [1, 2, 3, 5], "poisson", minimum=1, upper=[1, 4, 3, np.inf])
    p = stats.poisson(3, loc=1)
    expected = [p.pmf(1), p.cdf(4) - p.cdf(1), p.pmf(3), p.sf(4)]
    np.testing.assert_allclose(log_likelihood(counts, {"x_mean": 3.0}), np.log(expected))


def test_the_stream_has_the_zeros_and_the_minimum():
    model = ps.input_model("x", [0, 3, 4, 6.5], "gamma", zeros=True, minimum=2, upper=[0, 3, 5, 7])
    found = outputs(lambda x: x(300), pd.DataFrame([POINT] * 3), model=model).to_dataarray().values
    assert_mean(found == 0, 0.2)
    assert_follows(found[found > 0], GAMMA.cdf)


def test_zeros_and_a_minimum_with_candidates_and_scores():
    data = np.where(np.arange(120) % 4, 2 + HOURS, 0)
    model = ps.input_model("x", data, ["exponential", "gamma"], zeros=True, minimum=2)
    options = {"budget": 300, "cores": 1, "random_seed": 0, "progressbar": False, "ci_prob": 0.9}
    result = quietly(ps.run, model, lambda x: x(10).mean(), method="importance", **options)
    draws = result.tree["posterior"]
    assert_follows(draws["x_p_zero"], stats.beta(30.5, 90.5).cdf, size=1000)
    true = np.quantile((1 - draws["x_p_zero"]) * (2 + draws["x_mean"]), [0.05, 0.95])
    found, mcse = rows(result).loc["performance"], result.mcse()[["lower", "upper"]].to_numpy()[0]
    assert np.all(np.abs([found.lower, found.upper] - true) <= Z * mcse)
    assert mcse.max() < 0.05 * np.ptp(true)
    assert result.checks.set_index("check").status["input_fit"] == "passed"


def test_values_known_only_within_bounds():
    low = 2 * np.floor(HOURS / 2)
    tree = fitted(ps.input_model("x", low, "gamma", upper=low + 2))
    bounds = stats.CensoredData.interval_censored(low, low + 2)
    best, draws = stats.gamma(*stats.gamma.fit(bounds, floc=0)), tree["posterior"]["x_mean"]
    assert abs(draws.median() - best.mean()) < 0.2 * draws.std()
    assert all(check.status == "passed" for check in Record(tree).checks)
    wrong = fitted(ps.input_model("x", low, "exponential", upper=low + 2))
    assert "input_fit" in [check.check for check in Record(wrong).checks if not check.passed]


def test_groups_are_partly_pooled_and_the_stream_takes_their_labels():
    rng, labels = (
        np.random.default_rng(0),
        np.repeat(["north", "south", "east", "west", "isle"], [60, 60, 60, 60, 2]),
    )
    data = pd.Series(rng.exponential(np.where(labels == "north", 20, 10))).mask(
        labels == "isle", 60
    )
    data[(labels == "south") & (data.index % 2 == 0)] = 0
    model = ps.input_model("x", data, "exponential", by=labels, zeros=True)
    tree = quietly(ps.fit, model, random_seed=0)
    assert not tree["sample_stats"]["diverging"].any()
    means = tree["posterior"]["x_means"].median(["chain", "draw"]).to_series()
    assert means["north"] == pytest.approx(data[:60].mean(), rel=0.1)
    assert 1.2 * data.mean() < means["isle"] < 0.7 * 60
    runs = ps.simulate(
        tree, lambda x: x(group="north"), model=model, cores=1, random_seed=0, progressbar=False
    )
    draws, y = runs["parameters"], runs["simulation"]["y"]
    assert_follows(
        (y / draws["x_means"].sel(x_group_values="north")).values[y > 0], stats.expon.cdf
    )
    assert_mean((y == 0) - draws["x_p_zero_means"].sel(x_group_values="north"), 0)
    zeros = tree["posterior"]["x_p_zero_means"].median(["chain", "draw"]).to_series()
    assert zeros["north"] < 0.03 < 0.4 < zeros["south"] < 0.55
    for simulator in lambda x: x(), lambda x: x(group="North"):
        with pytest.raises(ps.PplSimError, match=r"one of: .?east"):
            ps.simulate(tree, simulator, model=model, cores=1, progressbar=False)


@pytest.mark.parametrize(
    "family", [["gamma", "weibull"], "normal", "negative_binomial", "bernoulli"]
)
def test_groups_with_other_families(family):
    rng, level = np.random.default_rng(0), np.repeat([0.2, 0.5, 0.8], 150)
    data = (
        rng.random(450) < level
        if family == "bernoulli"
        else 1 + rng.negative_binomial(8, 0.1 / (level + 0.1))
    )
    tree = fitted(ps.input_model("x", data, family, by=level))
    means = tree["posterior"]["x_means"]
    assert np.all(
        np.abs(means.mean(["chain", "draw"]) - data.reshape(3, -1).mean(axis=1))
        < means.std(["chain", "draw"])
    )


@pytest.mark.parametrize(
    ("family", "truth"),
    [("lognormal", stats.lognorm(1, scale=1000)), ("normal", stats.norm(1000, 100))],
)
def test_the_priors_hold_when_nearly_all_is_censored(family, truth):
    """At the expected order statistics, the median should come out about right."""
    life, stop = truth.ppf((np.arange(200) + 0.5) / 200), truth.ppf(0.05)
    draws = fitted(ps.input_model("x", np.minimum(life, stop), family, censored=life > stop))[
        "posterior"
    ]
    median = np.exp(draws["x_mu"]) if family == "lognormal" else draws["x_mean"]
    assert 0.3 < np.mean(median.values < 1000) < 0.7


@pytest.mark.parametrize(
    ("data", "family", "options", "said"),
    [
        ([0, 1, 2.5], "gamma", {}, "resolution=1; if they are true zeros, pass zeros=True"),
        ([1, 2, 3], "gamma", {"minimum": 1}, "lower minimum"),
        ([1, 2, 3], "exponential", {"minimum": 1.5}, "1 value < 1.5"),
        ([0, 0, 0], "gamma", {"zeros": True}, "Every value"),
        ([0, 2, 3], "normal", {"zeros": True}, "cannot take zeros="),
        ([0, 2, 3], "poisson", {"zeros": True}, "cannot take zeros="),
        ([1, 2, 3], "empirical", {"by": [0, 0, 1]}, "cannot take by="),
        ([1, 2, 3], "gamma", {"by": "ward"}, "an entry for each"),
        ([1, 2, 3], "gamma", {"by": ["a", None, "b"]}, "without a label"),
        ([1, 2, 3], "gamma", {"by": ["a"] * 3}, "two groups"),
        ([1, 2, 3], "gamma", {"upper": [2, 1, 3]}, "missing or lower"),
        ([1, 2, 3], "gamma", {"upper": [2, np.nan, 3]}, "inf where"),
        ([1, 2, 3], "gamma", {"upper": [2, 3, 4], "resolution": 1}, "leave out resolution"),
    ],
)
def test_what_is_refused(data, family, options, said):
    with pytest.raises(ps.PplSimError, match=said):
        ps.input_model("x", data, family, **options)
