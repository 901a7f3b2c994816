"""The findings as plain text."""

import textwrap

import xarray as xr

from ppl_sim.reporting.findings import findings
from ppl_sim.reporting.view import View

WIDTH = 92


def as_text(tree: xr.DataTree) -> str:
    found = findings(View(tree))
    blocks = [_wrap(found.overview)]
    for section in found.sections:
        rows = [found.header, *section.rows]
        name, estimate, interval, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        table = [
            f"  {a:<{name}}  {b:>{estimate}}  {c:<{interval}}  {d}".rstrip() for a, b, c, d in rows
        ]
        blocks += ["\n".join([section.title, *table]), _wrap(section.finding, "  ")]
    blocks += map(_wrap, [*found.choices, " ".join(found.notes)])
    blocks += [_wrap(f"Warning: {sentence}") for sentence in found.warnings]
    return "\n\n".join(blocks)


def _wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
