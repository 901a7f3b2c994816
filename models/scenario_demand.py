"""Daily demand under a forecast for next month, sections 2 and 4 of Muñoz (2003).

Each past month has a level of its own, whose prior is the forecast made for it. The coefficient of
variation is common to all months, and the family is not known. Next month's level has only a
forecast, which differs by scenario. What a day's production cannot meet is lost. The data are
simulated.
"""

from typing import Any

import numpy as np
import pymc as pm

import ppl_sim as ps

DAYS, PRODUCTION = 20, 140
FORECASTS, FORECAST_ERROR = np.array([80, 100, 120]), 0.15
past = np.random.default_rng(0).gamma(9, np.array([75, 110, 118]) / 9, (DAYS, 3))


def candidate(family: str) -> pm.Model:
    with pm.Model(coords={"month": [1, 2, 3]}) as model:
        level = pm.LogNormal("level", np.log(FORECASTS), FORECAST_ERROR, dims="month")
        cv = pm.LogNormal("cv", np.log(0.4), 0.5)
        if family == "gamma":
            pm.Gamma("daily_demand", mu=level, sigma=cv * level, observed=past)
        else:
            variance = pm.math.log(1 + cv**2)
            mu = pm.math.log(level) - variance / 2
            pm.LogNormal("daily_demand", mu, pm.math.sqrt(variance), observed=past)
    return model


model = ps.Candidates({family: candidate(family) for family in ("gamma", "lognormal")})
scenarios = {
    name: {"next_level": pm.LogNormal.dist(np.log(level), FORECAST_ERROR)}
    for name, level in {"steady": 100, "promotion": 125}.items()
}


def simulator(
    cv: float, family: dict[str, str], next_level: float, rng: np.random.Generator
) -> dict[str, Any]:
    if family["daily_demand"] == "gamma":
        demand = next_level * rng.gamma(cv**-2, cv**2, DAYS)
    else:
        variance = np.log1p(cv**2)
        demand = next_level * rng.lognormal(-variance / 2, np.sqrt(variance), DAYS)
    lost = np.maximum(demand - PRODUCTION, 0).sum()
    return {"lost": lost, "service_level": 1 - lost / demand.sum()}
