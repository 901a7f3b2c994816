"""Posteriors in closed form. To add a rule, write it and list it in ``RULES``.

A wrong match would be a silent wrong answer, so a rule declines whatever it does not fully
recognise, and the block is sampled.
"""

from collections.abc import Callable

import numpy as np
from pytensor.tensor.elemwise import DimShuffle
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
    if len(block.observed) != 1 or block.potentials or block.constrained or block.ignored:
        return None
    block = block.plain
    (observed,) = block.observed
    node, data = observed.owner, block.data(observed)
    if isinstance(node.op, DimShuffle) and node.op.is_transpose:  # by the dims of pymc.dims
        node, data = node.inputs[0].owner, data.transpose(np.argsort(node.op.shuffle))
    if (rule := RULES.get(type(node.op))) is None:
        return None
    try:
        data = data.astype(float)
        require(data.size > 0, np.isfinite(data))
        solution = rule(Likelihood(observed.name, data, node.inputs[2:], block.free))
        require(set(solution.variables) == set(block.free))
    except NoMatch:
        return None
    return solution
