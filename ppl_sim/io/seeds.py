"""Whether a table's draws reuse the same seeds."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppl_sim.errors import warn

SEED_NAMES = ("seed", "random_seed", "random seed", "random-seed", "rng_seed")
_MOSTLY = 0.5  # of the draws have a typical seed, though some runs were lost


def shared_seeds(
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
    if uses.median() < _MOSTLY * (draw.max() + 1):
        warn(
            f"{reused:.0%} of the runs have the {column.name!r} of a run at another draw, though "
            "the draws do not all have the same seeds. They are analyzed as independent, so the "
            "intervals may be too narrow. Give every run a seed of its own."
        )
        return None
    # Scenarios with seeds of their own are laid over one another.
    apart = runs.groupby("seed")["scenario"].nunique().max() == 1
    runs["set"] = scenario if apart else 0
    seeds = runs.groupby(["set", "seed"])["order"].mean()
    places = seeds.groupby("set").rank(method="first").astype(int) - 1
    return np.asarray(places.loc[pd.MultiIndex.from_frame(runs[["set", "seed"]])])
