"""A gamma prior on the rate of exponential, gamma or Poisson data."""

from typing import Any

import numpy as np
from scipy import special

from ppl_sim.inputs.graph import Variable
from ppl_sim.posterior.conjugate.kernel import GammaKernel
from ppl_sim.posterior.conjugate.solution import Likelihood, Solution, require
from ppl_sim.posterior.conjugate.terms import constant, spread, term_of


def exponential(likelihood: Likelihood) -> Solution:
    return _waiting_times(likelihood, 1.0, likelihood.parameters[0])


def gamma(likelihood: Likelihood) -> Solution:
    shape, scale = likelihood.parameters
    return _waiting_times(likelihood, constant(shape), scale)


def _waiting_times(likelihood: Likelihood, shape: Any, scale: Variable) -> Solution:
    x, rate = likelihood.data, term_of(scale, likelihood.free).raised(-1)
    shape = spread(shape, x.shape)
    require(rate.factor == 1, shape > 0, (x > 0) | ((x == 0) & (shape == 1)))
    prior = GammaKernel.of(rate)
    rest = np.sum(special.xlogy(shape - 1, x) - special.gammaln(shape))
    return _solution(likelihood, prior, shape, x, rest, prior.a.sum() / shape.mean())


def poisson(likelihood: Likelihood) -> Solution:
    x, mean = likelihood.data, term_of(likelihood.parameters[0], likelihood.free)
    exposure = spread(mean.factor, x.shape)
    require(x >= 0, (exposure > 0) | ((exposure == 0) & (x == 0)), exposure.any())
    prior = GammaKernel.of(mean)
    rest = np.sum(special.xlogy(x, exposure) - special.gammaln(x + 1))
    return _solution(likelihood, prior, x, exposure, rest, prior.b.sum() / exposure.mean())


def _solution(
    likelihood: Likelihood,
    prior: GammaKernel,
    power: Any,
    decay: Any,
    rest: float,
    prior_size: float,
) -> Solution:
    """Each observation's log likelihood is power log q - decay q, and all have ``rest`` besides."""
    posterior = prior.updated(likelihood, *prior.term.totals(likelihood.data, power, decay))
    return Solution(
        [prior.term.variable],
        lambda size, rng: [posterior.variable_at(posterior.draw_logs(size, rng))],
        rest + posterior.log_integral - prior.log_integral,
        likelihood.data.size,
        prior_size,
    )
