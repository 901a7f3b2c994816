"""Studies written with input streams, as a user would write them. All their data are simulated.

Each simulator has a compiled twin that takes the parameters and uses nothing of the package. The
true answers come from many runs of the twin at every draw.
"""

import heapq
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.random import Generator
from scipy import special

import ppl_sim as ps
from analysis.cases import Array

type Stream = Callable[..., Any]


@dataclass(frozen=True)
class StreamCase:
    name: str
    model: Callable[[], Any]
    simulator: Callable[..., Any]
    twin: Any  # of the parameters at one draw and a generator
    parameters: Callable[[xr.Dataset], Sequence[Any]]  # for the twin, from the draws
    replications: int  # of the twin

    def truth(self, draws: xr.Dataset, prob: float) -> dict[str, float]:
        theta = np.column_stack(self.parameters(draws)).astype(float)
        halves, within = _moments(
            self.twin, theta, self.replications // 2, np.random.default_rng(0)
        )
        ends = [(1 - prob) / 2, (1 + prob) / 2]
        # The noise that is left widens a quantile in proportion to its variance (Richardson).
        lower, upper = 2 * np.quantile(halves.mean(axis=1), ends) - np.quantile(halves, ends)
        families = [x.values for x in draws.values() if "candidates" in x.attrs]
        of_family = pd.Series(halves.mean(axis=1)).groupby(families or [0 * theta[:, 0]])
        between = of_family.transform("mean").var()
        return {
            "mean": halves.mean(),
            "parametric_variance": np.cov(halves.T)[0, 1] - between,
            "model_variance": between,
            "stochastic_variance": within.mean(),
            "lower": lower,
            "upper": upper,
        }


@numba.njit
def _moments(twin: Any, theta: Array, size: int, rng: Generator) -> tuple[Array, Array]:
    means, variances = np.empty((len(theta), 2)), np.empty((len(theta), 2))
    for draw in range(len(theta)):
        for half in range(2):
            runs = np.array([twin(theta[draw], rng) for _ in range(size)])
            means[draw, half], variances[draw, half] = runs.mean(), runs.var() * size / (size - 1)
    return means, variances


# The priors are flat on means of logs, and on the logs of rates and variances.
def _rate(name: str) -> Any:
    return pm.Deterministic(f"{name}_rate", pm.math.exp(pm.Flat(f"{name}_log_rate")))


def _exponential(name: str, count: int, mean: float) -> None:
    x = np.random.default_rng(0).exponential(size=count)
    pm.Exponential(name, _rate(name), observed=x * mean / x.mean())


def _poisson(name: str, count: int, mean: int) -> None:
    pm.Poisson(name, _rate(name), observed=np.full(count, mean))


def _lognormal(name: str, count: int, mu: float, sigma: float) -> None:
    z = np.random.default_rng(0).standard_normal(count)
    variance = pm.math.exp(pm.Flat(f"{name}_log_variance"))
    spread = pm.Deterministic(f"{name}_sigma", pm.math.sqrt(variance))
    data = np.exp(mu + sigma * (z - z.mean()) / z.std(ddof=1))
    pm.LogNormal(name, pm.Flat(f"{name}_mu"), spread, observed=data)


def _model(*inputs: tuple[Any, ...]) -> Callable[[], Any]:
    def build() -> Any:
        with pm.Model() as model:
            for declare, *arguments in inputs:
                declare(*arguments)
        return model

    return build


def _named(*names: str) -> Callable[[xr.Dataset], list[Any]]:
    return lambda draws: [draws[name].values for name in names]


def _taking(*names: str) -> Callable[[Any], Any]:
    """Spell out a long list of arguments."""

    def signed(function: Any) -> Any:
        kind = inspect.Parameter.KEYWORD_ONLY
        function.__signature__ = inspect.Signature([inspect.Parameter(x, kind) for x in names])
        return function

    return signed


def queue(gap: Stream, service: Stream) -> float:
    """Mean time in the system of the first 200 customers of an M/M/1 queue."""
    time = total = 0.0
    for _ in range(200):
        time = max(time - gap(), 0) + service()
        total += time
    return total / 200


@numba.njit
def _queue(t: Array, rng: Generator) -> float:
    time = total = 0.0
    for _ in range(200):
        time = max(time - rng.exponential(1 / t[0]), 0) + rng.exponential(1 / t[1])
        total += time
    return total / 200


