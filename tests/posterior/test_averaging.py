import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import ppl_sim as ps
from ppl_sim.core.record import Record
from ppl_sim.estimators.components import robust_components
from ppl_sim.estimators.sample import Sample
from tests.helpers import assert_covers, assert_estimates, quietly, rows, verdict
from tests.posterior.quadrature import Quadrature, build

X = np.random.default_rng(0).gamma(3, 20, 30)
FOUR = ["exponential", "gamma", "lognormal", "weibull"]


def weights(model, **options):
    tree = quietly(ps.fit, model, random_seed=0, **options)
    return pd.DataFrame(Record.as_dict(tree)["fit"]["model_weights"]).set_index("model")


@pytest.mark.parametrize("size", [3, 30])
def test_the_evidence_agrees_with_quadrature(size):
    x = X[:size] / 60
    models = {name: ps.input_model("x", x, name) for name in [*FOUR, "normal"]}
    models["one parameter"] = build(lambda: pm.Weibull("x", pm.HalfNormal("k", 3), 1, observed=x))
    found = weights(ps.Candidates(models))
    for name, model in models.items():
        error = found.log_evidence[name] - Quadrature(model).log_evidence
        assert abs(error) < min(0.05, 4 * found.log_evidence_se[name] + 0.002), name
    assert found.log_evidence_se["exponential"] == 0
    np.testing.assert_allclose(found.weight, special.softmax(found.log_evidence))


def test_the_evidence_of_models_that_need_nuts():
    counts = np.array([3, 9, 5, 2, 7])
    many = build(lambda: pm.Poisson("x", pm.LogNormal("rates", 1.5, 0.5, shape=5), observed=counts))
    discrete = build(lambda: pm.Binomial("x", pm.Poisson("n", 20), 0.25, observed=counts))
    fixed = build(lambda: pm.Poisson("x", 5, observed=counts))
    found = weights(
        ps.Candidates({"many": many, "discrete": discrete, "fixed": fixed})
    ).log_evidence
    prior, sizes = stats.lognorm(0.5, scale=np.exp(1.5)), np.arange(80)
    known = {
        "many": np.prod([prior.expect(lambda r, k=k: stats.poisson.pmf(k, r)) for k in counts]),
        "discrete": stats.poisson.pmf(sizes, 20)
        @ stats.binom.pmf(counts, sizes[:, None], 0.25).prod(1),
        "fixed": stats.poisson.pmf(counts, 5).prod(),
    }
    assert dict(found) == pytest.approx({name: np.log(x) for name, x in known.items()}, abs=0.05)


def test_weights_do_not_depend_on_the_unit():
    hours, seconds = (
        weights(ps.input_model("x", x, [*FOUR, "normal"])).weight for x in (X / 3600, X)
    )
    np.testing.assert_allclose(hours, seconds, atol=0.02)
    assert hours.max() < 0.9


def test_the_grills_service_times_are_gamma(public_data):
    x = pd.read_csv(public_data / "grill_service.csv")["service_time"]
    assert weights(ps.input_model("x", x, FOUR)).weight["gamma"] > 0.9


def two_priors():
    """Poisson counts of 4 and 6 under Gamma(8, 4) and Gamma(30, 3), with prior odds of 1 to 3."""
    a, b = np.array([8, 30]), np.array([4, 3])
    models = {
        name: build(lambda i=i: pm.Poisson("x", pm.Gamma("rate", a[i], b[i]), observed=[4, 6]))
        for i, name in enumerate(["low", "high"])
    }
    chance = np.array([1, 3]) * stats.nbinom.pmf(10, a, b / (b + 2))
    chance, means = chance / chance.sum(), (a + 10) / (b + 2)
    known = {
        "mean": chance @ means,
        "model_variance": chance.prod() * np.ptp(means) ** 2,
        "parametric_variance": chance @ (means / (b + 2)),
        "stochastic_variance": chance @ means,
    }
    return ps.Candidates(models, prior={"high": 3, "low": 1}), chance, known


