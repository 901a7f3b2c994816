"""The findings as plain text, on about one screen."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.check import failures
from ppl_sim.errors import plural
from ppl_sim.reporting import choice, findings
from ppl_sim.reporting.rounding import apart, chance
from ppl_sim.reporting.view import View

WIDTH, LINES = 92, 50
_MOST_ROWS, _FEW_ROWS = 16, 6  # of a table that leads, and of one that shares the screen
_MOST_IN_WORDS = 4  # outputs x scenarios
_MOST_OF_A_KIND = 2  # further goals, arrays, and warnings that are shown whatever the room
_LONGEST_NAME = 36

type _Key = tuple[str, str]


def as_text(tree: xr.DataTree) -> str:
    view = View(tree)
    blocks = [wrapped(view.title), wrapped(findings.size_and_inputs(view)), *_lead(view)]
    sentences = failures(view.checks)
    warnings = [wrapped(f"Warning: {x}") for x in sentences]

    def room() -> int:
        return LINES - _lines([*blocks, _notes(view), *warnings])

    while room() < 0 and len(warnings) > _MOST_OF_A_KIND:
        warnings.pop()
    if unsaid := len(sentences) - len(warnings):
        warnings.append(f"See result.checks for {plural(unsaid, 'more warning')}.")
    for forms in _details(view):
        blocks += next((x for x in forms if _lines(x) <= room()), [])
    return "\n\n".join(filter(None, [*blocks, _notes(view), *warnings]))


def _lines(blocks: Iterable[str]) -> int:
    return sum(block.count("\n") + 2 for block in blocks if block)


def _notes(view: View) -> str:
    more = "result.summary() has every figure, and result.report(path) writes the dashboard."
    if not view.goals and len(view.scenarios) > 1:
        more += " To rank the scenarios, give the goals to result.annotate."
    return wrapped(
        " ".join([*findings.notes(view), more] if len(view.rows) > 1 else findings.notes(view))
    )


def _lead(view: View) -> Iterator[str]:
    """What is shown however little room there is."""
    scenarios, outputs = view.scenarios, view.outputs
    if len(scenarios) > 1 and view.goals:
        (goal, best), *others = view.goals.items()
        said = [f"{choice.headline(view, goal, best)}.", choice.verdict(view, goal, best)]
        said += [choice.in_short(view, *x) for x in others[:_MOST_OF_A_KIND]]
        yield from (wrapped(" ".join(filter(None, said))), _ranking(view, goal, best))
        winner = view.ranked[0]
        yield _overview(view, [(winner, x) for x in outputs], _FEW_ROWS)
    elif len(view.rows) == 1 or view.goals:
        yield from _in_full(findings.section(view, scenarios[0], outputs[0]), view)
        yield _overview(view, [(scenarios[0], x) for x in outputs[1:]], 2 * _FEW_ROWS)
    else:
        if not outputs:
            labels = next(iter(view.arrays.values())).labels
            outputs = [labels[i] for i in np.linspace(0, len(labels) - 1, _FEW_ROWS, dtype=int)]
        keys = [(scenario, x) for x in outputs for scenario in scenarios]
        if len(keys) <= _MOST_ROWS or len(scenarios) == 1:
            yield _overview(view, keys, _MOST_ROWS)
        else:
            yield _extremes(view, outputs)
    long = [x for x in view.arrays.values() if x.is_long]
    said = [findings.on_array(view, x, scenarios) for x in long[:_MOST_OF_A_KIND]]
    if rest := long[_MOST_OF_A_KIND:]:
        said.append(f"The summary has {plural(len(rest), 'more array')}.")
    yield wrapped(" ".join(said))


def _details(view: View) -> Iterator[list[list[str]]]:
    """What may follow, each in its forms from the fullest down. All outputs get it, or none."""
    scenarios, outputs = view.scenarios, view.outputs
    keys = [(scenario, x) for x in outputs for scenario in scenarios]
    if len(scenarios) > 1 and view.goals:
        keys = [(x, outputs[0]) for x in view.ranked]  # the best that has any variance to split
        keys = [next((x for x in keys if view.rows[x]["total_variance"].upper != 0), keys[0])]
    elif len(scenarios) > 1 and len(outputs) <= _MOST_IN_WORDS:
        yield [[wrapped(choice.both_ways(view, x)) for x in outputs]]
    elif len(view.rows) == 1 or view.goals:
        keys = keys[1:]
    if len(keys) <= _MOST_IN_WORDS:
        sections = [findings.section(view, *key) for key in keys]
        in_full = [block for x in sections for block in _in_full(x, view)]
        yield [*([] if view.goals else [in_full]), [wrapped(x.finding) for x in sections]]


def _in_full(section: findings.Section, view: View) -> list[str]:
    table = aligned([("", "estimate", view.interval_name, ""), *section.rows], "<><<")
    title = view.with_unit(section.output, section.title)
    return [f"{title}\n{table}", wrapped(section.finding, "  ")]


def _short(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 2]}...{name[1 - half :]}"


def _table(rows: Sequence[Sequence[str]], sides: str, unshown: int) -> str:
    return aligned(rows, sides) + (f"\n  and {unshown:,} more" if unshown > 0 else "")


def _overview(view: View, keys: Sequence[_Key], most: int) -> str:
    if not keys:
        return ""
    rows = [("", "expected", view.interval_name, "one run", "due to inputs", "")]
    for key in keys[:most]:
        run = apart(view.estimate(*key, "prediction"), view.rows[key]["prediction"].error)
        share = apart(*view.inputs_share(*key), percent=True)
        figures = *apart(*view.expected(*key)), run[1], share[0]
        rows.append((_short(output_name(*key)), *figures, view.unit(key[1])))
    if view.record.deterministic:  # a run is its own expected value
        return _table([(*x[:3], x[-1]) for x in rows], "<><<", len(keys) - most)
    return _table(rows, "<><<><", len(keys) - most)


def _extremes(view: View, outputs: Sequence[str]) -> str:
    """For each output, the scenarios with its lowest and its highest mean."""
    rows = [("", "", "scenario", "expected", view.interval_name, "")]
    for output in outputs[: _MOST_ROWS // 2]:
        means = {x: view.rows[x, output]["mean"].estimate for x in view.scenarios}
        known = [x for x in means if not np.isnan(means[x])] or view.scenarios
        for name, word, pick in (_short(output), "lowest", min), ("", "highest", max):
            scenario = pick(known, key=means.__getitem__)
            figures = apart(*view.expected(scenario, output))
            rows.append((name, word, _short(scenario), *figures, view.unit(output)))
    return _table(rows, "<<<><<", len(outputs) - _MOST_ROWS // 2)


def _ranking(view: View, output: str, best: str) -> str:
    ranking = view.ranking(output, best)
    rows = [("", _short(output), "difference", view.interval_name, "P(best)")]
    for place, (_, row) in enumerate(ranking.head(_FEW_ROWS + 2).iterrows()):
        expected = apart(*view.expected(row["scenario"], output))[0]
        gap = apart(*choice.difference_of(row)) if place else ("", "")
        rows.append((_short(row["scenario"]), expected, *gap, chance(row["probability_best"])))
    return _table(rows, "<>><>", len(ranking) - _FEW_ROWS - 2)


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
