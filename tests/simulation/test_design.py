import arviz as az
import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from tests.helpers import outputs, rates, simulate

TREE = az.from_dict({"posterior": {"x": np.arange(4000.0).reshape(4, 1000)}})


def test_draws_are_spread_evenly_over_and_along_the_chains():
    runs = simulate(lambda x: x, TREE, draws=200, replications=1)
    chain, position = np.divmod(np.sort(runs["simulation"]["y"].values.ravel()).astype(int), 1000)
    assert list(np.bincount(chain)) == [50] * 4
    gaps = np.diff(position.reshape(4, 50))
    assert gaps.min() >= 15
    assert gaps.max() <= 32
    np.testing.assert_array_equal(runs["parameters"]["x"], runs["simulation"]["y"][0, :, 0])


def test_the_default_is_1000_or_all_there_are():
    assert outputs(lambda x: x, TREE, replications=1).sizes["draw"] == 1000
    assert outputs(lambda rate: rate, rates(30)).sizes["draw"] == 30


@pytest.mark.parametrize(
    "posterior",
    [TREE["posterior"], TREE["posterior"].to_dataset(), az.extract(TREE, keep_dataset=True)],
)
def test_other_forms_of_posterior(posterior):
    y = outputs(lambda x: x, posterior, draws=4000, replications=1)["y"]
    np.testing.assert_array_equal(y.values.ravel(), np.arange(4000))


def test_the_callers_tree_is_left_alone():
    simulate(lambda x: x, TREE, draws=5)
    assert list(TREE.children) == ["posterior"]


@pytest.mark.parametrize(
    ("posterior", "draws", "cause"),
    [
        (rates(50), 51, "more than the 50 in the posterior"),
        (rates(50), 2, "at least 3"),
        (rates(2), None, "at least 3"),
        (pd.DataFrame({"rate": [1, np.nan, 2]}), None, "rate is NaN in 1 draw"),
        (np.ones(5), None, "DataTree"),
    ],
)
def test_bad_posteriors_are_refused(posterior, draws, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(lambda rate: rate, posterior, draws=draws)
