"""Round figures to the digits that their error supports."""

import math
import re
from collections.abc import Iterable
from unicodedata import category

from ppl_sim.estimators.intervals import Estimate


def rounded(values: Iterable[float], error: float, unit: str = "") -> list[str]:
    """The values to one decimal place: that of the first digit of a third of the error.

    Several values end with an interval's bounds. If those exclude 0, a value on their side that
    would be shown as 0 is shown by its own first digit.
    """
    values = list(values)
    if not (math.isfinite(error) and error > 0):
        return [f"{exact(value)}{unit}" for value in values]
    place = math.floor(math.log10(error / 3))
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    size = math.floor(math.log10(max(largest, error)))
    place = max(place, size - 15)
    shown = []
    for value in values:
        if _on_one_side(value, values) and round(value, -place) == 0:
            own = int(f"{value:.0e}".partition("e")[2])
            shown.append(_written(value, own, own))
        else:
            shown.append(_written(value, place, size))
    return [f"{text}{unit}" for text in shown]


def exact(value: float) -> str:
    """A figure that has no error, to six digits or to the penny."""
    return f"{round(value, 2):z,.15g}" if 1e4 <= abs(value) < 1e15 else f"{value:z,.6g}"


def _on_one_side(value: float, values: list[float]) -> bool:
    """Whether it and both bounds are above 0, or all are below."""
    three = value, *values[-2:]
    return len(values) > 1 and (all(x > 0 for x in three) or all(x < 0 for x in three))


def _written(value: float, place: int, size: int) -> str:
    """To the digit for 10 ** place, among figures of about 10 ** size."""
    if size < -4 or place > 6:
        digits = f"{value / 10.0**size:z.{size - place}f}"
        return f"{digits}e{size}" if float(digits) else "0"
    return f"{round(value, -place):z,.{max(-place, 0)}f}"


def percents(values: Iterable[float], error: float) -> list[str]:
    """Whole percents at the coarsest, so that a wide interval is not shown as 0% to 100%."""
    return rounded((100 * value for value in values), min(100 * error, 29), "%")


def two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def figures_of(estimate: Estimate, error: float, percent: bool = False, unit: str = "") -> str:
    value, interval = apart(estimate, error, percent)
    return in_unit(value, unit) + (f" ({in_unit(interval, unit, once=False)})" if interval else "")


def in_unit(figures: str, unit: str, once: bool = True) -> str:
    """A currency's sign goes before each figure. The rest of the unit is said ``once``, or not."""
    sign, rest = unit[:1], unit[1:]
    # Not so in "£000" or "$M", which the figure would run into.
    if sign and category(sign) == "Sc" and re.fullmatch(r"|(/| +per ).+", rest):
        return re.sub(r"(?<![\w.,])(?<!e-)(?=\d)", sign, figures) + rest * once
    return figures + (unit and f"{' ' * (unit != '%')}{unit}") * once


def apart(estimate: Estimate, error: float, percent: bool = False) -> tuple[str, str]:
    """The value and its interval, or a dash and nothing for what is not known."""
    show = percents if percent else rounded
    if math.isnan(estimate.value):
        return "-", ""
    if math.isnan(estimate.lower + estimate.upper):
        return show([estimate.value], error)[0], ""
    # An end that is 0 but for the last digits of a tail is shown as 0.
    size = max(abs(estimate.lower), abs(estimate.upper))
    tidy = (0 if abs(x) < 1e-6 * size < math.inf else x for x in estimate)
    value, lower, upper = show(tidy, error)
    return value, "" if value == lower == upper else f"{lower} to {upper}"


def chance(probability: float) -> str:
    """Draws cannot show that something is certain."""
    if math.isnan(probability):
        return "-"
    if not 0.01 <= probability <= 0.99:
        return "over 99%" if probability > 0.5 else "under 1%"
    return f"{probability:.0%}"
