"""Models with awkward graphs, named dimensions or missing values. All data are simulated."""

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.dims.distributions import transforms
from pytensor.conditional.op import ifelse
from scipy import special, stats

import ppl_sim as ps
from ppl_sim.core.record import Record
from ppl_sim.posterior.blocks import split
from tests.helpers import assert_follows, assert_mean, quietly
from tests.posterior.quadrature import build

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")

X = np.random.default_rng(0).exponential(2, 40)
COUNTS = np.random.default_rng(1).poisson([2, 5, 9], (40, 3))
GAPS = np.arange(40) % 4 == 1
RATE = stats.gamma(2 + len(X), scale=1 / (1 + X.sum()))  # given X, from a Gamma(2, 1) prior


def labelled(declare):
    with pm.Model(coords={"ward": list("abc"), "row": range(40)}) as model:
        declare()
    return model


def rows(values):
    return pmd.as_xtensor(values, dims=("row", "ward")[: values.ndim])


def exponential_with_dims():
    pmd.Exponential("y", pmd.Gamma("rate", 2, 1), observed=rows(X))


def statuses(tree):
    return {check.check: check.status for check in Record(tree).checks}


def assert_weighted_mean(tree, name, truth):
    weights = np.exp(tree["design"]["log_weight"].values)
    assert_mean(weights * (tree["design"][name].values - truth), 0)


# Each is the rate itself, the long way round.
DETOURS = {
    "a median": lambda r: pt.median(r * np.array([0.5, 3, 1.5, 0.1])),
    "a mask": lambda r: (x := r * np.array([-1, 0.5, 0.5]))[x > 0].sum(),
    "a slice": lambda r: pt.full(3, r)[: 1 + 2 * (r > 0.44)].mean(),
    "a branch": lambda r: ifelse(r > 0, r, pt.stack([r])[1 + (r > 0)]),
    "a scan": lambda r: pytensor.scan(pt.neg, outputs_info=r, n_steps=2, return_updates=False)[-1],
}


@pytest.mark.parametrize("detour", DETOURS.values(), ids=DETOURS)
def test_an_awkward_likelihood(detour):
    model = build(lambda: pm.Exponential("y", detour(pm.Gamma("rate", 2, 1)), observed=X))
    tree = ps.fit(model, method="importance", draws=1000, random_seed=0)
    assert_weighted_mean(tree, "rate", RATE.mean())
    assert set(statuses(tree).values()) == {"passed"}


@pytest.mark.parametrize("method", ["exact", "importance", "independence", "mle", "delta"])
def test_dims_change_nothing(method):
    plain = build(lambda: pm.Exponential("y", pm.Gamma("rate", 2, 1), observed=X))
    ours, theirs = (
        quietly(ps.fit, model, method=method, draws=400, random_seed=0)
        for model in (labelled(exponential_with_dims), plain)
    )
    np.testing.assert_allclose(ours["posterior"]["rate"], theirs["posterior"]["rate"], rtol=1e-4)
    assert statuses(ours) == statuses(theirs)
    assert Record(ours).inputs["y"].observations == len(X)


def test_the_bootstrap_with_dims():
    tree = ps.fit(labelled(exponential_with_dims), method="bootstrap", draws=400, random_seed=0)
    assert_follows(tree["posterior"]["rate"], stats.invgamma(len(X), scale=len(X) / X.mean()).cdf)


@pytest.mark.parametrize("dims", [("row", "ward"), ("ward", "row")])
def test_a_closed_form_follows_the_dims(dims):
    def declare():
        rate = pmd.Gamma("rate", 2, 1, dims="ward")
        pmd.Deterministic("total", rate.sum("ward"))
        pmd.Poisson("y", rate, observed=pmd.Data("counts", COUNTS, dims=("row", "ward")), dims=dims)

    draws = ps.fit(labelled(declare), method="exact", random_seed=0)["posterior"]
    for ward, total in zip("abc", COUNTS.sum(axis=0), strict=True):
        assert_follows(draws["rate"].sel(ward=ward), stats.gamma(2 + total, scale=1 / 41).cdf)
    np.testing.assert_allclose(draws["total"], draws["rate"].sum("ward"))


@pytest.mark.parametrize(
    ("declare", "changed"),
    [
        (lambda: pmd.HalfNormal("a", dims=("ward", "row")), False),
        (lambda: pmd.Uniform("a", 1, 3), False),
        (lambda: pmd.TruncatedNormal("a", lower=1), False),
        (lambda: pmd.Normal("a", transform=transforms.log_transform), True),
        (lambda: pmd.Gamma("a", 1, 1, default_transform=transforms.log_odds_transform), True),
        (
            lambda: pmd.Uniform("a", 1, 3, default_transform=transforms.IntervalTransform(1, 2)),
            True,
        ),
    ],
)
def test_which_transforms_of_dims_change_a_prior(declare, changed):
    (block,) = split(labelled(declare))
    assert block.constrained == changed


