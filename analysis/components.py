"""Calibrate the variance-component tools. Prints the tables of docs/variance-components.md.

Run from the top of the project:  python -m analysis.components
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import ppl_sim as ps
from analysis.calibration import LEVEL, covers
from analysis.measuring import experiments_argument, pool, print_means, print_table, repeat
from ppl_sim.estimators.grouping import Factor, Grouped
from ppl_sim.estimators.marginal import Marginal
from ppl_sim.estimators.sample import Array

DRAWS, SEEDS = 100, 10
_ROWS = np.arange(144)
_KEPT = np.random.default_rng(0).random(144) < 0.7
LAYOUTS = {  # each factor's levels; the first two are those of the pastes and the penicillin data
    "nested": [_ROWS[:60] // 6, _ROWS[:60] // 2],
    "crossed": [_ROWS // 6, _ROWS % 6],
    "crossed, unbalanced, with interaction": [
        x[_KEPT] for x in (_ROWS // 18, _ROWS % 6, _ROWS // 18 * 6 + _ROWS % 6)
    ],
    "one factor, unbalanced": [(_ROWS // 12)[_KEPT]],
}
_SHAPE, _THINNING, _BINS = (2, 500), 10, 10
_LOG_SD = 1.5  # of each standard deviation's lognormal prior, so shares run from 0.01% to 99.99%


@cache
def declared(name: str, default_priors: bool) -> tuple[Marginal, Any]:
    import pymc as pm

    from ppl_sim.output_analysis.declared import DeclaredModel

    marginal = Marginal([Factor(np.unique(x, return_inverse=True)[1]) for x in LAYOUTS[name]])
    names = list(map(str, range(len(marginal.factors) + 1)))
    priors = {} if default_priors else dict.fromkeys(names, pm.LogNormal.dist(0, _LOG_SD))
    return marginal, DeclaredModel(marginal, names, priors)


def ranks(rng: Generator, name: str, default_priors: bool) -> dict[str, float]:
    """Of the true values among the posterior's draws (Talts et al. 2018), as fractions.

    The grand mean's prior is flat and the model is the same at any location, so 0 serves for it.
    """
    marginal, model = declared(name, default_priors)
    factors = marginal.factors
    sds = rng.lognormal(0, _LOG_SD, len(factors) + 1)
    effects = [rng.normal(0, sd, x.levels) for sd, x in zip(sds, factors, strict=False)]
    y = np.sum([u[x.codes] for u, x in zip(effects, factors, strict=True)], axis=0)
    data = Grouped.of(rng.normal(y, sds[-1]), *factors)
    variances, statistics = model.sample(data, _SHAPE, rng)
    variances, moments = variances.reshape(-1, len(sds))[::_THINNING][:-1], marginal.moments(data.y)
    means, drawn = zip(*(marginal.effects(moments, x, rng) for x in variances), strict=True)
    pairs = {
        "grand mean": (data.sample.level(np.array(means)), 0),
        **{
            f"variance {i}": (data.sample.spread(x), sds[i] ** 2) for i, x in enumerate(variances.T)
        },
        "share": (variances[:, 0] / variances.sum(axis=1), sds[0] ** 2 / (sds @ sds)),
        **{
            f"effect {i}": (data.sample.scale * np.array([x[i][0] for x in drawn]), own[0])
            for i, own in enumerate(effects)
        },
    }
    found = {key: (np.sum(x < true) + 0.5) / (len(x) + 1) for key, (x, true) in pairs.items()}
    return found | {"diverged": bool(statistics["diverging"].any())}


def calibration_row(name: str, own: pd.DataFrame, default: pd.DataFrame) -> list[str]:
    def coverage(table: pd.DataFrame) -> str:
        found = (np.abs(table.drop(columns="diverged") - 0.5) < LEVEL / 2).mean()
        return f"{found.min():.3f} to {found.max():.3f}"

    counts = [np.histogram(x, _BINS, (0, 1))[0] for _, x in own.drop(columns="diverged").items()]
    least = min(stats.chisquare(x).pvalue for x in counts)
    diverged = f"{own['diverged'].sum() + default['diverged'].sum()} of {len(own) + len(default)}"
    return [name, str(len(counts)), f"{least:.3f}", coverage(own), coverage(default), diverged]


def predictive_alarms(rng: Generator, fault: str) -> dict[str, bool]:
    batch = np.repeat(np.arange(12), 5)
    y = rng.normal(0, 1, 12)[batch] + rng.normal(0, 1, 60)
    if fault == "an outlier of 8 sd":
        y[0] += 8
    table = pd.DataFrame({"batch": batch, "y": np.exp(y) if fault == "lognormal" else y})
    tree = ps.random_effects(table, output="y", groups="batch", random_seed=rng)
    return {"warned": not tree["checks"]["passed"].all()}


def _queue(rng: Generator, draws: int, seeds: int) -> Array:
    gaps, services = (
        rng.exponential(1, (seeds, 200)) / rng.gamma(100, scale, (draws, 1, 1))
        for scale in (0.007, 0.01)
    )
    walk = np.cumsum(services - gaps, axis=-1)
    return np.asarray(np.mean(walk - np.minimum.accumulate(np.minimum(walk, 0), axis=-1), axis=-1))


SEEDED: dict[str, Callable[[Generator, int, int], Array]] = {
    "additive normal": lambda g, r, m: (
        g.normal(0, 1, (r, 1)) + g.normal(0, 2, m) + g.normal(0, 1, (r, m))
    ),
    "seeds have no effect": lambda g, r, m: g.normal(0, 1, (r, 1)) + g.normal(0, 2, (r, m)),
    "exponential with an uncertain mean": lambda g, r, m: (
        g.gamma(25, 0.04, (r, 1)) * g.exponential(1, m)
    ),
    "Poisson by inversion": lambda g, r, m: stats.poisson.ppf(
        g.random(m), g.gamma(20, 0.5, (r, 1))
    ),
    "pass or fail": lambda g, r, m: 1.0 * (g.random(m) < g.beta(6, 4, (r, 1))),
    "queue": _queue,
}
_EXACT = {  # the mean, and the parametric and the stochastic variance
    "additive normal": (0, 1, 5),
    "seeds have no effect": (0, 1, 4),
    "exponential with an uncertain mean": (1, 0.04, 1.04),
    "Poisson by inversion": (10, 5, 10),
    "pass or fail": (0.6, 0.24 / 11, 2.4 / 11),
}


@cache
def seeded_truth(name: str) -> dict[str, float]:
    """Without a closed form, from 40,000 draws that have 10 seeds of their own each."""
    if name in _EXACT:
        found = _EXACT[name]
    else:
        rng = np.random.default_rng(0)
        y = np.vstack([SEEDED[name](rng, 1, 10) for _ in range(40_000)])
        noise = y.var(axis=1, ddof=1).mean()
        found = y.mean(), y.mean(axis=1).var(ddof=1) - noise / 10, noise
    return dict(zip(("mean", "parametric_variance", "stochastic_variance"), found, strict=True))


def common_seeds(rng: Generator, name: str) -> dict[str, bool]:
    y, found = SEEDED[name](rng, DRAWS, SEEDS), dict[str, bool]()
    for label, common in ("", True), (", ignoring the seeds", False):
        result = ps.analyze(y, common_seeds=common, ci_prob=LEVEL, random_seed=rng)
        rows = result.summary().set_index("quantity")
        found |= {
            f"{x}{label}": covers(rows.loc[x], true) for x, true in seeded_truth(name).items()
        }
    return found


def main() -> None:
    count = experiments_argument(__doc__, default=400)
    with pool() as workers:
        print_means(
            f"Coverage with {SEEDS} common seeds at {DRAWS} draws",
            ["Case"],
            (([name], repeat(workers, common_seeds, count, name)) for name in SEEDED),
        )
        faults = "none", "lognormal", "an outlier of 8 sd"
        print_means(
            "Share of tables of 12 x 5 in which a predictive check warned",
            ["Fault"],
            (([x], repeat(workers, predictive_alarms, count // 2, x)) for x in faults),
        )
        print_table(
            "Simulation-based calibration",
            ["Layout", "Figures", "Least p", "Coverage", "With default priors", "Diverged"],
            (
                calibration_row(
                    name, *(repeat(workers, ranks, count, name, x) for x in (False, True))
                )
                for name in LAYOUTS
            ),
        )


if __name__ == "__main__":
    main()
