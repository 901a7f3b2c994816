"""Simulators whose true answers are known, for measuring how well the intervals do.

Each case maps standard normal variates to parameters, so the same case serves for independent and
for autocorrelated draws. True values come from each case's exact conditional mean and variance,
averaged over a scrambled Sobol sequence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import interpolate, signal, special, stats

type Array = NDArray[Any]


@dataclass(frozen=True)
class Case:
    """Parameters are held as parameters x draws."""

    name: str
    dimension: int
    parameters: Callable[[Array], Array]
    simulate: Callable[[Array, Generator], Array]
    expected: Callable[[Array], Array]
    variance: Callable[[Array], Array] | None = None  # found by simulation if there is no formula

    def experiment(
        self, draws: int, replications: int, rng: Generator, autocorrelation: float = 0.0
    ) -> tuple[Array, Array]:
        """Parameters, and a draws x replications array of runs."""
        z = rng.standard_normal((self.dimension, draws))
        z[:, 1:] *= np.sqrt(1 - autocorrelation**2)
        theta = self.parameters(signal.lfilter([1], [1, -autocorrelation], z))
        y = self.simulate(np.repeat(theta, replications, axis=1), rng)
        return theta, y.reshape(draws, replications).astype(float)


@dataclass(frozen=True)
class Truth:
    moments: dict[str, float]
    expected: Array  # the expected output at many draws
    runs: Array  # one run at each of them


@cache
def truth(case: Case) -> Truth:
    rng = np.random.default_rng(0)
    size = 2**20 if case.dimension < 10 else 2**17
    uniform = stats.qmc.Sobol(case.dimension, bits=52, rng=rng).random(size)
    theta = case.parameters(special.ndtri(uniform.T))
    expected, runs = case.expected(theta), case.simulate(theta, rng)
    parametric = expected.var()
    stochastic = np.mean(case.variance(theta) if case.variance else (runs - expected) ** 2)
    moments = {
        "mean": expected.mean(),
        "parametric_variance": parametric,
        "stochastic_variance": stochastic,
        "total_variance": parametric + stochastic,
        "parametric_share": parametric / (parametric + stochastic),
    }
    return Truth(moments, expected, runs)


def long_table(theta: Array, y: Array) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The runs as a table, and the keywords that tell ``ps.analyze`` its columns."""
    draws, replications = y.shape
    parameters = {f"theta{i}": np.repeat(row, replications) for i, row in enumerate(theta)}
    table = pd.DataFrame(
        {"draw": np.repeat(np.arange(draws), replications), "y": y.ravel(), **parameters}
    )
    return table, {"draw": "draw", "outputs": "y", "parameters": list(parameters)}


def _gamma(z: Array, shape: Any, scale: float = 1.0) -> Array:
    return special.gammaincinv(shape, special.ndtr(z)) * scale


CUSTOMERS = 200


def _time_in_system(theta: Array, rng: Generator) -> Array:
    """Mean over the first customers of an M/M/1 queue that starts empty (Lindley's recursion)."""
    arrival, service = theta
    time, total = np.zeros(len(arrival)), np.zeros(len(arrival))
    for _ in range(CUSTOMERS):
        gap, work = rng.standard_exponential((2, len(arrival)))
        time = np.maximum(time - gap / arrival, 0) + work / service
        total += time
    return total / CUSTOMERS


@cache
def _services_waited() -> Any:
    """Mean number in the system just after an arrival, as a function of the traffic intensity."""
    loads = np.linspace(0.1, 4, 196)
    number = np.arange(CUSTOMERS + 1)
    means = []
    for load in loads:
        leaves = 1 / (1 + load)  # the chance that the next event is a departure
        chance = (number == 1).astype(float)
        total = 0.0
        for _ in range(CUSTOMERS):
            total += chance @ number
            found = signal.lfilter([1 - leaves], [1, -leaves], chance[::-1])[::-1]
            found[0] = 1 - found[1:].sum()
            chance = np.concatenate([[0], found[:-1]])
        means.append(total / CUSTOMERS)
    return interpolate.CubicSpline(loads, means)


SIZES = np.arange(1, 6)
PERIOD = 15


def _demand_parameters(z: Array) -> Array:
    shares = _gamma(z[1:], np.array([5, 3, 2, 3, 7])[:, None] + 0.5)
    return np.vstack([_gamma(z[0], 20, 0.1), shares / shares.sum(axis=0)])


