"""The interpreter against PyTensor's own evaluation."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile import Mode
from pytensor.conditional.op import ifelse
from pytensor.graph import graph_replace
from pytensor.link.vm import VMLinker
from scipy import special, stats

import ppl_sim as ps
from ppl_sim.inputs.graph import (
    batch_function,
    draw_forward,
    generators_in,
    interpreter,
    is_constant,
    parents,
    random_function,
    value_of,
)
from tests.helpers import assert_follows, assert_mean
from tests.posterior.quadrature import build

pytestmark = pytest.mark.usefixtures("no_compiler")

RNG = np.random.default_rng
# All of PyTensor's rewrites, as in pm.sample, without the seconds that machine code takes.
PYTENSOR = Mode(VMLinker(use_cloop=False, c_thunks=False), "fast_run").excluding("fusion")
X, K = pt.vector("x", shape=(6,)), pt.lscalar("k")
POINTS = RNG(0).normal(size=(5, 6)), np.array([1, 5, 3, 3, 2])
MATRIX = RNG(1).normal(size=(6, 6))

ORDINARY = {
    "a sum of three": lambda x, k: pt.add(x, k, 1.5),
    "a product of three": lambda x, k: pt.mul(x, k, x),
    "integer division": lambda x, k: (7 // k) + (7 % k),
    "a reciprocal of an integer": lambda x, k: pt.reciprocal(k),
    "a cast": lambda x, k: (3 * x).astype("int64"),
    "a comparison": lambda x, k: (x > 0) & (k > 2),
    "a clip": lambda x, k: pt.clip(x, -0.5, k / 4),
    "a fill": lambda x, k: pt.ones_like(x) * k,
    "softplus": lambda x, k: pt.softplus(400 * x),
    "log1mexp": lambda x, k: pt.log1mexp(-(x**8)),
    "special functions": lambda x, k: pt.gammaln(k + x**2) + pt.erf(x) + pt.gammainc(k, x**2),
    "a switch": lambda x, k: pt.switch(x > 0, pt.log(x), k),
    "an element": lambda x, k: x[k],
    "elements": lambda x, k: x[np.array([0, 0, 4])],
    "a changed element": lambda x, k: x[k].set(9.0),
    "reductions": lambda x, k: pt.stack([x.sum(), x.max(), x.std(), x.prod(), x.argmin()]),
    "a running sum": lambda x, k: x.cumsum(),
    "a sort": lambda x, k: pt.sort(x),
    "a reshape": lambda x, k: x.reshape((2, 3)).T,
    "an outer product": lambda x, k: x[:, None] * x,
    "linear algebra": lambda x, k: pt.linalg.solve(MATRIX + pt.diag(x), MATRIX @ x),
    "softmax": lambda x, k: pt.special.softmax(x, axis=-1),
    "a constant": lambda x, k: pt.exp(pt.as_tensor([1.0, 2.0])),
    "an input": lambda x, k: x,
}


def running(step, x):
    return pytensor.scan(step, x, outputs_info=[x[0]], return_updates=False)


AWKWARD = {
    "a median": lambda x, k: pt.median(x),
    "a median of some": lambda x, k: pt.median(x[:k]),
    "a mask": lambda x, k: x[x > 0].sum(),
    "a count": lambda x, k: pt.nonzero(x > 0)[0].size,
    "a slice": lambda x, k: x[:k].mean(),
    "a slice of one, after longer ones": lambda x, k: x[: 1 + 2 * (k < 2)].sum(),
    "a range": lambda x, k: pt.arange(k).sum() * x,
    "distinct values": lambda x, k: pt.unique(pt.round(x)).sum(),
    "branches": lambda x, k: ifelse(k > 2, x, -x),
    "branches of two shapes": lambda x, k: ifelse(k > 2, x[:2], x[3:]).sum(),
    "a branch that would fail": lambda x, k: ifelse(k < 3, x[2 * k], x[0]),
    "a scan": lambda x, k: running(lambda new, old: new + old / 2, x),
    "a scan of varying length": lambda x, k: running(pt.maximum, x[:k])[-1],
    "a ratio that cancels": lambda x, k: x * (k - 3) / (k - 3),
}
FAR = np.array([-900.0, -40.0, -1e-20, 1e-20, 40.0, 900.0])
DELICATE = {
    "log(1 + exp)": (lambda x: pt.log(1 + pt.exp(x)), np.logaddexp(0, FAR)),
    "log1p(exp)": (lambda x: pt.log1p(pt.exp(x)), np.logaddexp(0, FAR)),
    "log(sigmoid)": (lambda x: pt.log(pt.sigmoid(x)), special.log_expit(FAR)),
    "log(1 - sigmoid)": (lambda x: pt.log(1 - pt.sigmoid(x)), special.log_expit(-FAR)),
    "1 - sigmoid": (lambda x: 1 - pt.sigmoid(x), special.expit(-FAR)),
    "exp / (1 + exp)": (lambda x: pt.exp(x) / (1 + pt.exp(x)), special.expit(FAR)),
    "logsumexp": (pt.logsumexp, special.logsumexp(FAR)),
    "log(sum(exp))": (lambda x: pt.log(pt.exp(x).sum()), special.logsumexp(FAR)),
    "logaddexp": (lambda x: pt.logaddexp(x, 2 * x), np.logaddexp(FAR, 2 * FAR)),
    "softmax": (lambda x: pt.exp(x) / pt.exp(x).sum(), special.softmax(FAR)),
    "log(softmax)": (lambda x: pt.log(pt.special.softmax(x, axis=-1)), special.log_softmax(FAR)),
    "log(1 + x)": (lambda x: pt.log(1 + abs(x)), np.log1p(abs(FAR))),
    "exp - 1": (lambda x: pt.exp(-abs(x)) - 1, np.expm1(-abs(FAR))),
    "exp / exp": (lambda x: pt.exp(x + 1) / pt.exp(x), np.full(6, np.e)),
    "1 - erf": (lambda x: 1 - pt.erf(x / 4), special.erfc(FAR / 4)),
    "log(erfc)": (
        lambda x: pt.log(pt.erfc(x + 1)),
        np.log(2) + special.log_ndtr(-(FAR + 1) * np.sqrt(2)),
    ),
    "within a scan": (
        lambda x: running(lambda new, _: pt.log(1 + pt.exp(new)), x),
        np.logaddexp(0, FAR),
    ),
}


def by_pytensor(inputs, output, points):
    function = pytensor.function(inputs, output, mode=PYTENSOR, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return np.array([function(*point) for point in zip(*points, strict=True)])


@pytest.mark.parametrize("expression", (ORDINARY | AWKWARD).values(), ids=ORDINARY | AWKWARD)
def test_operations(expression):
    output = expression(X, K)
    expected = by_pytensor([X, K], output, POINTS)
    (together,) = batch_function([X, K], [output])(*POINTS)
    evaluate = interpreter([X, K], [output])
    apart = np.array([evaluate(x, np.array(k))[0] for x, k in zip(*POINTS, strict=True)])
    for found in together, apart:
        np.testing.assert_allclose(found, expected, rtol=1e-9, strict=True)


@pytest.mark.parametrize(("expression", "expected"), DELICATE.values(), ids=DELICATE)
def test_formulas_are_stabilised(expression, expected):
    output = expression(X)
    for found in (
        batch_function([X], [output])(np.array([FAR, FAR]))[0][1],
        interpreter([X], [output])(FAR)[0],
        value_of(expression(pytensor.shared(FAR))),
        random_function([X], [pm.Normal.dist(output, 1e-300)])(RNG(0), FAR)[0],
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("name", DELICATE)
def test_densities_are_as_stable_as_pymcs(name):
    density = pm.logp(pm.Normal.dist(0, 1 + abs(DELICATE[name][0](X))), 0.0)
    with np.errstate(all="ignore"):
        expected = pm.compile([X], density, mode=PYTENSOR)(FAR)
    (found,) = batch_function([X], [density], logp=True)(FAR[None])
    np.testing.assert_allclose(found[0], expected, rtol=1e-9)


def test_a_formula_that_needs_no_stabilising_keeps_every_bit():
    x = POINTS[0]
    (found,) = batch_function([X], [pt.exp(X) / 3 * pt.exp(X / 7) / X])(x)
    np.testing.assert_array_equal(found, np.exp(x) / 3 * np.exp(x / 7) / x)


def test_a_true_fault_is_still_an_error():
    with pytest.raises(IndexError):
        batch_function([X, K], [X[2 * K]])(*POINTS)
    with pytest.raises(ValueError, match="shape varies"):
        batch_function([X, K], [X[:K]])(*POINTS)


def test_an_invalid_parameter_has_no_density_in_pytensors_hands_either():
    scales = running(lambda new, _: new, X)
    evaluate = batch_function([X], [pm.logp(pm.Normal.dist(0, scales), 1.0).sum()], logp=True)
    (found,) = evaluate(np.array([[2.0] * 6, [-1.0] * 6]))
    np.testing.assert_allclose(found, [6 * stats.norm.logpdf(1, 0, 2), -np.inf])


def of_six(expression):
    """The expression, with a result of any size made into six numbers again."""

    def step(x, k):
        found = expression(x, k).astype("float64")
        return found if found.type.shape == (6,) else x + found.sum()

    return step


# Those that jump at a tie or a whole number are left out: there rounding decides the result.
STEPS = {
    name: of_six(expression)
    for name, expression in (ORDINARY | AWKWARD).items()
    if name not in ("a cast", "reductions", "distinct values", "linear algebra", "log1mexp")
} | {name: of_six(lambda x, k, f=f: f(x)) for name, (f, _) in DELICATE.items()}
PAIRS = {"+": pt.add, "*": pt.mul, "max": pt.maximum, "where": lambda a, b: pt.where(a > 0, a, b)}
FORMULAS = st.recursive(
    st.sampled_from(["x", "y"]),
    lambda inner: (
        st.tuples(st.sampled_from(list(STEPS)), inner)
        | st.tuples(st.sampled_from(list(STEPS)), st.tuples(st.sampled_from(list(STEPS)), inner))
        | st.tuples(st.sampled_from(list(PAIRS)), inner, inner)
    ),
    max_leaves=3,
)


def graph_of(formula, model):
    if isinstance(formula, str):
        return model[formula]
    name, *parts = formula
    graphs = [graph_of(part, model) for part in parts]
    return PAIRS[name](*graphs) if name in PAIRS else STEPS[name](*graphs, model["k"])


@settings(max_examples=30)
@given(FORMULAS, st.sampled_from([1e-3, 1.0, 500.0]))
def test_the_deterministics_of_random_models_are_pytensors(formula, scale):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, scale, shape=6), scale)
        pm.DiscreteUniform("k", 1, 5)
        pm.Deterministic("d", graph_of(formula, model))
    draws = ps.fit(model, draws=12, chains=1, random_seed=0)["posterior"]
    roots = [variable.type() for variable in model.free_RVs]
    output = graph_replace(model["d"], dict(zip(model.free_RVs, roots, strict=True)), strict=False)
    expected = by_pytensor(roots, output, [draws[v.name].values[0] for v in model.free_RVs])
    np.testing.assert_allclose(draws["d"].values[0], expected, rtol=1e-7, atol=1e-12)


def test_the_width_changes_only_how_many_points_are_taken_at_once():
    output = pt.exp(X).sum() * K
    for width in 1, 2**15, 2**20:
        (found,) = batch_function([X, K], [output], width)(*POINTS)
        np.testing.assert_allclose(found, np.exp(POINTS[0]).sum(axis=1) * POINTS[1])


def test_an_input_may_lie_inside_the_graph():
    inner = pt.exp(X)
    (found,) = batch_function([inner], [2 * inner])(POINTS[0])
    np.testing.assert_array_equal(found, 2 * POINTS[0])


def test_shared_data_are_read_when_they_are_used():
    data = pytensor.shared(np.array([1.0, 2.0]))
    evaluate = batch_function([K], [data.sum() * K])
    data.set_value(np.array([1.0, 2.0, 3.0]))
    np.testing.assert_array_equal(evaluate(POINTS[1])[0], 6 * POINTS[1])
    np.testing.assert_array_equal(value_of(2 * data), [2, 4, 6])


def test_an_invalid_parameter_has_no_density():
    scale = pt.scalar()
    evaluate = batch_function([scale], [pm.logp(pm.Normal.dist(0, scale), 1.0)], logp=True)
    (found,) = evaluate(np.array([2.0, -1.0]))
    np.testing.assert_allclose(found, [stats.norm.logpdf(1, 0, 2), -np.inf])


def test_what_a_variable_depends_on():
    model = build(lambda: pm.Normal("c", pm.Normal("b", pm.Normal("a")) + pm.Data("d", 1.0)))
    a, b, c, d = (model[name] for name in "abcd")
    assert parents(c.owner.inputs, model.basic_RVs) == [b]
    assert (len(generators_in([c])), len(generators_in([c], [b]))) == (3, 1)
    assert is_constant(2 * d)
    assert not is_constant(d + a)


def test_forward_draws_are_joint():
    model = build(lambda: pm.Normal("b", pm.Normal("a", 1, 3), 4))
    a, b = draw_forward(model.free_RVs, 2000, RNG(0))
    assert_follows(b, stats.norm(1, 5).cdf)
    assert_follows(b - a, stats.norm(0, 4).cdf)


def test_draws_depend_on_the_generator_alone():
    mean = pt.scalar()
    draw = random_function([mean], [pm.Normal.dist(mean, size=2000), pm.Normal.dist(size=2000)])
    rng = RNG(0)
    first, second = draw(rng, 3), draw(rng, 3)
    np.testing.assert_array_equal(draw(RNG(0), 3), first)
    assert_mean(first[0], 3)
    assert_mean((first[0] - 3) * first[1], 0)
    assert_mean(first[1] * second[1], 0)
