"""Posteriors in closed form. To add a rule, write it and list it in ``RULES``.

A wrong match would be a silent wrong answer, so a rule declines whatever it does not fully
recognise, and the block is sampled.
"""

from collections.abc import Callable

import numpy as np
from pytensor.tensor.random import basic

from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.conjugate import normal, proportions, rates
from ppl_sim.posterior.conjugate.solution import Likelihood, NoMatch, Solution, require

RULES: dict[type, Callable[[Likelihood], Solution]] = {
    basic.ExponentialRV: rates.exponential,
    basic.GammaRV: rates.gamma,
    basic.PoissonRV: rates.poisson,
    basic.BernoulliRV: proportions.bernoulli,
    basic.BinomialRV: proportions.binomial,
    basic.CategoricalRV: proportions.categorical,
    basic.MultinomialRV: proportions.multinomial,
    basic.NormalRV: normal.normal,
    basic.LogNormalRV: normal.lognormal,
}


def solve(block: Block) -> Solution | None:
    """The block's posterior, if it has a closed form."""
    if len(block.observed) != 1 or block.potentials or block.constrained:
        return None
    (observed,) = block.observed
    if (rule := RULES.get(type(observed.owner.op))) is None:
        return None
    try:
        data = block.data(observed).astype(float)
        require(data.size > 0, np.isfinite(data))
        solution = rule(Likelihood(observed.name, data, observed.owner.inputs[2:], block.free))
        require(set(solution.variables) == set(block.free))
    except NoMatch:
        return None
    return solution
