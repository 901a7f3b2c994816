"""The default sampler of the hierarchical model, beside the model as one would write it in PyMC.

Run from the top of the project:  python -m analysis.benchmark_random_effects
"""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

import ppl_sim as ps
from analysis.cases import Array
from analysis.measuring import print_table, side_by_side, timed

NAMES = ["grand_mean", "parametric_variance", "stochastic_variance"]


def runs(draws: int) -> Array:
    rng = np.random.default_rng(0)
    return rng.normal(0, 0.1, (draws, 1)) + rng.normal(0, 1, (draws, 10))


def by_hand(y: Array, centred: bool) -> xr.DataTree:
    with pm.Model():
        beta = pm.Flat("grand_mean")
        sigma, tau = pm.HalfFlat("sigma"), pm.math.exp(pm.Flat("log_tau"))
        if centred:
            mu = pm.Normal("mu", beta, sigma, shape=len(y))
        else:
            mu = beta + sigma * pm.Normal("z", shape=len(y))
        pm.Normal("y", mu[:, None], tau, observed=y)
        pm.Deterministic("parametric_variance", sigma**2)
        pm.Deterministic("stochastic_variance", tau**2)
        return pm.sample(chains=4, random_seed=0, quiet=True, compute_convergence_checks=False)


def main() -> None:
    warnings.simplefilter("ignore", ps.PplSimWarning)
    y = runs(1000)
    samplers = {
        "collapsed (default)": lambda: ps.random_effects(y, random_seed=0),
        "gibbs": lambda: ps.random_effects(y, sampler="gibbs", random_seed=0),
        "nuts": lambda: ps.random_effects(y, sampler="nuts", random_seed=0),
        "by hand in PyMC, plain": lambda: by_hand(y, centred=True),
        "by hand in PyMC, non-centred": lambda: by_hand(y, centred=False),
    }
    found = {}
    for name, sampler in samplers.items():
        sampler()  # so that no time below includes a cold compile
        seconds, tree = timed(sampler)
        found[name] = (
            seconds,
            float(az.ess(tree, var_names=NAMES).to_dataset().to_dataarray().min()),
        )
    best = found["collapsed (default)"][1] / found["collapsed (default)"][0]
    print_table(
        "1000 x 10, sigma / tau = 0.1, 4 chains of 1000",
        ["Sampler", "Seconds", "Smallest ESS", "Default's ESS per second over this one's"],
        (
            [name, f"{s:.3g}", f"{ess:,.0f}", f"{best * s / ess:,.0f}"]
            for name, (s, ess) in found.items()
        ),
    )
    large = runs(100_000)
    (seconds,) = side_by_side(lambda: ps.random_effects(large, random_seed=0))
    print(f"\nThe default sampler at 100,000 x 10: {seconds:.3f} s")


if __name__ == "__main__":
    main()
