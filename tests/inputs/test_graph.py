"""The interpreter against PyTensor's own evaluation."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode
from scipy import stats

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

RNG = np.random.default_rng
# All of PyTensor's rewrites, as in pm.sample, without the seconds that machine code takes.
PYTENSOR = Mode("py", "fast_run").excluding("fusion")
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


def by_pytensor(inputs, output, points):
    function = pytensor.function(inputs, output, mode=PYTENSOR, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return np.array([function(*point) for point in zip(*points, strict=True)])


@pytest.mark.parametrize("expression", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_operations(expression):
    output = expression(X, K)
    expected = by_pytensor([X, K], output, POINTS)
    (together,) = batch_function([X, K], [output])(*POINTS)
    evaluate = interpreter([X, K], [output])
    apart = np.array([evaluate(x, np.array(k))[0] for x, k in zip(*POINTS, strict=True)])
    for found in together, apart:
        np.testing.assert_allclose(found, expected, rtol=1e-9, strict=True)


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
