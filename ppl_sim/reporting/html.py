"""The findings as an HTML fragment, for notebooks."""

from collections.abc import Sequence
from html import escape

import xarray as xr

from ppl_sim.reporting.findings import findings
from ppl_sim.reporting.view import View

_ALIGN = ("left", "right", "left", "left")


def as_html(tree: xr.DataTree) -> str:
    found = findings(View(tree))
    parts = [f"<p>{escape(found.overview)}</p>"]
    parts += [
        '<p style="border-left: 4px solid #e69f00; padding-left: 0.6em">'
        f"<strong>Warning:</strong> {escape(sentence)}</p>"
        for sentence in found.warnings
    ]
    for section in found.sections:
        body = "".join(_row(cells, "td") for cells in section.rows)
        parts += [
            f"<h4>{escape(section.title)}</h4><p>{escape(section.finding)}</p>",
            f"<table><thead>{_row(found.header, 'th')}</thead><tbody>{body}</tbody></table>",
        ]
    parts += [f"<p>{escape(text)}</p>" for text in (*found.choices, " ".join(found.notes))]
    return f'<div class="ppl-sim" style="max-width: 52em">{"".join(parts)}</div>'


def _row(cells: Sequence[str], tag: str) -> str:
    columns = (
        f'<{tag} style="text-align: {side}; padding: 0.15em 0.6em">{escape(cell)}</{tag}>'
        for cell, side in zip(cells, _ALIGN, strict=True)
    )
    return f"<tr>{''.join(columns)}</tr>"