def _waits(arrivals: Sequence[float], service: Stream, servers: int) -> list[float]:
    free, waits = [0.0] * servers, []
    for arrival in arrivals:
        waits.append(max(free[0] - arrival, 0))
        heapq.heapreplace(free, arrival + waits[-1] + service())
    return waits


@numba.njit
def _twin_waits(arrivals: Array, mu: float, sigma: float, servers: int, rng: Generator) -> Array:
    free, waits = np.zeros(servers), np.empty(len(arrivals))
    for i, arrival in enumerate(arrivals):
        server = free.argmin()
        waits[i] = max(free[server] - arrival, 0)
        free[server] = arrival + waits[i] + rng.lognormal(mu, sigma)
    return waits


def clinic(gap: Stream, service: Stream) -> float:
    """Mean wait for two servers of those who arrive in 480 minutes."""
    arrivals = [gap()]
    while arrivals[-1] < 480:
        arrivals.append(arrivals[-1] + gap())
    waits = _waits(arrivals[:-1], service, 2)
    return sum(waits) / len(waits)


@numba.njit
def _clinic(t: Array, rng: Generator) -> float:
    arrivals = np.sort(rng.random(rng.poisson(480 * t[0]))) * 480
    return float(_twin_waits(arrivals, t[1], t[2], 2, rng).mean())


_HOURS = {f"hour{i}": mean for i, mean in enumerate([15, 25, 38, 42, 35, 28, 33, 36, 24, 14])}


@_taking("service", "rng", *_HOURS)
def calls(service: Stream, rng: Generator, **counts: Stream) -> float:
    """The share of a day's callers who wait under two minutes for one of four servers."""
    hours = np.repeat(np.arange(10), [counts[hour]() for hour in _HOURS])
    arrivals = 60 * np.sort(hours + rng.random(len(hours)))
    return float(np.mean(np.array(_waits(arrivals.tolist(), service, 4)) < 2))


@numba.njit
def _calls(t: Array, rng: Generator) -> float:
    hours = np.repeat(np.arange(10), np.array([rng.poisson(rate) for rate in t[2:]]))
    arrivals = 60 * np.sort(hours + rng.random(len(hours)))
    return float(np.mean(_twin_waits(arrivals, t[0], t[1], 4, rng) < 2))


_ENDS = (
    *((0, 1), (0, 2), (1, 2), (1, 3), (1, 5), (2, 5), (3, 4)),
    *((3, 6), (4, 5), (4, 7), (5, 8), (6, 7), (7, 8)),
)
_ARCS = {f"arc{start}{end}": (start, end) for start, end in _ENDS}


@_taking(*_ARCS)
def network(**lengths: Stream) -> float:
    """The longest path through a network of 13 activities."""
    reached = [0.0] * 9
    for name, (start, end) in _ARCS.items():
        reached[end] = max(reached[end], reached[start] + lengths[name]())
    return reached[8]


@numba.njit
def _network(t: Array, rng: Generator) -> float:
    reached = np.zeros(9)
    for arc, (start, end) in enumerate(_ENDS):
        reached[end] = max(reached[end], reached[start] + rng.exponential(1 / t[arc]))
    return float(reached[8])


def stock_out(orders: Stream, size: Stream) -> bool:
    """Whether 200 units, and 6 more each day, last for 20 days."""
    stock = 200.0
    for _ in range(20):
        stock += 6 - sum(size() for _ in range(orders()))
        if stock < 0:
            return False
    return True


@numba.njit
def _stock_out(t: Array, rng: Generator) -> float:
    stock = 200.0
    for _ in range(20):
        stock += 6
        for _ in range(rng.poisson(t[0])):
            stock -= rng.lognormal(t[1], t[2])
        if stock < 0:
            return 0.0
    return 1.0


_JOBS = np.random.default_rng(1).negative_binomial(12, 0.6, 40)


def _workshop_model() -> Any:
    hours = np.random.default_rng(2).gamma(2.5, 0.4, 60)
    families = ["gamma", "lognormal", "weibull"]
    return [
        ps.input_model("jobs", _JOBS, "empirical"),
        ps.input_model("repair", np.minimum(hours, 2), families, censored=hours > 2),
    ]


