"""Whether importance weights can be trusted (Vehtari et al. 2024), and whether any were missed."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from ppl_sim.core.check import Check, Status
from ppl_sim.core.groups import LOG_WEIGHT
from ppl_sim.errors import PplSimError, plural
from ppl_sim.estimators.sample import Array
from ppl_sim.estimators.tails import pareto_k

_MAX_K = 0.7
_HARMLESS = 10  # a largest weight of at most this many times the mean, whatever the tail's shape
_LEAST_SHARE = 0.1
_SUM_TOLERANCE = 1e-4  # of weights that summed to 1 before a file rounded them
_WEIGHT_NAME = re.compile(
    r"(importance|imp|is|psis|sample|sampling|posterior|post|particle|draw|abc|smc|norm"
    r"|(un)?normali[sz]ed|raw|log|ln)*(weights?|wts?|wgts?)|(log|ln)w|lw"
)


class WeightSource(NamedTuple):
    """Where weights came from, which decides what can be done about poor ones."""

    whose: str
    tail_remedy: str
    size_remedy: str


_REFIT = 'Use proposal="t" if this was another, or else method="auto"'
PROPOSAL = WeightSource("proposal's", _REFIT, _REFIT)
SUPPLIED = WeightSource(
    "supplied",
    "Take the draws from a distribution that is closer to the posterior and has heavier tails, or "
    "sample it by MCMC; resampling these draws would only hide the fault",
    "Simulate more draws, or take them from a distribution that is closer to the posterior",
)


def check_log_weights(values: Array) -> None:
    """Refuse what cannot be the logarithms of weights."""
    if values.dtype.kind not in "iuf":
        problem = "does not hold numbers"
    elif bad := int(np.sum(~(values < np.inf))):
        problem = f"is missing or +inf in {plural(bad, 'draw')}"
    elif not np.isfinite(values).any():
        problem = "is -inf in every draw"
    else:
        return
    raise PplSimError(
        f"{LOG_WEIGHT} {problem}. Give the logarithm of each draw's weight, with -inf for a weight "
        "of 0; or rename it, if it is something else."
    )


def weight_checks(
    log_weights: Array, where: str = "", source: WeightSource = PROPOSAL
) -> list[Check]:
    weights = np.exp(log_weights - log_weights.max())
    k, size = pareto_k(weights), float(weights.sum() ** 2 / np.sum(weights**2))
    light = bool(k <= _MAX_K or weights.max() <= _HARMLESS * weights.mean())
    named = f"{source.whose} weights{where}"
    tail = f"The {named} have a Pareto k of {k:.2f}"
    if not light:
        tail = (
            f"{tail}, above {_MAX_K}" if k > _MAX_K else f"A few of the {named} outweigh the rest"
        ) + (
            ": the draws miss part of the posterior, so estimates may be biased and their "
            f"intervals too narrow. {source.tail_remedy}"
        )
    elif np.isnan(k):
        tail = f"None of the {named} is over {_HARMLESS} times their mean"
    enough = size >= _LEAST_SHARE * len(weights)
    said = f"The {len(weights):,} weighted draws{where} are worth {size:,.0f} equal ones"
    if not enough:
        said += f", so most runs are wasted. {source.size_remedy}"
    return [
        Check("pareto_k", "", "", Status.of(light), k, tail + "."),
        Check("importance_ess", "", "", Status.of(enough), size, said + "."),
    ]


def weightless_check(scenario: str, output: str, name: str, source: WeightSource) -> Check:
    message = (
        f"{name} has no estimates, because its weighted draws are worth fewer than two. "
        f"{source.tail_remedy}."
    )
    return Check("draws", scenario, output, Status.FAILED, 1.0, message, "weights")


def is_weight_name(name: str) -> bool:
    return bool(_WEIGHT_NAME.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def unused_weight_checks(columns: Mapping[str, Array], taken: Collection[str] = ()) -> list[Check]:
    """A failed check for each column, of one number for each draw, that looks like weights.

    They are not used, since ``weight`` may as well be a parameter. One that is ``taken`` for a
    parameter is suspected only if it is normalised.
    """
    checks = []
    for name, values in columns.items():
        named = is_weight_name(name)
        if not (named or name.lower() == "w") or values.dtype.kind not in "iuf":
            continue
        values = values[~np.isnan(values)]
        if len(np.unique(values)) < 2:
            continue
        logs = bool(re.search("log|ln|^lw", name.lower()))
        if not logs and values.min() < 0:
            continue
        total = np.exp(min(special.logsumexp(values), 1)) if logs else values.sum()
        if abs(total - 1) < _SUM_TOLERANCE or (named and name not in taken):
            message = (
                f"{name!r} looks like weights, but the draws were not weighted by it. If it is, "
                f"give {'it' if logs else 'its logarithm'} beside the parameters, under the name "
                f"{LOG_WEIGHT}; if not, rename it or leave it out."
            )
            checks.append(Check("unused_weights", "", "", Status.FAILED, 1.0, message))
    return checks