QUEUE = Case(
    "queue",
    2,
    lambda z: np.array([_gamma(z[0], 100, 0.007), _gamma(z[1], 100, 0.01)]),
    _time_in_system,
    lambda t: _services_waited()(t[0] / t[1]) / t[1],
)
# With 30 observations of each rate, some draws are overloaded, and have nearly all of the noise.
LITTLE_DATA = replace(
    QUEUE,
    name="queue, little data",
    parameters=lambda z: np.array([_gamma(z[0], 30, 0.7 / 30), _gamma(z[1], 30, 1 / 30)]),
)
# A steady-state time in system, capped where the queue is unstable, with 10% of noise.
POLE = Case(
    "pole",
    1,
    lambda z: _gamma(z, 11, 1 / 14.5),
    lambda t, rng: rng.gamma(100, 0.01 / np.maximum(1.3 - t[0], 1e-4)),
    lambda t: 1 / np.maximum(1.3 - t[0], 1e-4),
)
SPORADIC_DEMAND = Case(
    "sporadic demand",
    6,
    _demand_parameters,
    lambda t, rng: SIZES @ rng.poisson(PERIOD * t[0] * t[1:]),
    lambda t: PERIOD * t[0] * (SIZES @ t[1:]),
    lambda t: PERIOD * t[0] * (SIZES**2 @ t[1:]),
)
PASS_OR_FAIL = Case(
    "pass or fail",
    1,
    lambda z: special.betaincinv(18, 2, special.ndtr(z)),
    lambda t, rng: rng.binomial(1, t[0]),
    lambda t: t[0],
    lambda t: t[0] * (1 - t[0]),
)
NORMAL = Case(
    "normal",
    1,
    lambda z: 10 + z,
    lambda t, rng: rng.normal(t[0], 2),
    lambda t: t[0],
    lambda t: np.full(t.shape[1], 4.0),
)
STOCK_OUT = Case(
    "stock-out",
    1,
    lambda z: _gamma(z, 40, 0.5),
    lambda t, rng: (rng.poisson(t[0]) <= 25).astype(float),
    lambda t: special.pdtr(25, t[0]),
    lambda t: special.pdtr(25, t[0]) * special.pdtrc(25, t[0]),
)
NOISY = Case(
    "noisy",
    1,
    lambda z: _gamma(z, 200, 0.1),
    lambda t, rng: rng.poisson(t[0]),
    lambda t: t[0],
    lambda t: t[0],
)
# A year's claims: a Poisson number of exponential amounts.
CLAIMS = Case(
    "claims",
    2,
    lambda z: np.array([_gamma(z[0], 8, 0.4), 14 / _gamma(z[1], 15)]),
    lambda t, rng: rng.gamma(rng.poisson(t[0]), t[1]),
    lambda t: t[0] * t[1],
    lambda t: 2 * t[0] * t[1] ** 2,
)
# A lognormal repair time, with both its parameters uncertain.
REPAIR_TIME = Case(
    "repair time",
    2,
    lambda z: np.array([0.4 * z[0], 0.5 * np.exp(0.1 * z[1])]),
    lambda t, rng: rng.lognormal(t[0], t[1]),
    lambda t: np.exp(t[0] + t[1] ** 2 / 2),
    lambda t: np.expm1(t[1] ** 2) * np.exp(2 * t[0] + t[1] ** 2),
)
# Fifty parameters, of which all matter a little, or two matter and the rest not at all.
ALL_OF_FIFTY = Case(
    "all of 50",
    50,
    lambda z: z,
    lambda t, rng: rng.normal(t.sum(axis=0) / np.sqrt(50), 1.5),
    lambda t: t.sum(axis=0) / np.sqrt(50),
)
TWO_OF_FIFTY = Case(
    "2 of 50",
    50,
    lambda z: z,
    lambda t, rng: rng.poisson(5 * np.exp(0.3 * (t[0] - t[1]))),
    lambda t: 5 * np.exp(0.3 * (t[0] - t[1])),
)
# Ishigami and Homma's (1990) function with a = 7 and b = 0.1, plus normal noise.
ISHIGAMI = Case(
    "Ishigami",
    3,
    lambda z: np.pi * (2 * special.ndtr(z) - 1),
    lambda t, rng: rng.normal(_ishigami(t), 2),
    lambda t: _ishigami(t),
)


def _ishigami(t: Array) -> Array:
    return np.sin(t[0]) * (1 + 0.1 * t[2] ** 4) + 7 * np.sin(t[1]) ** 2


CASES = {case.name: case for case in globals().values() if isinstance(case, Case)}
