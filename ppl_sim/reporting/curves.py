"""The report's small charts of lines: densities, ranks, and data against their fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.sample import Array
from ppl_sim.reporting.charts import BLACK, BLUE, CHAIN_COLOURS, SKY, padded
from ppl_sim.reporting.draws import fit_axis, untied_ranks

_POINTS, _BINS = 64, 20


class Curve(NamedTuple):
    x: Array
    y: Array  # from 0 to 1
    colour: str
    style: str  # "area", "bars", "line" or "faint"


@dataclass(frozen=True)
class Curves:
    axis: str
    side: str  # what the height is
    curves: Sequence[Curve]
    limits: tuple[float, float]
    interval: Estimate | None = None  # drawn along the foot


def density(name: str, draws: Array, interval: Estimate | None = None) -> Curves:
    values = draws[np.isfinite(draws)]
    low, high = np.quantile(values, [0.001, 0.995])
    shown = values[(values >= low) & (values <= high)]
    levels, counts = np.unique(shown, return_counts=True)
    if len(levels) <= 30:
        x, y = np.repeat(levels, 3), np.outer(counts, [0, 1, 0]).ravel()
    else:
        x, y, _ = array_stats.kde((shown - low) / (high - low), grid_len=4 * _POINTS)
        x, y = low + (high - low) * x[::4], y[::4]
    limits = padded(min([low, *(interval or ())]), max([high, *(interval or ())]))
    return Curves(name, "density", [Curve(x, y / y.max(), BLUE, "area")], limits, interval)


def ranks(name: str, chains: Array) -> Curves:
    """Vehtari et al.'s (2021) rank plot: a histogram for each chain, flat if the chains agree."""
    chains = chains[: len(CHAIN_COLOURS)]
    order = untied_ranks(chains)
    counts = np.array([np.bincount(row * _BINS // chains.size, minlength=_BINS) for row in order])
    heights = counts / counts.max() * 0.85 / len(chains)
    x = np.repeat(np.linspace(0, 1, _BINS + 1), 2)
    curves = [
        Curve(x, index / len(chains) + np.pad(np.repeat(row, 2), 1), CHAIN_COLOURS[index], "bars")
        for index, row in enumerate(heights)
    ]
    return Curves(f"rank of {name}", "chain", curves, padded(0, 1))


def fit(name: str, group: xr.Dataset) -> Curves:
    data, simulated = group["observed"].values, group["simulated"].values
    finite = simulated[np.isfinite(simulated)]
    low, high = np.quantile(np.append(finite, data), [0.002, 0.998])
    low, high = padded(min(low, data.min()), max(high, data.max()))

    def steps(values: Array, colour: str, style: str) -> Curve:
        x = np.repeat(np.concatenate([[low], np.clip(values, low, high), [high]]), 2)[1:-1]
        return Curve(x, np.repeat(np.linspace(0, 1, len(values) + 1), 2), colour, style)

    curves = [*(steps(row, SKY, "faint") for row in simulated), steps(data, BLACK, "line")]
    return Curves(fit_axis(name, group), "share of values below", curves, (low, high))
