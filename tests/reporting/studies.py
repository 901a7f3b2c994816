"""Results of every kind that the report and the plots must cope with."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import ppl_sim as ps
from tests.helpers import normal_runs, quietly

ODD_OUTPUT, ODD_SCENARIO = "cost $a_b$ [€/día] <b>x</b>", "<script>alert(1)</script> & co"
_TIMES = np.random.default_rng(0).gamma(6, 0.5, 40)


def _simulator(rate, repair, rng, speed=1.0):
    jobs = rng.poisson(rate)
    return {"hours": repair(jobs).sum() / speed, ODD_OUTPUT: jobs * speed, "fixed": 3}


def _study(families, **options):
    with pm.Model() as calls:
        pm.Poisson("calls", pm.Gamma("rate", 1, 0.1), observed=[19, 22, 25, 17])
    model = [calls, ps.input_model("repair", _TIMES, families)]
    scenarios = {"base": {}, ODD_SCENARIO: {"speed": 1.1}}
    options = {"draws": 400, "replications": 3, "random_seed": 1, "progressbar": False, **options}
    return ps.run(model, _simulator, scenarios=scenarios, **options)


def _season():
    """A vector of parameters, a dated series, a table of two axes, and a scalar after them."""
    days = pd.date_range("2024-01-01", periods=12, name="day")
    with pm.Model(coords={"shop": [f"shop {i}" for i in range(20)]}) as model:
        rate = pm.Gamma("rate", 20, 1, dims="shop")
        pm.Poisson("sales", rate, observed=np.arange(15, 35))

    def simulator(rate, rng, price=1.0):
        sold = pd.Series(rng.poisson(rate[0] / price * np.arange(1, 13)), days)
        left = xr.DataArray(rng.normal(rate[1], size=(2, 2)), {"size": ["S", "L"], "week": [1, 2]})
        return {"sold": sold, "left": left, "=profit": price**0.5 * sold.sum() + price * rate[2]}

    scenarios = {"price=1": {}, "price=2": {"price": 2}}
    options = {"draws": 200, "replications": 2, "random_seed": 0, "progressbar": False}
    result = ps.run(model, simulator, scenarios=scenarios, metamodel=False, **options)
    return result.annotate(goals={"=profit": "max"}, units={"sold": "pairs"}, title="A <i>sale")


KINDS = {
    "season": _season,
    "full": lambda: _study(["gamma", "lognormal"]),
    "weighted": lambda: _study("gamma", method="importance"),
    "mle": lambda: _study("gamma", method="mle"),
    "bootstrap": lambda: _study("gamma", method="bootstrap"),
    "delta": lambda: _study("gamma", method="delta"),
    "array": lambda: ps.analyze(normal_runs(), random_seed=0),
    "one replication": lambda: ps.analyze(normal_runs(replications=1), random_seed=0),
    "tiny": lambda: ps.analyze(normal_runs(3, 2) * 1e-12, random_seed=0),
    "constant": lambda: ps.analyze(np.ones((200, 2)), random_seed=0),
}


@cache
def result_of(kind):
    return quietly(KINDS[kind])
