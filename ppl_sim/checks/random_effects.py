"""Posterior predictive checks of a random-effects model of a table (Gelman, Meng and Stern 1996).

At each posterior draw the residuals and the effects, each over its standard deviation, should look
like independent standard normals. A p-value is the share of draws at which such normals give a
more extreme statistic. These are conservative.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np

from ppl_sim.core.check import Check, Status
from ppl_sim.estimators.grouping import Factor
from ppl_sim.estimators.sample import Array

type _Test = tuple[
    str, Callable[[Array], Array], str, str
]  # a name, a statistic, and two sentences

_LIMIT = 0.005
_FEWEST_LEVELS = 5
_TOO_NARROW = "The intervals of the variances may be too narrow"


def level_checks(output: str, factors: Mapping[str, Factor], own_priors: set[str]) -> list[Check]:
    checks = []
    for name, factor in factors.items():
        enough = factor.levels >= _FEWEST_LEVELS or name in own_priors
        message = f"{name} has {factor.levels:,} levels"
        if not enough:
            message += (
                ", so the upper end of its variance, and the interval of the mean, rest largely on "
                "the default prior. Measure more of them, or set a prior in ps.random_effects"
            )
        checks.append(
            Check("levels", "", output, Status.of(enough), factor.levels, f"{message}.", name)
        )
    return checks


def predictive_checks(
    output: str,
    factors: Mapping[str, Factor],
    fitted: Array,
    residuals: Array,
    effects: Mapping[str, Array],
    rng: np.random.Generator,
) -> list[Check]:
    """The arrays have a row for each draw. The residuals and the effects are standardised."""
    normals = rng.standard_normal(residuals.shape)
    cases = [(x, residuals, normals) for x in _residual_tests(output, factors, fitted)]
    for name, own in effects.items():
        test = (
            f"effects of {name}",
            _largest,
            f"No {name} lies further from the others than a normal distribution allows",
            f"Some {name} lies further from the others than a normal distribution allows, and "
            "inflates that variance. See whether it belongs with them",
        )
        cases.append((test, own, rng.standard_normal(own.shape)))
    checks = []
    for (name, statistic, holds, fails), seen, expected in cases:
        p = float(np.mean(statistic(expected) >= statistic(seen)))
        said = f"{holds if p >= _LIMIT else fails}."
        checks.append(Check("predictive", "", output, Status.of(p >= _LIMIT), p, said, name))
    return checks


def _largest(x: Array) -> Array:
    return np.asarray(np.abs(x).max(axis=1))


def _between(factor: Factor, x: Array) -> Array:
    """The share of each row's variance that lies between the levels."""
    x = x - x.mean(axis=1, keepdims=True)
    return np.asarray((x @ factor.indicators) ** 2 @ (1 / factor.counts) / np.sum(x * x, axis=1))


def _residual_tests(output: str, factors: Mapping[str, Factor], fitted: Array) -> Iterator[_Test]:
    level = fitted - fitted.mean(axis=1, keepdims=True)
    transform = f"{_TOO_NARROW}: try a transformation of {output}, such as its logarithm"
    yield (
        "outliers",
        _largest,
        f"No measurement of {output} is an outlier",
        f"Some measurement of {output} lies further from its group than normal residuals would. "
        f"{_TOO_NARROW}: look for a mistake in the data",
    )
    yield (
        "skewness",
        lambda x: np.abs(np.mean(x * x * x, axis=1)),
        f"The residuals of {output} are about symmetric",
        f"The residuals of {output} are skewed. {transform}",
    )
    yield (
        "level",
        lambda x: np.abs(np.sum(level * np.abs(x), axis=1)),
        f"The spread of {output} does not follow its level",
        f"The spread of {output} follows its level. {transform}",
    )
    for name, factor in factors.items():
        yield (
            f"spread by {name}",
            lambda x, factor=factor: _between(factor, np.abs(x)),  # type: ignore[misc]
            f"The residuals have about the same spread in each {name}",
            f"The residuals' spread differs from one {name} to another, so their variance is only "
            f"an average. {_TOO_NARROW}",
        )
    for (name, a), (other, b) in combinations(factors.items(), 2):
        cells = a.by(b)
        if cells.levels < len(a.codes) and not any(x.within(cells) for x in factors.values()):
            yield (
                f"{name}:{other}",
                lambda x, cells=cells: _between(cells, x),  # type: ignore[misc]
                f"The effects of {name} and {other} add up",
                f"Measurements with the same {name} and {other} are more alike than the model "
                f"allows, so the variances are wrong. If each {name} has a {other} of its own, "
                f"name the group {name}:{other} in place of {other}; if the two interact, add it",
            )
