"""A ready-made model of arrivals. docs/arrivals.md describes it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ppl_sim.errors import PplSimError, warn
from ppl_sim.inputs.arrivals.clock import clock_of
from ppl_sim.inputs.arrivals.curve import Spline, spline_for
from ppl_sim.inputs.arrivals.likelihood import ArrivalCounts
from ppl_sim.inputs.arrivals.tally import Tally, tally_of
from ppl_sim.inputs.graph import Array, Model, Variable
from ppl_sim.inputs.measurements import Measurements, aligned

_ROUGHNESS = np.log(60), 2.0  # a lognormal; one gentle hump has 20, and a sharp peak 1,000
_TYPICAL_CV = 0.25
_CLOSED = 1e-20  # the expected count then, which must have a logarithm


def arrival_model(
    name: str,
    times: Any,
    *,
    counts: Any = None,
    period: Any = "1D",
    window: Any = None,
    by: str | None = None,
    unit: str = "minutes",
) -> Model:
    """A model of arrivals whose rate changes through the day, with busy and quiet days.

    A simulator's argument of this name gives one period's sorted arrival times at each call, as in
    ``arrivals()`` or ``arrivals(weekday=0)``. See docs/arrivals.md.

    Parameters
    ----------
    name : str
        Of the observed variable, and so of its stream.
    times : array_like
        When each arrival came, in any order: timestamps, or numbers with ``period`` and ``window``
        in their unit. Timestamps are read on their own local clock.
    counts : array_like of int, optional
        The arrivals in equal bins, of which ``times`` are then the starts.
    period : str, timedelta or number, default "1D"
        After how long the pattern repeats. Days start at midnight, and weeks on Monday.
    window : pair, optional
        The part of each period that was observed, as in ``("07:00", "21:00")``. By default it is
        found from the data.
    by : {"weekday"}, optional
        Gives each weekday its own level and shape. Monday is 0.
    unit : {"seconds", "minutes", "hours", "days"}, default "minutes"
        That of the stream's times, from the period's start. Plain numbers keep their own unit.

    Returns
    -------
    pymc.Model
        Its posterior has the ``rate`` for each unit of time, the expected ``total`` of a period,
        and ``day_cv`` and ``hour_cv``, each named after the input, as in ``arrivals_rate``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 10 days, busiest at 13:00
    >>> hours = 24 * rng.integers(10, size=2000) + rng.triangular(8, 13, 18, 2000)
    >>> times = pd.Timestamp("2026-03-02") + pd.to_timedelta(hours, "h")
    >>> ps.arrival_model("arrivals", times).free_RVs
    [arrivals_roughness, arrivals_curve, arrivals_day_cv, arrivals_hour_cv]
    """
    log = Measurements.of(name, times)
    clock = clock_of(log, period, unit)
    if by is not None and (not isinstance(by, str) or by != "weekday"):
        raise PplSimError(
            f'by must be "weekday" or None; got {by!r}. Give other groups a model each.'
        )
    if by and not clock.is_daily:
        raise PplSimError('by="weekday" needs timestamps, and a period of one day. Leave it out.')
    if counts is not None:
        given = Measurements.of(name, aligned("counts", counts, log))
        counts = given.numbers()
        given.refuse(
            (counts < 0) | (counts % 1 != 0),
            "negative or fractional {}",
            " as counts. Correct them.",
        )
    return declared(tally_of(name, clock, counts, window, by is not None))


def declared(tally: Tally, held: Callable[[str, Array], Any] = lambda _, x: x) -> Model:
    """Each array that depends on the counts is ``held`` under a name, which pm.Data can do."""
    name, blocks, widths = tally.name, tally.blocks, np.diff(tally.edges)
    weekdays, days = np.unique(tally.weekdays, return_inverse=True)
    rows = [tally.counts[days == index] for index in range(len(weekdays))]
    steady = np.array([widths * tally.open_bins(day) for day in weekdays])
    steady *= (np.array([x.sum() / len(x) for x in rows]) / steady.sum(axis=1))[:, None]
    curves = Spline(
        *map(
            np.array,
            zip(*(spline_for(*x, blocks) for x in zip(rows, steady, strict=True)), strict=True),
        )
    )
    time, day, weekday = (f"{name}_{dim}" for dim in ("time", "day", "weekday"))
    coords = {time: tally.edges[:-1], day: list(map(tally.clock.label, tally.periods))}
    groups = (weekday,) if tally.by_weekday else ()
    with pm.Model(coords=coords | dict.fromkeys(groups, weekdays), model=None) as model:
        logs = _log_rate(name, curves, Spline(*map(held, Spline._fields, curves)))
        means = pt.switch(steady > 0, held("steady", steady) * pt.exp(logs), _CLOSED)
        shown = means if groups else means[0]
        pm.Deterministic(f"{name}_rate", shown / widths, dims=(*groups, time))
        pm.Deterministic(f"{name}_total", shown.sum(axis=-1), dims=groups)
        varies = len(days) > len(weekdays)
        day_cv, hour_cv = (
            pm.Exponential(f"{name}_{kind}_cv", scale=_TYPICAL_CV) if known else 0.0
            for kind, known in (("day", varies), ("hour", varies and blocks.any()))
        )
        layout = days, blocks, tally.edges, weekdays
        observed = ArrivalCounts(
            name,
            means,
            day_cv,
            hour_cv,
            *layout,
            observed=held("counts", tally.counts),
            dims=(day, time),
        )
    for variable in model.free_RVs:
        variable.tag.ready_made, variable.tag.thinning = True, 2
    if not varies:
        observed.tag.doubt = (
            f"{name} has one period of data{' for each weekday' if groups else ''}, so the "
            "variation between days cannot be known. It is taken to be none, which makes every "
            "interval too narrow: record more days."
        )
        warn(observed.tag.doubt)
    return model


def _log_rate(name: str, numbers: Spline, curves: Spline) -> Variable:
    """Weekdays x bins, less that of a steady rate. All weekdays have one roughness."""
    precision: Array | Variable = curves.free
    if numbers.penalty.any():
        precision = precision + curves.penalty / pm.LogNormal(f"{name}_roughness", *_ROUGHNESS) ** 2
    root = (curves.information + precision) ** 0.5
    centre, start = curves.pull / root, np.zeros(numbers.pull.shape)
    scores = pm.Normal(
        f"{name}_curve", -centre, root / precision**0.5, shape=start.shape, initval=start
    )
    return (curves.basis * ((scores + centre) / root)[:, None]).sum(axis=-1)
