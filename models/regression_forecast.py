"""A forecast from a linear regression, Example 1 of Muñoz (2009), with simulated data.

Under these priors the prediction interval is the classical one, from Student's t.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

_rng = np.random.default_rng(0)
controls = np.column_stack([np.ones(20), _rng.uniform(-1, 1, (20, 2))])  # 1, price, advertising
sales = controls @ [50, -8, 5] + _rng.normal(0, 3, 20)

with pm.Model(coords={"term": ["intercept", "price", "advertising"]}) as model:
    beta = pm.Flat("beta", dims="term")
    sigma = pm.Deterministic("sigma", pm.math.exp(pm.Flat("log_sigma")))
    pm.Normal("past_sales", controls @ beta, sigma, observed=sales)


def simulator(
    beta: NDArray[np.float64],
    sigma: float,
    rng: np.random.Generator,
    price: float = -1.0,
    advertising: float = 1.5,
) -> dict[str, float]:
    return {"sales": rng.normal(float(beta @ [1, price, advertising]), sigma)}
