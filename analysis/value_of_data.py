"""``data_value`` against exact refits, in hierarchies whose spread between groups is uncertain.

Run from the top of the project:  python -m analysis.value_of_data
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pymc as pm
from scipy import special

import ppl_sim as ps
from analysis.measuring import print_table
from ppl_sim.estimators.sample import Array

SPREADS = np.linspace(0.005, 4, 200)[:, None]
OUTPUTS = "upper level", "smallest group", "spread"


def _studied(model: pm.Model) -> ps.Result:
    @ps.batched
    def simulator(level: Any, means: Any, spread: Any, rng: np.random.Generator) -> Any:
        return dict(zip(OUTPUTS, rng.normal([level, means[:, 0], spread], 0.01), strict=True))

    return ps.run(model, simulator, random_seed=0, progressbar=False)


class Hierarchy:
    """Simulated measurements, of unit variance, in groups of some sizes."""

    def __init__(self, sizes: list[int], spread: float) -> None:
        self.sizes, self._rng = np.array(sizes), np.random.default_rng(1)
        self.group = np.repeat(np.arange(len(sizes)), sizes)
        self.y = self._rng.normal(self._rng.normal(0, spread, len(sizes))[self.group])

    def result(self) -> ps.Result:
        with pm.Model() as model:
            effects = pm.HalfNormal("spread", 1) * pm.Normal("z", shape=len(self.sizes))
            means = pm.Deterministic("means", pm.Normal("level", 0, 10) + effects)
            pm.Normal("y", means[self.group], 1, observed=self.y)

        return _studied(model)

    def exact(self, times: float, refits: int = 1500) -> Array:
        """The part of each output's variance that so many times the data more would remove."""
        sizes, rng, after = self.sizes, self._rng, []
        means = np.bincount(self.group, self.y) / sizes
        now, weights, centre, precision = _refit(means, sizes)
        for i in rng.choice(len(weights), refits, p=weights):
            level, own = rng.normal(centre[i], precision[i] ** -0.5), sizes + SPREADS[i] ** -2
            true = rng.normal((sizes * means + level / SPREADS[i] ** 2) / own, own**-0.5)
            new = rng.normal(true, (times * sizes) ** -0.5)
            after.append(_refit((means + times * new) / (1 + times), (1 + times) * sizes)[0])
        return np.asarray(1 - np.mean(after, axis=0) / now)


def _refit(means: Array, sizes: Array) -> tuple[Array, Array, Array, Array]:
    """The outputs' variances; and for each spread its weight and the upper level's posterior."""
    v, spreads = SPREADS**2 + 1 / sizes, SPREADS[:, 0]
    precision = 0.01 + (1 / v).sum(axis=1)
    centre, pooled = (means / v).sum(axis=1) / precision, 1 / sizes[0] / v[:, 0]
    deviance = (np.log(v) + means**2 / v).sum(axis=1) + np.log(precision) - centre**2 * precision
    weights = special.softmax(-(deviance + spreads**2) / 2)
    centres = np.array([centre, (1 - pooled) * means[0] + pooled * centre, spreads])
    within = np.array([1 / precision, (1 - pooled) / sizes[0] + pooled**2 / precision, 0 * spreads])
    return (within + centres**2) @ weights - (centres @ weights) ** 2, weights, centre, precision


class Counts:
    """Simulated Poisson counts over some exposures, whose rates are lognormal. By quadrature."""

    def __init__(self, sizes: Sequence[float], rate: float, spread: float) -> None:
        self.sizes, self._rng = np.array(sizes), np.random.default_rng(1)
        self.y = self._rng.poisson(
            self.sizes * self._rng.lognormal(np.log(rate), spread, len(sizes))
        )
        self._logs = np.linspace(-7, 5, 500)
        grid = np.meshgrid(np.linspace(-3, 3, 90), np.linspace(0.025, 3, 60))
        self._level, self._spread = (x.ravel() for x in grid)
        z = (self._logs - self._level[:, None]) / self._spread[:, None]
        self._rates = special.softmax(-(z**2) / 2, axis=1)  # their prior at each point of the grid

    def result(self) -> ps.Result:
        with pm.Model() as model:
            effects = pm.HalfNormal("spread", 1) * pm.Normal("z", shape=len(self.sizes))
            means = pm.Deterministic("means", pm.math.exp(pm.Normal("level", 0, 1.5) + effects))
            pm.Poisson("y", self.sizes * means, observed=self.y)
        return _studied(model)

    def _refit(self, y: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """The outputs' variances, the grid's weights, and each rate's likelihood."""
        rates = np.exp(self._logs)[:, None]
        likely = special.softmax(y * np.log(rates) - sizes * rates, axis=0)
        found = self._rates @ np.hstack([likely, likely[:, :1] * rates ** [1, 2]]) + 1e-300
        prior = -((self._level / 1.5) ** 2 + self._spread**2) / 2
        weights = special.softmax(prior + np.log(found[:, :-2]).sum(axis=1))
        first, second = (
            np.array([self._level**j, found[:, j - 3] / found[:, 0], self._spread**j]) @ weights
            for j in (1, 2)
        )
        return second - first**2, weights, likely

    def exact(self, times: float, refits: int = 1500) -> Array:
        rng, after = self._rng, []
        now, weights, likely = self._refit(self.y, self.sizes)
        for i in rng.choice(len(weights), refits, p=weights):
            below = (self._rates[i][:, None] * likely).cumsum(axis=0)
            true = self._logs[np.sum(below < rng.random(len(self.y)) * below[-1], axis=0)]
            new = rng.poisson(times * self.sizes * np.exp(true))
            after.append(self._refit(self.y + new, (1 + times) * self.sizes)[0])
        return np.asarray(1 - np.mean(after, axis=0) / now)


def rows() -> Iterator[list[Any]]:
    cases: list[Hierarchy | Counts] = [
        Hierarchy([2, 10, 10, 30], 0.5),
        Hierarchy([2] + [10] * 7, 0.3),
        Hierarchy([3] + [8] * 11, 0.6),
        Hierarchy([4] * 25, 0.5),
        Hierarchy([3] * 60, 0.3),
        Counts([2, 5, 5, 20, 20, 40], 0.5, 0.15),
        Counts([1] + [10] * 7, 1, 0.5),
        Counts([0.5] + [4] * 11, 0.7, 1),
    ]
    for case in cases:
        result, data = case.result(), "counts" if isinstance(case, Counts) else "normal"
        for times in 1, 4, 15:
            said = result.data_value(times * case.sizes.sum())["variance_reduction"]
            pairs = zip(said, case.exact(times), strict=True)
            yield [data, len(case.sizes), 1 + times, *(f"{a:.2f} ({b:.2f})" for a, b in pairs)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ps.PplSimWarning)
    header = ["Data", "Groups", "Times the data", *OUTPUTS]
    print_table("Variance removed (and exactly)", header, rows())
