"""What was drawn on ArviZ's recording back end, as a compact Plotly figure.

Plotly's own classes check every property, which takes far too long for hundreds of charts.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ppl_sim.reporting.figures.canvas import BLACK, COLOURS, GREY, Canvas, Chart

type Figure = dict[str, Any]

RECORDER = Canvas("none")
_MOST_POINTS = 130  # of a density or of steps
_ALIASES = {"B1": BLACK, "B2": GREY} | {f"C{i}": x for i, x in enumerate(COLOURS)}
_PASSED = "hovertext", "hoverinfo", "name", "showlegend"


def recorded(chart: Chart) -> Figure:
    chart.draw(RECORDER, target := list[Mapping[str, Any]]())
    return figure_of(target, chart.height)


def figure_of(marks: Iterable[Mapping[str, Any]], height: float = 2.4) -> Figure:
    data, layout = [], dict[str, Any](height=round(100 * height), xaxis={}, yaxis={}, shapes=[])
    for mark in marks:
        match kind := mark["function"]:
            case "line" | "step" | "scatter" | "fill_between_y":
                data += _traces(mark)
            case "xlabel" | "ylabel":
                layout[f"{kind[0]}axis"]["title"] = {"text": mark["string"]}
            case "xlim" | "ylim":
                layout[f"{kind[0]}axis"]["range"] = compact(mark["lims"])
            case "xticks" | "yticks":
                ticks = {"tickvals": compact(mark["ticks"]), "ticktext": list(mark["labels"])}
                layout[f"{kind[0]}axis"] |= ticks | {"showgrid": False}
                layout[f"{kind[0]}axis"]["tickangle"] = -mark.get("rotation", 0)
            case "title":
                layout["title"] = {"text": mark["string"]}
            case "vline":
                ends = {"x0": mark["x"], "x1": mark["x"], "y0": 0, "y1": 1, "yref": "paper"}
                layout["shapes"].append(ends | {"type": "line", "line": _stroke(mark)})
            case "text":
                place = {"x": mark["x"].item(), "y": mark["y"].item(), "xanchor": "left"}
                layout["annotations"] = [place | {"text": mark["string"], "showarrow": False}]
    return {"data": data, "layout": layout}


def compact(values: Any, digits: int = 4) -> list[Any]:
    """Rounded to so many digits of their range, with None for what is not finite."""
    x = np.asarray(values)
    if x.dtype.kind == "M":
        return list(np.datetime_as_string(x, "auto"))
    finite = (x := x.astype(float))[np.isfinite(x)]
    size = (np.ptp(finite) or np.abs(finite).max() / 1e4) if finite.size else 0
    places = digits - int(np.floor(np.log10(size))) if size else 0
    return [round(one, places) if np.isfinite(one) else None for one in x.tolist()]


def _stroke(mark: Mapping[str, Any]) -> dict[str, Any]:
    colour = mark.get("color", mark.get("facecolor", BLACK))
    return {"color": _ALIASES.get(colour, colour), "width": float(mark.get("width", 1.8))}


def _traces(mark: Mapping[str, Any]) -> list[dict[str, Any]]:
    kind, stroke, size = mark["function"], _stroke(mark), len(mark["x"])
    smooth = kind == "step" or (kind == "line" and stroke["width"] == 1.8)
    some: Any = slice(None)
    if smooth and "hovertext" not in mark and size > _MOST_POINTS:
        some = np.linspace(0, size - 1, _MOST_POINTS).round().astype(int)
    trace = {"x": compact(mark["x"][some]), "showlegend": False, "hoverinfo": "x+y"}
    trace |= {name: mark[name] for name in _PASSED if name in mark}
    if kind == "fill_between_y":
        edge = trace | {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
        shade = f"{stroke['color']}{round(255 * mark['alpha']):02x}"
        return [
            edge | {"y": compact(mark["y_bottom"]), "showlegend": False},
            edge | {"y": compact(mark["y_top"]), "fill": "tonexty", "fillcolor": shade},
        ]
    trace |= {"y": compact(mark["y"][some]), "opacity": float(mark.get("alpha", 1))}
    if kind == "scatter":
        marker = {"color": stroke["color"], "size": round(mark.get("size", 36) ** 0.5)}
        if mark.get("marker") == "|":
            marker |= {"symbol": "line-ns", "line": stroke}
        return [trace | {"mode": "markers", "marker": marker}]
    if kind == "step":
        stroke["shape"] = "vh" if mark.get("step_mode") == "before" else "hv"
    return [trace | {"mode": "lines", "line": stroke}]
