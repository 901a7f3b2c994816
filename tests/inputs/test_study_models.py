import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import ppl_sim as ps
from tests.helpers import assert_mean
from tests.posterior.quadrature import build

X = np.array([0.7, 2.1, 0.4, 1.3, 2.9, 0.9, 1.6])
UNNAMED = {
    "noise": lambda r: pm.Deterministic("y", r + pm.Normal.dist()),
    "a rare event": lambda r: pm.Deterministic("y", r * pm.Bernoulli.dist(0.03)),
    "a copied rate": lambda r: pm.Potential("y", pm.logp(pm.Exponential.dist(r) + 0.1, X).sum()),
    "a minibatch": lambda r: pm.Exponential("y", r, observed=pm.Minibatch(X, batch_size=3)),
}
SHIFTED = {
    "a CustomDist": lambda r: pm.CustomDist(
        "y", r, dist=lambda r, size: pm.Exponential.dist(r, size=size) + 0.1, observed=X
    ),
    "a Potential": lambda r: pm.Potential("y", pm.logp(pm.Exponential.dist(r), X - 0.1).sum()),
    "a borrowed shape": lambda r: pm.Potential(
        "y", pm.logp(pm.Exponential.dist(r), X - 0.1 * pt.ones_like(pm.Normal.dist(X))).sum()
    ),
}


@pytest.mark.filterwarnings("ignore:RandomVariables", "ignore:total_size")
@pytest.mark.parametrize("declare", UNNAMED.values(), ids=UNNAMED)
def test_randomness_without_a_name_is_refused(declare):
    with pytest.raises(ps.PplSimError, match=r"y (depends on a|are) random"):
        ps.fit(build(lambda: declare(pm.Gamma("rate", 2, 2))))


@pytest.mark.parametrize("declare", SHIFTED.values(), ids=SHIFTED)
def test_a_shifted_likelihood_gives_the_closed_form(declare):
    model = build(lambda: declare(pm.Gamma("rate", 2, 2)))
    design = ps.fit(model, method="importance", random_seed=0)["design"]
    weights = np.exp(design["log_weight"].values.ravel())
    errors = design["rate"].values.ravel() - (2 + len(X)) / (2 + np.sum(X - 0.1))
    assert_mean(weights * errors / weights.mean(), 0)