@pytest.mark.parametrize("method", ["auto", "importance", "independence"])
def test_the_three_components_match_a_closed_form_and_add_up(method, tmp_path):
    candidates, chance, known = two_priors()
    options = {"draws": 4000, "cores": 1, "random_seed": 0, "progressbar": False}
    result = ps.run(candidates, lambda x: x(), method=method, **options)
    np.testing.assert_allclose(result.model_weights()["weight"], chance, rtol=1e-5)
    assert_estimates(result, known)
    found = rows(result).estimate
    assert found[list(known)[1:]].sum() == pytest.approx(found["total_variance"])
    assert "choice of their families" in " ".join(str(result).split())
    assert "rate" in az.summary(result.tree).index

    result.save(tmp_path / "r.nc")
    again = ps.analyze(ps.load(tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(again.summary(), result.summary())
    pd.testing.assert_frame_equal(again.model_weights(), result.model_weights())


@pytest.mark.parametrize("gap", [0.3, 2])
def test_the_interval_for_the_model_variance_covers(gap):
    rng, hits = np.random.default_rng(0), []
    for _ in range(400):
        family = rng.random(500) < 0.3
        y = rng.normal(gap * family, 1)[:, None] + rng.exponential(size=(500, 3))
        found = robust_components(Sample.of(y, families=family, independent=True))(0.9)
        pairs = (found.model_variance, 0.21 * gap**2), (found.parametric_variance, 1)
        hits.append([x.lower <= truth <= x.upper for x, truth in pairs])
    for column in np.transpose(hits):
        assert_covers(column)


def test_a_simulator_that_takes_parameters_asks_for_the_family():
    models = {
        "exponential": build(lambda: pm.Exponential("x", pm.Gamma("rate", 2, 100), observed=X[:4])),
        "lognormal": build(lambda: pm.LogNormal("x", pm.Normal("mu", 4), observed=X[:4])),
    }
    model = [
        ps.Candidates(models),
        ps.input_model("a", X, "exponential"),
        ps.input_model("b", [3, 4], "poisson"),
    ]

    def simulator(family, rate, a_mean, b, mu=None):
        assert (mu is None) == (family == {"x": "exponential"})
        return b() + a_mean + (1 / rate if mu is None else np.exp(mu))

    result = quietly(ps.run, model, simulator, draws=200, random_seed=0, progressbar=False)
    assert verdict(result, "missing_runs").passed
    assert set(result.tree["parameters"]["x_family"].values) == {0, 1}
    with pytest.raises(ps.PplSimError, match="Only some candidates have it"):
        ps.simulate(result.tree, lambda rate: rate)


def gamma_model(data=X, name="x", **options):
    return ps.input_model(name, data, "gamma", **options)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (
            lambda: build(lambda: pm.Exponential("x", pm.HalfFlat("r"), observed=X)),
            "improper prior on r",
        ),
        (
            lambda: build(
                lambda: (pm.Normal("x", m := pm.Normal("m"), observed=X), pm.Potential("p", m))
            ),
            "Potential",
        ),
        (lambda: gamma_model(X[1:]), "different data"),
        (lambda: gamma_model(np.log(X)), "different data"),
        (lambda: gamma_model(name="z"), "different data"),
        (lambda: gamma_model(censored=X > 90), "censor them differently"),
        (
            lambda: ps.input_model("x", X.round(), "poisson"),
            "densities and the other probabilities",
        ),
        (lambda: gamma_model(X.round(), resolution=1), "densities and the other probabilities"),
        (lambda: ps.input_model("x", X, "empirical"), "empirical"),
        (lambda: "lognormal", "PyMC models"),
    ],
)
def test_candidates_that_cannot_be_compared(other, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        ps.Candidates({"a": gamma_model(), "b": other()})


def test_other_refusals():
    with pytest.raises(ps.PplSimError, match="a probability for each of a"):
        ps.Candidates({"a": gamma_model()}, prior={"b": 1})
    with pytest.raises(ps.PplSimError, match="More than one model in the list"):
        ps.fit([gamma_model(), gamma_model()])
    with pytest.raises(ps.PplSimError, match="cannot weigh Candidates"):
        ps.fit(two_priors()[0], method="mle")
    with pytest.raises(ps.PplSimError, match="no term for the choice"):
        ps.run(two_priors()[0], lambda x: x(), intervals="hierarchical")
