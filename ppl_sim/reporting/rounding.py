"""Round figures to the digits that their error supports."""

import math
from collections.abc import Iterable


def rounded(values: Iterable[float], error: float, unit: str = "") -> list[str]:
    """The values to one decimal place: that of the first digit of a third of the error."""
    values = list(values)
    if not (math.isfinite(error) and error > 0):
        return [f"{value:.10g}{unit}" for value in values]
    place = math.floor(math.log10(error / 3))
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    size = math.floor(math.log10(max(largest, error)))
    place = max(place, size - 15)
    if size < -4 or place > 6:
        digits = (f"{value / 10.0**size:z.{size - place}f}" for value in values)
        return [f"{x}e{size}{unit}" if float(x) else f"0{unit}" for x in digits]
    return [f"{round(value, -place):z,.{max(-place, 0)}f}{unit}" for value in values]


def percents(values: Iterable[float], error: float) -> list[str]:
    """Whole percents at the coarsest, so that a wide interval is not shown as 0% to 100%."""
    return rounded((100 * value for value in values), min(100 * error, 29), "%")


def two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"
