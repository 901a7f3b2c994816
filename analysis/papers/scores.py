"""The figures that Muñoz's papers give for an interval, set beside the published ones."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analysis.measuring import repeat

BATCH = 50  # experiments that share a call of ps.fit and ps.simulate, and no draws
LEGEND = "paper / ours by its method / ours by default"
_ROUNDING = 0.0005  # of the published figures
ENDS = ["estimate", "lower", "upper"]


@cache
def experiments(
    workers: ProcessPoolExecutor, batch: Callable[..., Any], count: int, *cell: Any
) -> pd.DataFrame:
    """``batch(rng, size, *cell)`` gives rows of a way, a quantity, an estimate and an interval."""
    size = min(count, BATCH)
    batches = repeat(workers, batch, count // size, size, *cell).to_numpy()
    return pd.DataFrame(batches.ravel().tolist(), columns=["way", "quantity", *ENDS])


def with_groups(runs: xr.DataTree, **groups: xr.Dataset) -> xr.DataTree:
    """Some of a study's runs, with the record of how they were drawn."""
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = runs.attrs
    return tree


def figures(rows: pd.DataFrame, truth: float) -> list[tuple[float, float]]:
    """Coverage, mean and sd of the half-width, MSE and bias, each with its standard error."""
    error, half = rows["estimate"] - truth, (rows["upper"] - rows["lower"]) / 2
    half = half[np.isfinite(half)]  # a quantile's interval can be open at one end
    covered = (rows["lower"] <= truth) & (truth <= rows["upper"])
    spread = half.std(), ((half - half.mean()) ** 2).sem() / (2 * half.std())
    coverage = covered.mean(), max(covered.sem(), 1 / len(rows))
    rest = [(x.mean(), x.sem()) for x in (half, error**2, error)]
    return [coverage, rest[0], spread, *rest[1:]]


def cell(published: float, ours: float, error: float, default: float, share: float) -> str:
    """A star marks a gap of over three standard errors. ``share``: our experiments over theirs."""
    star = "\\*" * bool(abs(ours - published) > 3 * error * np.sqrt(1 + share) + _ROUNDING)
    return f"{published:.4g} / {_digits(ours)}{star} / {_digits(default)}"


def _digits(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def cells(
    found: pd.DataFrame, quantity: str, truth: float, published: Sequence[float], root: bool = False
) -> list[str]:
    """With ``root``, the fourth figure is the root of the MSE."""
    rows = found[found["quantity"] == quantity]
    ours, default = (figures(rows[rows["way"] == way], truth) for way in ("paper", "default"))
    for one in (ours, default) if root else ():
        one[3] = one[3][0] ** 0.5, one[3][1] / (2 * one[3][0] ** 0.5)
    share = len(rows) / 2 / 1000
    return [cell(a, *b, c[0], share) for a, b, c in zip(published, ours, default, strict=True)]
