"""Plots of a result, on arviz-plots."""

import warnings
from dataclasses import replace
from typing import Any

import arviz_plots as azp
import numpy as np
import xarray as xr
from arviz_plots import PlotCollection

from ppl_sim.api.result import Result
from ppl_sim.checks.outputs import output_name
from ppl_sim.core.groups import SAMPLE_DIMS
from ppl_sim.core.options import BASE_SCENARIO, check_choice
from ppl_sim.core.record import Record
from ppl_sim.decisions.contributions import attributions
from ppl_sim.decisions.requirements import need_draws, no_replications, selected
from ppl_sim.errors import PplSimError, warn
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.reporting import charts, densities
from ppl_sim.reporting.advice import chance
from ppl_sim.reporting.canvas import Canvas
from ppl_sim.reporting.draws import (
    complete,
    effects_draws,
    fit_axis,
    independent_ranks,
    input_fits,
    posterior_draws,
)
from ppl_sim.reporting.view import View

_MOST_PANELS = 12
_MEANINGS = {
    "performance": "true expected output",
    "prediction": "one future run",
    "mean": "Monte Carlo error only",
    "plug-in": "inputs taken as known",
}


def plot_intervals(
    result: Result,
    output: str | None = None,
    *,
    scenario: str | None = None,
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Plot ``performance``, ``prediction`` and ``mean`` on one axis, beside the plug-in interval.

    The plug-in interval is as wide as a study that took the fitted inputs as known would report.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
    output : str, optional
        The output to show. By default it is the first.
    scenario : str, optional
        The scenario to show. By default each has a panel.
    backend : {"matplotlib", "plotly"}, optional
        By default it is ArviZ's ``rcParams["plot.backend"]``.
    **pc_kwargs
        Passed to ArviZ's ``PlotCollection``, as in ``figure_kwargs={"figsize": (8, 4)}``.

    Returns
    -------
    PlotCollection
        Call its ``show()`` to see it, or ``savefig(path)`` to write it.

    Examples
    --------
    >>> import numpy as np, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
    >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
    >>> result = ps.analyze(y, random_seed=0)
    >>> plot = ps.plot_intervals(result, backend="plotly")
    """
    output, scenarios = _chosen(result, output, scenario)
    view = View(result.tree)
    panels = {}
    for name in scenarios:
        chart = charts.intervals(name, output, view)
        bars = [bar._replace(label=f"{bar.label}: {_MEANINGS[bar.label]}") for bar in chart.bars]
        panels[output_name(name, output)] = replace(chart, bars=bars)
    return Canvas(backend).bars(panels, pc_kwargs)


def plot_contributions(
    result: Result,
    output: str | None = None,
    *,
    scenario: str | None = None,
    groups: Any = None,
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Plot each input's share of the parametric variance, from `Result.contributions`.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
    output : str, optional
        The output to show. By default it is the first.
    scenario : str, optional
        The scenario to show. By default each has a panel.
    groups : mapping, optional
        The parameters that make up each input, as in `Result.contributions`.
    backend : {"matplotlib", "plotly"}, optional
        By default it is ArviZ's ``rcParams["plot.backend"]``.
    **pc_kwargs
        Passed to ArviZ's ``PlotCollection``, as in ``figure_kwargs={"figsize": (8, 4)}``.

    Returns
    -------
    PlotCollection
        Call its ``show()`` to see it, or ``savefig(path)`` to write it.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
    >>> travel, repair = rng.normal([20, 10], [2, 1], (1000, 2)).repeat(3, axis=0).T
    >>> runs = pd.DataFrame({"draw": np.arange(3000) // 3, "travel": travel, "repair": repair})
    >>> runs["time"] = rng.normal(travel + repair)
    >>> result = ps.analyze(
    ...     runs, draw="draw", outputs="time", parameters=["travel", "repair"], random_seed=0
    ... )
    >>> plot = ps.plot_contributions(result, "time", backend="plotly")
    """
    output, scenarios = _chosen(result, output, scenario)
    panels = {
        output_name(found.scenario, output): charts.contributions(found, View(result.tree))
        for found in attributions(result.tree, groups, output)
        if found.scenario in scenarios
    }
    return Canvas(backend).bars(panels, pc_kwargs)


def plot_comparison(
    result: Result,
    output: str | None = None,
    *,
    best: str | None = None,
    baseline: str | None = None,
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Plot each scenario's difference from the baseline, from `Result.compare`.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
    output : str, optional
        The output to show. By default it is the first.
    best : {"min", "max"}, optional
        Whether less or more is better. If it is given, each scenario is also labelled with its
        probability of being best.
    baseline : str, optional
        The scenario that differences are taken from. By default it is the one named "base", or
        else the first.
    backend : {"matplotlib", "plotly"}, optional
        By default it is ArviZ's ``rcParams["plot.backend"]``.
    **pc_kwargs
        Passed to ArviZ's ``PlotCollection``, as in ``figure_kwargs={"figsize": (8, 4)}``.

    Returns
    -------
    PlotCollection
        Call its ``show()`` to see it, or ``savefig(path)`` to write it.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
    >>> usage = rng.normal(10, 2, 1000).repeat(3)
    >>> draws = pd.DataFrame({"draw": np.arange(3000) // 3, "usage": usage})
    >>> metered = draws.assign(scenario="metered", cost=rng.normal(usage))
    >>> plan = draws.assign(scenario="plan", cost=rng.normal(4.5 + usage / 2))
    >>> runs = pd.concat([metered, plan])
    >>> result = ps.analyze(runs, draw="draw", outputs="cost", parameters="usage", random_seed=0)
    >>> plot = ps.plot_comparison(result, "cost", best="min", backend="plotly")
    """
    output, _ = _chosen(result, output, None)
    table = result.compare(output, best=best or "min", baseline=baseline)
    chart = charts.comparison(output, table, View(result.tree))
    if best:
        bars = [
            bar._replace(figures=f"{bar.figures}; P(best) {chance(probability)}")
            for bar, probability in zip(chart.bars, table["probability_best"], strict=True)
        ]
        chart = replace(chart, bars=bars)
    return Canvas(backend).bars({f"Scenarios compared on {output}": chart}, pc_kwargs)


def plot_variance(
    result: Result | xr.DataTree,
    output: str | None = None,
    *,
    scenario: str | None = None,
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Plot the variance components and their shares.

    Each panel has the density of a figure's draws, and beneath it the interval that is reported.

    Parameters
    ----------
    result : Result or DataTree
        What `run`, `analyze` or `load` returned, with at least two replications; or a tree from
        `random_effects`, whose intervals follow ArviZ's ``rcParams``.
    output : str, optional
        The output to show. By default it is the first.
    scenario : str, optional
        The scenario to show. By default it is the first.
    backend : {"matplotlib", "plotly"}, optional
        By default it is ArviZ's ``rcParams["plot.backend"]``.
    **pc_kwargs
        Passed to ArviZ's ``PlotCollection``, as in ``figure_kwargs={"figsize": (8, 4)}``.

    Returns
    -------
    PlotCollection
        Call its ``show()`` to see it, or ``savefig(path)`` to write it.

    Examples
    --------
    >>> import numpy as np, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
    >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
    >>> result = ps.analyze(y, random_seed=0)
    >>> plot = ps.plot_variance(result, backend="plotly")
    """
    canvas = Canvas(backend)
    if isinstance(result, xr.DataTree) and (record := Record(result).random_effects):
        selected("output", output, [record.output])
        selected("scenario", scenario, [BASE_SCENARIO])
        panels = densities.of_random_effects(result, record.output)
    else:
        output, (scenario, *_) = _chosen(result := _checked(result), output, scenario)
        view = View(result.tree)
        need_draws(view.runs, "Splitting the variance")
        panels = densities.of_result(view, scenario, output)
    return densities.drawn(panels, canvas, pc_kwargs)


def plot_input_fit(
    result: Result, input: str | None = None, *, backend: str | None = None, **pc_kwargs: Any
) -> PlotCollection:
    """Plot the distribution of an input's data among data sets simulated from its fit.

    With candidates, the data sets come from the most probable one.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
        Its model must have been fitted by `run` or `fit`.
    input : str, optional
        The observed variable to show. By default each of the first 12 has a panel.
    backend : {"matplotlib", "plotly"}, optional
        By default it is ArviZ's ``rcParams["plot.backend"]``.
    **pc_kwargs
        Passed to ArviZ's ``PlotCollection``, as in ``figure_kwargs={"figsize": (8, 4)}``.

    Returns
    -------
    PlotCollection
        Call its ``show()`` to see it, or ``savefig(path)`` to write it.

    Examples
    --------
    >>> import ppl_sim as ps
    >>> model = ps.input_model("orders", [3, 7, 4, 6, 5, 9, 4, 5], "poisson")  # simulated
    >>> result = ps.run(model, lambda orders: orders(7).sum(), random_seed=0, progressbar=False)
    >>> plot = ps.plot_input_fit(result, "orders", backend="plotly")
    """
    fits, canvas = input_fits(_checked(result).tree), Canvas(backend)
    if not fits:
        raise PplSimError(
            "The result holds no fit to data. That takes a model that ps.run or ps.fit has fitted, "
            "with no data in a Potential."
        )
    fits = {name: fits[name] for name in selected("input", input, list(fits))[:_MOST_PANELS]}
    # ArviZ needs a length in common; repeating values evenly leaves their distribution as it is.
    places = (np.arange(1000) + 0.5) / 1000
    even = {name: x.isel(rank=(places * x.sizes["rank"]).astype(int)) for name, x in fits.items()}
    simulated = {name: x["simulated"].values[None].astype(float) for name, x in even.items()}
    tree = _tree(
        posterior_predictive=canvas.numbered(simulated, (*SAMPLE_DIMS, "rank")),
        observed_data=canvas.numbered(
            {n: x["observed"].values.astype(float) for n, x in even.items()}, ("rank",)
        ),
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(binary|discrete)")  # steps suit those too
        collection = azp.plot_ppc_dist(
            tree,
            kind="ecdf",
            num_samples=tree["posterior_predictive"].sizes["draw"],
            visuals={
                "predictive_dist": {"color": charts.SKY},
                "title": False,
                "remove_axis": False,
            },
            **_wrapped(canvas, len(fits), pc_kwargs),
        )
    for name, target in canvas.targets(collection, fits):
        canvas.draw.xlabel(canvas.text(fit_axis(name, fits[name]), 40), target)
        canvas.draw.ylabel("share of values below", target)
    collection.add_title("Data (black) and simulated data (blue)")
    return canvas.finished(collection)


def plot_convergence(
    result: Result,
    output: str | None = None,
    *,
    scenario: str | None = None,
    group: str | None = None,
    var_names: list[str] | None = None,
    kind: str = "rank",
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Draw ArviZ's rank or trace plots, with a line for each chain.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
    output, scenario : str, optional
        Whose hierarchical normal model to show. By default each is the first.
    group : {"posterior", "random_effects"}, optional
        "posterior" shows the inputs' parameters, and "random_effects" the hierarchical normal
        model of an output. The default is "posterior" if the result has one and ``output`` is not
        given, and "random_effects" otherwise.
    var_names : list of str, optional
        The variables of the "posterior" group to show. At most 12 panels are drawn.
    kind : {"rank", "trace"}, default "rank"
        The rank plot's test assumes independent draws without ties, so the draws are thinned and
        ties are broken at random. A single chain always gets a trace plot.
    backend : {"matplotlib", "plotly"}, optional
        By default it is ArviZ's ``rcParams["plot.backend"]``.
    **pc_kwargs
        Passed to ArviZ's ``PlotCollection``, as in ``figure_kwargs={"figsize": (8, 4)}``.

    Returns
    -------
    PlotCollection
        Call its ``show()`` to see it, or ``savefig(path)`` to write it.

    Examples
    --------
    >>> import numpy as np, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
    >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
    >>> result = ps.analyze(y, random_seed=0)
    >>> plot = ps.plot_convergence(result, "y", kind="trace", backend="plotly")
    """
    tree, canvas = _checked(result).tree, Canvas(backend)
    group = group or (
        "posterior" if output is None and "posterior" in tree.children else "random_effects"
    )
    if check_choice("group", group, ("posterior", "random_effects")) == "posterior":
        if View(tree).kind.frequentist:
            raise PplSimError('A frequentist method has no chains. Use method="auto".')
        draws = complete(posterior_draws(tree, _MOST_PANELS + 1, var_names))
        title = "Chains of the inputs' posterior"
    else:
        output, (scenario, *_) = _chosen(result, output, scenario)
        draws = _effects(result, scenario, output)
        title = f"Chains of the hierarchical normal model of {output_name(scenario, output)}"
    if not draws:
        raise PplSimError("No such parameter has chains that vary. Check var_names= and group=.")
    if len(draws) > _MOST_PANELS:
        warn(f"Only {_MOST_PANELS} of the parameters are shown. Choose others with var_names=.")
        draws.popitem()
    chains = len(next(iter(draws.values())))
    if check_choice("kind", kind, ("rank", "trace")) == "rank" and chains == 1:
        kind = "trace"  # one chain's ranks are flat whatever it does
    data = canvas.numbered(independent_ranks(draws) if kind == "rank" else draws, SAMPLE_DIMS)
    data = data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in SAMPLE_DIMS})
    options = {"color": np.resize(charts.CHAIN_COLOURS, chains).tolist(), **pc_kwargs}
    plot = azp.plot_rank if kind == "rank" else azp.plot_trace
    visuals = {"title": False} | ({"remove_axis": False} if kind == "rank" else {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array", FutureWarning)  # within ArviZ
        collection = plot(
            _tree(posterior=data), visuals=visuals, **_wrapped(canvas, len(draws), options)
        )
    for name, target in canvas.targets(collection, draws):
        canvas.draw.title(canvas.text(name, 40), target)
        canvas.draw.ylabel("ECDF less uniform" if kind == "rank" else "value", target)
    collection.add_title(canvas.text(title, 100))
    return canvas.finished(collection)


def _checked(result: Any) -> Result:
    if not isinstance(result, Result):
        raise PplSimError(
            "A plot takes what ps.run, ps.analyze or ps.load returns; got a "
            f"{type(result).__name__}."
        )
    return result


def _chosen(result: Result, output: str | None, scenario: str | None) -> tuple[str, list[str]]:
    view = Runs(_checked(result).tree)
    return selected("output", output, view.outputs)[0], selected(
        "scenario", scenario, view.scenarios
    )


def _effects(result: Result, scenario: str, output: str) -> dict[str, Any]:
    if "random_effects" not in result.tree.children:
        raise no_replications("The hierarchical model")
    if not (found := effects_draws(result.tree, scenario, output)):
        raise PplSimError(
            f"{output_name(scenario, output)} has no variance to split. Plot another."
        )
    return found


def _tree(**groups: xr.Dataset) -> xr.DataTree:
    return xr.DataTree.from_dict(groups)


def _wrapped(canvas: Canvas, panels: int, given: dict[str, Any]) -> dict[str, Any]:
    columns = 2 if panels == 4 else min(panels, 3)
    return {"col_wrap": columns} | canvas.options(
        0.8 + 3.6 * columns, 0.6 + 3 * -(-panels // columns), given
    )
