"""Whether MCMC has converged, by ArviZ's diagnostics and the limits of Vehtari et al. (2021)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from ppl_sim.core.check import Check, Status
from ppl_sim.errors import plural

MAX_RHAT = 1.01
MIN_ESS = 400
_MIN_LENGTH = 4  # ArviZ computes nothing for shorter chains
# Attributes of a supplied posterior whose longer chains were thinned to the length of the shortest.
THINNED, ALL_DIVERGENCES = "ppl_sim_thinned", "ppl_sim_divergences"


def convergence_checks(
    tree: xr.DataTree,
    *,
    longer: str = "Sample longer chains (draws= in ps.fit)",
    diverged: str = "",
    supplied: bool = False,
) -> list[Check]:
    """R-hat, effective sample size and divergences, as far as the tree allows.

    The remedies for ``supplied`` draws lie with the sampler that made them.
    """
    posterior = tree["posterior"].to_dataset()
    target = 'in ps.fit or ps.run: sample_kwargs={"target_accept": 0.99}'
    if supplied:
        longer, target = "Sample longer chains", "adapt_delta, in Stan"
    checks, length = [], posterior.sizes["draw"]
    thinned = f"The chains were thinned to the {plural(length, 'draw')} of the shortest"
    if THINNED in posterior.attrs:
        longer = (
            f"{thinned} for this check. Leave out one that was cut short, or sample longer chains"
        )
        if length < _MIN_LENGTH:
            message = f"{thinned}, too few for R-hat or an effective sample size. Leave it out."
            checks.append(Check("ess", "", "", Status.FAILED, float(length), message))
    rhat, name = (
        _worst(posterior, array_stats.rhat) if posterior.sizes["chain"] > 1 else (np.nan, "")
    )
    if name:
        message = f"The largest R-hat is {rhat:.3f}, for {name}"
        if rhat > MAX_RHAT:
            message += (
                f", above {MAX_RHAT}: the chains disagree, so the draws may not be from the "
                f"posterior. {longer}; if it stays high, look for separate modes or parameters "
                "that the data cannot tell apart"
            )
        checks.append(Check("rhat", "", "", Status.of(rhat <= MAX_RHAT), rhat, message + "."))

    ess, name = least_ess(posterior)
    if name:
        message = f"The smallest effective sample size is {ess:,.0f}, for {name}"
        if ess < MIN_ESS:
            message += f", below {MIN_ESS}: too few to trust the tails of its posterior. {longer}"
        checks.append(Check("ess", "", "", Status.of(ess >= MIN_ESS), ess, message + "."))

    if "sample_stats" in tree.children and "diverging" in tree["sample_stats"].data_vars:
        statistics = tree["sample_stats"]
        count = int(statistics.attrs.get(ALL_DIVERGENCES, statistics["diverging"].sum()))
        message = f"The sampler had {plural(count, 'divergence')}"
        if count:
            remedy = diverged or f"Raise target_accept ({target}), or reparameterise the model"
            message += f", so it may have missed part of the posterior. {remedy}"
        checks.append(
            Check("divergences", "", "", Status.of(count == 0), float(count), message + ".")
        )
    return checks


def least_ess(posterior: xr.Dataset) -> tuple[float, str]:
    """The smallest bulk or tail effective sample size, and whose it is."""

    def negative_ess(values: Any) -> Any:
        tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
        return -np.fmin(array_stats.ess(values, method="bulk"), tail)

    value, name = _worst(posterior, negative_ess)
    return -value, name


def _worst(posterior: xr.Dataset, measure: Callable[[Any], Any]) -> tuple[float, str]:
    """The largest value of a measure over the numbers that vary."""
    worst = -np.inf, ""
    for name, variable in posterior.data_vars.items():
        if variable.dtype.kind not in "biuf" or variable.sizes.get("draw", 0) < _MIN_LENGTH:
            continue
        values = variable.transpose(..., "chain", "draw").values.astype(float)
        values = values.reshape(-1, *values.shape[-2:])
        values = values[np.isfinite(values).all(axis=(1, 2))]
        values = values[np.ptp(values, axis=(1, 2)) > 0]
        if len(values):
            with np.errstate(all="ignore"):
                found = np.nan_to_num(measure(values), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
            if found.max() > worst[0]:
                worst = float(found.max()), str(name)
    return worst
