"""What each chart of intervals shows. The report and the plot functions only draw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppl_sim.core.design import Kind
from ppl_sim.decisions.contributions import Attribution
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import TOO_MUCH
from ppl_sim.reporting.rounding import percents, rounded
from ppl_sim.reporting.view import View

# Okabe and Ito's (2008) colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
)  # fmt: skip
GREY, BLACK = "#767676", "#1a1a1a"
CHAIN_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY, BLACK)
COMPONENTS = ("parametric_variance", "stochastic_variance", "parametric_share")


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
    def limits(self) -> tuple[float, float]:
        values = [*self.include, *(x for bar in self.bars for x in bar.estimate if np.isfinite(x))]
        return padded(min(values, default=0), max(values, default=1))


def padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.04 * (high - low) or 0.1 * abs(high) or 1
    return low - margin, high + margin


def figures_of(estimate: Estimate, error: float, percent: bool = False) -> str:
    return "{} ({} to {})".format(*(percents if percent else rounded)(estimate, error))


def intervals(scenario: str, output: str, view: View) -> Bars:
    rows, noisy = view.rows[scenario, output], view.shortfall(scenario, output).of_noise > TOO_MUCH
    advice = "Noise sets its width, so make more runs." if noisy else "More data narrow it."
    kind = "confidence" if view.kind.frequentist else "credible"
    notes = {
        "performance": (
            BLUE,
            f"The true expected output: a {kind} interval. Decide on this one. {advice}",
        ),
        "prediction": (
            GREEN,
            "One future run: chance and the inputs together. Neither runs nor data remove chance.",
        ),
        "mean": (
            PURPLE,
            "How precisely the runs give the posterior mean: Monte Carlo error only. More runs "
            "narrow it.",
        ),
    }
    bars = []
    for name, (colour, note) in notes.items():
        row = rows[name]
        if not np.isnan(row.estimate):
            estimate = Estimate(row.estimate, row.lower, row.upper)
            bars.append(Bar(name, estimate, figures_of(estimate, row.error), colour, note))
    centre, half = rows["performance"].estimate, view.plug_in_half_width(rows)
    if np.isfinite(centre + half) and view.kind is not Kind.PLUG_IN:
        note = (
            "What a study that takes the fitted inputs for the truth would report from as many "
            "runs. Only its width is estimated; it is drawn at the middle of performance."
        )
        estimate = Estimate(centre, centre - half, centre + half)
        bars.append(Bar("plug-in", estimate, f"± {rounded([half], half / 3)[0]}", GREY, note))
    return Bars(f"{output}, with {view.level} intervals", bars)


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


def comparison(output: str, table: pd.DataFrame, view: View) -> Bars:
    baseline, bars = table.attrs["baseline"], []
    for row in table.itertuples():
        estimate = Estimate(row.difference, row.lower, row.upper)
        if row.scenario == baseline:
            bars.append(Bar(row.scenario, estimate, "baseline", GREY))
        else:
            bars.append(
                Bar(row.scenario, estimate, figures_of(estimate, estimate.half_width / 5), BLUE)
            )
    return Bars(
        f"Expected {output} less that of {baseline}, with {view.level} intervals", bars, (0,)
    )
