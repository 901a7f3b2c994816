"""The fit step."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.checks.weights import weight_checks
from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.groups import SAMPLE_DIMS, STAND_INS
from ppl_sim.core.memory import shortage
from ppl_sim.core.options import (
    Seed,
    Step,
    check_choice,
    check_count,
    check_draws,
    generator,
    resolve_seed,
)
from ppl_sim.core.record import FitRecord
from ppl_sim.errors import PplSimError, listing, plural, warn
from ppl_sim.estimators.sample import resampled
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model
from ppl_sim.inputs.study_models import (
    Part,
    check_parameters_share_a_tree,
    check_randomness_is_named,
    models_in,
    parts_of,
)
from ppl_sim.posterior.averaging import average
from ppl_sim.posterior.blocks import joined, split
from ppl_sim.posterior.data_checks import check_data
from ppl_sim.posterior.extra_groups import (
    add_extra_groups,
    add_log_density,
    asked_of_sampler,
    checked_groups,
)
from ppl_sim.posterior.fitted import Fitted, gather
from ppl_sim.posterior.proposals import PROPOSALS
from ppl_sim.posterior.routes import METHODS, FitOptions
from ppl_sim.posterior.salvage import attempted
from ppl_sim.posterior.samplers import interruptible


def fit(
    model: Any,
    *,
    method: str = "auto",
    draws: int = 4000,
    chains: int = 4,
    min_ess: int | None = None,
    proposal: str | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    extra_groups: str | Sequence[str] | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataTree:
    """Draw from the posterior of a model's parameters. docs/posterior.md compares the methods.

    Parameters
    ----------
    model : pymc.Model, Candidates, or a list of these
        The models in a list are independent.
    method : str, default "auto"
        "auto" splits the model into independent blocks, draws exactly from those with a closed
        form or no data, and samples the rest. "exact" insists on closed forms. "nuts",
        "importance" and "independence" sample every block that has data. "mle", "bootstrap" and
        "delta" are the frequentist baselines, which use no priors.
    draws : int, default 4000
        In all chains together; rounded up to a multiple of ``chains``.
    chains : int, default 4
    min_ess : int, optional
        Run Markov chains long enough for this effective sample size, and thin them to ``draws``.
    proposal : {"t", "normal", "prior"}, optional
        For "importance" and "independence". By default "t".
    sample_kwargs : mapping, optional
        Passed to ``pymc.sample``, as in ``{"target_accept": 0.99}``.
    extra_groups : str or list of str, optional
        Groups for ArviZ's LOO, predictive checks and prior plots: "all", or some of
        "log_likelihood", "log_prior", "prior", "prior_predictive" and "posterior_predictive".
    random_seed : int or Generator, optional
        By default one is chosen and recorded in the tree.
    progressbar : bool, default True
        Whether ``pymc.sample`` logs its steps and, in a terminal or notebook, shows its bar.

    Returns
    -------
    DataTree
        An ArviZ tree. ``attrs["method"]`` names the route taken, or is "mixed".

    Examples
    --------
    >>> import pymc as pm, ppl_sim as ps
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 1, 1)
    ...     _ = pm.Exponential("gap", rate, observed=[0.3, 1.2, 0.1, 0.4])
    >>> tree = ps.fit(model, random_seed=0)
    >>> print(tree.attrs["method"], f"{tree['posterior']['rate'].mean():.1f}")
    exact 1.7
    """
    parts, seed = parts_of(model), resolve_seed(random_seed)
    sample_kwargs, asked = asked_of_sampler(sample_kwargs)
    options = fit_options(method, draws, chains, min_ess, proposal, sample_kwargs, progressbar)
    extra = checked_groups([*checked_groups(extra_groups, options.kind), *asked], options.kind)
    check_randomness_is_named(parts)
    rivals = [part for part in parts if isinstance(part, Candidates)]
    if rivals and options.kind.frequentist:
        raise PplSimError(
            f'method="{method}" uses no priors, so it cannot weigh Candidates. Choose one family '
            f'for {rivals[0].name}, or use method="auto".'
        )
    check_parameters_share_a_tree(parts)
    _check_memory(parts, options.size)
    plain = [part for part in parts if not isinstance(part, Candidates)]
    with interruptible():  # compilers can lose a Ctrl-C too
        fits = [_fit_model(joined(plain), options, generator(seed, Step.FIT))] if plain else []
        for i, part in enumerate(rivals):
            fits.append(average(part, options, generator(seed, Step.FIT, 2**20, i)))

    groups, checks = _merged(fits), [check for one in fits for check in one.checks]
    if weighted := [one.log_weights for one in fits if one.log_weights is not None]:
        logs = np.sum(weighted, axis=0)
        groups |= _weighted_groups(groups["posterior"], logs, generator(seed, Step.FIT, 2**21))
        checks = attempted("pareto_k", "The proposal", lambda: weight_checks(logs)) + checks
    tree = xr.DataTree.from_dict(groups)
    routes = {route for one in fits for route in one.routes}
    tree.attrs["method"] = "mixed" if len(routes) > 1 else next(iter(routes)).name
    FitRecord(
        random_seed=seed,
        method=method,
        proposal=proposal,
        inputs={name: entry for one in fits for name, entry in one.inputs.items()},
        independent=all(route.independent for route in routes),
        model_weights=[row for one in fits for row in one.model_weights],
        checks=checks,
    ).write(tree)
    if not options.kind.frequentist:
        add_log_density(tree, parts)
        add_extra_groups(tree, parts, extra, seed)
    warn_of_failures(checks)
    return tree


def fit_options(
    method: str,
    draws: int,
    chains: int = 4,
    min_ess: int | None = None,
    proposal: str | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    progressbar: bool = False,
) -> FitOptions:
    check_choice("method", method, METHODS)
    if proposal is not None and method not in ("importance", "independence"):
        raise PplSimError('proposal= is for method="importance" or "independence". Add one.')
    if own := {"draws", "chains", "random_seed", "model"} & set(sample_kwargs or {}):
        raise PplSimError(f"{min(own)} is set by ps.fit. Take it out of sample_kwargs.")
    proposal = check_choice("proposal", proposal or "t", PROPOSALS)
    chains = check_count("chains", chains)
    min_ess = None if min_ess is None else check_count("min_ess", min_ess)
    length = math.ceil(max(check_draws(draws), min_ess or 0) / chains)
    return FitOptions(method, chains, length, min_ess, proposal, sample_kwargs or {}, progressbar)


def _check_memory(parts: list[Part], draws: int) -> None:
    """A length that is known only when the graph is run counts as 1."""
    variables = [v for one in models_in(parts) for v in one.free_RVs]
    numbers = sum(math.prod(length or 1 for length in v.type.shape) for v in variables)
    if lack := shortage(2 * (size := 8 * draws * numbers)):
        raise PplSimError(
            f"{plural(draws, 'draw')} of {plural(numbers, 'number')} would take {size / 1e9:,.1f} "
            f"GB of memory, and as much again to assemble; {lack}. Use fewer draws."
        )


def _fit_model(model: Model, options: FitOptions, rng: np.random.Generator) -> Fitted:
    blocks = [block for block in split(model) if block.free]
    fitted = gather(model, METHODS[options.method](blocks, options, rng), options, rng)
    free = [variable.name for variable in model.free_RVs if variable.name in fitted.draws]
    if bad := [name for name in free if not np.isfinite(fitted.draws[name]).all()]:
        warn(f"Some draws of {listing(bad)} are infinite or NaN. Give narrower priors.")
    fitted.checks.extend(check_data(model, fitted, rng))
    return fitted


def _merged(fits: Sequence[Fitted]) -> dict[str, xr.Dataset]:
    parts: dict[str, list[xr.Dataset]] = {}
    for one in fits:
        for name, group in {"posterior": one.draws, **one.groups}.items():
            parts.setdefault(name, []).append(group)
    return {
        name: xr.merge(groups, compat="override", join="outer") if len(groups) > 1 else groups[0]
        for name, groups in parts.items()
    }


def _weighted_groups(
    proposals: xr.Dataset, logs: Array, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The weighted proposals go to the simulator, and a resample of them to ArviZ.

    The resample is systematic, so repeats lie side by side and count against ArviZ's effective
    sample size as they should.
    """
    shape = proposals.sizes["chain"], proposals.sizes["draw"]
    picked = resampled(special.softmax(logs), rng.random()).reshape(shape)
    resample = {
        name: variable.values.reshape(len(logs), *variable.shape[2:])[picked]
        for name, variable in proposals.data_vars.items()
    }
    return {
        "posterior": proposals.copy(data=resample),
        STAND_INS: proposals.assign_coords(log_weight=(SAMPLE_DIMS, logs.reshape(shape))),
    }
