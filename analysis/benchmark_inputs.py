"""The speed of closed forms, streams and family averaging. Prints tables of docs/benchmarks.md.

Run from the top of the project:  python -m analysis.benchmark_inputs [SERVICE_TIMES.csv]

With a file of one column, four families are fitted to it in a new process with empty caches.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import ppl_sim as ps
from analysis.measuring import comparison, print_comparisons, side_by_side, timed
from models import sporadic_demand

CALLS = 1_000_000
DIRECT: dict[str, Callable[[np.random.Generator], tuple[Any, ...]]] = {
    "exponential": lambda rng: (rng.exponential, 2.0),
    "gamma": lambda rng: (rng.gamma, 2.0),
    "lognormal": lambda rng: (rng.lognormal, 0.5),
    "weibull": lambda rng: (rng.weibull, 2.0),
    "normal": lambda rng: (rng.normal, 2.0),
    "poisson": lambda rng: (rng.poisson, 2.0),
}
REGRESSIONS: dict[str, Callable[[Any], tuple[Any, dict[str, Any]]]] = {
    "exponential": lambda log: (pm.Exponential, {"scale": pm.math.exp(log)}),
    "gamma": lambda log: (pm.Gamma, {"alpha": 2, "beta": 2 * pm.math.exp(-log)}),
    "lognormal": lambda log: (pm.LogNormal, {"mu": log, "sigma": 0.5}),
    "weibull": lambda log: (pm.Weibull, {"alpha": 2, "beta": pm.math.exp(log)}),
    "normal": lambda log: (pm.Normal, {"mu": log, "sigma": 1}),
    "poisson": lambda log: (pm.Poisson, {"mu": pm.math.exp(log)}),
}
FAMILIES = """
import sys, numpy, ppl_sim as ps
data = numpy.loadtxt(sys.argv[1], skiprows=1)
model = ps.input_model("x", data, ["exponential", "gamma", "lognormal", "weibull"])
runs = ps.simulate(ps.fit(model, random_seed=0), lambda x: x(), model=model, progressbar=False)
print(ps.analyze(runs).model_weights().to_string(index=False))
"""


def stream_of(family: str) -> Callable[[], Any]:
    """A stream, as a simulator is given it."""
    data = np.random.default_rng(0).gamma(4, 0.5, 50)
    model = ps.input_model("x", data.round() if family == "poisson" else data, family)
    posterior = ps.fit(model, method="importance", random_seed=0)
    runs = ps.simulate(posterior, lambda x: x(), model=model, draws=3, progressbar=False)
    return ps.replay(runs, lambda x: x, draw=0, model=model)


def stream_against_generator(family: str) -> list[str]:
    stream, (direct, parameter) = stream_of(family), DIRECT[family](np.random.default_rng(0))

    def streamed() -> None:
        for _ in range(CALLS):
            stream()

    def drawn() -> None:
        for _ in range(CALLS):
            direct(parameter)

    return comparison(
        f"{CALLS:,} scalar {family} variates", "a `Generator`", side_by_side(streamed, drawn)
    )


def regression_against_generator(family: str) -> list[str]:
    """Its mean is log-linear in an age, which changes at every call, and in a ward's effect."""
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        effect = pm.Normal("effects", shape=3)[pm.Data("ward", np.arange(9) % 3)]
        log = pm.Normal("level") + pm.Normal("slope") * pm.Data("age", rng.random(9)) + effect
        kind, parameters = REGRESSIONS[family](log)
        kind("x", **parameters, observed=np.ones(9))
    posterior = pd.DataFrame({"level": 0.7, "slope": 0.5, "effects": [np.zeros(3)] * 3})
    runs = ps.simulate(posterior, lambda x: x(age=0, ward=0), model=model, progressbar=False)
    stream = ps.replay(runs, lambda x: x, draw=0, model=model)
    (direct, parameter), ages = DIRECT[family](rng), rng.random(CALLS).tolist()

    def streamed() -> None:
        for age in ages:
            stream(age=age, ward=1)

    def drawn() -> None:
        for _ in ages:
            direct(parameter)

    job = f"{CALLS:,} scalar {family} variates at covariates"
    return comparison(job, "a `Generator`", side_by_side(streamed, drawn))


def comparisons() -> Iterator[list[str]]:
    model = sporadic_demand.model

    def sample() -> None:
        pm.sample(1000, chains=4, model=model, quiet=True, compute_convergence_checks=False)

    sample()
    yield comparison(
        "`ps.fit` of sporadic demand, 4,000 draws",
        "a warm `pm.sample`",
        side_by_side(lambda: ps.fit(model), sample),
    )
    yield from map(stream_against_generator, DIRECT)
    yield from map(regression_against_generator, REGRESSIONS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    file = parser.parse_args().file
    print_comparisons("Fitting and streams", comparisons())
    if file:
        with tempfile.TemporaryDirectory() as cache:
            empty = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", FAMILIES, file]
            seconds = timed(lambda: subprocess.run(command, env=os.environ | empty, check=True))[0]
        print(f"\nFour families, from a cold start to a result: {seconds:.1f} s")


if __name__ == "__main__":
    main()
