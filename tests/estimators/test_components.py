import numpy as np
import pytest

from analysis.cases import CASES, truth
from ppl_sim.estimators.components import robust_components
from ppl_sim.estimators.sample import Sample
from tests.helpers import assert_covers


@pytest.mark.parametrize(
    ("name", "autocorrelation"), [("claims", 0), ("pass or fail", 0), ("normal", 0.8)]
)
def test_robust_intervals_cover(name, autocorrelation):
    rng, known = np.random.default_rng(0), truth(CASES[name]).moments
    found = [
        robust_components(Sample.of(CASES[name].experiment(1000, 4, rng, autocorrelation)[1]))(0.9)
        for _ in range(400)
    ]
    for quantity, value in known.items():
        estimates = [getattr(components, quantity) for components in found]
        assert_covers([e.lower <= value <= e.upper for e in estimates])


def test_the_true_values_of_the_cases_are_the_published_ones():
    known = truth(CASES["sporadic demand"]).moments
    assert list(known.values())[:3] == pytest.approx([95.333, 558.598, 380.667], rel=1e-4)
    known = truth(CASES["queue"]).moments
    assert list(known.values())[1:3] == pytest.approx([3.90, 4.20], rel=0.02)
