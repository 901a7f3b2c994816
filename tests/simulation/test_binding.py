import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppl_sim as ps
from tests.helpers import outputs, rates, simulate

POSTERIOR = xr.Dataset(
    {
        "rate": ("draw", [1.5, 2.5, 3.5]),
        "servers": ("draw", [1, 2, 3]),
        "shares": (("draw", "size"), [[0.1, 0.9], [0.2, 0.8], [0.3, 0.7]]),
    }
)


def first_call(simulator_of, **options):
    seen = []
    simulate(simulator_of(lambda value: seen.append(value) or 0.0), POSTERIOR, **options)
    return seen[0]


def test_parameters_arrive_as_python_numbers_and_arrays():
    found = first_call(lambda see: lambda shares, servers, rate: see((rate, servers, shares)))
    assert [type(value) for value in found] == [float, int, np.ndarray]
    assert (*found[:2], *found[2]) == (1.5, 1, 0.1, 0.9)


def test_kwargs_takes_the_rest():
    found = first_call(lambda see: lambda rate, **rest: see(rest), scenarios={"a": {"days": 7}})
    assert sorted(found) == ["days", "servers", "shares"]


def test_a_setting_overrides_a_parameter_and_a_default_is_kept():
    y = outputs(lambda rate, days=7: rate * days, POSTERIOR, scenarios={"a": {}, "b": {"rate": 1}})
    np.testing.assert_array_equal(y["y"][:, :, 0], [[10.5, 17.5, 24.5], [7, 7, 7]])


class Model:
    def __call__(self, rate, /, *, servers):
        return rate * servers


@pytest.mark.parametrize(
    "simulator", [Model(), functools.partial(lambda k, rate, servers: k * rate * servers, 1)]
)
def test_any_callable_will_do(simulator):
    np.testing.assert_array_equal(outputs(simulator, POSTERIOR)["y"][0, :, 0], [1.5, 5, 10.5])


def test_a_run_cannot_change_what_the_next_one_gets():
    def simulator(shares, stock):
        shares *= 2
        stock.append(1)
        return shares[0] + len(stock)

    runs = simulate(simulator, POSTERIOR, scenarios={"a": {"stock": []}})
    np.testing.assert_allclose(runs["simulation"]["y"][0, 0], 1.2)
    assert runs["parameters"]["shares"][0, 0] == 0.1


@pytest.mark.parametrize(
    ("simulator", "options", "cause"),
    [
        (lambda rat: 0, {}, "'rat' matches no model variable.*Did you mean 'rate'"),
        (lambda rate: 0, {"scenarios": {"a": {"nurses": 2}}}, "'nurses' in scenario 'a'"),
        (lambda rate: 0, {"scenarios": {"nurses": 2}}, "map names to settings"),
        (lambda *args: 0, {}, "by name"),
        (3.0, {}, "without calling it"),
        (lambda rate: 0, {"replications": 0}, "replications must be"),
        (lambda rate: 0, {"random_seed": -1}, "random_seed must be"),
    ],
)
def test_what_cannot_be_matched_is_refused(simulator, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(simulator, **options)


def test_a_variable_named_seed_is_refused():
    with pytest.raises(ps.PplSimError, match="Rename"):
        simulate(lambda seed: 0, pd.DataFrame({"seed": [1, 2, 3]}))


def test_a_misspelt_argument_with_a_default_is_warned_of():
    with pytest.warns(ps.PplSimWarning, match="arival_rate"):
        simulate(lambda arival_rate=1: 0, rates(5).rename(columns={"rate": "arrival_rate"}))
