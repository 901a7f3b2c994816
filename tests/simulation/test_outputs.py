from collections import namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from tests.helpers import outputs, rates, simulate


@dataclass
class Day:
    wait: float
    served: int


BOTH = {"wait": 1.5, "served": 3}


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        (2, {"y": 2}),
        (True, {"y": 1}),
        (np.float32(0.5), {"y": 0.5}),
        ([1, 2], {"y[0]": 1, "y[1]": 2}),
        (BOTH, BOTH),
        (Day(1.5, 3), BOTH),
        (namedtuple("Day", BOTH)(1.5, 3), BOTH),
        (pd.Series(BOTH), BOTH),
        (pd.DataFrame([BOTH]), BOTH),
        ({"demand": np.array([[1, 2]])}, {"demand[0, 0]": 1, "demand[0, 1]": 2}),
        ({"wait": pd.Series({"am": 1, "pm": 2})}, {"wait[am]": 1, "wait[pm]": 2}),
    ],
)
def test_each_form_of_return_value(returned, expected):
    found = outputs(lambda: returned)
    assert {name: values[0, 0, 0] for name, values in found.items()} == expected
    assert all(values.dims == ("scenario", "draw", "replication") for values in found.values())


def test_the_order_of_the_keys_may_change():
    found = outputs(lambda rate: {"a": 1, "b": 2} if rate > 10 else {"b": 2, "a": 1}, rates(20))
    assert (found["a"] == 1).all()


@pytest.mark.parametrize(
    ("simulator", "cause"),
    [
        (lambda: None, "is `return` missing"),
        (lambda: "3.5", "not numeric"),
        (lambda: {"wait": None}, "'wait' is not numeric"),
        (lambda: 1j, "not numeric"),
        (lambda rate: {}, "no outputs"),
        (lambda: (yield), "generator"),
        (lambda: pd.DataFrame({"a": [1, 2]}), "2 rows"),
        (lambda rate: {"a": 1} if rate > 10 else {"b": 1}, "outputs changed"),
        (lambda rate: np.ones(int(rate)), "outputs changed"),
    ],
)
def test_other_values_are_refused(simulator, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(simulator, rates(20))


def test_an_exception_keeps_its_traceback_and_names_the_run():
    def fragile(rate, seed):
        return 1 / (rate - 3)

    with pytest.raises(ps.PplSimError, match=r"draw 2, replication 0.*rate=3, seed=") as caught:
        simulate(fragile, pd.DataFrame({"rate": [1, 2, 3]}))
    cause = caught.value.__cause__
    assert isinstance(cause, ZeroDivisionError)
    assert "fragile" in str(caught.getrepr(chain=True))
