"""A log of arrivals as counts in days x bins. Whatever is left out or assumed is warned of."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ppl_sim.errors import PplSimError, listing, plural, warn
from ppl_sim.inputs.arrivals.clock import Clock
from ppl_sim.inputs.graph import Array
from ppl_sim.inputs.streams.arrivals import EVERY_DAY

_MOST_BINS, _MOST_CELLS = 200, 5_000_000
# Bins are such a part of a period: of a day, from 2 hours down to 1 second.
_PARTS = np.array([12, 24, 48, 96, 144, 288, 720, 1440, 2880, 8640, 17_280, 86_400])
_IMPLAUSIBLE = 12  # arrivals that were to be expected where there were none
_FAR = 30  # periods
_WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"


@dataclass(frozen=True)
class Tally:
    name: str
    clock: Clock
    counts: Array
    periods: Array  # the number of each row's
    edges: Array
    by_weekday: bool

    @property
    def weekdays(self) -> Array:
        return self.periods % 7 if self.by_weekday else np.full(len(self.periods), EVERY_DAY)

    @property
    def blocks(self) -> Array:
        """Each bin's hour; or its twelfth of the window, if that does not have a few hours."""
        span, hour = np.ptp(self.edges), self.clock.length / 24
        size = max(round((hour if span >= 4 * hour else span / 12) / np.diff(self.edges)[0]), 1)
        return np.arange(len(self.edges) - 1) // size

    def without(self, rows: Array, why: str) -> Self:
        if not rows.any():
            return self
        days = listing(map(self.clock.label, self.periods[rows]), 6)
        if rows.all():
            raise PplSimError(f"No period of {self.name} is left to fit, as in each {why}.")
        warn(
            f"{self.name} leaves out {plural(int(rows.sum()), 'period')} ({days}), in which {why}."
        )
        return replace(self, counts=self.counts[~rows], periods=self.periods[~rows])

    def open_bins(self, weekday: int) -> Array:
        """It is closed where the rate on either side would surely have given some arrival."""
        seen = self.counts[self.weekdays == weekday].sum(axis=0)
        found, closed = np.ones(len(seen), bool), []
        for (run,) in ndimage.find_objects(ndimage.label(seen == 0)[0]):
            sides = seen[max(run.start - 3, 0) : run.start], seen[run.stop : run.stop + 3]
            if min(x.mean() for x in sides if len(x)) * (run.stop - run.start) > _IMPLAUSIBLE:
                found[run] = False
                closed.append(" to ".join(map(self.clock.shown, self.edges[[run.start, run.stop]])))
        if closed:
            when = "" if weekday == EVERY_DAY else f" on a {_WEEKDAYS[weekday]}"
            warn(
                f"{self.name} has no arrivals from {listing(closed, 4)}{when}, and is taken to be "
                "closed then."
            )
        if (
            not found.all()
            and found[0]
            and found[-1]
            and np.ptp(self.edges) > 0.99 * self.clock.length
            and not self.by_weekday
        ):
            warn(
                f"The open hours of {self.name} span the start of its period, so each shift is "
                "split in two, and the first and last of a run of shifts count as whole ones. "
                "Shift the times so that each lies in one period."
            )
        return found


