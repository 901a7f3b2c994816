"""Results of every kind that the report and the plots must cope with."""

from functools import cache

import numpy as np
import pymc as pm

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


KINDS = {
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
