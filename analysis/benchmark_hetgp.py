"""The metamodel beside hetGPy, a heteroscedastic Gaussian process, on the same runs.

hetGPy is no dependency of the project. From its top:

    pip install hetgpy
    python -m analysis.benchmark_hetgp
"""

import contextlib
import functools
import io
import warnings
from importlib import import_module

import numpy as np
from numpy.random import Generator

from analysis.banks import LEVEL, bank, fill
from analysis.fewer_runs import NAMES
from analysis.measuring import experiments_argument, pool, print_means, repeat, timed
from ppl_sim.estimators.assessment import Options, assess
from ppl_sim.estimators.metamodel.choice import choose_metamodel
from ppl_sim.estimators.metamodel.covariates import Covariates
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.sample import Array, Sample

DRAWS, REPLICATIONS, POSTERIOR = 100, 5, 4000  # a Gaussian process gains from replications


def ours(sample: Sample, covariates: Covariates, rng: Generator) -> Array:
    regression = Regression(covariates.population.values[covariates.rows], sample.weights)
    choice, options = (
        choose_metamodel(sample, covariates, rng),
        Options(LEVEL, "auto", "corrected", 10, None),
    )
    found = assess(sample, regression, choice, None, rng, options)
    return np.array(found.rows["performance"].estimate[1:])


def theirs(sample: Sample, covariates: Covariates, rng: Generator) -> Array:
    """Its defaults, on the unit cube. The ends allow for its own error, as ours do."""
    x = covariates.population.values[:, covariates.varying]
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    model = import_module("hetgpy").hetGP()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        model.mle(
            np.repeat(x[covariates.rows], REPLICATIONS, axis=0),
            sample.runs.ravel(),
            covtype="Gaussian",
        )
        found = model.predict(x)
    values = rng.normal(found["mean"], np.sqrt(np.maximum(found["sd2"], 0)), (20, len(x)))
    return np.asarray(np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]))


def experiment(rng: Generator, name: str) -> dict[str, float]:
    truth, seed, found = bank(name).truth, rng.integers(2**63), {}
    ends = np.array([truth["lower"], truth["upper"]])
    methods = {
        "ours": (ours, True),
        "ours without scores": (ours, False),
        "hetGPy": (theirs, False),
    }
    for label, (method, scores) in methods.items():
        runs = bank(name).experiment(
            np.random.default_rng(seed), DRAWS, REPLICATIONS, POSTERIOR, scores
        )
        seconds, interval = timed(functools.partial(method, *runs, rng))
        found[f"error, {label}"] = float(np.abs(interval - ends).mean() / np.ptp(ends))
        found[f"seconds, {label}"] = seconds
    return dict(sorted(found.items()))


def main() -> None:
    count = experiments_argument(__doc__, default=20)
    with pool() as workers:
        list(workers.map(fill, NAMES))
        cells = (([name], repeat(workers, experiment, count, name)) for name in NAMES)
        print_means(f"End-point error and time, at {DRAWS} x {REPLICATIONS}", ["Case"], cells)


if __name__ == "__main__":
    main()
