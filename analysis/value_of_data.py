"""``data_value`` against exact refits, in hierarchies whose spread between groups is uncertain.

Run from the top of the project:  python -m analysis.value_of_data
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from scipy import special

import ppl_sim as ps
from analysis.measuring import print_table
from ppl_sim.estimators.sample import Array

SPREADS = np.linspace(0.005, 4, 200)[:, None]
OUTPUTS = "upper level", "smallest group", "spread"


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

        @ps.batched
        def simulator(level: Any, means: Any, spread: Any, rng: np.random.Generator) -> Any:
            return dict(zip(OUTPUTS, rng.normal([level, means[:, 0], spread], 0.01), strict=True))

        return ps.run(model, simulator, random_seed=0, progressbar=False)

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


def rows() -> Iterator[list[Any]]:
    for sizes, spread in ([3] + [8] * 11, 0.6), ([2] + [10] * 7, 0.3), ([4] * 25, 0.5):
        result = (case := Hierarchy(sizes, spread)).result()
        for times in 1, 4:
            said = result.data_value(times * len(case.y))["variance_reduction"]
            pairs = zip(said, case.exact(times), strict=True)
            yield [len(sizes), 1 + times, *(f"{a:.2f} ({b:.2f})" for a, b in pairs)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ps.PplSimWarning)
    print_table("Variance removed (and exactly)", ["Groups", "Times the data", *OUTPUTS], rows())
