"""One HTML file that needs no network: the views as JSON, a script to show them, and Plotly."""

import html
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

from plotly.offline import get_plotlyjs

from ppl_sim.io.results import PathLike, atomic
from ppl_sim.reporting.dashboard.blocks import Block

_CODE = re.compile(r"\b(ps|pm|az|np|result)\.[a-z_A-Z]|\w=[\w\"{ )]|--\w|`|target_accept|docs/")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z(\ue000])")
_MASK = re.compile("\ue000(\\d+)\ue001")


class Page(NamedTuple):
    title: str
    views: Mapping[str, Sequence[Block]]  # the parts of each
    names: Iterable[str] = ()  # the user's own, which stand as they are

    def html(self) -> str:
        wording = _Wording(self.names)
        views = {
            name: [wording.of_block(x) for x in parts if x["blocks"]]
            for name, parts in self.views.items()
        }
        views = {name: parts for name, parts in views.items() if parts}
        data = json.dumps(views, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
        folder = resources.files(__package__)
        fields = {
            "title": html.escape(self.title),
            "plain": "".join(_plain(next(iter(views.values())))),
            "data": data.replace("<", "\\u003c"),
            "style": (folder / "page.css").read_text("utf-8"),
            "script": "".join((folder / x).read_text("utf-8") for x in ("blocks.js", "page.js")),
            "plotly": get_plotlyjs(),
        }
        return (folder / "page.html").read_text("utf-8").format_map(fields)

    def inline(self) -> str:
        """For a notebook, in a frame that keeps the two pages' styles and scripts apart."""
        return (
            f'<iframe title="{html.escape(self.title)}" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 720px; border: 0" srcdoc="{html.escape(self.html())}">'
            "</iframe>"
        )

    def write(self, path: PathLike) -> None:
        text = self.html()
        with atomic(path) as temporary:
            temporary.write_text(text, "utf-8", "replace")


def _plain(parts: Sequence[Block]) -> Iterator[str]:
    """The answer and the warnings, for a reader whose mail program runs no script."""
    for block in (x for one in parts for x in one["blocks"]):
        if block["kind"] in ("answer", "warnings"):
            yield f"<h2>{html.escape(block['text'])}</h2>"
            yield from (f"<p>{html.escape(x)}</p>" for x in block["prose"])


class _Wording:
    """The page is for people who do not run the study, so remedies in code are left out."""

    def __init__(self, names: Iterable[str]) -> None:
        own = {x for x in names if _CODE.search(x) or ". " in x}
        self._names = sorted(own, key=lambda x: (-len(x), x))

    def of_block(self, block: Block) -> Block:
        changed: dict[str, Any] = {}
        if "prose" in block:
            changed["prose"] = list(map(self._of, block["prose"]))
        if "blocks" in block:
            changed["blocks"] = list(map(self.of_block, block["blocks"]))
        return block | changed

    def _of(self, text: str) -> str:
        for place, name in enumerate(self._names):
            text = text.replace(name, f"\ue000{place}\ue001")
        text = text.replace("in result.checks", "under Diagnostics")
        text = re.sub(r" \([^()]*\)", lambda x: "" if _CODE.search(x[0]) else x[0], text)
        first, *rest = _SENTENCE_END.split(text)
        text = " ".join(filter(None, [_before_code(first) or first, *map(_before_code, rest)]))
        return _MASK.sub(lambda x: self._names[int(x[1])], text) if self._names else text


def _before_code(sentence: str) -> str:
    """Its clauses, up to the first that has any."""
    if not (code := _CODE.search(sentence)):
        return sentence
    end = max(sentence.rfind(mark, 0, code.start()) for mark in ("; ", ": "))
    return f"{sentence[:end]}." if end > 0 else ""
