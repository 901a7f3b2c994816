"""The view of one output in one scenario."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from arviz_stats.base import array_stats

from ppl_sim.core.check import failures
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.quantiles import Distribution
from ppl_sim.output_analysis.arrays import ArrayOutput
from ppl_sim.output_analysis.probabilities import distributions as distributions_of
from ppl_sim.reporting import findings
from ppl_sim.reporting.dashboard import blocks
from ppl_sim.reporting.dashboard.blocks import Block, Cell
from ppl_sim.reporting.figures import bars, curves, distributions
from ppl_sim.reporting.figures.canvas import BLUE, GREEN
from ppl_sim.reporting.figures.recorded import RECORDER, compact, figure_of
from ppl_sim.reporting.view import View

_LABELS = {
    "performance": "true expected output",
    "prediction": "one future run",
    "mean": "mean of the runs",
    "parametric_variance": "variance from the inputs",
    "model_variance": "variance from the inputs' families",
    "stochastic_variance": "variance from chance",
    "total_variance": "total variance",
    "parametric_share": "share from the inputs' parameters",
}
_COLOURS = {"performance": BLUE, "prediction": GREEN}
_STEPS = 500  # of a distribution function, so that a probability is right to 0.2%
_FEW_VALUES = 25  # that get a stroke each, in place of a density
_MOST_EFFECTS, _MOST_POINTS = 6, 150
_MOST_SPLITS = 16  # outputs x scenarios, up to which the components get their densities
_MOST_ELEMENTS = 8000  # of all the arrays in all the scenarios


def quantity(view: View, scenario: str, output: str, name: str) -> Cell:
    found, error = view.estimate(scenario, output, name), view.rows[scenario, output][name].error
    return blocks.estimate(found, error, percent=name == "parametric_share")


def in_brief(view: View, scenario: str, output: str) -> Block:
    found = [
        blocks.answer(findings.headline(view, scenario, output)),
        _warnings(view, scenario, output),
        _figures(view, scenario, output),
        blocks.prose("The study is too large for the page to chart every pair.", aside=True),
    ]
    return blocks.part(found, output=output, scenario=scenario)


def in_detail(view: View, scenario: str, output: str) -> Block:
    key, section = (scenario, output), findings.section(view, scenario, output)
    found = [blocks.answer(section.headline, section.finding), _warnings(view, *key)]
    if view.rows[key]["total_variance"].estimate > 0:
        found += [*_threshold(view, *key), *intervals(view, *key), *_variance(view, *key)]
    if section.inputs_matter:
        found += _inputs(view, *key)
    found += [blocks.heading("All the figures"), _figures(view, *key)]
    return blocks.part(found, output=output, scenario=scenario)


def _warnings(view: View, scenario: str, output: str) -> Block | None:
    return blocks.warnings(failures(view.checks_of(scenario, output)))


def _figures(view: View, scenario: str, output: str) -> Block:
    rows = [
        (label + ", median" * (name in _COLOURS), quantity(view, scenario, output, name))
        for name, label in _LABELS.items()
        if name in view.rows[scenario, output]
    ]
    header = view.with_unit(output), f"estimate, with its {view.interval_name}"
    return blocks.table(f"{output} {scenario}", header, rows)


def _threshold(view: View, scenario: str, output: str) -> Iterator[Block]:
    if not (found := distributions_of(view.runs, scenario, output)):
        return
    if view.record.deterministic:
        found = dict([next(iter(found.items()))])  # a run is then its own expected value
    levels = (np.arange(_STEPS) + 0.5) / _STEPS
    values = {name: x.quantile(levels) for name, x in found.items()}
    low, high = min(x[0] for x in values.values()), max(x[-3] for x in values.values())
    if low == high:
        low, high = found[next(reversed(found))].values[[0, -1]]
    marks = [mark for name, x in values.items() for mark in _shape(x, _COLOURS[name])]
    RECORDER.draw.xlim(bars.padded(low, high), marks)
    RECORDER.draw.xlabel(RECORDER.text(view.with_unit(output), 44), marks)
    RECORDER.draw.yticks([], [], marks)
    yield blocks.heading("How likely is it to pass a threshold?")
    yield {
        "kind": "threshold",
        "text": f"The distribution of {output}",
        "start": float(next(iter(values.values()))[int(0.75 * _STEPS)]),
        "unit": view.unit(output),
        "readings": [
            {"name": _LABELS[name], "colour": _COLOURS[name], **_steps(x, values[name])}
            for name, x in found.items()
        ],
        **figure_of(marks, 2.8),
    }


def _shape(values: np.ndarray, colour: str) -> list[dict[str, object]]:
    """With its peak at 1, since one distribution may be far narrower than the other."""
    (levels, counts), marks = np.unique(values, return_counts=True), list[dict[str, object]]()
    if len(levels) <= _FEW_VALUES:
        heights = np.outer(counts / counts.max(), [0, 1, np.nan]).ravel()
        RECORDER.draw.line(np.repeat(levels, 3), heights, marks, color=colour, width=6)
        return marks
    low, size = values[0], values[-3] - values[0]  # the far tail would flatten the rest
    rule = "silverman" if np.ptp(np.quantile(values[:-2], [0.25, 0.75])) > size / 100 else "scott"
    x, y, _ = array_stats.kde((values[:-2] - low) / size, bw=rule)
    x, y = low + size * x[::4], y[::4] / y.max()
    RECORDER.draw.fill_between_y(x, 0 * y, y, marks, color=colour, alpha=0.2)
    RECORDER.draw.line(x, y, marks, color=colour)
    return marks


def _steps(found: Distribution, values: np.ndarray) -> dict[str, object]:
    """The distribution function at some of its steps."""
    at = np.unique(values)
    below = found.cumulative[np.searchsorted(found.values, at, side="right") - 1]
    shown = at.tolist()
    if len(at) > _FEW_VALUES:  # the ends stay exact, since much may lie just inside a bound
        shown[1:-1] = compact(at, 6)[1:-1]
    return {"at": shown, "below": below.round(4).tolist()}


def intervals(view: View, scenario: str, output: str) -> Iterator[Block | None]:
    if not view.rows[scenario, output]["total_variance"].estimate > 0:
        return
    drawn = bars.intervals(scenario, output, view)
    named = [
        x._replace(label=bars.QUESTIONS[x.label])
        for x in drawn.bars
        if not (view.record.deterministic and x.label == "prediction")
    ]
    yield blocks.heading("Which interval answers which question")
    yield blocks.chart(bars.Bars(drawn.axis, named), f"The intervals of {output}")
    yield blocks.prose(
        *(f"{x.label[0].upper()}{x.label[1:]}: {x.note}" for x in named),
        "The first mark is a median, which may differ from the mean.",
        aside=True,
    )


def _variance(view: View, scenario: str, output: str) -> Iterator[Block | None]:
    if view.record.deterministic or np.isnan(
        view.rows[scenario, output]["parametric_share"].estimate
    ):
        return
    yield blocks.heading("Where the variance comes from")
    yield blocks.chart(bars.variance_split(scenario, output, view), "The split of the variance")
    if not view.kind.is_distribution or len(view.outputs) * len(view.scenarios) > _MOST_SPLITS:
        return
    if (found := distributions.of_result(view, scenario, output)).draws:
        charts = blocks.panels(distributions.densities(found, RECORDER, {}), found.draws, "The")
        note = (
            f"Blue: the {view.what_draws_are(scenario, output)}. Orange: the {view.interval_name}."
        )
        yield blocks.folding(
            "How sure that split is", [blocks.multiples(charts), blocks.prose(note, aside=True)]
        )


def _inputs(view: View, scenario: str, output: str) -> Iterator[Block | None]:
    if (found := view.attribution(scenario, output)) and len(found.inputs) > 1:
        yield blocks.heading("Which input the uncertainty comes from")
        yield blocks.chart(bars.contributions(found, view), "Each input's share")
        yield blocks.prose(*found.caveats.values(), aside=True)
    with suppress(PplSimError):
        if charts := curves.effects(view, scenario, output, _MOST_EFFECTS, _MOST_POINTS):
            yield blocks.heading("The expected output against the inputs")
            yield blocks.multiples(
                blocks.chart(x, f"{output} against {x.trend.name}") for x in charts
            )
            yield blocks.prose(
                "A point is one plausible set of inputs. A line is the average over the other "
                "inputs, and is drawn where that can be told from a constant.",
                aside=True,
            )


def series_note(view: View, drawn: curves.Bands) -> str:
    said = "Each estimate is a median."
    if any(x.shade for x in drawn.bands):
        said += f" Each {view.interval_name} is for its own point;"
        said += " a whole series need not stay within them."
    if not all(x.listed for x in drawn.bands):
        said += " The other scenarios are grey."
    if len({x.figures.tobytes() for x in drawn.bands if x.line}) < sum(x.line for x in drawn.bands):
        said += " Some scenarios coincide, and hide one another."
    return said


def title_of(line: ArrayOutput) -> str:
    return f"The expected value of {line.name}" + f", by {line.axes[0]}" * bool(line.axes[0])


def lines_of(view: View) -> list[ArrayOutput]:
    """As many of the arrays' lines as the page has room for."""
    lines = [line for array in view.arrays.values() for line in array.lines()]
    sizes = np.cumsum([len(x.labels) * len(view.scenarios) for x in lines])
    return lines[: max(int(np.sum(sizes <= _MOST_ELEMENTS)), 1)]


def arrays(view: View) -> Iterator[Block]:
    lines = lines_of(view)
    unshown = sum(len(x.lines()) for x in view.arrays.values()) - len(lines)
    more = f"The summary that comes with this page has {unshown:,} more series." if unshown else ""
    for line in lines:
        owner = next(x for x in view.arrays.values() if line.labels[0] in x.labels)
        name = f"{line.name} (all)" if line.name in view.outputs else line.name
        for scenario in view.ranked:
            drawn = curves.series(view, line, [scenario])
            rows = [
                (
                    place,
                    blocks.estimate(*view.median(scenario, x)),
                    quantity(view, scenario, x, "prediction"),
                )
                for place, x in zip(drawn.index, line.labels, strict=True)
            ]
            header = drawn.axis, _LABELS["performance"], _LABELS["prediction"]
            found = [
                blocks.answer(title_of(line), findings.on_array(view, line, [scenario])),
                _warnings(view, scenario, owner.name),
                blocks.chart(drawn, line.name),
                blocks.prose(series_note(view, drawn), more, aside=True),
                blocks.table(f"{line.name} {scenario}", header, rows),
            ]
            yield blocks.part(found, output=name, scenario=scenario)
