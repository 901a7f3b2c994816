"""How many reservations to take for 100 seats, section 3 of Muñoz (2003), with simulated data.

The chance of showing up is common to all departures. Its prior is uniform between two bounds, so
its posterior is a beta distribution cut to them.
"""

import numpy as np
import pymc as pm

SEATS, EMPTY_COST, BUMP_COST = 100, 1, 3
BOUNDS = 0.8, 0.9
reserved, showed = np.array([104, 110, 98]), np.array([93, 95, 89])

with pm.Model() as model:
    show_chance = pm.Uniform("show_chance", *BOUNDS)
    pm.Binomial("shows", reserved, show_chance, observed=showed)

scenarios = {f"take {count}": {"reservations": count} for count in (105, 110, 115)}


def simulator(show_chance: float, rng: np.random.Generator, reservations: int) -> dict[str, int]:
    # A number for each passenger, so that the same ones show up in every scenario.
    excess = int(np.sum(rng.random(reservations) < show_chance)) - SEATS
    return {"cost": max(BUMP_COST * excess, -EMPTY_COST * excess)}
