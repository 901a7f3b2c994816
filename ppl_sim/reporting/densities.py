"""The figure of variance components: a density and an interval for each."""

from typing import Any, NamedTuple

import arviz_plots as azp
import numpy as np
import xarray as xr
from arviz_plots import PlotCollection

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.groups import SAMPLE_DIMS
from ppl_sim.core.options import resolve_ci_kind, resolve_ci_prob
from ppl_sim.decisions.requirements import no_replications
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.grouped_fit import COMPONENT
from ppl_sim.reporting.canvas import Canvas
from ppl_sim.reporting.charts import BLUE, COMPONENTS, ORANGE
from ppl_sim.reporting.grouped import posterior_by_name, summarised
from ppl_sim.reporting.view import View

_HIDDEN = "credible_interval", "point_estimate", "point_estimate_text", "title"


class Densities(NamedTuple):
    title: str
    draws: dict[str, Array]  # by the axis's label
    estimates: list[Estimate]
    columns: int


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


def drawn(found: Densities, canvas: Canvas, given: dict[str, Any]) -> PlotCollection:
    if not found.draws:
        raise PplSimError("That output has no variance to split. Plot another.")
    # With few groups a variance has so long a tail that it would flatten the rest.
    shown = {
        name: np.where(x <= upper + (upper - lower) / 2, x, np.nan)
        for (name, x), (_, lower, upper) in zip(found.draws.items(), found.estimates, strict=True)
    }
    shown = {n: x if np.nanmax(x) > np.nanmin(x) else found.draws[n] for n, x in shown.items()}
    columns = min(found.columns, len(shown), 4)
    size = max(3.6 * columns, 7), 0.8 + 3 * -(-len(shown) // columns)
    collection = azp.plot_dist(
        xr.DataTree.from_dict({"posterior": canvas.numbered(shown, SAMPLE_DIMS)}),
        kind="kde",
        visuals={"dist": {"color": BLUE}, "remove_axis": False} | dict.fromkeys(_HIDDEN, False),
        **{"col_wrap": columns} | canvas.options(*size, given),
    )
    for (name, target), estimate in zip(
        canvas.targets(collection, shown), found.estimates, strict=True
    ):
        canvas.interval(target, estimate, 0, ORANGE)
        canvas.draw.xlabel(canvas.text(name, 40), target)
        canvas.draw.ylabel("density", target)
        canvas.draw.yticks([], [], target)
        if canvas.name == "matplotlib":
            target.locator_params(axis="x", nbins=5)
    collection.add_title(canvas.text(found.title, int(9.5 * size[0])))
    return canvas.finished(collection)
