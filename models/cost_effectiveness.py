"""Is a new drug worth its price? A Markov cohort model, with simulated data.

Patients are well, ill or dead, and move between those states once a year. The model follows the
shares of a cohort, so it has no randomness: all the doubt is about its inputs.
"""

import numpy as np
import pymc as pm

import ppl_sim as ps

YEARS, DISCOUNT, PER_QALY = 30, 0.035, 30_000
DEATH_IF_WELL = 0.02
data = np.random.default_rng(0)

with pm.Model() as model:
    falls_ill = pm.Beta("falls_ill", 1, 1)
    pm.Binomial("registry", 1200, falls_ill, observed=132)  # patient-years, and relapses in them
    log_risk_ratio = pm.Normal("log_risk_ratio", 0, 2)
    pm.Normal("trials", log_risk_ratio, 0.3, observed=data.normal(-0.4, 0.3, 4))
    dies_if_ill = pm.Beta("dies_if_ill", 1, 1)
    pm.Binomial("deaths", 400, dies_if_ill, observed=62)
    cost_if_ill = pm.Normal("cost_if_ill", 9000, 5000)
    pm.Normal("bills", cost_if_ill, 3000, observed=data.normal(8000, 3000, 40))
    quality_if_ill = pm.Normal("quality_if_ill", 0.6, 0.15)
    pm.Normal("survey", quality_if_ill, 0.2, observed=data.normal(0.55, 0.2, 25))

scenarios = {
    "usual care": {},
    "half dose": {"price": 2600, "potency": 0.55},
    "full dose": {"price": 4700, "potency": 1.0},
}
title = "Is the new drug worth its price?"
goals = {"net benefit": "max"}
units = {"net benefit": "£", "cost": "£", "QALYs": "years"}


@ps.deterministic
def simulator(
    falls_ill: float,
    log_risk_ratio: float,
    dies_if_ill: float,
    cost_if_ill: float,
    quality_if_ill: float,
    price: float = 0,
    potency: float = 0,
) -> dict[str, float]:
    """For one patient. The drug is taken, at its yearly price, for as long as they are well."""
    risk = falls_ill * np.exp(potency * log_risk_ratio)
    well, ill, cost, qalys = 1.0, 0.0, 0.0, 0.0
    for year in range(YEARS):
        weight = (1 + DISCOUNT) ** -year
        cost += weight * (well * price + ill * cost_if_ill)
        qalys += weight * (well * 0.85 + ill * quality_if_ill)
        well, ill = well * (1 - risk - DEATH_IF_WELL), ill * (1 - dies_if_ill) + well * risk
    return {"net benefit": PER_QALY * qalys - cost, "cost": cost, "QALYs": qalys}
