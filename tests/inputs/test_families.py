import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.inputs.families import weibull_shape
from ppl_sim.inputs.graph import batch_function, value_of
from tests.helpers import Z, assert_follows, assert_mean, outputs, quietly
from tests.posterior.quadrature import Quadrature

TRUTHS = {
    "exponential": stats.expon(scale=4),
    "gamma": stats.gamma(0.7, scale=5),
    "lognormal": stats.lognorm(0.6, scale=3),
    "weibull": stats.weibull_min(2.5, scale=4),
    "normal": stats.norm(4, 2),
    "poisson": stats.poisson(4),
    "negative_binomial": stats.nbinom(3, 0.4),
}


def scipys(family, p):
    return {
        "exponential": lambda: stats.expon(scale=p["x_mean"]),
        "gamma": lambda: stats.gamma(p["x_shape"], scale=p["x_scale"]),
        "lognormal": lambda: stats.lognorm(p["x_sigma"], scale=np.exp(p["x_mu"])),
        "weibull": lambda: stats.weibull_min(p["x_shape"], scale=p["x_scale"]),
        "normal": lambda: stats.norm(p["x_mean"], p["x_sd"]),
        "poisson": lambda: stats.poisson(p["x_mean"]),
        "negative_binomial": lambda: stats.nbinom(
            1 / p["x_dispersion"], 1 / (1 + p["x_mean"] * p["x_dispersion"])
        ),
    }[family]()


@pytest.mark.parametrize("family", TRUTHS)
@pytest.mark.parametrize("recording", ["exact", "censored", "rounded", "both"])
def test_each_family_has_scipys_likelihood_and_recovers_the_mean(family, recording):
    rng, truth, options = np.random.default_rng(0), TRUTHS[family], {}
    x, discrete = truth.rvs(300, random_state=rng), hasattr(truth, "pmf")
    step = 1 if recording in ("rounded", "both") else 0
    cut = np.zeros(300, bool)
    if step:
        x, options["resolution"] = x.round(), 1
    if recording in ("censored", "both"):
        limit = rng.integers(3, 9, 300)
        x, cut = np.minimum(x, limit), x >= limit
        options["censored"] = cut
    model = ps.input_model("x", x, family, **options)
    tree = ps.fit(model, method="importance", draws=2000, random_seed=0)
    means = tree["posterior"]["x_mean"].values
    assert abs(means.mean() - truth.mean()) < Z * means.std() < 0.5 * truth.mean()

    point = {name: v.values[0, 0] for name, v in tree["posterior"].data_vars.items()}
    known, half = scipys(family, point), 0.5 if discrete else step / 2
    assert known.mean() == pytest.approx(point["x_mean"])
    cell = known.cdf(x + half) - known.cdf(x - half) if half else known.pdf(x)
    values = [
        np.log([point[v.name]]) if model.rvs_to_transforms[v] else np.array([point[v.name]])
        for v in model.free_RVs
    ]
    (found,) = batch_function(model.value_vars, [model.observedlogp], logp=True)(*values)
    assert found[0] == pytest.approx(np.log(np.where(cut, known.sf(x - half), cell)).sum())


def test_a_rounded_and_censored_model_is_one_that_pymc_can_sample():
    x = np.array([0, 0, 1, 1, 2, 3, 3, 5, 5, 5])
    model = ps.input_model("x", x, "weibull", censored=x == 5, resolution=1)
    tree = quietly(ps.fit, model, random_seed=0)
    assert tree.attrs["method"] == "nuts"
    Quadrature(model).assert_matches(tree)
    assert (outputs(lambda x: x(), tree, model=model, draws=10)["y"] % 1 != 0).all()


def test_the_weibull_shape_gives_the_coefficient_of_variation():
    known = stats.weibull_min(shapes := np.geomspace(0.05, 500, 40))
    found = value_of(weibull_shape(pt.as_tensor(known.std() / known.mean())))
    np.testing.assert_allclose(found, shapes, rtol=1e-5)


@pytest.mark.parametrize("family", ["exponential", "gamma", "normal"])
def test_the_posterior_does_not_depend_on_the_unit(family):
    x = TRUTHS["exponential"].rvs(8, random_state=0)
    a, b = (
        ps.fit(ps.input_model("x", unit * x, family), method="importance", random_seed=0)["design"][
            "x_mean"
        ]
        / unit
        for unit in (1e-3, 3600)
    )
    assert_follows(a.values, stats.ecdf(b.values.ravel()).cdf.evaluate, 2000)


def test_empirical_is_the_bayesian_bootstrap():
    x = np.array([1.5, 1.5, 2.0, 7.0, 9.5, 4.0])
    model = ps.input_model("x", x, "empirical")
    tree = ps.fit(model, draws=40_000, random_seed=0)
    assert_mean((tree["posterior"]["x_mean"].values - x.mean()) ** 2, x.var() / 7)
    assert set(outputs(lambda x: x(), tree, model=model, draws=50)["y"].values.ravel()) == set(x)


def test_a_categorical_stream_gives_the_labels():
    model = ps.input_model("kind", ["walk-in", "phone", "phone", "web", "phone"], "categorical")
    found = outputs(
        lambda kind: kind() == "phone", ps.fit(model, random_seed=0), model=model, replications=1
    )
    assert_mean(found["y"].values, (3 + 1 / 3) / 6)


@pytest.mark.parametrize(
    ("data", "family", "options", "cause"),
    [
        ([], "gamma", {}, "no data"),
        ([1, np.nan, 2, None], "gamma", {}, r"2 missing values \(rows 1, 3\).*dropna"),
        (
            pd.Series([1, 0, 2], [10, 11, 12]),
            "lognormal",
            {},
            r"1 value <= 0 \(row 11\).*resolution=1",
        ),
        ([1, -2], "exponential", {"resolution": 1}, r"1 value < 0 \(row 1\)"),
        ([1, np.inf], "normal", {}, r"\(row 1\).*inf"),
        (["1", "n/a"], "normal", {}, r"\(row 1\).*'n/a'"),
        ([1, 2.5], "poisson", {}, r"fractional value \(row 1\)"),
        ([0, 2], "bernoulli", {}, "other than 0 and 1"),
        ([2, 2], "gamma", {}, "do not vary"),
        (np.ones((3, 2)), "gamma", {}, "one column"),
        (pd.to_timedelta([1, 2], "s"), "gamma", {}, "total_seconds"),
        ([1, 2], "gama", {}, "Did you mean 'gamma'"),
        ([1, 2], ["gamma", "empirical"], {}, "on its own"),
        ([1, 2], ["gamma", "poisson"], {}, "densities"),
        ([1, 2], "gamma", {"censored": [True]}, "each of the 2 values"),
        ([1, 2], "gamma", {"censored": [True, True]}, "Every value"),
        ([1, 2], "empirical", {"censored": [True, False]}, "censored"),
        ([1, 2], "gamma", {"resolution": 0}, "above 0"),
        ([1, 1.1], "gamma", {"resolution": 1}, "not rounded to 1"),
    ],
)
def test_bad_data_are_refused_with_the_rows_and_the_remedy(data, family, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        ps.input_model("x", data, family, **options)
