"""From values to positions in the report's charts, which are percentages so as to fit any width."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from ppl_sim.reporting.curves import Curve
from ppl_sim.reporting.rounding import rounded

type Limits = tuple[float, float]


def position(value: float, limits: Limits) -> str:
    low, high = limits
    return f"{np.clip(100 * (value - low) / (high - low), 0, 100):.2f}%"


def ticks(limits: Limits, most: int) -> list[tuple[float, str]]:
    """Fewer where their labels are long."""
    while True:
        values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*limits))
        step = values[1] - values[0]
        values = values[(values >= limits[0]) & (values <= limits[1])]
        labels = rounded(values, 3.01 * step)
        if most <= 2 or sum(len(label) + 2 for label in labels) <= 36:
            return list(zip(values, labels, strict=True))
        most -= 1


def points(curve: Curve, limits: Limits) -> str:
    """In a box of 1000 by 1000."""
    x, y = 1000 * (curve.x - limits[0]) / (limits[1] - limits[0]), 1000 * (1 - curve.y)
    if curve.style == "area":
        x, y = np.pad(x, 1, "edge"), np.pad(y, 1, constant_values=1000)
    return " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))
