import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ppl_sim as ps
from tests.helpers import assert_follows, outputs, quietly, rates, simulate


def test_each_entry_gets_its_own_draw_and_its_own_noise():
    def simulator(rate, rng, k):
        noise = rng.standard_normal(len(rate))
        rate *= k
        return {"rate": rate, "pair": np.column_stack([noise, -noise])}

    options = {"scenarios": {"a": {"k": 1}, "b": {"k": 2}}, "posterior": rates(250)}
    found = outputs(ps.batched(simulator, size=100), **options)
    np.testing.assert_array_equal(found["rate"][1], np.tile(2 * rates(250), 5))
    np.testing.assert_array_equal(found["pair[0]"][0], -found["pair[1]"][1])
    assert len(np.unique(found["pair[0]"])) == 1250
    assert_follows(found["pair[0]"][0], stats.norm.cdf)
    xr.testing.assert_identical(outputs(ps.batched(simulator, size=100), cores=2, **options), found)


def test_streams_seeds_and_families_are_those_of_single_runs():
    model = ps.input_model("x", [1.0, 2.5, 4.0], ["exponential", "gamma"])
    tree = quietly(ps.fit, model, draws=40, random_seed=0)

    def simulator(x, seed, family):
        return {"one": x(), "sum": x(3).sum(axis=-1), "seed": seed, "gamma": family["x"] == "gamma"}

    single, batch = (outputs(f, tree, model=model) for f in (simulator, ps.batched(simulator)))
    xr.testing.assert_identical(single, batch)


def test_a_table_of_outputs():
    found = outputs(ps.batched(lambda rate: pd.DataFrame({"a": rate, "b": 1})))
    np.testing.assert_array_equal(found["a"][0, :, 0], rates(6).rate)


def test_one_value_for_a_whole_batch_is_refused():
    with pytest.raises(ps.PplSimError, match=r"one value per run.*6 in this batch"):
        simulate(ps.batched(lambda rate: rate.mean()))


def test_a_failed_batch_is_missing_as_a_whole():
    simulator = ps.batched(lambda k: k if 5 not in k else 1 / 0, size=4)
    runs = simulate(simulator, pd.DataFrame({"k": range(10)}), replications=1, on_error="record")
    assert list(runs["failures"]["draw"]) == [4, 5, 6, 7]
    assert list(ps.replay(runs, simulator, 9)) == [8, 9]
