"""Outputs that have one value in all but a few runs, which say little more than that they are rare.

Each draw's chance of the event is beta distributed. Its mean has Jeffreys's prior, and its shape a
wide one, from an event that needs extreme parameters to one that hardly depends on them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ppl_sim.estimators.components import Components, Splits
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import Errors
from ppl_sim.estimators.quantiles import Credibility, Distribution, effective_sample_size
from ppl_sim.estimators.sample import Array, Sample

ENOUGH_EVENTS = 10
_RARE = 0.1  # of the runs
_SHAPES = np.geomspace(0.02, 20, 16)[:, None]
_ALL_OR_NOTHING = np.array([[1e-14]])  # the shape at which each draw's chance is 0 or 1


class Event(NamedTuple):
    usual: float
    # From that to the furthest run. An output that is always 0 or 1 is taken to be a chance.
    # It is 0 if the runs lie on both sides, and nothing can then be bounded.
    step: float
    runs: int  # that do not have the usual value
    out_of: int
    deterministic: bool


def rare_event(sample: Sample, deterministic: bool = False) -> Event | None:
    """The runs of a ``deterministic`` simulator at one draw count as one."""
    (low, high), runs = sample.run_range, sample.runs[:, :1] if deterministic else sample.runs
    size = int(np.sum(~np.isnan(runs)))
    if low == high:
        return Event(abs(low), 1 - 2 * low, 0, size, deterministic) if low in (0, 1) else None
    count = size - int(np.sum(runs == sample.center))
    if count >= min(ENOUGH_EVENTS, _RARE * size):
        return None
    step = 0.0 if low < sample.center < high else low + high - 2 * sample.center
    return Event(sample.center, step, count, size, deterministic)


def unseen_event(event: Event, scenarios: Sequence[Array]) -> Event | None:
    """As the runs of all the scenarios show it; None if it is a constant, as in doing nothing.

    An output that marks an event, or is the size of one, often has its usual value in others too.
    """
    each = [y[~np.isnan(y)] - event.usual for y in scenarios]
    if all(np.isin(x, (0, event.step)).all() for x in each):
        return event
    if not any(np.mean(x == 0) >= _RARE for x in each if x.any()):
        return None
    low, high = min(x.min(initial=0) for x in each), max(x.max(initial=0) for x in each)
    return None if low < 0 < high else event._replace(step=float(low + high))


class RareEvent:
    """A departure short of the largest counts as part of an event, which errs on the wide side."""

    def __init__(self, sample: Sample, event: Event) -> None:
        self._event = event
        seen, counts = np.nansum((sample.runs - event.usual) / event.step, axis=1), sample.counts
        if event.deterministic:
            seen, counts = np.sign(seen), np.ones(sample.draws)
        kinds, index = np.unique(np.column_stack([seen, counts]), axis=0, return_inverse=True)
        # Draws that share their seeds may tell no more of the event than one of them does.
        size = effective_sample_size(sample) if sample.seed_effects is None else 1
        means = special.expit(np.linspace(-np.log(1e5 * sample.size), 3, 300))
        shapes = _ALL_OR_NOTHING if event.deterministic else _SHAPES
        a, b = np.broadcast_arrays(shapes, shapes * (1 - means) / means)
        logs = np.log(means * (1 - means)) / 2 + 0 * a
        for (k, m), weight in zip(kinds, np.bincount(index.ravel(), sample.weights), strict=True):
            logs += size * weight * (special.betaln(a + k, b + m - k) - special.betaln(a, b))
        chances = special.softmax(logs)
        likely = chances > 1e-7
        self._a, self._b, self._chances = a[likely], b[likely], chances[likely]

    def components(self, splits: Splits) -> Splits:
        """The same estimates, within intervals that the number of events sets."""
        return lambda prob: self._bounded(splits(prob), prob)

    def _bounded(self, found: Components, prob: float) -> Components:
        a, b, (usual, step, count, *_) = self._a, self._b, self._event
        mean, share = a / (a + b), 1 / (a + b + 1)
        total = step**2 * mean * (1 - mean)

        def around(own: Estimate, values: Array, floor: float | None = None) -> Estimate:
            _, lower, upper = Distribution.of(values, self._chances).central(prob)
            ends = [own.value, lower, upper, own.lower if floor is None else floor]
            return own if np.isnan(own.value) else Estimate(own.value, min(ends), max(ends))

        found = found._replace(
            mean=around(found.mean, usual + step * mean, found.mean.value if count else usual),
            parametric_variance=around(found.parametric_variance, total * share),
            total_variance=around(found.total_variance, total),
        )
        if self._event.deterministic:
            return found
        return found._replace(
            stochastic_variance=around(found.stochastic_variance, total * (1 - share)),
            parametric_share=around(found.parametric_share, share),
        )

    def performance(self, ci: Credibility) -> tuple[Estimate, Errors]:
        a, b, (usual, step, count, *_) = self._a, self._b, self._event
        chances, (levels, *others) = self._chances / self._chances.sum(), ci.choices
        if others:
            grid = np.geomspace(1e-12, 1, 150)
            below = chances @ special.betainc(a[:, None], b[:, None], grid)
            levels = Distribution(grid, below / below[-1]).levels(ci)
            levels = levels if step > 0 else 1 - levels[[0, 2, 1]]
        levels = levels if step > 0 else 1 - levels

        def excess(log: float, level: float) -> float:
            return float(chances @ special.betainc(a, b, np.exp(log)) - level)

        figures = np.array(
            [
                np.exp(optimize.brentq(excess, -100, 0, (x,))) if excess(-100, x) < 0 else 0.0
                for x in levels
            ]
        )
        figures[levels <= 0.5] *= count > 0  # nothing shows that it can happen at all
        each = special.betaincinv(a[:, None], b[:, None], levels)
        errors = abs(step) * np.sqrt(chances @ (each - figures) ** 2)
        return Estimate(*(usual + step * figures).tolist()), Errors(errors, np.zeros(3))

    def distribution(self) -> Distribution:
        """Of the expected output, on a grid."""
        grid = special.expit(np.linspace(-25, 12, 600))
        below = self._chances @ special.betainc(self._a[:, None], self._b[:, None], grid)
        weights = np.diff(below / below[-1], prepend=0)
        return Distribution.of(self._event.usual + self._event.step * grid, weights)

    def probability(self, low: float, high: float, prob: float) -> Estimate:
        """That the expected output lies between two bounds."""
        usual, step, *_ = self._event
        ends = np.sort(np.clip((np.array([low, high]) - usual) / step, 0, 1))
        inside = np.diff(special.betainc(self._a[:, None], self._b[:, None], ends)).ravel()
        _, lower, upper = Distribution.of(inside, self._chances).central(prob)
        value = float(np.average(inside, weights=self._chances))
        return Estimate(value, min(lower, value), max(upper, value))
