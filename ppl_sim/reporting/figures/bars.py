"""Estimates and their intervals, as a row for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ppl_sim.core.design import Kind
from ppl_sim.decisions.contributions import Attribution
from ppl_sim.decisions.information_value import Appraisal
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import TOO_MUCH
from ppl_sim.reporting.choice import difference_of
from ppl_sim.reporting.figures.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, Canvas
from ppl_sim.reporting.rounding import chance, figures_of, rounded
from ppl_sim.reporting.view import View

QUESTIONS = {
    "performance": "true expected output",
    "prediction": "one future run",
    "mean": "Monte Carlo error only",
    "plug-in": "inputs taken as known",
}
_PARTS = {
    "parametric_variance": ("the inputs", BLUE),
    "model_variance": ("the inputs' families", SKY),
    "stochastic_variance": ("chance", ORANGE),
}


class Bar(NamedTuple):
    label: str
    estimate: Estimate
    figures: str
    colour: str
    note: str = ""


@dataclass(frozen=True)
class Bars:
    """Estimates with their intervals, on one axis."""

    axis: str
    bars: Sequence[Bar]
    include: tuple[float, ...] = ()  # values that the axis must reach

    @property
    def height(self) -> float:
        return 1.1 + 0.45 * len(self.bars)

    @property
    def limits(self) -> tuple[float, float]:
        values = [*self.include, *(x for bar in self.bars for x in bar.estimate if np.isfinite(x))]
        return min(values, default=0), max(values, default=1)

    def draw(self, canvas: Canvas, target: Any) -> None:
        rows = [-row for row in range(len(self.bars))]
        for row, bar in zip(rows, self.bars, strict=True):
            canvas.interval(target, bar.estimate, row, bar.colour, f"{bar.label}: {bar.figures}")
        if 0 in self.include:
            canvas.draw.vline(0, target, color=GREY, width=0.8, alpha=1)
        labels = [canvas.text(x.label, 44) + canvas.newline + x.figures for x in self.bars]
        canvas.draw.yticks(rows, labels, target)
        canvas.draw.ylim((0.4 - len(rows), 0.6), target)
        canvas.draw.xlim(padded(*self.limits), target)
        canvas.draw.xlabel(canvas.text(self.axis, 44), target)


def on_one_scale(panels: Mapping[str, Bars]) -> list[tuple[str, Bars]]:
    ends = tuple(end for chart in panels.values() for end in chart.limits)
    return [(title, replace(x, include=(*x.include, *ends))) for title, x in panels.items()]


def padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.04 * (high - low) or 0.1 * abs(high) or 1
    return low - margin, high + margin


def intervals(scenario: str, output: str, view: View) -> Bars:
    rows, noisy = view.rows[scenario, output], view.shortfall(scenario, output).of_noise > TOO_MUCH
    forecast = view.inputs_matter(scenario, output) and view.leading_forecast(scenario, output)
    advice = f"A surer forecast of {forecast} narrows it." if forecast else "More data narrow it."
    advice = "Noise sets its width, so make more runs." if noisy else advice
    kind = "confidence" if view.kind.frequentist else "credible"
    notes = {
        "performance": (
            BLUE,
            f"A {kind} interval. Decide on this one. {advice}",
        ),
        "prediction": (
            GREEN,
            "Chance and the inputs together. Neither runs nor data remove chance.",
        ),
        "mean": (
            PURPLE,
            "How precisely the runs give the mean. More runs narrow it.",
        ),
    }
    bars = []
    for name, (colour, note) in notes.items():
        if view.kind is Kind.PLUG_IN:
            note = "It takes the fitted inputs for the truth, and leaves out all doubt about them."
        row = rows[name]
        if not np.isnan(row.estimate):
            estimate = Estimate(row.estimate, row.lower, row.upper)
            bars.append(Bar(name, estimate, figures_of(estimate, row.error), colour, note))
    centre, half = rows["performance"].estimate, view.plug_in_half_width(rows)
    if np.isfinite(centre + half) and view.kind is not Kind.PLUG_IN:
        note = (
            "What a study that takes the fitted inputs for the truth would report from as many "
            "runs. Only its width is estimated; it is drawn at the middle of the first."
        )
        estimate = Estimate(centre, centre - half, centre + half)
        bars.append(Bar("plug-in", estimate, f"± {rounded([half], half / 3)[0]}", GREY, note))
    return Bars(f"{view.with_unit(output)}, with {view.level} intervals", bars)


def variance_split(scenario: str, output: str, view: View) -> Bars:
    """Only the parametric share has an interval, and so that of chance if they make the whole."""
    rows, bars = view.rows[scenario, output], []
    share, error = (
        view.estimate(scenario, output, "parametric_share"),
        rows["parametric_share"].error,
    )
    for name, (label, colour) in _PARTS.items():
        if name in rows:
            own = Estimate(view.share(rows, name), np.nan, np.nan)
            if name == "parametric_variance":
                own = share
            elif "model_variance" not in rows:
                own = Estimate(1 - share.value, 1 - share.upper, 1 - share.lower)
            bar = Estimate(100 * own.value, 0, 100 * own.value)
            bars.append(Bar(label, bar, figures_of(own, error, percent=True), colour))
    return Bars("% of the variance of one run", bars, (0, 100))


def contributions(found: Attribution, view: View) -> Bars:
    *inputs, last = zip(found.names, found.shares, strict=True)
    ordered = [*sorted(inputs, key=lambda pair: -pair[1].value), last]
    bars = [
        Bar(
            name,
            share.affine(100),
            figures_of(share, max(share.half_width, 0.03), percent=True),
            GREY if (name, share) == last else BLUE,
        )
        for name, share in ordered
    ]
    return Bars(f"% of the variance due to the inputs, with {view.level} intervals", bars, (0, 100))


def comparison(output: str, table: pd.DataFrame, view: View, chances: bool) -> Bars:
    baseline, bars = table.attrs["baseline"], []
    for _, row in table.iterrows():
        estimate, error = difference_of(row)
        own = row["scenario"] != baseline
        figures = figures_of(estimate, error) if own else "reference"
        if chances:
            figures += f"; P(best) {chance(row['probability_best'])}"
        bars.append(Bar(row["scenario"], estimate, figures, BLUE if own else GREY))
    axis = view.with_unit(output, f"Expected {output} less that of {baseline}")
    return Bars(f"{axis}, with {view.level} intervals", bars, (0,))


def information(output: str, found: Appraisal, best: str, view: View) -> Bars:
    whole = found.perfect(best)
    pairs = zip((x.name for x in found.inputs), found.partial(best), strict=True)
    rows = [(*x, BLUE) for x in sorted(pairs, key=lambda pair: -pair[1].value)]
    bars = [
        Bar(name, x, figures_of(x, max(x.half_width, whole.value / 30)), colour)
        for name, x, colour in [*rows, ("all the inputs", whole, GREY)]
    ]
    return Bars(view.with_unit(output, f"Expected gain in {output}"), bars, (0,))
