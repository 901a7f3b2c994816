"""What a page is made of. blocks.js shows each kind, and sets all text as text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from arviz_plots import PlotCollection

from ppl_sim.core.check import Check
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.reporting.figures.bars import Bars
from ppl_sim.reporting.figures.canvas import Chart
from ppl_sim.reporting.figures.distributions import targets
from ppl_sim.reporting.figures.recorded import figure_of, recorded
from ppl_sim.reporting.rounding import apart

type Block = dict[str, Any]
type Cell = str | dict[str, Any]


def part(blocks: Iterable[Block | None], **when: str) -> Block:
    """Blocks that are shown when the reader has chosen such an output, scenario or direction."""
    return {"when": when, "blocks": [x for x in blocks if x]}


def answer(headline: str, *paragraphs: str) -> Block:
    return {"kind": "answer", "text": headline, "prose": list(filter(None, paragraphs))}


def heading(text: str) -> Block:
    return {"kind": "heading", "text": text}


def prose(*paragraphs: str, aside: bool = False) -> Block | None:
    said = list(filter(None, paragraphs))
    return {"kind": "aside" if aside else "prose", "prose": said} if said else None


def warnings(sentences: Sequence[str]) -> Block | None:
    block = {"kind": "warnings", "text": "Read this before you rely on it", "prose": sentences}
    return block if sentences else None


def checks(found: Sequence[Check]) -> Block:
    """With those that failed first."""
    found = sorted(found, key=lambda x: x.passed)
    return {
        "kind": "checks",
        "prose": [x.message for x in found],
        "statuses": [x.status.value for x in found],
    }


def folding(title: str, blocks: Iterable[Block | None], opened: bool = False) -> Block:
    return {"kind": "folding", "text": title, "open": opened, "blocks": [x for x in blocks if x]}


def chart(drawn: Chart, name: str) -> Block:
    """``name`` is read out in place of the picture."""
    return {"kind": "chart", "text": name, "rows": isinstance(drawn, Bars), **recorded(drawn)}


def multiples(charts: Iterable[Block]) -> Block:
    return {"kind": "multiples", "blocks": list(charts)}


def panels(collection: PlotCollection, names: Mapping[str, Any], title: str) -> list[Block]:
    """Those of one of ArviZ's figures, apart, so that they can wrap on a narrow screen."""
    return [
        {"kind": "chart", "text": f"{title} {name}", **figure_of(marks)}
        for name, marks in targets(collection, names)
    ]


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Block:
    """``name`` is that of its download."""
    return {"kind": "table", "text": name, "header": list(header), "rows": list(map(list, rows))}


def number(value: float, text: str) -> Cell:
    """It is sorted and downloaded by its value."""
    return {"text": text if math.isfinite(value) else "-", "values": _known([value])}


def estimate(found: Estimate, error: float, percent: bool = False) -> dict[str, Any]:
    text, interval = apart(found, error, percent)
    return {"text": text, "interval": interval, "values": _known(found)}


def link(cell: Cell, name: str, **to: str) -> Cell:
    return ({"text": cell} if isinstance(cell, str) else cell) | {"to": to, "name": name}


def _known(values: Iterable[float]) -> list[float | None]:
    return [float(f"{x:.12g}") if math.isfinite(x) else None for x in values]
