"""Draw on arviz-plots' figures, in the same way for Matplotlib and Plotly."""

import html
import textwrap
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from arviz_base import rcParams
from arviz_plots import PlotCollection

from ppl_sim.core.options import check_choice
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.reporting.charts import BLACK, GREY, Bars


class Canvas:
    def __init__(self, backend: str | None) -> None:
        self.name = check_choice(
            "backend", backend or rcParams["plot.backend"], ("matplotlib", "plotly")
        )
        self.draw = import_module(f"arviz_plots.backend.{self.name}")

    def text(self, text: str, width: int = 70) -> str:
        """Wrapped, and safe from being read as mathematics or as markup."""
        lines = textwrap.wrap(text, width, break_on_hyphens=False)
        if self.name == "plotly":
            return "<br>".join(html.escape(x, quote=False).replace("$", "&#36;") for x in lines)
        return "\n".join(lines).replace("$", r"\$")

    def options(self, width: float, height: float, given: Mapping[str, Any]) -> dict[str, Any]:
        """Keywords for a PlotCollection. The size is in hundreds of pixels."""
        figure: dict[str, Any] = {"figsize": (100 * width, 100 * height), "figsize_units": "dots"}
        if self.name == "matplotlib":
            figure = {"figsize": (width, height), "layout": "constrained"}
        else:
            figure["plot_hspace"] = 0.9 / width
        own = given.get("figure_kwargs", {})
        if "figsize" in own:
            figure.pop("figsize_units", None)
        return {"backend": self.name, **given, "figure_kwargs": figure | own}

    def finished(self, collection: PlotCollection) -> PlotCollection:
        if self.name == "plotly":
            figure = collection.viz["figure"].item()
            figure.update_layout(template="simple_white", margin={"t": 60})
        return collection

    def interval(self, target: Any, estimate: Estimate, y: float, colour: str) -> None:
        ends = {"solid_capstyle": "butt"} if self.name == "matplotlib" else {}
        self.draw.line(estimate[1:], [y, y], target, color=colour, width=7, **ends)
        self.draw.scatter(
            [estimate.value], [y], target, color=BLACK, marker="|", size=200, width=1.5
        )

    def bars(self, panels: Mapping[str, Bars], given: Mapping[str, Any]) -> PlotCollection:
        """One above another, on the same scale."""
        height = sum(1.1 + 0.5 * len(chart.bars) for chart in panels.values())
        data = xr.Dataset({"estimate": ("panel", np.zeros(len(panels)))}, {"panel": list(panels)})
        options = self.options(8, height + 0.6 * (self.name == "plotly"), given)
        collection = PlotCollection.wrap(data, cols=["panel"], **{"col_wrap": 1} | options)
        ends = [end for chart in panels.values() for end in chart.limits]
        for title, chart in panels.items():
            target = collection.get_target("estimate", {"panel": title})
            rows = [-row for row in range(len(chart.bars))]
            for row, bar in zip(rows, chart.bars, strict=True):
                self.interval(target, bar.estimate, row, bar.colour)
            if chart.include:
                self.draw.vline(0, target, color=GREY, width=0.8, alpha=1)
            gap = "\n" if self.name == "matplotlib" else "<br>"
            labels = [self.text(bar.label, 40) + gap + bar.figures for bar in chart.bars]
            self.draw.yticks(rows, labels, target)
            self.draw.ylim((0.4 - len(rows), 0.6), target)
            self.draw.xlim((min(ends), max(ends)), target)
            self.draw.xlabel(self.text(chart.axis), target)
            self.draw.title(self.text(title), target)
        return self.finished(collection)

    def numbered(self, draws: Mapping[str, Any], dims: tuple[str, ...]) -> xr.Dataset:
        """A user's names need not be ones that a tree takes, so ArviZ is given others."""
        return xr.Dataset({f"v{i}": (dims, values) for i, values in enumerate(draws.values())})

    def targets(
        self, collection: PlotCollection, names: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        return ((name, collection.get_target(f"v{i}", {})) for i, name in enumerate(names))
