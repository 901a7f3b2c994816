"""The hierarchical normal model declared in PyMC, and the choice between its samplers."""

import numpy as np

from ppl_sim.estimators.hierarchical import ModelDraws, ModelSampler, Shape, collapsed, gibbs
from ppl_sim.estimators.sample import Sample
from ppl_sim.posterior.samplers import whole_chains


def _nuts(sample: Sample, shape: Shape, rng: np.random.Generator) -> ModelDraws:
    """The model in PyMC. Integrating out mu and scaling beta remove its two funnels."""
    import pymc as pm

    freedom = sample.size - sample.draws
    noise = np.sqrt(sample.squares.sum() / freedom)
    middle = sample.means.mean()
    means = (sample.means - middle) / noise
    with pm.Model():
        tau = pm.math.exp(pm.Flat("log_tau"))
        sigma = pm.HalfFlat("sigma", initval=np.sqrt(means.var() + 1 / sample.size))
        sd = pm.math.sqrt(sigma**2 + tau**2 / sample.counts)
        unit = (sd**-2).sum() ** -0.5
        beta = pm.Deterministic("beta", unit * pm.Flat("scaled_beta"))
        pm.Potential("flat_on_beta", pm.math.log(unit))
        pm.Normal("means", beta, sd, observed=means)
        pm.Gamma("mean_square", alpha=freedom / 2, beta=freedom / (2 * tau**2), observed=1.0)
        tree = whole_chains(
            pm.sample,
            ["log_tau", "sigma", "scaled_beta"],
            draws=shape[1],
            chains=shape[0],
            target_accept=0.95,
            random_seed=rng,
            quiet=True,
            compute_convergence_checks=False,
        )
    found = tree["posterior"].to_dataset()
    return (
        middle + noise * found["beta"].values,
        (noise * found["sigma"].values) ** 2,
        noise**2 * np.exp(2 * found["log_tau"].values),
    )


SAMPLERS: dict[str, ModelSampler] = {"collapsed": collapsed, "gibbs": gibbs, "nuts": _nuts}
