"""How much a sampled block's data and prior tell, in observations. Closed forms know their own."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from ppl_sim.graph import Array, draw_forward, is_constant, value_of
from ppl_sim.posterior.blocks import Block

_PRIOR_DRAWS = 500
_MOST_COLUMNS = 200


def count_observations(block: Block) -> float:
    """Trials, for data that are tallies; rows, for data that are vectors."""
    count = 0.0
    for variable in block.observed:
        op, data = variable.owner.op, block.data(variable)
        name = getattr(op, "name", "") or ""
        if name.endswith("multinomial"):
            count += data.sum()
        elif name in ("binomial", "beta_binomial") and is_constant(variable.owner.inputs[2]):
            count += np.broadcast_to(value_of(variable.owner.inputs[2]), data.shape).sum()
        else:
            count += np.prod(data.shape[: data.ndim - (getattr(op, "ndim_supp", 0) or 0)])
    return float(count)


def prior_odds(block: Block, draws: Mapping[str, Array], log_weights: Array | None) -> float:
    """Roughly the prior's information over the data's; 0 for a prior that cannot be drawn from.

    On the scale that makes a parameter's prior standard normal, its posterior variance is the
    prior's part of the information. The median over the parameters is taken.
    """
    if block.improper or block.constrained:
        return 0.0
    try:
        priors = draw_forward(block.free, _PRIOR_DRAWS, np.random.default_rng(0))
    except (ValueError, NotImplementedError):
        return 0.0
    weights = None if log_weights is None else special.softmax(log_weights)
    scores = special.ndtri((np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS)
    variances = []
    for variable, prior in zip(block.free, priors, strict=True):
        columns = (x.reshape(len(x), -1).T[:_MOST_COLUMNS] for x in (prior, draws[variable.name]))
        for before, after in zip(*columns, strict=True):
            z = np.interp(after, np.sort(before), scores)
            variances.append(np.average((z - np.average(z, weights=weights)) ** 2, weights=weights))
    part = min(float(np.median(variances)), 0.99)
    return part / (1 - part)
