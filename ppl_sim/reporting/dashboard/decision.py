"""The view of the ranking, and of what is worth measuring."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.data_value import learnings
from ppl_sim.decisions.more_data import Data
from ppl_sim.errors import PplSimError
from ppl_sim.reporting import choice
from ppl_sim.reporting.dashboard import blocks
from ppl_sim.reporting.dashboard.blocks import Block, Cell
from ppl_sim.reporting.figures import bars
from ppl_sim.reporting.rounding import chance, rounded, two_digits
from ppl_sim.reporting.view import View

_DIRECTIONS = {"min": "less is better", "max": "more is better"}
_MORE_DATA = {"half as many again": 0.5, "twice as many": 1, "five times as many": 4}
_MOST_CHARTED = 30


def choices(view: View, output: str) -> Iterator[Block]:
    if len(view.scenarios) < 2:
        return
    for best in [view.goals[output]] if output in view.goals else _DIRECTIONS:
        headline = choice.headline(view, output, best)
        when = {"output": output}
        if output not in view.goals:
            when["direction"] = _DIRECTIONS[best]
            headline = f"If {_DIRECTIONS[best]}, {headline[0].lower()}{headline[1:]}"
        found = [
            blocks.answer(headline, choice.verdict(view, output, best)),
            *ranking_chart(view, output, best, _MOST_CHARTED),
            *_ranking_table(view, output, best),
            *_worth(view, output, best),
        ]
        yield blocks.part(found, **when)


def ranking_chart(view: View, output: str, best: str, most: int) -> Iterator[Block]:
    if view.contest(output):
        ranking = view.ranking(output, best)
        yield blocks.heading(f"The best {most} scenarios" if len(ranking) > most else "The ranking")
        drawn = bars.comparison(output, ranking.head(most), view, chances=True)
        yield blocks.chart(drawn, f"The scenarios, ranked by {output}")


def _ranking_table(view: View, output: str, best: str) -> Iterator[Block | None]:
    rows = []
    for _, row in view.ranking(output, best).iterrows():
        name, probability, regret = row[["scenario", "probability_best", "expected_regret"]]
        to = {"view": "Output", "output": output, "scenario": name}
        rows.append(
            (
                blocks.link(name, output_name(name, output), **to),
                blocks.estimate(*view.expected(name, output)),
                blocks.estimate(*choice.difference_of(row)),
                blocks.number(probability, chance(probability)),
                blocks.number(regret, two_digits(regret)),
            )
        )
    expected = view.with_unit(output, f"expected {output}")
    header = "scenario", expected, "difference from the best", "probability best", "expected regret"
    yield blocks.table(f"ranking by {output}", header, rows)
    yield blocks.prose(
        "Scenarios are ranked by their means. They are compared at the same inputs, so a "
        "difference can be sure even where two intervals overlap, and is more exact than one mean "
        "less another. A regret is what a choice is expected to lose against choosing with the "
        "inputs known.",
        aside=True,
    )


def _worth(view: View, output: str, best: str) -> Iterator[Block | None]:
    """Only where the choice is in doubt, and noise is not the reason."""
    if not (choice.turning_point(view, output, best) and (found := view.appraisal(output))):
        return
    yield blocks.heading("What is worth measuring for this choice")
    yield blocks.prose("The gain from choosing once an input is known exactly:")
    yield blocks.chart(bars.information(output, found, best, view), "The value of each input")
    with suppress(PplSimError):
        data, error = found.data(), found.perfect(best).value / 30
        gains = [
            found.sampled(best, data, [times * np.nan_to_num(x.observations) for x in data])
            for times in _MORE_DATA.values()
        ]
        cells = [
            [blocks.number(x, rounded([x], error)[0]) for x in own]
            for own in zip(*gains, strict=True)
        ]
        lead = view.with_unit(output, "The gain from more observations of one input")
        yield from _by_data(
            f"{lead}. They are worth collecting only if they cost less than the gain, over all "
            "that the choice affects:",
            f"value of data for {output}",
            "gain from",
            list(zip((x.name for x in found.inputs), data, cells, strict=False)),
        )


def narrowing(view: View, scenario: str, output: str) -> Block:
    found = view.attribution(scenario, output) if view.inputs_matter(scenario, output) else None
    rows, shown = [], list[Block | None]()
    if found and not found.caveats:
        each = zip(found.inputs, found.shares, learnings(view.thinned, found), strict=False)
        for one, share, (data, learning) in each:
            removed = [
                share.value * learning.removed(times * data.observations) if learning else np.nan
                for times in _MORE_DATA.values()
            ]
            narrower = 1 - np.sqrt(1 - np.clip(removed, 0, 1))
            rows.append((one.name, data, [blocks.number(x, f"{x:.0%}") for x in narrower]))
        name = output_name(scenario, output)
        said = "How much narrower its interval should be after more observations of one input:"
        if shown := list(_by_data(said, f"more data for {name}", "with", rows)):
            shown.insert(0, blocks.heading(f"What would narrow the estimate of {name}"))
    return blocks.part(shown, output=output, scenario=scenario)


def _by_data(
    lead: str, name: str, column: str, inputs: list[tuple[str, Data, list[Cell]]]
) -> Iterator[Block | None]:
    rows = [
        (x, blocks.number(data.observations, f"{data.observations:,.0f}"), *cells)
        for x, data, cells in inputs
        if data.learning
    ]
    if rows:
        yield blocks.prose(lead)
        more = (f"{column} {x}" for x in _MORE_DATA)
        yield blocks.table(name, ("input", "observations now", *more), rows)
    units = [
        f"One observation of {x} is {data.one.removesuffix(f' of {x}')}."
        for x, data, _ in inputs
        if data.one not in ("", f"a value of {x}")
    ]
    doubts = dict.fromkeys(
        data.doubt_of(x, times * data.observations)
        for x, data, _ in inputs
        for times in _MORE_DATA.values()
    )
    if note := blocks.prose(" ".join(units) if rows else "", *doubts, aside=True):
        yield note
