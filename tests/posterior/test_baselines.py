import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from tests.helpers import assert_estimates, assert_follows, assert_mean, quietly, rows
from tests.posterior.quadrature import build

GAPS = np.random.default_rng(0).exponential(3, 25)
MEAN = GAPS.mean()


def gaps_model():
    return build(lambda: pm.Exponential("gap", pm.Gamma("rate", 50, 1), observed=GAPS))


def run(method, **options):
    simulator = ps.batched(lambda rate, rng: rng.gamma(10, 0.1 / rate))
    options = {"draws": 3000, "ci_prob": 0.9, "random_seed": 0, "progressbar": False, **options}
    return ps.run(gaps_model(), simulator, method=method, **options)


def estimates(model):
    posterior = quietly(ps.fit, model, method="mle")["posterior"]
    return {name: variable.values[0, 0] for name, variable in posterior.data_vars.items()}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_estimate_is_scipys_whatever_the_prior_and_the_unit(unit):
    x = np.random.default_rng(0).weibull(2.5, 80)
    found = estimates(
        build(lambda: pm.Weibull("x", pm.HalfNormal("k"), pm.HalfFlat("s"), observed=unit * x))
    )
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    assert [found["k"], found["s"] / unit] == pytest.approx([shape, scale], rel=1e-3)


def test_a_regression_on_years():
    year = np.arange(2000.0, 2025)
    y = 1e4 + 30 * year + np.random.default_rng(0).normal(0, 5, 25)
    found = estimates(
        build(
            lambda: pm.Normal("y", pm.Flat("a") + pm.Flat("b") * year, pm.HalfFlat("s"), observed=y)
        )
    )
    assert [found["b"], found["a"]] == pytest.approx(np.polyfit(year, y, 1), rel=1e-5)


@pytest.mark.parametrize(
    ("declare", "expected"),
    [
        (lambda: pm.Bernoulli("x", pm.Beta("p", 2, 2), observed=[1, 1, 1]), 1),
        (
            lambda: pm.Multinomial("x", 4, pm.Dirichlet("p", [1, 1, 1]), observed=[3, 0, 1]),
            [0.75, 0, 0.25],
        ),
        (lambda: pm.Uniform("x", 0, pm.HalfNormal("p", 10), observed=[1, 2.5]), 2.5),
    ],
)
def test_estimates_on_a_bound(declare, expected):
    assert estimates(build(declare))["p"] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ps.PplSimError, match="no normal approximation"):
        ps.fit(build(declare), method="delta")


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: pm.Normal("guess"), "guess has no data"),
        (
            lambda: pm.Normal("x", pm.Normal("a") + pm.Normal("b"), observed=GAPS),
            "do not determine a, b",
        ),
        (
            lambda: pm.Normal("x", pm.Normal("a", pm.Normal("top")), observed=GAPS),
            "do not determine top",
        ),
        (
            lambda: pm.Binomial("x", 9, pm.Beta("p", 1, 1, shape=2)[1], observed=3),
            "do not determine p",
        ),
        (lambda: pm.Normal("x", pm.Normal("a"), pm.HalfNormal("s"), observed=[1.0]), "maximum"),
    ],
)
def test_estimates_that_do_not_exist(declare, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        ps.fit(build(declare), method="mle")


def test_the_plug_in_interval_is_the_usual_t_interval():
    result = run("mle")
    y = result.tree["simulation"]["y"].values.ravel()
    usual = stats.ttest_1samp(y, 0).confidence_interval(0.9)
    assert list(rows(result).loc["performance", ["lower", "upper"]]) == pytest.approx(usual)
    assert_estimates(result, {"mean": MEAN, "stochastic_variance": MEAN**2 / 10})
    assert rows(result).upper["parametric_variance"] == 0
    assert "0 by assumption" in " ".join(str(result).split())


def test_the_bootstrap_gives_the_estimators_own_distribution():
    tree = ps.fit(gaps_model(), method="bootstrap", random_seed=0)
    assert_follows(1 / tree["posterior"]["rate"], stats.gamma(25, scale=MEAN / 25).cdf)
    assert_estimates(run("bootstrap"), {"parametric_variance": MEAN**2 / 25})


def test_a_bootstrap_that_often_ends_on_a_bound():
    model = build(lambda: pm.Binomial("x", 10, pm.Beta("p", 5, 5), observed=9))
    found = 10 * ps.fit(model, method="bootstrap", random_seed=0)["posterior"]["p"].values
    np.testing.assert_allclose(found, found.round(), atol=1e-3)
    assert_mean(found.round() == 10, 0.9**10)


def test_the_delta_method_is_the_gradient_times_the_covariance():
    x = np.random.default_rng(0).normal(4, 2, 60)
    with pm.Model() as model:
        pm.Exponential("gap", pm.HalfFlat("rate"), observed=GAPS)
        pm.Normal("x", pm.Flat("mu"), pm.HalfFlat("sd"), observed=x)
    simulator = ps.batched(lambda rate, mu, sd, rng: rng.normal(1 / rate + 2 * mu + 3 * sd, 2))
    result = ps.run(model, simulator, method="delta", draws=3000, random_seed=0, progressbar=False)
    known = MEAN**2 / 25 + 4 * x.var() / 60 + 9 * x.var() / 120
    assert_estimates(result, {"parametric_variance": known, "stochastic_variance": 4})
    with pytest.raises(ps.PplSimError, match="no forecasts"):
        result.quantile(0.5)


def test_the_delta_method_gives_no_estimate_from_a_fit_too_short_for_every_parameter():
    gaps = np.random.default_rng(0).exponential(1, (6, 25))
    with pm.Model() as model:
        pm.Exponential("gap", pm.HalfFlat("rate", shape=(6, 1)), observed=gaps)
    tree = ps.fit(model, method="delta", draws=12, random_seed=0)
    runs = ps.simulate(tree, lambda rate, rng: rng.normal(rate.sum()), progressbar=False)
    with pytest.warns(ps.PplSimWarning) as caught:
        result = ps.analyze(runs)
    assert any("too few runs for the delta method" in str(x.message) for x in caught)
    assert np.isnan(rows(result).loc["parametric_variance", "estimate"])


@pytest.mark.parametrize("method", ["mle", "bootstrap", "delta"])
def test_rows_are_labelled_as_frequentist(method):
    result = run(method, draws=300)
    labels = result.summary().dropna()["method"]
    assert labels.str.startswith("frequentist").all()
    assert labels.str.contains(method).all()
    assert "credible" not in str(result)


def test_an_ordinary_run_says_how_much_narrower_the_plug_in_interval_is():
    bayes, plug_in = (run(method) for method in ("bootstrap", "mle"))
    widths = [np.ptp(rows(x).loc["performance", ["lower", "upper"]]) for x in (bayes, plug_in)]
    said = " ".join(str(bayes).split()).split("would have been about ")[1].split()[0]
    assert float(said) == pytest.approx(widths[0] / widths[1], rel=0.06)
