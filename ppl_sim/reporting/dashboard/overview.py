"""The first view: the answer, the failed checks, and every output in every scenario."""

from collections.abc import Iterator

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.check import failures
from ppl_sim.errors import plural
from ppl_sim.reporting import choice, findings
from ppl_sim.reporting.dashboard import blocks
from ppl_sim.reporting.dashboard.blocks import Block, Cell
from ppl_sim.reporting.dashboard.decision import ranking_chart
from ppl_sim.reporting.dashboard.output import intervals, lines_of, quantity, series_note, title_of
from ppl_sim.reporting.figures import curves
from ppl_sim.reporting.view import View

_MOST_RANKED, _MOST_SERIES, _MOST_IN_WORDS = 6, 4, 4


def parts(view: View, outputs: list[str]) -> list[Block]:
    found = [_answer(view), blocks.warnings(failures(view.checks))]
    if view.goals and len(view.scenarios) > 1:
        found += ranking_chart(view, *next(iter(view.goals.items())), _MOST_RANKED)
    elif view.goals or len(view.rows) == 1:
        found += intervals(view, view.scenarios[0], outputs[0])
    for line in lines_of(view)[:_MOST_SERIES]:
        drawn = curves.series(view, line, view.scenarios)
        found += [
            blocks.heading(title_of(line)),
            blocks.chart(drawn, line.name),
            blocks.prose(series_note(view, drawn), aside=True),
        ]
    if outputs:
        found += _table(view, outputs)
    unshown = len(view.outputs) - len(outputs)
    more = f"The summary that comes with this page has {plural(unshown, 'more output')}."
    return [blocks.part([*found, blocks.prose(more if unshown else "", aside=True)])]


def _answer(view: View) -> Block:
    scenarios, outputs = view.scenarios, view.outputs
    if view.goals and len(scenarios) > 1:
        first, *others = view.goals.items()
        said = " ".join(choice.in_short(view, *x) for x in others[:_MOST_IN_WORDS])
        return blocks.answer(choice.headline(view, *first), choice.verdict(view, *first), said)
    if view.goals or len(view.rows) == 1:
        found = findings.section(view, scenarios[0], outputs[0])
        return blocks.answer(found.headline, found.finding)
    arrays = [x for x in view.arrays.values() if x.is_long]
    size = plural(len(outputs) + len(arrays), "output")
    long = [findings.on_array(view, x, scenarios) for x in arrays[:_MOST_IN_WORDS]]
    few = outputs if len(outputs) <= _MOST_IN_WORDS else []
    if len(scenarios) == 1:
        sentences = [f"{findings.headline(view, scenarios[0], x)}." for x in few]
        return blocks.answer(f"Overview of {size}", *sentences, *long)
    return blocks.answer(
        f"Overview of {size} in {len(scenarios):,} scenarios",
        *(choice.both_ways(view, x) for x in few if len(few) <= 2),
        *long,
        "The study states no goal, so Decision ranks the scenarios both ways." if outputs else "",
    )


def _table(view: View, outputs: list[str]) -> Iterator[Block | None]:
    scenarios, names = view.ranked, [view.with_unit(x) for x in outputs]

    def cell(scenario: str, output: str) -> Cell:
        figures, name = (
            blocks.estimate(*view.expected(scenario, output)),
            output_name(scenario, output),
        )
        return blocks.link(figures, name, view="Output", output=output, scenario=scenario)

    if len(scenarios) == 1:
        (only,) = scenarios
        header = ["output", "expected value", "one run", "variance due to the inputs"]
        rows: list[list[Cell]] = [
            [
                name,
                cell(only, x),
                quantity(view, only, x, "prediction"),
                blocks.estimate(*view.inputs_share(only, x), percent=True),
            ]
            for name, x in zip(names, outputs, strict=True)
        ]
        if view.record.deterministic:  # a run is its own expected value
            header, rows = header[:2], [row[:2] for row in rows]
    elif len(outputs) > len(scenarios):
        header = ["output", *scenarios]
        rows = [[view.with_unit(x), *(cell(s, x) for s in scenarios)] for x in outputs]
    else:
        header = ["scenario", *names]
        rows = [[s, *(cell(s, x) for x in outputs)] for s in scenarios]
    centre = "mean" if len(scenarios) > 1 else "median"
    yield blocks.heading("Expected outputs")
    yield blocks.prose(
        f"Each figure is a {centre} over what the inputs may be, with its {view.interval_name}. "
        "Choose a figure to open it, or a heading to sort by it.",
        aside=True,
    )
    yield blocks.table("outputs", header, rows)
