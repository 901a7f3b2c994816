"""The draws in a result that can be shown, and ArviZ's diagnostics of them."""

from collections.abc import Collection, Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special

from ppl_sim.core.groups import LOG_WEIGHT, SAMPLE_DIMS, SCORED, STAND_INS, families_of, labels_of
from ppl_sim.estimators.component_draws import interval_of
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.estimators.sample import Array, resampled
from ppl_sim.output_analysis.grouped_fit import COMPONENT

COMPONENTS = ("parametric_variance", "stochastic_variance", "parametric_share")
MOST_LENGTH = 2500  # of each chain
_FEWEST_RANKS, _MOST_DRAWS = 50, 10_000


class Diagnostics(NamedTuple):
    mean: float
    sd: float
    mcse: float
    ess_bulk: float
    ess_tail: float
    r_hat: float


def posterior_draws(
    tree: xr.DataTree, most: int, names: Collection[str] | None = None
) -> dict[str, Array]:
    """Chains x draws of the numbers that vary, taking turns among the variables up to ``most``."""
    if "posterior" not in tree.children:
        return {}
    group = tree["posterior"].to_dataset().isel(draw=slice(MOST_LENGTH))
    choices = {name for name, _ in families_of(group).values()}
    found = [
        list(islice(_elements(label, group[name]), most))
        for label, name in labels_of(group).items()
        if name not in choices and (names is None or label in names)
    ]
    turns = sorted((turn, index) for index, x in enumerate(found) for turn in range(len(x)))
    return dict(found[index][turn] for turn, index in sorted(turns[:most], key=lambda x: x[::-1]))


def parameter_draws(tree: xr.DataTree, label: str) -> dict[str, Array]:
    """Equally weighted draws of each of a parameter's elements, or of the parameter itself."""
    name = next((x for x in (STAND_INS, "posterior", "parameters") if x in tree.children), None)
    group = tree[name].to_dataset() if name else xr.Dataset()
    stored = labels_of(group).get(label)
    if stored is None or stored in {choice for choice, _ in families_of(group).values()}:
        return {}
    variable = group[stored] if "chain" in group.dims else group[stored].expand_dims("chain")
    size = variable.sizes["chain"] * variable.sizes["draw"]
    logs = group[LOG_WEIGHT].values.ravel() if LOG_WEIGHT in group.variables else np.zeros(size)
    rows = resampled(special.softmax(logs))[:: -(-size // _MOST_DRAWS)]
    return {element: x.ravel()[rows] for element, x in _elements(label, variable)}


def _elements(label: str, variable: xr.DataArray) -> Iterator[tuple[str, Array]]:
    if variable.dtype.kind not in "biuf" or not set(SAMPLE_DIMS) <= set(variable.dims):
        return
    variable = variable.transpose(..., *SAMPLE_DIMS)
    axes = [variable[dim].values for dim in variable.dims[:-2]]
    values = variable.values.reshape(-1, *variable.shape[-2:])
    for index, chains in zip(product(*axes), values, strict=True):
        if len(np.unique(chains[np.isfinite(chains)])) > 1:
            yield f"{label}[{', '.join(map(str, index))}]" if axes else label, chains.astype(float)


def effects_draws(tree: xr.DataTree, scenario: str, output: str) -> dict[str, Array]:
    """Chains x draws of the hierarchical normal model, if it was fitted."""
    if "random_effects" not in tree.children:
        return {}
    cell = tree["random_effects"].to_dataset().sel(scenario=scenario, output=output)
    found = {
        name: cell[name].transpose(*SAMPLE_DIMS).values for name in ("grand_mean", *COMPONENTS)
    }
    return {name: x for name, x in found.items() if np.isfinite(x).all() and np.ptp(x) > 0}


def posterior_by_name(tree: xr.DataTree, figure: str) -> dict[str, Array]:
    """Chains x draws of the variance, the sd or the share of each component of a table."""
    variable = tree["posterior"].dataset[figure].transpose(COMPONENT, *SAMPLE_DIMS)
    return dict(zip(variable[COMPONENT].values.tolist(), variable.values, strict=True))


def summarised(draws: Array, ci: Credibility) -> Estimate:
    return Estimate(float(np.median(draws)), *interval_of(draws, ci))


def complete(draws: dict[str, Array]) -> dict[str, Array]:
    """A parameter that only some candidates have has no chains to diagnose."""
    return {name: x for name, x in draws.items() if np.isfinite(x).all() and x.shape[1] >= 4}


def untied_ranks(chains: Array) -> Array:
    """From 0, over all chains together, with ties broken at random."""
    jitter = np.random.default_rng(0).random(chains.size)
    return np.lexsort([jitter, chains.ravel()]).argsort().reshape(chains.shape)


def independent_ranks(draws: dict[str, Array]) -> dict[str, Array]:
    """ArviZ's test of ranks takes ties and autocorrelation for disagreement, so both must go."""
    ranks = {name: untied_ranks(chains) for name, chains in draws.items()}
    # Each chain is centred, or chains that disagree would be thinned until it no longer showed.
    centred = [x - x.mean(axis=1, keepdims=True) for x in ranks.values()]
    lag = max(x.size / float(array_stats.ess(x, method="mean")) for x in centred)
    step = max(1, min(round(1.5 * lag), centred[0].shape[1] // _FEWEST_RANKS))
    return {name: x[:, ::step].astype(float) for name, x in ranks.items()}


def diagnose(chains: Array) -> Diagnostics:
    mean, sd = chains.mean(), chains.std()
    z = (chains - mean) / sd  # ArviZ takes a small absolute range for a constant
    with np.errstate(all="ignore"):
        return Diagnostics(
            mean,
            sd,
            sd * float(array_stats.mcse(z, method="mean")),
            float(array_stats.ess(z, method="bulk")),
            float(array_stats.ess(z, method="tail", prob=(0.05, 0.95))),
            float(array_stats.rhat(z)) if len(z) > 1 else np.nan,
        )


def input_fits(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    nodes = tree["input_fit"].children.values() if "input_fit" in tree.children else ()
    return {node.attrs["label"]: node.to_dataset() for node in nodes}


def fit_axis(name: str, group: xr.Dataset) -> str:
    return f"{name}: normal scores, given the model" if SCORED in group.attrs else name
