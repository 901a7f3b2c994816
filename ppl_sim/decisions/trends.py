"""An expected output against each of the numbers that make up the inputs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppl_sim.core.groups import families_of
from ppl_sim.decisions.inputs import Input
from ppl_sim.decisions.requirements import no_replications
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.sample import Array, Sample, resampled
from ppl_sim.output_analysis.runs import Runs

_FEWEST_DRAWS = 10  # of a parameter that only some candidates have


class Trend(NamedTuple):
    """At some draws, in the order of the parameter."""

    name: str
    parameter: Array
    expected: Array
    average: Array | None  # over the other parameters; None if it cannot be told from a constant


def trends(
    study: Runs, scenario: str, output: str, inputs: list[Input], most: int, points: int
) -> list[Trend]:
    """The inputs take turns, each with the number that the output follows most closely."""
    if (sample := study.sample(scenario, output)) is None:
        return []
    if not sample.replicated:
        raise no_replications("Finding the expected output at each draw")
    expected, ranked = (
        study.expected(scenario, output)[sample.rows],
        list[tuple[int, tuple[float, str, Array]]](),
    )
    for one in inputs:
        own = [(name, x[sample.rows]) for name, x in _numbers(study, scenario, one)]
        scored = [(-_closeness(x, expected), name, x) for name, x in own if _varies(x)]
        ranked += enumerate(sorted(scored, key=lambda x: x[0]))
    ranked.sort(key=lambda x: (x[0], x[1][0]))
    return [_trend(name, x, expected, sample, points) for _, (_, name, x) in ranked[:most]]


def _numbers(study: Runs, scenario: str, one: Input) -> Iterator[tuple[str, Array]]:
    parameters, forecasts = study.design.parameters, study.forecasts(scenario)
    choices = {name for name, _ in families_of(parameters).values()}
    for label in sorted(one.labels):
        if label in forecasts:
            size = forecasts[label].shape[1]
            names = [label] if size == 1 else [f"{label}[{i}]" for i in range(size)]
            yield from zip(names, forecasts[label].T, strict=True)
        elif (name := study.variables[label]) not in choices:
            values = parameters[name].variable.transpose("draw", ...).values[study.order]
            if values.dtype.kind in "biuf":
                columns = values.reshape(len(values), -1).T.astype(float)
                yield from zip(study.elements(label) or [label], columns, strict=True)


def _varies(x: Array) -> bool:
    x = x[np.isfinite(x)]
    return len(x) >= _FEWEST_DRAWS and bool(np.ptp(x))


def _closeness(x: Array, y: Array) -> float:
    """The part of the sum of squares that a parabola explains."""
    x, y = x[np.isfinite(x)], y[np.isfinite(x)] - y[np.isfinite(x)].mean()
    basis = np.vander((x - x.mean()) / x.std(), 3)
    return float(y @ basis @ np.linalg.lstsq(basis, y)[0])


def _trend(name: str, x: Array, expected: Array, sample: Sample, points: int) -> Trend:
    known = np.flatnonzero(np.isfinite(x))
    x, expected, sample = x[known], expected[known], sample.take(known)
    regression = Regression(x[:, None], sample.weights, waves=True)
    fit = regression.fit(sample.means, sample.variances / sample.counts)
    rows = np.unique(resampled(sample.weights)[:: -(-len(x) // points)])
    rows = rows[np.argsort(x[rows])]
    average = fit and np.clip(sample.level(regression.smooth(fit)[rows]), *sample.run_range)
    return Trend(name, x[rows], expected[rows], average)
