"""ArviZ's further groups, for draws that came by any route."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata

from ppl_sim.core.design import Kind
from ppl_sim.core.groups import LOG_DENSITY, SAMPLE_DIMS, STAND_INS
from ppl_sim.core.options import Step, check_choice, generator
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model, plain_model
from ppl_sim.inputs.likelihood import observed_in
from ppl_sim.inputs.study_models import Part, models_in
from ppl_sim.posterior.assembly import chains_of, data_groups, draws_group
from ppl_sim.posterior.averaging import mixed
from ppl_sim.posterior.blocks import Block, is_refittable, joined, split
from ppl_sim.posterior.log_densities import Member, Values, log_density_group, members, pointwise
from ppl_sim.posterior.prior import draw_prior
from ppl_sim.posterior.salvage import salvaging

EXTRA_GROUPS = "log_likelihood", "log_prior", "prior", "prior_predictive", "posterior_predictive"
_PRIOR_DRAWS = 1000


def checked_groups(extra_groups: Any, kind: Kind) -> list[str]:
    given = [] if extra_groups is None else extra_groups
    given = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = {check_choice("extra_groups", name, ("all", *EXTRA_GROUPS)) for name in given}
    if names and kind.frequentist:
        raise PplSimError(
            f'method="{kind.value}" gives no posterior, so it has none of these groups for '
            f'ArviZ: {listing(sorted(names))}. Use method="auto", or ask for none.'
        )
    return [name for name in EXTRA_GROUPS if names & {name, "all"}]


def asked_of_sampler(sample_kwargs: Mapping[str, Any] | None) -> tuple[dict[str, Any], list[str]]:
    """The keywords less their requests for log densities, and those groups.

    A sampler sees only some of the model, so it could not give them whole.
    """
    rest = dict(sample_kwargs or {})
    inner = dict(rest.get("idata_kwargs") or {})
    names = [name for name in EXTRA_GROUPS[:2] if inner.pop(name, False)]
    if names:
        rest["idata_kwargs"] = inner
    return {key: x for key, x in rest.items() if x or key != "idata_kwargs"}, names


def add_log_density(tree: xr.DataTree, parts: Sequence[Part]) -> None:
    if LOG_DENSITY not in tree.children and not any(map(is_refittable, models_in(list(parts)))):
        with salvaging("The sensitivity to the priors cannot be found"):
            draws = tree[STAND_INS if STAND_INS in tree.children else "posterior"]
            tree[LOG_DENSITY] = log_density_group(parts, draws.to_dataset())


def add_extra_groups(
    tree: xr.DataTree, parts: Sequence[Part], names: Collection[str], seed: int
) -> None:
    """Those that the tree does not have yet."""
    posterior = tree["posterior"].to_dataset()
    free = [v.name for model in models_in(list(parts)) for v in model.free_RVs]
    if names and (lacking := [name for name in free if name not in posterior]):
        raise PplSimError(
            f"The posterior lacks {listing(lacking)}, and extra_groups= needs all of the model's "
            "parameters. Supply those too, or leave it out."
        )
    wanted = {*names, *(["prior"] if "prior_predictive" in names else [])} - set(tree.children)
    for index, name in enumerate(EXTRA_GROUPS):
        if name not in wanted:
            continue
        rng = generator(seed, Step.FIT, 2**23, index)
        with salvaging(f"The tree lacks the group {name}"):
            if name == "prior":
                group = _prior(parts, rng)
            elif name == "prior_predictive":
                prior = tree["prior"].to_dataset() if "prior" in tree.children else xr.Dataset()
                group = _gathered(parts, prior, lambda x: _replicates(x, rng)) if prior else prior  # noqa: B023
            elif name == "posterior_predictive":
                group = _gathered(parts, posterior, lambda x: _replicates(x, rng))  # noqa: B023
            else:
                group = _gathered(parts, posterior, lambda x: _densities(x, name))  # noqa: B023
            if group:
                tree[name] = group
            elif not any(model.observed_RVs for model in models_in(list(parts))):
                warn(f"The tree has no group {name}, because the model has no data.")
    if names and "observed_data" not in tree.children:
        firsts = [next(models_in([part])) for part in parts]
        if observed := data_groups(joined(firsts)).get("observed_data"):
            tree["observed_data"] = observed


def _densities(member: Member, group: str) -> Values:
    found: Values = {}
    for block in split(member.model):
        variables = block.free if group == "log_prior" else block.observed
        if block.free and variables:
            values = pointwise(block, variables)(member.values)
            found |= {v.name: x for v, x in zip(variables, values, strict=True)}
    return found


def _replicates(member: Member, rng: np.random.Generator) -> Values:
    return {
        observed.name: observed.replicates(member.values, len(member.rows), rng)[1]
        for observed in observed_in(plain_model(member.model, member.model.basic_RVs))
        if all(v.name in member.values or v in observed.model.observed_RVs for v in observed.given)
    }


def _gathered(
    parts: Sequence[Part], draws: xr.Dataset, of: Callable[[Member], Values]
) -> xr.Dataset:
    """Each candidate's values at its own draws, and NaN at the others' if it alone has them."""
    size = draws.sizes["chain"] * draws.sizes["draw"]
    pieces: dict[str, list[tuple[Array, Array]]] = {}
    coords: dict[str, Any] = {}
    dims: dict[str, Any] = {}
    for member in members(parts, draws):
        own_coords, own_dims = coords_and_dims_for_inferencedata(member.model)
        coords |= own_coords
        for name, values in of(member).items():
            pieces.setdefault(name, []).append((member.rows, values))
            if name in own_dims:  # a density has none for the elements of one multivariate value
                dims[name] = list(own_dims[name])[: values.ndim - 1]
    found = {}
    for name, own in pieces.items():
        rows, values = (np.concatenate(x) for x in zip(*own, strict=True))
        found[name] = (
            np.full((size, *values.shape[1:]), np.nan)
            if len(rows) < size
            else np.empty_like(values)
        )
        found[name][rows] = values
    group = chains_of(found, draws.sizes["chain"], coords, dims)
    return group.assign_coords({dim: draws[dim].values for dim in SAMPLE_DIMS})


def _prior(parts: Sequence[Part], rng: np.random.Generator) -> xr.Dataset:
    groups = []
    for part in parts:
        found = [_prior_of(model, rng) for model in models_in([part])]
        if isinstance(part, Candidates):
            chosen = rng.choice(len(found), (1, _PRIOR_DRAWS), p=list(part.prior.values()))
            found = [mixed(found, chosen, part)]
        groups += found
    return xr.merge(groups, compat="override", join="outer")


def _prior_of(model: Model, rng: np.random.Generator) -> xr.Dataset:
    values: Values = {}
    for block in (x for x in split(model) if x.free):
        if obstacle := _obstacle(block):
            warn(
                f"The groups prior and prior_predictive leave out {block.name}, because {obstacle}."
            )
        else:
            values |= draw_prior(block, _PRIOR_DRAWS, rng)
    return draws_group(model, values, 1, _PRIOR_DRAWS, whole=False)


def _obstacle(block: Block) -> str:
    if block.improper:
        return f"{listing(block.improper)} has a flat prior, which cannot be drawn from"
    if block.constrained or block.potentials:
        return "draws from its prior would ignore a Potential or a constraint"
    return ""
