"""Bayesian model averaging over candidates (Muñoz 2003, section 4)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.core.check import Check, Status
from ppl_sim.core.groups import INFORMATION, SAMPLE_DIMS, family_variable, variable_name
from ppl_sim.core.record import CandidateRecord, InputRecord
from ppl_sim.errors import PplSimError
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array
from ppl_sim.posterior.data_checks import check_data
from ppl_sim.posterior.evidence import Evidence, weigh
from ppl_sim.posterior.fitted import Fitted, gather
from ppl_sim.posterior.routes import EXACT, FitOptions, Route
from ppl_sim.posterior.salvage import salvaging

_MOST_ERROR = 0.1  # in a log evidence


def average(candidates: Candidates, options: FitOptions, rng: np.random.Generator) -> Fitted:
    fits, evidence = {}, {}
    for name, model in candidates.models.items():
        try:
            found, evidence[name] = weigh(model, options, rng.spawn(1)[0])
        except PplSimError as error:
            raise PplSimError(f"In the candidate {name!r}: {error}") from error
        fits[name] = gather(model, found, options, rng)
    with np.errstate(divide="ignore"):
        logs = np.log(list(candidates.prior.values())) + [e.log for e in evidence.values()]
    if not np.isfinite(logs.max()):
        raise PplSimError(
            f"No candidate can produce the data of {candidates.name}. Add one that can."
        )
    weights = special.softmax(logs)
    chosen = rng.choice(len(fits), (options.chains, options.length), p=weights)

    best = list(fits)[weights.argmax()]
    checks = [_evidence_check(candidates.name, evidence, weights)]
    for name, fit in fits.items():
        checks += [c._replace(message=f"Candidate {name}: {c.message}") for c in fit.checks]
    checks += check_data(candidates.models[best], fits[best], rng)

    groups = {n: group for n, group in fits[best].groups.items() if "draw" not in group.dims}
    informed = [x for name, x in fits[best].groups.items() if name.startswith(f"{INFORMATION}/")]
    if informed and len(fits[best].inputs) == 1:  # it holds at the draws of that candidate
        own = informed[0]["position"].where((chosen == weights.argmax())[..., None])
        groups[f"{INFORMATION}/{variable_name(candidates.name)}"] = (
            informed[0].assign(position=own).assign_attrs(label=candidates.name)
        )
    if all(fit.log_weights is None for fit in fits.values()):  # weighted ones are no posterior
        folder = f"candidates/{variable_name(candidates.name)}"
        groups |= {f"{folder}/{variable_name(name)}": fit.draws for name, fit in fits.items()}
    rows = [
        CandidateRecord(
            input=candidates.name,
            model=name,
            prior=candidates.prior[name],
            log_evidence=evidence[name].log,
            log_evidence_se=evidence[name].error,
            weight=weight,
        )
        for name, weight in zip(fits, weights, strict=True)
    ]
    draws = mixed([fit.draws for fit in fits.values()], chosen, candidates)
    routes = {route for fit in fits.values() for route in fit.routes} or {EXACT}
    inputs = {candidates.name: _record(list(fits.values()), fits[best], candidates, routes)}
    log_weights = _log_weights(list(fits.values()), chosen)
    return Fitted(draws, log_weights, inputs, routes, checks, groups, rows)


def mixed(groups: Sequence[xr.Dataset], chosen: Array, candidates: Candidates) -> xr.Dataset:
    """Each variable at the chosen candidate, and NaN where that one has no such variable."""
    whole = xr.Dataset(coords={dim: groups[0][dim] for dim in SAMPLE_DIMS}, attrs=groups[0].attrs)
    for name in dict.fromkeys(name for group in groups for name in group.data_vars):
        owners = {index: group[name] for index, group in enumerate(groups) if name in group}
        with salvaging(f"{name} is left out of the posterior"):
            found = _at_chosen(owners, chosen, in_all=len(owners) == len(groups))
            whole = whole.merge(found, compat="override", join="outer")
    labels = {"input": candidates.name, "candidates": list(candidates.models)}
    whole[family_variable(candidates.name)] = SAMPLE_DIMS, chosen, labels
    return whole


def _at_chosen(owners: dict[int, xr.DataArray], chosen: Array, *, in_all: bool) -> xr.DataArray:
    first = next(iter(owners.values()))
    if any(variable.shape != first.shape for variable in owners.values()):
        raise ValueError("its shape differs between the candidates")
    values = np.full(first.shape, np.nan)
    for index, variable in owners.items():
        values[chosen == index] = variable.values[chosen == index]
    if in_all:
        values = values.astype(np.result_type(*(v.dtype for v in owners.values())))
    return first.copy(data=values)


def _log_weights(fits: Sequence[Fitted], chosen: Array) -> Array | None:
    if all(fit.log_weights is None for fit in fits):
        return None
    logs = [np.zeros(chosen.size) if fit.log_weights is None else fit.log_weights for fit in fits]
    return np.array(logs)[chosen.ravel(), np.arange(chosen.size)]


def _record(
    fits: Sequence[Fitted], best: Fitted, candidates: Candidates, routes: set[Route]
) -> InputRecord:
    blocks = [block for fit in fits for block in fit.inputs.values()]
    family = family_variable(candidates.name)
    parameters = list(dict.fromkeys([family, *(n for b in blocks for n in b.parameters)]))
    return InputRecord(
        route=" and ".join(sorted(route.name for route in routes)),
        observed=[x.name for x in next(iter(candidates.models.values())).observed_RVs],
        parameters=parameters,
        derived=list(dict.fromkeys(n for b in blocks for n in b.derived if n not in parameters)),
        observations=sum(block.observations for block in best.inputs.values()),
        prior_observations=sum(block.prior_observations for block in best.inputs.values()),
        observation=", or ".join(x.observation for x in best.inputs.values() if x.observation),
        obstacle=max((block.obstacle for block in best.inputs.values()), default=""),
        doubt=max((block.doubt for block in best.inputs.values()), default=""),
        beyond_the_data=list(dict.fromkeys(n for b in blocks for n in b.beyond_the_data)),
    )


def _evidence_check(name: str, evidence: dict[str, Evidence], weights: Array) -> Check:
    """A candidate that would stay far behind even if its estimate were much too low is no worry."""
    errors = {
        candidate: found.error if weight * np.exp(10 * found.error) > 0.01 else 0.0
        for (candidate, found), weight in zip(evidence.items(), weights, strict=True)
    }
    worst = max(errors, key=errors.__getitem__)
    passed = errors[worst] <= _MOST_ERROR
    message = (
        f"The log evidence of the candidates for {name} is known to within {errors[worst]:.3f}"
    )
    if not passed:
        message += f", too roughly to trust their weights. Simplify {worst!r}, or leave it out"
    return Check("evidence", "", "", Status.of(passed), errors[worst], message + ".")