def test_candidates_with_dims():
    def weibull():  # the same model, with no closed form
        pmd.Weibull("y", 1.0, 1 / pmd.Gamma("rate", 2, 1), observed=rows(X))

    rivals = ps.Candidates({"a": labelled(exponential_with_dims), "b": labelled(weibull)})
    exact, sampled = Record(ps.fit(rivals, random_seed=0)).fit.model_weights
    truth = special.gammaln(42) - 42 * np.log(1 + X.sum())
    assert exact.log_evidence == pytest.approx(truth)
    assert sampled.log_evidence == pytest.approx(truth, abs=4 * sampled.log_evidence_se)


def test_evaluate_with_dims():
    plain = build(lambda: pm.Exponential("y", pm.Gamma("rate", 2, 1), observed=X))
    ours, theirs = (
        ps.evaluate(
            model,
            lambda rate, rng: rng.normal(rate, 0.01),
            true_performance=lambda rate: rate,
            truth={"rate": 0.5},
            experiments=30,
            draws=40,
            cores=1,
            random_seed=0,
            progressbar=False,
        ).iloc[0]
        for model in (labelled(exponential_with_dims), plain)
    )
    assert ours.experiments == 30
    assert abs(ours.risk - theirs.risk) < 4 * np.hypot(ours.risk_se, theirs.risk_se)
    assert ours.length_sd > 0.05 * ours.length  # each experiment had data of its own


WITH_GAPS = {
    "split in two by PyMC": lambda rate, y: pm.Exponential("y", rate, observed=y),
    "kept whole by PyMC": lambda rate, y: pm.Weibull("y", 1, 1 / rate, observed=y),
}


@pytest.mark.parametrize("declare", WITH_GAPS.values(), ids=WITH_GAPS)
def test_missing_values_follow_the_predictive_distribution(declare):
    model = build(lambda: declare(pm.Gamma("rate", 2, 1), np.where(GAPS, np.nan, X)))
    tree, seen = ps.fit(model, method="independence", draws=2000, random_seed=0), X[~GAPS]
    draws, shape, total = tree["posterior"], 2 + len(seen), 1 + seen.sum()
    assert_follows(draws["rate"], stats.gamma(shape, scale=1 / total).cdf, size=1000)
    assert_follows(draws["y_unobserved"][..., 0], stats.lomax(shape, scale=total).cdf)
    assert_follows(draws["y_unobserved"] * draws["rate"], stats.expon.cdf)
    np.testing.assert_array_equal(draws["y"][0, 0, ~GAPS], seen)
    assert set(statuses(tree).values()) == {"passed"}
    record = Record(tree).inputs["y_observed"]
    assert (record.observations, list(record.prior_parts)) == (len(seen), ["rate"])
    assert "rate" not in record.beyond_the_data


def test_missing_counts_have_a_maximum_likelihood_estimate():
    counts = np.where(GAPS, np.nan, COUNTS[:, 1])
    model = build(lambda: pm.Poisson("y", pm.Gamma("rate", 2, 1), observed=counts))
    draws = ps.fit(model, method="mle", draws=40, random_seed=0)["posterior"]
    np.testing.assert_allclose(draws["rate"], np.nanmean(counts), rtol=1e-4)


@pytest.mark.parametrize("declare", WITH_GAPS.values(), ids=WITH_GAPS)
def test_evaluate_needs_no_truth_for_missing_values(declare):
    model = build(lambda: declare(pm.Gamma("rate", 2, 1), np.where(GAPS, np.nan, X)))
    found = ps.evaluate(
        model,
        lambda rate, rng: rng.normal(rate, 1e-3),
        true_performance=lambda rate: rate,
        truth={"rate": 0.5},
        methods=["mle"],
        experiments=40,
        draws=4,
        cores=1,
        random_seed=0,
        progressbar=False,
    ).iloc[0]
    estimate = stats.invgamma(np.sum(~GAPS), scale=0.5 * np.sum(~GAPS))
    assert found.risk == pytest.approx(
        estimate.expect(lambda x: (x - 0.5) ** 2), abs=4 * found.risk_se
    )


def test_a_missing_covariate_is_learnt_from_its_response():
    with pm.Model() as model:
        x = pm.Normal("x", pm.Normal("mean", 0, 1e-3), observed=[0.3, np.nan, -0.5])
        pm.Normal("y", x, observed=[0.1, 2.0, -0.2])
    tree = ps.fit(model, method="importance", random_seed=0)
    assert_mean(np.exp(tree["design"]["log_weight"]) * (tree["design"]["x_unobserved"] - 1), 0)
    with pytest.warns(ps.PplSimWarning, match="as if they were parameters"):
        ps.fit(model, method="mle", draws=40, random_seed=0)


