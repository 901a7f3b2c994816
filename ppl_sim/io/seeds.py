"""Whether a table's draws reuse the same seeds."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, listing, plural, warn

SEED_NAMES = ("seed", "random_seed", "random seed", "random-seed", "rng_seed")
_MOSTLY = 0.5  # of the draws have a typical seed, though some runs were lost
_ODD = 0.1  # a seed at fewer of the draws is that of a run which was made again

type Cells = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]  # scenario, draw and replication


def seed_index(
    table: pd.DataFrame, seeds: list[Any], replication: Any, cells: Cells, said: bool | None
) -> NDArray[Any] | None:
    """From the columns of ``seeds``; or from the replications', if the user ``said`` so."""
    if said is False:
        return None
    for name in [*seeds, *([replication] if said and replication else [])]:
        if (found := _shared_seeds(table[name], *cells)) is not None:
            return found
    if said and seeds and table[seeds[0]].is_unique:
        raise PplSimError(
            "The draws were said to share their seeds, but no two runs have the same "
            f"{seeds[0]!r}. Leave out {spelt('common_seeds', True)}, or that column."
        )
    if said and not _is_regular(*cells, by_row=replication is None):
        raise PplSimError(
            "The draws were said to share their seeds, but the table does not show which runs had "
            "the same one. Add a column named seed, or one named replication with the same "
            "numbers at every draw."
        )
    return None


def _is_regular(
    scenario: NDArray[Any], draw: NDArray[Any], replication: NDArray[Any], by_row: bool
) -> bool:
    """Whether all draws have all their runs and, ``by_row``, one loop or another wrote them."""
    cell = pd.factorize(scenario * (draw.max() + 1) + draw)[0]
    if np.ptp(np.bincount(cell)):
        return False
    rows = np.lexsort([replication, cell]).reshape(cell.max() + 1, -1)
    return not (by_row and np.ptp(np.diff(rows), axis=0).any())


def _shared_seeds(
    column: pd.Series, scenario: NDArray[Any], draw: NDArray[Any], replication: NDArray[Any]
) -> NDArray[Any] | None:
    """Each run's place among the seeds that all draws share; None if they share none.

    The seeds keep the order of the replications, by which scenarios are paired.
    """
    seed = pd.factorize(column)[0]
    runs = pd.DataFrame({"scenario": scenario, "draw": draw, "seed": seed, "order": replication})
    # One that a draw's runs repeat is the seed of an experiment, from which theirs were made.
    if (seed < 0).any() or runs.duplicated(["scenario", "draw", "seed"]).any():
        return None
    uses = runs.groupby(["scenario", "seed"])["draw"].transform("size")
    if (reused := float(np.mean(uses > 1))) < _MOSTLY:
        return None
    odd = uses < _ODD * (draw.max() + 1)
    index = None if uses.median() < _MOSTLY * (draw.max() + 1) else _places(runs, odd)
    if index is None:
        warn(
            f"{reused:.0%} of the runs have the {column.name!r} of a run at another draw, though "
            "the draws do not all have the same seeds. They are analyzed as independent, so the "
            "intervals may be too narrow. Give every draw the same seeds, or every run its own."
        )
    elif odd.any():
        warn(
            f"The draws share their seeds, but for {plural(int(odd.sum()), 'run')} with the "
            f"{column.name!r} {listing(column[odd.to_numpy()].unique(), 5)}. Each of those stands "
            "in for the seed that its draw lacks."
        )
    return index


def _places(runs: pd.DataFrame, odd: pd.Series) -> NDArray[Any] | None:
    """None if a run with an ``odd`` seed finds no place free at its draw."""
    # Scenarios with seeds of their own are laid over one another.
    apart = runs[~odd].groupby("seed")["scenario"].nunique().max() == 1
    runs = runs.assign(set=runs["scenario"] * apart)
    seeds = runs[~odd].groupby(["set", "seed"])["order"].mean()
    places = seeds.groupby("set").rank(method="first") - 1
    index = places.reindex(pd.MultiIndex.from_frame(runs[["set", "seed"]])).to_numpy(copy=True)
    index[odd] = np.nan
    cells = runs.groupby(["scenario", "draw"]).indices
    for row in np.flatnonzero(odd):
        taken = index[cells[runs["scenario"][row], runs["draw"][row]]]
        if not len(free := np.setdiff1d(places, taken)):
            return None
        index[row] = free[0]
    return np.asarray(index, int)
