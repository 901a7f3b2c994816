import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from tests.helpers import assert_follows, assert_mean, quietly, rates

COUNTS = np.array([18, 23, 21, 16, 25, 19])  # simulated
GROUPS = {"log_likelihood", "log_prior", "prior", "prior_predictive", "posterior_predictive"}


@pytest.fixture(scope="module")
def model():
    with pm.Model(coords={"day": list("abcdef")}) as model:
        rate = pm.Gamma("rate", 8, 0.5)
        pm.Deterministic("weekly", 7 * rate)
        pm.Poisson("orders", rate, observed=COUNTS, dims="day")
    return model


def run(model, **options):
    options = {"budget": 200, "cores": 1, "random_seed": 0, "progressbar": False, **options}
    return quietly(ps.run, model, lambda rate, rng: rng.poisson(rate), **options)


@pytest.mark.parametrize("route", ["exact", "importance", "independence", "supplied"])
def test_every_route_gives_the_right_groups(model, route, tmp_path):
    options = (
        {"posterior": ps.fit(model, random_seed=0)["posterior"]}
        if route == "supplied"
        else {"method": route}
    )
    run(model, extra_groups="all", **options).save(tmp_path / "r.nc")
    tree = ps.load(tmp_path / "r.nc").tree
    rate = tree["posterior"]["rate"].values
    assert tree["log_likelihood"]["orders"].dims == ("chain", "draw", "day")
    np.testing.assert_allclose(
        tree["log_likelihood"]["orders"], stats.poisson.logpmf(COUNTS, rate[..., None])
    )
    np.testing.assert_allclose(tree["log_prior"]["rate"], stats.gamma.logpdf(rate, 8, scale=2))
    assert_follows(tree["prior"]["weekly"], stats.gamma(8, scale=14).cdf)
    for group, source in ("prior_predictive", "prior"), ("posterior_predictive", "posterior"):
        means = tree[source]["rate"]
        assert_mean((tree[group]["orders"] - means) ** 2 / means, 1)
    # Without one count, the posterior predictive distribution is negative binomial.
    exact = stats.nbinom.logpmf(COUNTS, 8 + COUNTS.sum() - COUNTS, 5.5 / 6.5).sum()
    assert az.loo(tree).elpd == pytest.approx(exact, abs=0.1)
    if route == "exact":
        assert az.plot_prior_posterior(tree, backend="none").viz
        assert az.plot_ppc_rootogram(tree, backend="none").viz
        assert len(az.psense_summary(tree)) == 2


def test_each_draw_has_its_own_candidate_s_likelihood():
    hours = np.random.default_rng(0).gamma(3, 1, 25)
    model = ps.input_model("job", hours, ["exponential", "gamma", "lognormal"])
    tree = ps.fit(model, extra_groups="all", draws=1000, method="importance", random_seed=0)
    assert tree.children.keys() >= GROUPS
    draws, found = tree["posterior"].to_dataset().squeeze(), tree["log_likelihood"]["job"].values
    assert np.isfinite(found).all()
    own = draws["job_family"].values == 1
    mean, cv = (draws[x].values[own][:, None] for x in ("job_mean", "job_cv"))
    np.testing.assert_allclose(found[own], stats.gamma.logpdf(hours, cv**-2, scale=mean * cv**2))
    assert_mean(tree["prior"]["job_family"] == 0, 1 / 3)


def test_what_the_sampler_was_asked_for_is_kept():
    with pm.Model() as model:
        pm.StudentT("y", nu=4, mu=pm.Normal("mu"), observed=[0.3, -1.2, 0.8, 0.1, 2.0])
        pm.Poisson("n", pm.Gamma("rate", 2, 1), observed=[1, 2])
    asked = {"idata_kwargs": {"log_likelihood": True}, "discard_tuned_samples": False, "tune": 200}
    tree = ps.fit(model, draws=2000, chains=2, sample_kwargs=asked | {"cores": 1}, random_seed=1)
    assert set(tree["log_likelihood"].data_vars) == {"y", "n"}
    assert tree["warmup_posterior"].sizes["draw"] == 200
    expected = stats.t.logpdf(2.0, 4, tree["posterior"]["mu"])
    np.testing.assert_allclose(tree["log_likelihood"]["y"][..., -1], expected)


def test_the_groups_change_no_run_and_no_checkpoint(model, tmp_path):
    plain = run(model, checkpoint=tmp_path / "c.sqlite")
    more = run(model, checkpoint=tmp_path / "c.sqlite", extra_groups="log_prior")
    assert more.tree.children.keys() - plain.tree.children.keys() == {"log_prior"}
    assert run(model, extra_groups="all").summary().equals(plain.summary())


def test_a_flat_prior_costs_only_its_own_part(model):
    with pm.Model() as flat:
        pm.Deterministic("twice", 2 * (mu := pm.Flat("mu")))
        pm.Normal("x", mu, observed=[1.0, 2.0])
    with pytest.warns(ps.PplSimWarning, match="leave out x, because mu has a flat prior"):
        tree = ps.fit([model, flat], extra_groups="all", random_seed=0)
    assert set(tree["prior_predictive"].data_vars) == {"orders"}
    assert set(tree["posterior_predictive"].data_vars) == {"orders", "x"}


def test_what_is_refused(model):
    with pytest.raises(ps.PplSimError, match="log_likelihood"):
        ps.fit(model, extra_groups=["loglik"])
    with pytest.raises(ps.PplSimError, match="no posterior"):
        run(model, method="bootstrap", extra_groups="all")
    with pytest.raises(ps.PplSimError, match="needs the model"):
        run(None, posterior=rates(), extra_groups="all")
