"""Draw on arviz-plots' figures, in the same way for each of its back ends."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr
from arviz_base import rcParams
from arviz_plots import PlotCollection

from ppl_sim.core.options import check_choice
from ppl_sim.estimators.intervals import Estimate

# Okabe and Ito's (2008) colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
)  # fmt: skip
GREY, BLACK = "#767676", "#1a1a1a"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY, BLACK)
MOST_PANELS = 12


class Chart(Protocol):
    @property
    def height(self) -> float:
        """In hundreds of pixels."""

    def draw(self, canvas: "Canvas", target: Any) -> None: ...


class Canvas:
    """With ArviZ's back end "none", a target is a list that records what is drawn on it."""

    def __init__(self, name: str) -> None:
        self.name, self.draw = name, import_module(f"arviz_plots.backend.{name}")
        self.newline = "\n" if name == "matplotlib" else "<br>"

    @classmethod
    def chosen(cls, backend: str | None) -> Self:
        choices = "matplotlib", "plotly"
        return cls(check_choice("backend", backend or rcParams["plot.backend"], choices))

    def text(self, text: str, width: int = 70) -> str:
        """Wrapped, and safe from being read as mathematics or as markup."""
        lines = textwrap.wrap(text, width, break_on_hyphens=False)
        if self.name == "matplotlib":
            return "\n".join(lines).replace("$", r"\$")
        return "<br>".join(html.escape(x, quote=False).replace("$", "&#36;") for x in lines)

    def hover(self, texts: Iterable[str]) -> dict[str, Any]:
        """Keywords that give each point of a line or a scatter its text."""
        if self.name == "matplotlib":
            return {}
        return {"hovertext": [self.text(x, 40) for x in texts], "hoverinfo": "text"}

    def named(self, name: str) -> dict[str, Any]:
        """Keywords that put a line in the legend."""
        if self.name == "matplotlib":
            return {"label": self.text(f" {name}", 30)}  # it leaves out a name that begins with _
        return {"name": self.text(name, 30), "showlegend": True}

    def options(self, width: float, height: float, given: Mapping[str, Any]) -> dict[str, Any]:
        """Keywords for a PlotCollection. The size is in hundreds of pixels."""
        figure: dict[str, Any] = {"figsize": (100 * width, 100 * height), "figsize_units": "dots"}
        if self.name == "matplotlib":
            figure = {"figsize": (width, height), "layout": "constrained"}
        elif self.name == "plotly":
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

    def interval(
        self, target: Any, estimate: Estimate, y: float, colour: str, text: str = ""
    ) -> None:
        ends = {"solid_capstyle": "butt"} if self.name == "matplotlib" else self.hover([text] * 2)
        self.draw.line(estimate[1:], [y, y], target, color=colour, width=7, **ends)
        mark = {"color": BLACK, "marker": "|", "size": 200, "width": 1.5} | self.hover([text])
        self.draw.scatter([estimate.value], [y], target, **mark)

    def grid(self, panels: int, given: Mapping[str, Any]) -> dict[str, Any]:
        """Keywords for a PlotCollection of small charts."""
        columns = 2 if panels == 4 else min(panels, 3)
        size = max(0.8 + 3.6 * columns, 7), 0.8 + 3 * -(-panels // columns)
        return {"col_wrap": columns} | self.options(*size, given)

    def figure(
        self, panels: Sequence[tuple[str, Chart]], given: Mapping[str, Any], small: bool = False
    ) -> PlotCollection:
        """Charts with their titles, one above another unless they are small."""
        height = sum(chart.height for _, chart in panels) + 0.6 * (self.name == "plotly")
        options = {"col_wrap": 1} | self.options(8, height, given)
        names = [title or str(place) for place, (title, _) in enumerate(panels)]
        data = xr.Dataset({"estimate": ("panel", np.zeros(len(panels)))}, {"panel": names})
        options = self.grid(len(panels), given) if small else options
        collection = PlotCollection.wrap(data, cols=["panel"], **options)
        for name, (title, chart) in zip(names, panels, strict=True):
            chart.draw(self, target := collection.get_target("estimate", {"panel": name}))
            self.draw.title(self.text(title), target)
        return self.finished(collection)
