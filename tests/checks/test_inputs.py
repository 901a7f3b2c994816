import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import signal

import ppl_sim as ps
from ppl_sim.core.record import Record
from tests.helpers import quietly
from tests.posterior.quadrature import build

RNG = np.random.default_rng


def failed(model, **options):
    checks = Record.as_dict(quietly(ps.fit, model, random_seed=0, draws=400, **options))["fit"][
        "checks"
    ]
    return {row[0]: row[-1] for row in checks if not row[3] and row[0].startswith("input")}


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("exponential", lambda rng: rng.exponential(size=60)),
        ("normal", lambda rng: rng.normal(size=25)),
        ("poisson", lambda rng: rng.poisson(0.3, 200)),
        ("bernoulli", lambda rng: rng.random(50) < 0.1),
        ("empirical", lambda rng: rng.pareto(1, 40)),
    ],
)
def test_sound_data_pass(family, draw):
    assert sum(bool(failed(ps.input_model("x", draw(RNG(i)), family))) for i in range(40)) <= 2


@pytest.mark.parametrize(
    ("family", "data", "feature"),
    [
        ("exponential", RNG(0).gamma(4, size=100), "spread is lower"),
        ("poisson", RNG(0).negative_binomial(2, 0.2, 100), "spread is higher"),
        ("normal", RNG(0).exponential(size=100), "skewness is higher"),
        ("normal", RNG(0).standard_t(2, 5000), "tail weight is higher"),
    ],
)
def test_the_wrong_family_is_found_out(family, data, feature):
    with pytest.warns(ps.PplSimWarning, match=feature):
        ps.fit(ps.input_model("x", data, family), random_seed=0)


def test_a_prior_at_odds_with_the_data():
    model = build(lambda: pm.Poisson("x", pm.Gamma("rate", 1000, 1000), observed=[9, 12, 8]))
    assert "mean is higher" in failed(model)["input_fit"]


def test_censoring_is_no_misfit_and_hides_none():
    for shape, fits in (1, True), (4, False):
        x = RNG(0).weibull(shape, 400)
        model = ps.input_model("x", x.clip(0, 1), "exponential", censored=x > 1)
        assert (not failed(model, method="importance")) == fits


@pytest.mark.parametrize(
    "data",
    [
        np.sort(RNG(0).normal(size=40)),
        signal.lfilter([1], [1, -0.6], RNG(0).normal(size=200)),
        RNG(0).normal(np.linspace(0, 1.5, 300)),
        RNG(0).normal(np.tile([0, 2], 50)),
    ],
)
def test_data_with_a_pattern(data):
    assert "not independent" in failed(ps.input_model("x", data, "normal"))["input_independence"]


def test_a_pattern_that_the_model_has_is_no_fault():
    t = np.linspace(0, 9, 100)
    assert not failed(
        build(lambda: pm.Poisson("x", t * pm.Gamma("r", 1, 1), observed=RNG(0).poisson(t)))
    )


def test_a_tally_has_no_order():
    assert not failed(ps.input_model("x", [1] * 30 + [0] * 70, "bernoulli"))


def test_the_grills_whole_day_is_not_steady(public_data):
    gaps = np.diff(pd.read_csv(public_data / "grill_arrivals.csv")["arrival_time"])
    for data, steady in (gaps, False), (RNG(0).permutation(gaps), True):
        model = ps.input_model("gap", data, "exponential", resolution=1)
        assert ("input_independence" not in failed(model, method="importance")) == steady


def by_hour(counts):
    with pm.Model() as model:
        pm.Poisson("calls", pm.Gamma("rate", 1, 0.001, shape=14), observed=counts)
    return model


PROFILE = 1000 + 3000 * np.sin(np.linspace(0, 3, 14))


def test_a_profile_hides_neither_overdispersion_nor_dependence():
    counts = RNG(0).poisson(PROFILE * RNG(1).gamma(400, 1 / 400, (20, 1)))
    found = failed(by_hour(counts))
    assert "spread is higher" in found["input_fit"]
    assert "given their covariates" in found["input_independence"]
    shown = quietly(ps.fit, by_hour(counts), random_seed=0)["input_fit/calls"]
    assert shown["observed"].std() > 1.5 * shown["simulated"].std()
    assert shown["simulated"].std() == pytest.approx(1, abs=0.05)


def test_sound_data_with_a_profile_pass():
    """Three days leave a third of the variance to the fit, which must not be held against it."""
    assert sum(bool(failed(by_hour(RNG(i).poisson(PROFILE, (3, 14))))) for i in range(30)) <= 2


def test_a_likelihood_that_is_partly_in_a_potential_is_not_said_to_fit():
    for censored in True, False:
        with pm.Model() as model:
            rate = pm.Gamma("rate", 1, 1)
            pm.Exponential("life", rate, observed=RNG(0).exponential(size=30))
            rest = pm.logccdf(pm.Exponential.dist(rate), 2.0) if censored else -rate
            pm.Potential("rest", 10 * rest)
        tree = quietly(ps.fit, model, method="importance", random_seed=0)
        (check,) = (x for x in Record(tree).checks if x.check == "input_fit")
        assert (check.status == "skipped") == censored


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x, e: e + 3 * x * x, "level of y changes"),
        (lambda x, e: e * np.exp(x / 2), "spread of y changes"),
        (lambda x, e: e, None),
    ],
)
def test_a_pattern_along_a_covariate_is_found(change, said):
    x = RNG(0).uniform(-1, 1, 400)
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10) * pm.Data("x", x)
        pm.Normal(
            "y", mean, pm.HalfNormal("s", 5), observed=2 * x + change(x, RNG(1).normal(size=400))
        )
    found = failed(model, method="importance")
    assert said in found["input_fit"] if said else not found