def workshop(jobs: Stream, repair: Stream) -> float:
    """A week's overtime, beyond ten hours a day: an empirical input, and censored candidates."""
    return float(sum(max(repair(int(jobs())).sum() - 10, 0) for _ in range(5)))


def _workshop_parameters(draws: xr.Dataset) -> list[Any]:
    family, mean, cv = (draws[f"repair_{x}"].values for x in ("family", "mean", "cv"))
    shapes, variance = np.geomspace(50, 0.2, 4000), np.log1p(cv**2)
    spreads = special.gammaln(1 + 2 / shapes) - 2 * special.gammaln(1 + 1 / shapes)
    shape = np.where(family == 0, cv**-2, np.interp(variance, spreads, shapes))
    scale = mean / np.where(family == 0, shape, special.gamma(1 + 1 / shape))
    chances = draws["jobs_p"].values.cumsum(axis=1)
    return [family, shape, scale, np.log(mean) - variance / 2, np.sqrt(variance), chances]


_JOB_COUNTS = np.unique(_JOBS)


@numba.njit
def _workshop(t: Array, rng: Generator) -> float:
    overtime = 0.0
    for _ in range(5):
        hours = 0.0
        for _ in range(_JOB_COUNTS[np.searchsorted(t[5:-1], rng.random())]):
            if t[0] == 0:
                hours += rng.gamma(t[1], t[2])
            else:
                hours += rng.lognormal(t[3], t[4]) if t[0] == 1 else t[2] * rng.weibull(t[1])
        overtime += max(hours - 10, 0)
    return overtime


_STATIONS = {f"station{i}": 1 + 0.15 * np.sin(2.0 * i) for i in range(16)}


@_taking(*_STATIONS)
def assembly(**times: Stream) -> float:
    """When the last of 8 parts leaves a line of 16 stations, which has 32 parameters."""
    done = [0.0] * 9
    for station in _STATIONS:
        for part in range(1, 9):
            done[part] = max(done[part], done[part - 1]) + times[station]()
    return done[8]


@numba.njit
def _assembly(t: Array, rng: Generator) -> float:
    done = np.zeros(9)
    for station in range(16):
        for part in range(1, 9):
            time = rng.lognormal(t[2 * station], t[2 * station + 1])
            done[part] = max(done[part], done[part - 1]) + time
    return float(done[8])


_SERVICE = "service_mu", "service_sigma"
STREAM_CASES = {
    case.name: case
    for case in [
        StreamCase(
            "queue",
            _model((_exponential, "gap", 100, 1 / 0.7), (_exponential, "service", 100, 1)),
            queue,
            _queue,
            _named("gap_rate", "service_rate"),
            60,
        ),
        StreamCase(
            "clinic",
            _model((_exponential, "gap", 120, 9), (_lognormal, "service", 80, 2.2, 0.55)),
            clinic,
            _clinic,
            _named("gap_rate", *_SERVICE),
            120,
        ),
        StreamCase(
            "calls",
            _model(
                (_lognormal, "service", 100, 1.4, 0.6),
                *((_poisson, hour, 5, mean) for hour, mean in _HOURS.items()),
            ),
            calls,
            _calls,
            _named(*_SERVICE, *(f"{hour}_rate" for hour in _HOURS)),
            30,
        ),
        StreamCase(
            "network",
            _model(*((_exponential, arc, 30, 1) for arc in _ARCS)),
            network,
            _network,
            _named(*(f"{arc}_rate" for arc in _ARCS)),
            1200,
        ),
        StreamCase(
            "stock-out",
            _model((_poisson, "orders", 30, 3), (_lognormal, "size", 60, 1.3, 0.6)),
            stock_out,
            _stock_out,
            _named("orders_rate", "size_mu", "size_sigma"),
            240,
        ),
        StreamCase("workshop", _workshop_model, workshop, _workshop, _workshop_parameters, 160),
        StreamCase(
            "assembly",
            _model(*((_lognormal, name, 25, mu, 0.4) for name, mu in _STATIONS.items())),
            assembly,
            _assembly,
            _named(*(f"{name}_{x}" for name in _STATIONS for x in ("mu", "sigma"))),
            100,
        ),
    ]
}
