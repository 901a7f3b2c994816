"""Plots of a result, on arviz-plots."""

from dataclasses import replace
from typing import Any

import xarray as xr
from arviz_plots import PlotCollection

from ppl_sim.api.result import Result
from ppl_sim.checks.outputs import output_name
from ppl_sim.core.options import BASE_SCENARIO, check_choice
from ppl_sim.core.record import Record
from ppl_sim.decisions.contributions import attributions
from ppl_sim.decisions.requirements import goals_of, need_draws, no_replications, selected
from ppl_sim.errors import PplSimError, warn
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.reporting.draws import complete, effects_draws, input_fits, posterior_draws
from ppl_sim.reporting.figures import bars, curves, distributions
from ppl_sim.reporting.figures.canvas import MOST_PANELS, Canvas
from ppl_sim.reporting.view import View

_MOST_POINTS = 1000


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
        chart = bars.intervals(name, output, view)
        rows = [x._replace(label=f"{x.label}: {bars.QUESTIONS[x.label]}") for x in chart.bars]
        panels[output_name(name, output)] = replace(chart, bars=rows)
    return Canvas.chosen(backend).figure(bars.on_one_scale(panels), pc_kwargs)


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
        output_name(found.scenario, output): bars.contributions(found, View(result.tree))
        for found in attributions(result.tree, groups, output)
        if found.scenario in scenarios
    }
    return Canvas.chosen(backend).figure(bars.on_one_scale(panels), pc_kwargs)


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
        Whether less or more is better. If it is given, or the output is a goal, each scenario is
        also labelled with its probability of being best.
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
    view = View(result.tree)
    best = best or view.goals.get(output)
    table = result.compare(output, best=best or "min", baseline=baseline)
    chart = bars.comparison(output, table, view, chances=bool(best))
    return Canvas.chosen(backend).figure([(f"Scenarios compared on {output}", chart)], pc_kwargs)


