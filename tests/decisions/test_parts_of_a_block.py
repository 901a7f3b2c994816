"""Groups that take some of a block's numbers, in a normal hierarchy whose posterior is known."""

from functools import cache

import numpy as np
import pymc as pm
import pytest

import ppl_sim as ps
from tests.decisions.test_information_value import normal_loss
from tests.helpers import quietly
from tests.posterior.quadrature import build

SIZES = np.array([30, 3, 6])
PRIOR = 100 + np.diag([0, 2.25, 2.25, 2.25])  # of the level and the three effects
COVARIANCE = np.linalg.inv(np.linalg.inv(PRIOR) + np.diag([0, *SIZES / 16]))
SMALL = 2  # the place of the effect that the simulator reads


def declare():
    effect = pm.Deterministic("effect", pm.Normal("level", 0, 10) + 1.5 * pm.Normal("z", shape=3))
    pm.Normal("y", effect[np.repeat(range(3), SIZES)], 4, observed=np.zeros(SIZES.sum()))


def by_name(effect, rng, go=1):
    return go * rng.normal(effect[:, 1], 0.1)


def by_parameters(level, z, rng, go=1):
    return go * rng.normal(level + 1.5 * z[:, 1], 0.1)


@cache
def study(simulator):
    options = {"method": "importance", "random_seed": 0, "progressbar": False, "draws": 3000}
    scenarios = {"go": {}, "stop": {"go": 0}}
    result = quietly(ps.run, build(declare), ps.batched(simulator), scenarios=scenarios, **options)
    return result.annotate(goals={"y": "max"})


def explained(*places):
    """The small group's variance that knowing some of the numbers would remove."""
    own = COVARIANCE[SMALL, list(places)]
    return own @ np.linalg.solve(COVARIANCE[np.ix_(places, places)], own)


@pytest.mark.parametrize("simulator", [by_name, by_parameters])
@pytest.mark.parametrize(
    ("label", "own", "rest"),
    [("level", [0], None), ("effect[1]", [2], [1, 3]), ("effect[0]", [1], [2, 3])],
)
def test_a_part_is_credited_with_what_it_explains_and_no_more(simulator, label, own, rest):
    result, whole = study(simulator), COVARIANCE[SMALL, SMALL]
    shares = quietly(result.contributions, {"part": label}).query("scenario == 'go'")
    values = quietly(result.information_value, groups={"part": label})
    assert list(values.input) == ["part", "y", "all"]
    for row, places in enumerate([own, rest] if rest else [own]):
        assert shares.share[row] == pytest.approx(explained(*places) / whole, abs=0.05)
        assert values.evppi[row] == pytest.approx(
            normal_loss(0, explained(*places) ** 0.5), abs=0.05 * normal_loss(0, whole**0.5) + 0.01
        )


def test_a_deterministic_of_one_parameter_does_not_stand_for_all():
    def declare():
        mean, slope = pm.Flat("mean"), pm.Flat("slope")
        pm.Deterministic("twice", 2 * mean)
        pm.Normal("y", mean + slope * np.tile([-1, 1], 5), 1, observed=np.zeros(10))

    simulator = ps.batched(lambda mean, slope, rng: rng.normal(mean + slope, 0.1))
    options = {"method": "importance", "random_seed": 0, "progressbar": False}
    result = quietly(ps.run, build(declare), simulator, **options)
    share = quietly(result.contributions, {"part": "twice"}).share[0]
    assert share == pytest.approx(0.5, abs=0.07)


def test_data_on_one_pooled_group_count_what_the_others_already_tell():
    options = {"groups": {"small": "effect[1]"}, "observations": {"small": 3}}
    found = quietly(study(by_name).data_value, {"small": 20}, **options)
    variance = COVARIANCE[SMALL, SMALL]
    assert found.variance_reduction[0] == pytest.approx(variance / (variance + 16 / 20), abs=0.03)


def test_the_value_of_data_on_all_does_not_depend_on_the_groups():
    result = study(by_name)
    grouped = quietly(result.information_value, extra=39, groups={"small": "effect[1]"})
    after = np.linalg.inv(np.linalg.inv(PRIOR) + np.diag([0, *SIZES / 8]))
    exact = normal_loss(0, (COVARIANCE - after)[SMALL, SMALL] ** 0.5)
    assert grouped.evsi.iloc[-1] == pytest.approx(exact, abs=0.03)