def tally_of(name: str, clock: Clock, counts: Array | None, window: Any, by_weekday: bool) -> Tally:
    bounds = None if window is None else clock.window(window)
    if counts is None:
        clock = _without_strays(name, clock)
    edges = _edges(name, clock, bounds) if counts is None else _given_edges(name, clock, bounds)
    bins = np.searchsorted(edges, clock.offsets + 1e-9 * clock.length, side="right") - 1
    if counts is None:  # one that came at the moment of closing is inside
        bins[np.isclose(clock.offsets, edges[-1], rtol=1e-12)] = len(edges) - 2
    weights, inside = (
        np.ones(len(bins)) if counts is None else counts,
        (bins >= 0) & (bins < len(edges) - 1),
    )
    if not weights[inside].any():
        where = f" in the window, from {' to '.join(map(clock.shown, bounds))}" if bounds else ""
        raise PplSimError(f"{name} has no arrivals{where}, so it has no rate to fit.")
    if outside := int(weights[~inside].sum()):
        where = "outside" if counts is None else "in bins that lie partly or wholly outside"
        warn(f"{name} leaves out {plural(outside, 'arrival')} {where} the window.")
    periods, rows = np.unique(clock.periods[inside], return_inverse=True)
    shape = len(periods), len(edges) - 1
    if np.prod(shape) > _MOST_CELLS:
        raise PplSimError(
            f"{name} spans {len(periods):,} periods, too many to fit. Check that period= is in the "
            f"unit of the times."
        )
    cells = np.ravel_multi_index((rows, bins[inside]), shape)
    table = np.bincount(cells, weights[inside], np.prod(shape)).reshape(shape)
    found = Tally(name, clock, table, periods, edges, by_weekday)
    whole, part = np.divmod(clock.changes, 1)
    changed = whole[(part * clock.length > edges[0]) & (part * clock.length < edges[-1])]
    if counts is not None:
        found = _with_gaps(
            found, np.bincount(cells, minlength=table.size).reshape(shape), counts, changed
        )
    found = found.without(
        np.isin(found.periods, changed), "the clocks were changed within the window"
    )
    return _merged(_with_absent(_whole_periods(found), periods))


def _without_strays(name: str, clock: Clock) -> Clock:
    """A lone row far from all others is a mistake or a placeholder, as 1970-01-01 is."""
    periods, rows, totals = np.unique(clock.periods, return_inverse=True, return_counts=True)
    gaps = np.diff(periods, prepend=-np.inf, append=np.inf)
    stray = (np.minimum(gaps[1:], gaps[:-1]) > _FAR) & (totals < np.median(totals[rows]) / 10)
    if not stray.any():
        return clock
    warn(
        f"{name} leaves out {plural(int(totals[stray].sum()), 'arrival')} far from all others, in "
        f"the period {listing(map(clock.label, periods[stray]), 6)}."
    )
    return replace(clock, periods=clock.periods[~stray[rows]], offsets=clock.offsets[~stray[rows]])


def _edges(name: str, clock: Clock, bounds: tuple[float, float] | None) -> Array:
    """A bin is a whole number of the steps to which the times were rounded."""
    distinct = clock.distinct_offsets
    if len(distinct) == 1 and bounds is None:
        raise PplSimError(
            f"Every time of {name} is at the same point of its period. For the counts of whole "
            "periods, pass counts=."
        )
    low, high = bounds or distinct[[0, -1]]
    widths = clock.length / (_PARTS * 7 if clock.length * clock.seconds == 7 * 86_400 else _PARTS)
    width = widths[(high - low) / widths <= _MOST_BINS][-1]
    step = np.diff(distinct).min(initial=np.inf)
    if len(distinct) > 3 and np.allclose(
        distinct / step, np.round(distinct / step), rtol=0, atol=0.01
    ):
        width = np.ceil(width / step - 1e-3) * step
        if step > 0.99 * width:
            warn(
                f"The times of {name} are all multiples of {step:.4g}, and are taken to have been "
                "rounded down. If they were rounded to the nearest, the rate is half a step late."
            )
    if bounds is None:
        low, high = (
            width * np.floor(low / width + 1e-6),
            min(width * (np.floor(high / width + 1e-6) + 1), clock.length),
        )
    return np.append(low + width * np.arange(np.ceil((high - low) / width - 1e-6)), high)


def _given_edges(name: str, clock: Clock, bounds: tuple[float, float] | None) -> Array:
    starts = clock.distinct_offsets
    if len(starts) == 1:  # one count for each period
        return np.array(bounds or (starts[0], clock.length))
    width = np.ptp(starts) / round(np.ptp(starts) / np.diff(starts).min())
    places = (starts - starts[0]) / width
    if (
        not np.allclose(places, np.round(places), rtol=0, atol=0.01)
        or np.median(np.diff(places)) > 1.5
    ):
        raise PplSimError(
            f"With counts=, the times of {name} must be the starts of equal bins, and they are "
            "not evenly spaced. Sum the counts into equal bins, or pass each arrival's time alone."
        )
    low, high = bounds or (starts[0], starts[-1] + width)
    first, last = (
        np.ceil((low - starts[0]) / width - 0.01),
        np.floor((high - starts[0]) / width + 0.01),
    )
    if last <= first:
        raise PplSimError(f"The window holds no whole bin of {name}. Widen it.")
    return np.asarray(starts[0] + width * np.arange(first, last + 1))