def plot_series(
    result: Result,
    output: str | None = None,
    *,
    scenario: str | None = None,
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Plot an array output as bands over its index.

    The bands are each element's own intervals, so a whole curve need not lie within them.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
    output : str, optional
        The array's name, without brackets. By default it is the first. One with several axes runs
        along its longest, with a panel for each place on the others.
    scenario : str, optional
        The scenario to show, with the band of one run too. By default all share a panel.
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
    >>> posterior = pd.DataFrame({"rate": np.random.default_rng(0).gamma(20, 1, 300)})  # simulated
    >>> def week(rate, rng):
    ...     return {"sold": rng.poisson(rate, 7).cumsum()}
    >>> result = ps.run(None, week, posterior=posterior, random_seed=0, progressbar=False)
    >>> plot = ps.plot_series(result, "sold", backend="plotly")
    """
    view, canvas = View(_checked(result).tree), Canvas.chosen(backend)
    if not view.arrays:
        raise PplSimError(
            "The result has no array output. Have the simulator return an array, a Series or a "
            "DataArray; or use ps.plot_intervals."
        )
    lines = {x.name: x for array in view.arrays.values() for x in array.lines()}
    name = selected("array output", output, list(view.arrays | lines))[0]
    shown = (view.arrays | lines)[name].lines()
    if len(shown) > MOST_PANELS:
        warn(f"Only {MOST_PANELS} panels are shown. Name another, as in {shown[-1].name!r}.")
    scenarios = selected("scenario", scenario, view.scenarios)
    panels = [
        (
            f"{output_name(scenario or BASE_SCENARIO, x.name)}, with {view.level} intervals",
            curves.series(view, x, scenarios),
        )
        for x in shown[:MOST_PANELS]
    ]
    return canvas.figure(panels, pc_kwargs)


def plot_effects(
    result: Result,
    output: str | None = None,
    *,
    scenario: str | None = None,
    backend: str | None = None,
    **pc_kwargs: Any,
) -> PlotCollection:
    """Plot the expected output against each input's parameters.

    A point is a draw, with the simulation noise taken out. A line is the average over the other
    parameters, and is drawn where that can be told from a constant. There are at most 12 panels,
    for which the inputs take turns, each with its most telling parameter first.

    Parameters
    ----------
    result : Result
        What `run`, `analyze` or `load` returned.
    output, scenario : str, optional
        What to show. By default each is the first, or the foremost goal and its best scenario.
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
    >>> plot = ps.plot_effects(result, backend="plotly")
    """
    output, scenario = _pair(result, output, scenario)
    view, canvas = View(result.tree), Canvas.chosen(backend)
    if not (charts := curves.effects(view, scenario, output, MOST_PANELS, _MOST_POINTS)):
        raise PplSimError(f"No parameter varies over the draws that have a run of {output}.")
    collection = canvas.figure([("", x) for x in charts], pc_kwargs, small=True)
    collection.add_title(canvas.text(f"{output_name(scenario, output)} against the inputs"))
    return collection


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
    canvas = Canvas.chosen(backend)
    if isinstance(result, xr.DataTree) and (record := Record(result).random_effects):
        selected("output", output, [record.output])
        selected("scenario", scenario, [BASE_SCENARIO])
        panels = distributions.of_random_effects(result, record.output)
    else:
        output, scenario = _pair(result := _checked(result), output, scenario)
        view = View(result.tree)
        need_draws(view.runs, "Splitting the variance")
        panels = distributions.of_result(view, scenario, output)
    if not panels.draws:
        raise PplSimError("That output has no variance to split. Plot another.")
    return distributions.densities(panels, canvas, pc_kwargs)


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
    fits, canvas = input_fits(_checked(result).tree), Canvas.chosen(backend)
    if not fits:
        raise PplSimError(
            "The result holds no fit to data. That takes a model that ps.run or ps.fit has fitted, "
            "with no data in a Potential."
        )
    fits = {name: fits[name] for name in selected("input", input, list(fits))[:MOST_PANELS]}
    return distributions.fits(fits, canvas, pc_kwargs)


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
        Whose hierarchical normal model to show. By default each is the first, or the foremost goal
        and its best scenario.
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
    tree, canvas = _checked(result).tree, Canvas.chosen(backend)
    group = group or (
        "posterior" if output is None and "posterior" in tree.children else "random_effects"
    )
    if check_choice("group", group, ("posterior", "random_effects")) == "posterior":
        if View(tree).kind.frequentist:
            raise PplSimError('A frequentist method has no chains. Use method="auto".')
        draws = complete(posterior_draws(tree, MOST_PANELS + 1, var_names))
        title = "Chains of the inputs' posterior"
    else:
        output, scenario = _pair(result, output, scenario)
        draws = _effects(result, scenario, output)
        title = f"Chains of the hierarchical normal model of {output_name(scenario, output)}"
    if not draws:
        raise PplSimError("No such parameter has chains that vary. Check var_names= and group=.")
    if len(draws) > MOST_PANELS:
        warn(f"Only {MOST_PANELS} of the parameters are shown. Choose others with var_names=.")
        draws.popitem()
    check_choice("kind", kind, ("rank", "trace"))
    return distributions.chains(draws, kind, title, canvas, pc_kwargs)


def _checked(result: Any) -> Result:
    if not isinstance(result, Result):
        raise PplSimError(
            "A plot takes what ps.run, ps.analyze or ps.load returns; got a "
            f"{type(result).__name__}."
        )
    return result


def _chosen(result: Result, output: str | None, scenario: str | None) -> tuple[str, list[str]]:
    """The first output is the first goal, if there are any."""
    study = Runs(_checked(result).tree)
    outputs = list(dict.fromkeys([*goals_of(study), *study.outputs]))
    return selected("output", output, outputs)[0], selected("scenario", scenario, study.scenarios)


def _pair(result: Result, output: str | None, scenario: str | None) -> tuple[str, str]:
    output, scenarios = _chosen(result, output, scenario)
    return output, (View(result.tree).ranked if scenarios[1:] else scenarios)[0]


def _effects(result: Result, scenario: str, output: str) -> dict[str, Any]:
    if "random_effects" not in result.tree.children:
        raise no_replications("The hierarchical model")
    if not (found := effects_draws(result.tree, scenario, output)):
        raise PplSimError(
            f"{output_name(scenario, output)} has no variance to split. Plot another."
        )
    return found
