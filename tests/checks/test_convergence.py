import arviz as az
import numpy as np
import pytest

import ppl_sim as ps
from ppl_sim.checks.convergence import convergence_checks
from tests.helpers import simulate, verdict


def chains(offsets=0.0, divergences=0):
    draws = np.random.default_rng(0).normal(size=(4, 500)) + np.reshape(offsets, (-1, 1))
    diverging = np.arange(2000).reshape(4, 500) < divergences
    posterior = {"x": draws, "fixed": np.ones((4, 500))}
    return az.from_dict({"posterior": posterior, "sample_stats": {"diverging": diverging}})


def test_the_numbers_are_arvizs():
    tree = chains()
    found = {check.check: check for check in convergence_checks(tree)}
    assert all(check.passed for check in found.values())
    assert found["rhat"].value == pytest.approx(float(az.rhat(tree, var_names="x")["x"]))
    assert found["ess"].value <= float(az.ess(tree, var_names="x")["x"])


@pytest.mark.parametrize(
    ("tree", "check", "remedy"),
    [
        (chains([0, 0, 0, 1]), "rhat", "longer chains"),
        (chains([0, 0, 0, 1]), "ess", "longer chains"),
        (chains(divergences=3), "divergences", "target_accept"),
    ],
)
def test_a_supplied_posterior_is_checked(tree, check, remedy):
    runs = simulate(lambda x, rng: rng.normal(x), tree, draws=200)
    with pytest.warns(ps.PplSimWarning, match=remedy):
        assert not verdict(ps.analyze(runs), check).passed
