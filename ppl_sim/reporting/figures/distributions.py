"""ArviZ's own plots: densities, data among their replicates, and chains."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import arviz_plots as azp
import numpy as np
import xarray as xr
from arviz_plots import PlotCollection

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.groups import SAMPLE_DIMS
from ppl_sim.core.options import resolve_ci_kind, resolve_ci_prob
from ppl_sim.decisions.requirements import no_replications
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.grouped_fit import COMPONENT
from ppl_sim.reporting.draws import (
    COMPONENTS,
    fit_axis,
    independent_ranks,
    posterior_by_name,
    summarised,
)
from ppl_sim.reporting.figures.canvas import BLACK, BLUE, COLOURS, ORANGE, SKY, Canvas
from ppl_sim.reporting.rounding import figures_of
from ppl_sim.reporting.view import View

_HIDDEN = "credible_interval", "point_estimate", "point_estimate_text", "title"


class Densities(NamedTuple):
    title: str
    draws: dict[str, Array]  # by the axis's label
    estimates: list[Estimate]
    columns: int = 3


def of_result(view: View, scenario: str, output: str) -> Densities:
    name, share = output_name(scenario, output), view.estimate(scenario, output, COMPONENTS[-1])
    if np.isnan(share.value) and view.sizes["replication"] == 1:
        raise no_replications("Splitting the variance")
    draws = view.component_draws(scenario, output)
    return Densities(
        f"{name}: {view.what_draws_are(scenario, output)} (blue); {view.interval_name} (orange)",
        {x.replace("_", " "): draws[x] for x in draws},
        [view.estimate(scenario, output, x) for x in draws],
        len(draws),
    )


def of_random_effects(tree: xr.DataTree, output: str) -> Densities:
    ci, posterior = Credibility(resolve_ci_prob(None), resolve_ci_kind(None)), tree["posterior"]
    if COMPONENT in posterior.dims:
        columns = posterior.sizes[COMPONENT]
        draws = {
            f"{figure}: {name}": x
            for figure in ("variance", "share")
            for name, x in posterior_by_name(tree, figure).items()
        }
    else:
        columns, draws = 3, {x.replace("_", " "): posterior.dataset[x].values for x in COMPONENTS}
    draws = {name: x for name, x in draws.items() if np.ptp(x) > 0}
    title = f"{output}: posterior (blue), with its median and {ci.name} (orange)"
    return Densities(title, draws, [summarised(x, ci) for x in draws.values()], columns)


def targets(collection: PlotCollection, names: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    return ((name, collection.get_target(f"v{i}", {})) for i, name in enumerate(names))


def _numbered(draws: Mapping[str, Any], dims: tuple[str, ...]) -> xr.Dataset:
    """A user's names need not be ones that a tree takes, so ArviZ is given others."""
    return xr.Dataset({f"v{i}": (dims, values) for i, values in enumerate(draws.values())})


def densities(found: Densities, canvas: Canvas, given: Mapping[str, Any]) -> PlotCollection:
    # With few groups a variance has so long a tail that it would flatten the rest.
    shown = {
        name: np.where(x <= upper + (upper - lower), x, np.nan)
        for (name, x), (_, lower, upper) in zip(found.draws.items(), found.estimates, strict=True)
    }
    shown = {
        name: x if len(np.unique(x[~np.isnan(x)])) > 1 else found.draws[name]
        for name, x in shown.items()
    }
    columns = min(found.columns, len(shown), 4)
    size = max(3.6 * columns, 7), 0.8 + 3 * -(-len(shown) // columns)
    collection = azp.plot_dist(
        xr.DataTree.from_dict({"posterior": _numbered(shown, SAMPLE_DIMS)}),
        kind="kde",
        visuals={"dist": {"color": BLUE}, "remove_axis": False} | dict.fromkeys(_HIDDEN, False),
        **{"col_wrap": columns} | canvas.options(*size, given),
    )
    for (name, target), x in zip(targets(collection, shown), found.estimates, strict=True):
        canvas.draw.xlabel(canvas.text(name, 36), target)
        canvas.draw.ylabel("density", target)
        canvas.draw.yticks([], [], target)
        if canvas.name == "matplotlib":
            target.locator_params(axis="x", nbins=5)
        canvas.interval(target, x, 0, ORANGE, figures_of(x, x.half_width / 5))
    collection.add_title(canvas.text(found.title, int(9.5 * size[0])))
    return canvas.finished(collection)


def fits(
    found: Mapping[str, xr.Dataset], canvas: Canvas, given: Mapping[str, Any]
) -> PlotCollection:
    # ArviZ needs a length in common; repeating values evenly leaves their distribution as it is.
    places = (np.arange(1000) + 0.5) / 1000
    even = {name: x.isel(rank=(places * x.sizes["rank"]).astype(int)) for name, x in found.items()}
    simulated = {name: x["simulated"].values[None].astype(float) for name, x in even.items()}
    observed = {name: x["observed"].values.astype(float) for name, x in even.items()}
    groups = {
        "posterior_predictive": _numbered(simulated, (*SAMPLE_DIMS, "rank")),
        "observed_data": _numbered(observed, ("rank",)),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(binary|discrete)")  # steps suit those too
        collection = azp.plot_ppc_dist(
            xr.DataTree.from_dict(groups),
            kind="ecdf",
            num_samples=groups["posterior_predictive"].sizes["draw"],
            visuals={"predictive_dist": {"color": SKY}, "title": False, "remove_axis": False},
            **canvas.grid(len(found), given),
        )
    for name, target in targets(collection, found):
        if found[name].sizes["rank"] == 1:  # ArviZ leaves out the rise to the first step
            for values, colour in (simulated[name][0], SKY), (observed[name][None], BLACK):
                x = np.repeat(values[:, 0], 3)
                canvas.draw.line(
                    x, np.resize([0, 1, np.nan], len(x)), target, color=colour, width=2
                )
        canvas.draw.xlabel(canvas.text(fit_axis(name, found[name]), 36), target)
        canvas.draw.ylabel("share of values below", target)
    collection.add_title("Data (black) and simulated data (blue)")
    return canvas.finished(collection)


def chains(
    draws: dict[str, Array], kind: str, title: str, canvas: Canvas, given: Mapping[str, Any]
) -> PlotCollection:
    count = len(next(iter(draws.values())))
    ranks = kind == "rank" and count > 1  # one chain's ranks are flat whatever it does
    data = _numbered(independent_ranks(draws) if ranks else draws, SAMPLE_DIMS)
    data = data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in SAMPLE_DIMS})
    options = canvas.grid(len(draws), {"color": np.resize(COLOURS, count).tolist(), **given})
    visuals = {"title": False} | ({"remove_axis": False} if ranks else {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array", FutureWarning)  # within ArviZ
        plot = azp.plot_rank if ranks else azp.plot_trace
        collection = plot(xr.DataTree.from_dict({"posterior": data}), visuals=visuals, **options)
    for name, target in targets(collection, draws):
        canvas.draw.title(canvas.text(name, 36), target)
        canvas.draw.ylabel("ECDF less uniform" if ranks else "value", target)
    collection.add_title(canvas.text(title, 100))
    return canvas.finished(collection)
