"""The findings as plain text."""

import textwrap
from collections.abc import Sequence

import xarray as xr

from ppl_sim.reporting.findings import findings
from ppl_sim.reporting.view import View

WIDTH = 92


def as_text(tree: xr.DataTree) -> str:
    found = findings(View(tree))
    blocks = [wrapped(found.overview)]
    for section in found.sections:
        table = aligned([found.header, *section.rows], "<><<")
        blocks += [f"{section.title}\n{table}", wrapped(section.finding, "  ")]
    blocks += map(wrapped, [*found.choices, " ".join(found.notes)])
    blocks += [wrapped(f"Warning: {sentence}") for sentence in found.warnings]
    return "\n\n".join(blocks)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def aligned(rows: Sequence[Sequence[str]], sides: str) -> str:
    """``sides`` has a < or a > for each column."""
    forms = [
        f"{side}{max(map(len, x))}" for side, x in zip(sides, zip(*rows, strict=True), strict=True)
    ]
    return "\n".join("  ".join(["", *map(format, row, forms)]).rstrip() for row in rows)