def _with_gaps(found: Tally, rows: Array, counts: Array, changed: Array) -> Tally:
    """``rows`` are how many the table has for each bin."""
    twice = (rows > 1).any(axis=1) & ~np.isin(found.periods, changed)
    # An hour that comes twice in a year is the one in which the clocks went back.
    repeated = (rows > 1).sum(axis=1) * np.diff(found.edges)[0] * found.clock.seconds
    if twice.sum() > 1 + np.ptp(found.periods) // 365 or not np.allclose(repeated[twice], 3600):
        raise PplSimError(
            f"{found.name} has several counts for the same bin, first in the period "
            f"{found.clock.label(found.periods[twice][0])}. Remove any copies, or add them up."
        )
    usual = np.array(
        [np.mean(rows[found.weekdays == day] > 0, axis=0) > 0.5 for day in found.weekdays]
    )
    gaps = (usual & (rows == 0)).any(axis=1)
    # A table with no zeros at all has left them out, unless its counts are too large for that.
    lacking = [
        found.counts[rows[:, i] > 0, i].mean()
        for i in np.flatnonzero((usual & (rows == 0)).any(axis=0))
    ]
    if counts.all() and max(lacking, default=0) < _IMPLAUSIBLE:
        if (rows == 0).any():
            warn(
                f"The counts of {found.name} hold no zero, so the bins that they lack are taken to "
                f"have had no arrivals."
            )
        gaps[:] = False
    return found.without(gaps | twice, "some bins have no count, or two")


def _whole_periods(found: Tally) -> Tally:
    """A log may begin or end in the middle of a period."""
    if len(found.periods) < 2:
        return found
    partial = np.zeros(len(found.periods), bool)
    for row, order in (0, 1), (-1, -1):
        others = np.delete(np.arange(len(partial)), row)
        alike = others[found.weekdays[others] == found.weekdays[row]]
        own = found.counts[row, ::order]
        before = found.counts[alike if len(alike) else others, ::order][
            :, : np.argmax(own > 0)
        ].sum(axis=1)
        partial[row] = own.any() and np.quantile(before, 0.1) > _IMPLAUSIBLE
    return found if partial.all() else found.without(partial, "the log seems to begin or end")


def _with_absent(found: Tally, listed: Array) -> Tally:
    """Periods without arrivals count as zeros if those are plausible, and otherwise as closed."""
    totals, daily = found.counts.sum(axis=1), found.clock.is_daily
    absent = np.setdiff1d(np.arange(listed[0], listed[-1]), listed)
    absent = absent[np.isin(absent % 7, listed % 7)] if daily and len(absent) else absent
    busy = np.quantile(totals[totals > 0], 0.1) > _IMPLAUSIBLE / 3
    empty = (totals == 0) & (busy | ~np.isin(found.weekdays, found.weekdays[totals > 0]))
    found = found.without(empty, "it had no arrivals, and seems to have been closed")
    if not len(absent):
        return found
    days = listing(map(found.clock.label, absent), 6)
    said = f"{found.name} has no rows for {plural(len(absent), 'period')} ({days})"
    if busy or not totals.all():  # a table that lists its zeros would have listed these
        warn(f"{said}. They are taken to be closed or unrecorded, and are left out.")
        return found
    warn(
        f"{said}. Arrivals are few, so they count as periods without any. If they were closed, "
        "pass counts= for the open periods, zeros included."
    )
    periods = np.union1d(found.periods, absent)
    counts = np.zeros((len(periods), found.counts.shape[1]))
    counts[np.isin(periods, found.periods)] = found.counts
    return replace(found, counts=counts, periods=periods)


def _merged(found: Tally) -> Tally:
    """Counts in bins that are finer than the curve needs."""
    bins = len(found.edges) - 1
    size = next(
        k for k in (1, 2, 3, 5, 10, 15, 30, 60, bins // 100 + 1) if bins / k <= 1.5 * _MOST_BINS
    )
    starts = np.arange(0, bins, size)
    counts = np.add.reduceat(found.counts, starts, axis=1).astype(int)
    return replace(found, counts=counts, edges=found.edges[[*starts, bins]])
