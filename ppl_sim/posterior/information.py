"""How much a sampled block's data and prior tell, in observations. Closed forms know their own."""

from collections.abc import Mapping

import numpy as np
from pymc.distributions.distribution import PartialObservedRV
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from ppl_sim.inputs.arrivals.likelihood import ArrivalsRV
from ppl_sim.inputs.graph import (
    Array,
    detached,
    draw_forward,
    drawn_at_once,
    interpreter,
    is_constant,
    parents,
    untransposed,
    value_of,
)
from ppl_sim.inputs.imputation import imputed_in
from ppl_sim.posterior.blocks import Block

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_VALUES = 500, 20_000, 10**6  # from the prior
_MOST_COLUMNS = 200


def count_observations(block: Block) -> float:
    """Trials, for data that are tallies; rows, for data that are vectors; days, for arrivals."""
    count = 0.0
    for named in block.plain.observed:
        variable = untransposed(named)
        op, data = variable.owner.op, block.plain.data(named)
        name = getattr(op, "name", "") or ""
        if isinstance(op, ArrivalsRV):
            count += len(data)
        elif name.endswith("multinomial"):
            count += data.sum()
        elif name in ("binomial", "beta_binomial") and is_constant(variable.owner.inputs[2]):
            count += (trials := value_of(variable.owner.inputs[2])).sum() * (
                data.size // max(trials.size, 1)
            )
        elif isinstance(op, PartialObservedRV):
            seen = ~value_of(variable.owner.inputs[1])
            count += seen.any(axis=tuple(range(-op.ndim_supp, 0))).sum()
        else:
            count += np.prod(data.shape[: data.ndim - (getattr(op, "ndim_supp", 0) or 0)])
    return float(count)


def prior_parts(
    block: Block, draws: Mapping[str, Array], log_weights: Array | None
) -> dict[str, float]:
    """Roughly the prior's part of what is known of each parameter; none if it cannot be drawn.

    That is the posterior variance, on the scale that makes the prior standard normal.
    """
    if block.improper or block.constrained:
        return {}
    imputed = imputed_in(block.source)  # these are data, of which the prior is no part
    size = _FEWEST_DRAWS
    if drawn_at_once(block.free):
        width = sum(draws[variable.name][0].size for variable in block.free)
        size = int(np.clip(_MOST_VALUES // max(width, 1), size, _MOST_DRAWS))
    try:
        priors = draw_forward(block.free, size, np.random.default_rng(0))
    except (ValueError, NotImplementedError):
        return {}
    weights = None if log_weights is None else special.softmax(log_weights)
    scores = special.ndtri((np.arange(size) + 0.5) / size)

    def variance(before: Array, after: Array) -> float:
        z = np.interp(after, np.sort(before), scores)
        return float(np.average((z - np.average(z, weights=weights)) ** 2, weights=weights))

    parts = {}
    for variable, prior in zip(block.free, priors, strict=True):
        if variable in imputed:
            continue
        columns = (x.reshape(len(x), -1).T[:_MOST_COLUMNS] for x in (prior, draws[variable.name]))
        parts[variable.name] = min(float(np.median(list(map(variance, *columns)))), 0.99)
    return parts


def beyond_the_data(block: Block, draws: Mapping[str, Array]) -> list[str]:
    """Parameters that no amount of the same data need pin down, such as a hierarchy's upper level.

    They are those that the likelihood does not take; or all, if it takes fewer different numbers
    than there are parameters behind them.
    """
    by_potentials = [v.name for v in parents(block.potentials, block.free)]
    has_potentials, block = bool(block.potentials), block.plain
    nodes = [untransposed(variable).owner for variable in block.observed]
    direct = set(parents([x for node in nodes for x in node.inputs], block.free))
    if not has_potentials and all(isinstance(node.op, RandomVariable) for node in nodes):
        given = [*direct, *block.observed]
        taken = [x for node in nodes for x in node.inputs[2:] if parents([x], direct)]
        point = [*(draws[v.name][0] for v in direct), *map(block.data, block.observed)]
        cores, graphs = detached(given, taken)
        found = interpreter(cores, graphs)(*map(np.asarray, point, (c.dtype for c in cores)))
        numbers = sum(len(np.unique(x)) for x in found)
        if numbers < sum(_freedom(draws[v.name]) for v in direct):
            return [variable.name for variable in block.free]
    return [v.name for v in block.free if v not in direct and v.name not in by_potentials]


def _freedom(draws: Array) -> int:
    """How many of a parameter's numbers can vary on their own, as all but one of a simplex can."""
    columns = draws.reshape(len(draws), -1)[: 2 * _MOST_COLUMNS, :_MOST_COLUMNS].astype(float)
    if columns.shape[1] == 1:
        return 1
    spread = columns.std(axis=0)
    standard = (columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return int(np.linalg.matrix_rank(standard, tol=1e-6))
