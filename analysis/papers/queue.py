"""Tables 1 and 2 of Zouaoui and Wilson (2001)."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import ppl_sim as ps
from analysis.measuring import print_table
from analysis.papers import published
from models import mm1_queue

METHODS: dict[str, dict[str, object]] = {
    "plug-in": {"method": "mle"},  # the point estimate that goes with the paper's bootstrap
    "bootstrap": {"method": "bootstrap", "performance": "percentile", "metamodel": False},
    "Bayesian": {"performance": "percentile", "metamodel": False},
    "default": {},
}


def true_priors(scale: int) -> list[stats.rv_continuous]:
    return [stats.gamma(50, scale=scale), stats.gamma(50, scale=100)]


def evaluated(scale: int, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(scale)
    arrival, service = (np.log(prior.rvs(count, random_state=rng)) for prior in true_priors(scale))
    return ps.evaluate(
        mm1_queue.model,
        mm1_queue.simulator,
        methods=METHODS,
        truth=pd.DataFrame({"log_arrival_rate": arrival, "log_service_rate": service}),
        true_performance=mm1_queue.true_performance,
        experiments=count,
        draws=200,
        replications=5,
        ci_prob=0.9,
        random_seed=rng,
    ).set_index("method")


def _limits(scale: int) -> list[str]:
    """The steady state's interval under the stated priors, by the delta method."""
    points = (np.arange(400) + 0.5) / 400
    arrival, service = np.transpose(list(product(*(x.ppf(points) for x in true_priors(scale)))))
    stable = arrival < service
    length = (3.29 * np.hypot(arrival, service) / np.sqrt(1000) / (service - arrival) ** 2)[stable]
    return [f"{1 - stable.mean():.1%}", f"{np.median(length):.2g}"]


def _rows(count: int) -> Iterator[list[str]]:
    for scale, figures in published.QUEUE.items():
        found = evaluated(scale, count)
        for method, (risk, risk_se, length, cv, coverage) in figures.items():
            point = found.loc["plug-in" if method == "bootstrap" else method]
            ours, default = found.loc[method], found.loc["default"]
            columns = [
                (risk, point.risk, default.risk),
                (risk_se, point.risk_se, default.risk_se),
                (length, ours.length, default.length),
                (cv, ours.length_sd / ours.length, default.length_sd / default.length),
            ]
            shown = [" / ".join(f"{x:.2g}" for x in column) for column in columns]
            held = f"{coverage:.3f} / {ours.coverage:.3f} / {default.coverage:.3f}"
            yield [str(scale), method, *shown, held]


def print_tables(count: int) -> None:
    print_table(
        "Zouaoui and Wilson (2001), tables 1 and 2: paper / ours by its method / ours by default",
        ["φ₁", "Method", "Risk", "Its standard error", "Length", "Its CV", "Coverage"],
        _rows(count),
    )
    print_table(
        "What the paper's true priors imply for the steady state",
        ["φ₁", "Unstable systems", "Median length, of the stable"],
        ([scale, *_limits(scale)] for scale in published.QUEUE),
    )
