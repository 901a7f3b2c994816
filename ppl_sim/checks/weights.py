"""Whether importance weights can be trusted (Vehtari et al. 2024)."""

import numpy as np

from ppl_sim.core.check import Check, Status
from ppl_sim.estimators.sample import Array
from ppl_sim.estimators.tails import pareto_k

_MAX_K = 0.7
_HARMLESS = 10  # a largest weight of at most this many times the mean, whatever the tail's shape
_LEAST_SHARE = 0.1
_REMEDY = 'Use proposal="t" if this was another, or else method="auto"'


def weight_checks(log_weights: Array, where: str = "") -> list[Check]:
    weights = np.exp(log_weights - log_weights.max())
    k, size = pareto_k(weights), float(weights.sum() ** 2 / np.sum(weights**2))
    light = bool(k <= _MAX_K or weights.max() <= _HARMLESS * weights.mean())
    tail = f"The proposal's weights{where} have a Pareto k of {k:.2f}"
    if not light:
        tail = (
            f"{tail}, above {_MAX_K}"
            if k > _MAX_K
            else f"A few of the proposal's weights{where} outweigh the rest"
        ) + (
            ": it misses part of the posterior, so estimates may be biased and their intervals "
            f"too narrow. {_REMEDY}"
        )
    enough = size >= _LEAST_SHARE * len(weights)
    said = f"The {len(weights):,} weighted draws{where} are worth {size:,.0f} equal ones"
    if not enough:
        said += f", so most runs are wasted. {_REMEDY}"
    return [
        Check("pareto_k", "", "", Status.of(light), k, tail + "."),
        Check("importance_ess", "", "", Status.of(enough), size, said + "."),
    ]