FAULTY = {
    "shape varies": lambda r: pm.Deterministic("bad", pt.arange(10 * r)),
    "IndexError": lambda r: pm.Deterministic("bad", pt.as_tensor(X)[(99 * r).astype(int)]),
    "conflicting sizes": lambda r: pm.Deterministic("bad", r * X, dims="ward"),
}


@pytest.mark.parametrize("reason", FAULTY)
def test_a_faulty_deterministic_costs_only_itself(reason):
    def declare():
        pm.Exponential("y", rate := pm.Gamma("rate", 2, 1), observed=X)
        FAULTY[reason](rate)
        pm.Deterministic("thirds", rate / 3 * np.ones(3), dims="ward")

    with pytest.warns(ps.PplSimWarning, match=f"bad is left out.*{reason}"):
        draws = ps.fit(labelled(declare), random_seed=0)["posterior"]
    assert list(draws.data_vars) == ["rate", "thirds"]
    assert_follows(draws["rate"], RATE.cdf)
    np.testing.assert_allclose(draws["thirds"].sum("ward"), draws["rate"])


def test_an_argument_whose_shape_varies_is_refused():
    model = build(lambda: FAULTY["shape varies"](pm.Gamma("rate", 2, 1)))
    with pytest.raises(ps.PplSimError, match=r"shape varies.*take rate and compute it"):
        quietly(ps.run, model, lambda bad: bad.sum(), random_seed=0, progressbar=False)


def rivals_with(first, second):
    def declare(expression):
        pm.Exponential("y", rate := pm.Gamma("rate", 2, 1), observed=X)
        pm.Deterministic("d", expression(rate))

    return ps.Candidates({"a": build(lambda: declare(first)), "b": build(lambda: declare(second))})


def test_shapes_that_differ_between_candidates_are_refused_before_sampling():
    rivals = rivals_with(lambda r: r, lambda r: pt.full(3, r))
    with pytest.raises(ps.PplSimError, match=r"d has different shapes.*\(\) in 'a', \(3,\) in 'b'"):
        ps.fit(rivals)


def test_shapes_that_differ_only_at_the_draws_cost_only_that_variable():
    rivals = rivals_with(lambda r: pt.full(1, r), lambda r: pt.full(1 + (r < 1).astype(int), r))
    with pytest.warns(ps.PplSimWarning, match="d is left out.*differs between the candidates"):
        assert_follows(ps.fit(rivals, random_seed=0)["posterior"]["rate"], RATE.cdf)


def with_length(name, length, *, of_parameter):
    with pm.Model() as model:
        model.add_coord("k", length=length)
        rate = pm.Gamma(f"{name}_rate", 2, 1, dims="k" if of_parameter else None)
        pm.Deterministic(f"{name}_each", rate * np.ones(length), dims="k")
        pm.Exponential(name, rate, observed=X[:length], dims="k")
    return model


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: ps.Candidates({"a": model})])
def test_a_dimension_with_two_lengths(wrap):
    def study(**kind):
        return [with_length("y", 30, **kind), wrap(with_length("z", 40, **kind))]

    with pytest.raises(ps.PplSimError, match="'k' different lengths, 30 and 40"):
        ps.fit(study(of_parameter=True))
    draws = ps.fit(study(of_parameter=False), random_seed=0)["posterior"]
    assert_follows(draws["z_rate"], RATE.cdf)
    for name, length in ("y", 30), ("z", 40):
        np.testing.assert_allclose(draws[f"{name}_each"].sum("k"), length * draws[f"{name}_rate"])


def test_a_variable_with_the_name_of_a_sample_dimension_is_warned_of():
    model = build(lambda: pm.Deterministic("draw", 1 - pm.Beta("win", 2, 2)))
    with pytest.warns(ps.PplSimWarning, match="'draw' is left out"):
        ps.fit(model, random_seed=0)


def test_a_check_or_a_record_that_fails_costs_only_itself():
    def refuse(*_, rng=None, size=None):
        raise RuntimeError("out of order")

    with pm.Model() as model:
        rate = pm.CustomDist(
            "rate",
            logp=lambda x: pm.logp(pm.Gamma.dist(2, 1), x),
            random=refuse,
            transform=None,
            initval=0.5,
        )
        pm.CustomDist("y", rate, logp=lambda x, r: pt.log(r) - r * x, random=refuse, observed=X)
    with pytest.warns(ps.PplSimWarning, match="more observations of y.*out of order"):
        tree = ps.fit(model, method="importance", random_seed=0)
    assert_weighted_mean(tree, "rate", RATE.mean())
    assert statuses(tree)["input_fit"] == "crashed"
    assert Record(tree).inputs["y"].obstacle == "its likelihood could not be read"
