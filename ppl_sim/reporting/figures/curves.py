"""Intervals along an index, and an expected output against a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.decisions.trends import Trend
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.arrays import ArrayOutput, plain, typed
from ppl_sim.reporting.figures.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Canvas,
)
from ppl_sim.reporting.rounding import figures_of
from ppl_sim.reporting.view import View

MOST_BANDS = 4  # beyond which scenarios are lines alone
_MOST_TICKS = 20
_LINES = BLUE, ORANGE, GREEN, PURPLE, BLACK, RED, SKY


class Band(NamedTuple):
    name: str
    figures: Array  # three rows: the estimates and the ends of their intervals
    colour: str
    line: bool = True
    shade: float = 0.25
    listed: bool = True  # in the legend


@dataclass(frozen=True)
class Bands:
    index: Sequence[str]
    axis: str
    side: str
    bands: Sequence[Band]
    joined: bool = True  # if the index is of numbers or dates; otherwise each interval is a stroke
    height: float = 3.6

    def draw(self, canvas: Canvas, target: Any) -> None:
        x, draw = typed(self.index), canvas.draw
        if apart := x.dtype == object or not self.joined:
            x, step = np.arange(len(x)), -(-len(x) // _MOST_TICKS)
            labels = [i if len(i) <= 20 else f"{i[:19]}…" for i in self.index[::step]]
            crowded = len(labels) * max(map(len, labels)) > 40
            draw.xticks(x[::step], list(map(canvas.text, labels)), target, rotation=90 * crowded)
        elif x.dtype.kind == "M" and canvas.name == "matplotlib":
            target.tick_params(axis="x", labelrotation=30)
        order = np.argsort(x, kind="stable")
        lines = [band.name for band in self.bands if band.line]
        for band in self.bands:
            (middle, lower, upper), at = band.figures[:, order], x[order]
            style = {"color": band.colour} | (canvas.named(band.name) if band.listed else {})
            own = {"color": band.colour} if band.line else style
            if apart and band.line:
                at = at + ((lines.index(band.name) + 0.5) / len(lines) - 0.5) / 2
            if apart and band.shade:
                strokes = np.column_stack([lower, upper, np.nan * at]).ravel()
                draw.line(np.repeat(at, 3), strokes, target, width=3 if band.line else 1, **own)
            elif band.shade:
                draw.fill_between_y(at, lower, upper, target, alpha=band.shade, **own)
            if band.line:
                style |= canvas.hover(self._text(band, place) for place in order)
                (draw.scatter if apart else draw.line)(at, middle, target, **style)
        draw.xlabel(canvas.text(self.axis, 44), target)
        draw.ylabel(canvas.text(self.side, 36), target)
        if canvas.name == "matplotlib" and any(band.listed for band in self.bands):
            target.legend(fontsize="small", frameon=False)

    def _text(self, band: Band, place: int) -> str:
        found = Estimate(*band.figures[:, place])
        error = found.half_width / 5 if found.half_width > 0 else abs(found.value) / 1000
        return f"{band.name}, {self.index[place]}: {figures_of(found, error)}"


def series(view: View, array: ArrayOutput, scenarios: Sequence[str]) -> Bands:
    """Of an array with one axis. One scenario has the band of one run too."""
    if len(scenarios) == 1:
        run, expected = (view.along(scenarios[0], array, x) for x in ("prediction", "performance"))
        bands = [
            Band("one future run", run, GREEN, line=False, shade=0.18),
            Band("true expected output", expected, BLUE, shade=0.3),
        ]
    else:
        # Where colours run out, only the best scenario and the first are told apart.
        named = scenarios if len(scenarios) <= len(_LINES) else [view.ranked[0], scenarios[0]]
        colours = dict(zip(dict.fromkeys(named), _LINES, strict=False))
        bands = [
            Band(
                name,
                view.along(name, array, "performance"),
                colours.get(name, "#c4c9ce"),
                shade=0.2 * (name in colours and len(colours) <= MOST_BANDS),
                listed=name in colours,
            )
            for name in sorted(scenarios, key=colours.__contains__)
        ]
    index = [plain(place) for (place,) in array.places]
    axis = array.axes[0] or ("date" if typed(index).dtype.kind == "M" else "index")
    return Bands(index, axis, view.with_unit(array.name), bands)


@dataclass(frozen=True)
class Scatter:
    trend: Trend
    side: str
    height: float = 2.6

    def draw(self, canvas: Canvas, target: Any) -> None:
        name, x, y, average = self.trend
        canvas.draw.scatter(x, y, target, color=GREY, size=14, alpha=0.5, width=0)
        if average is not None:
            canvas.draw.line(x, average, target, color=RED, width=2.5)
        canvas.draw.xlabel(canvas.text(name, 36), target)
        canvas.draw.ylabel(canvas.text(self.side, 26), target)


def effects(view: View, scenario: str, output: str, most: int, points: int) -> list[Scatter]:
    side = view.with_unit(output, f"expected {output}")
    return [Scatter(x, side) for x in view.trends(scenario, output, most, points)]
