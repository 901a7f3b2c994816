"""The true parameters of each experiment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.groups import families_of, forecasts_of, labels_of
from ppl_sim.core.options import BASE_SCENARIO, Step, check_choice, generator
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model
from ppl_sim.inputs.imputation import ignorable_in
from ppl_sim.inputs.likelihood import observed_in
from ppl_sim.inputs.study_models import Part
from ppl_sim.posterior.assembly import draws_group, with_missing_values
from ppl_sim.posterior.blocks import joined, split
from ppl_sim.posterior.fit import fit
from ppl_sim.posterior.prior import draw_prior
from ppl_sim.simulation.design import choose, select
from ppl_sim.simulation.forecasts import draw_forecasts
from ppl_sim.simulation.supplied import posterior_tree


def truths_of(parts: list[Part], truth: Any, count: int, seed: int) -> xr.Dataset:
    """A draw of every variable of the model for each experiment."""
    rivals = [part for part in parts if isinstance(part, Candidates)]
    if isinstance(truth, str):
        check_choice("truth", truth, ("posterior", "prior"))
        options: dict[str, Any] = {"min_ess": count, "random_seed": seed, "progressbar": False}
        truth = fit(parts, **options) if truth == "posterior" else None
    if truth is None or (
        isinstance(truth, Mapping) and not isinstance(truth, xr.Dataset | xr.DataTree)
    ):
        given = None
    else:
        source = posterior_tree(getattr(truth, "tree", truth))["posterior"].to_dataset()
        sizes = source.sizes["chain"], source.sizes["draw"]
        if count > sizes[0] * sizes[1]:
            raise PplSimError(
                f"truth has {sizes[0] * sizes[1]:,} draws, and each of the {count:,} experiments "
                "needs one. Give more, or fewer experiments."
            )
        given = select(source, choose(sizes, count, independent=False))
    if rivals:
        if given is None or any(part.name not in families_of(given) for part in rivals):
            raise PplSimError(
                f"With Candidates, each truth needs a family for {rivals[0].name}. Use "
                'truth="posterior", or draws from ps.fit.'
            )
        return given.drop_vars(["posterior_chain", "posterior_draw"])

    model = joined(parts)
    if truth is None:
        values = _from_prior(model, count, generator(seed, Step.FIT))
    elif given is None:
        values = _from_mapping(model, truth, count, seed)
    else:
        values = {label: given[name].values for label, name in labels_of(given).items()}
    gaps = {variable.name for variable in ignorable_in(model)}
    free = [variable.name for variable in model.free_RVs if variable.name not in gaps]
    if missing := [name for name in free if name not in values]:
        raise PplSimError(f"truth has no {listing(missing)}. It needs each of {listing(free, 20)}.")
    values = _shaped(model, values)
    for observed in observed_in(model):
        try:
            observed.replicates(values, count, np.random.default_rng(0), most=1)
        except ValueError as error:
            raise PplSimError(
                f"{observed.name} cannot be drawn at some truth ({error}). Keep the truths within "
                "the range of its parameters."
            ) from None
    values = with_missing_values(model, values, count, generator(seed, Step.FIT, 2**23)) | values
    return draws_group(model, values, 1, count).isel(chain=0, drop=True)


def _from_prior(model: Model, count: int, rng: np.random.Generator) -> dict[str, Array]:
    blocks = [block for block in split(model) if block.free]
    if any(block.constrained or block.improper for block in blocks):
        raise PplSimError(
            'The model has a prior that is flat or transformed, so truth="prior" cannot be drawn. '
            'Use truth="posterior", or give each parameter a value or a distribution.'
        )
    return {name: x for block in blocks for name, x in draw_prior(block, count, rng).items()}


def _from_mapping(
    model: Model, truth: Mapping[str, Any], count: int, seed: int
) -> dict[str, Array]:
    free = [variable.name for variable in model.free_RVs]
    for name in truth:
        if name not in free:
            raise PplSimError(
                f"truth names {name!r}, which is no variable with a prior. "
                + suggestion(name, free)
            )
    drawn = draw_forecasts({BASE_SCENARIO: truth}, seed, count)[1]
    values = {name: drawn[key].values for name, key in forecasts_of(drawn, BASE_SCENARIO).items()}
    return {name: np.array([value] * count) for name, value in truth.items()} | values


def _shaped(model: Model, values: Mapping[str, Array]) -> dict[str, Array]:
    shapes, found = model.eval_rv_shapes(), {}
    for variable in (v for v in model.free_RVs if v.name in values):
        given, shape = values[variable.name], tuple(map(int, shapes[variable.name]))
        if given.shape[1:] != shape or given.dtype.kind not in "biuf":
            raise PplSimError(
                f"The truth of {variable.name} must be numbers of the shape {shape}; got "
                f"{given.dtype} of the shape {given.shape[1:]}."
            )
        found[variable.name] = given.astype(variable.dtype)
    return found
