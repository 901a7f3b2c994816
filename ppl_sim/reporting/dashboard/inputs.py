"""The view of the inputs: their fit, their posterior, and whether their priors matter."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.sensitivity import Diagnosis, Sensitivity
from ppl_sim.errors import listing
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.sample import Array
from ppl_sim.reporting.dashboard import blocks
from ppl_sim.reporting.dashboard.blocks import Block
from ppl_sim.reporting.draws import input_fits, parameter_draws, summarised
from ppl_sim.reporting.figures import curves, distributions
from ppl_sim.reporting.figures.canvas import BLUE, MOST_PANELS
from ppl_sim.reporting.figures.recorded import RECORDER
from ppl_sim.reporting.view import View

type _Draws = dict[str, dict[str, Array]]  # by parameter, and then by element

_MOST_CHARTED = 12  # inputs; the rest have only their tables
_FEWEST_VALUES = 4  # for a chart of their distribution
_MOST_ELEMENTS = 3000  # of one parameter
_DIAGNOSES = {
    Diagnosis.SOUND: "the prior hardly matters",
    Diagnosis.CONFLICT: "the prior matters, and may conflict with the data",
    Diagnosis.STRONG_PRIOR: "the prior matters, and the data do little to check it",
}


def parts(view: View) -> Iterator[Block]:
    records = view.record.inputs
    members = {name: [*x.parameters, *x.derived] for name, x in records.items()}
    members = members or {"The parameters": view.runs.used}
    for place, (name, labels) in enumerate(members.items()):
        draws = {x: parameter_draws(view.tree, x) for x in labels}
        draws = {x: own for x, own in draws.items() if own}
        draws = draws if view.kind.is_distribution else {}
        found = [*_data(view, name)] if name in records else []
        if place < _MOST_CHARTED:
            found += _charts(view, name, draws)
        found += _table(view, name, draws)
        yield blocks.part([blocks.heading(name), *found] if found else [])
    for scenario in view.scenarios:
        forecasts = view.runs.forecasts(scenario)
        drawn = {
            name: {name if x.shape[1] == 1 else f"{name}[{i}]": own for i, own in enumerate(x.T)}
            for name, x in forecasts.items()
        }
        if drawn:
            found = [blocks.heading("Forecasts"), *_table(view, "forecasts", drawn)]
            yield blocks.part(found, scenario=scenario)


def _data(view: View, name: str) -> Iterator[Block | None]:
    record = view.record.inputs[name]
    plain = record.observation in ("", f"a value of {name}")
    each = "" if plain else f", each {record.observation.removesuffix(f' of {name}')}"
    yield blocks.prose(
        f"It is fitted to {record.observations:,.0f} observations{each}."
        if record.observations
        else "It has no data, and rests on its prior alone."
    )
    if weights := [x for x in view.record.model_weights if x.input == name]:
        rows = [
            (
                x.model,
                blocks.number(x.prior, f"{x.prior:.0%}"),
                blocks.number(x.weight, f"{x.weight:.0%}"),
            )
            for x in weights
        ]
        yield blocks.table(
            f"families of {name}", ("family", "prior probability", "given the data"), rows
        )


def _summaries(view: View, elements: dict[str, Array]) -> dict[str, Estimate]:
    shown = islice(elements.items(), _MOST_ELEMENTS)
    return {label: summarised(x[~np.isnan(x)], view.runs.ci) for label, x in shown}


def _charts(view: View, name: str, draws: _Draws) -> Iterator[Block | None]:
    record, fits, charts, notes = view.record.inputs.get(name), input_fits(view.tree), [], []
    fits = {x: own for x, own in fits.items() if own.sizes["rank"] >= _FEWEST_VALUES}
    if fits := {x: fits[x] for x in (record.observed[:MOST_PANELS] if record else ()) if x in fits}:
        charts += blocks.panels(distributions.fits(fits, RECORDER, {}), fits, "The fit to")
        notes.append(
            "The black line is the data. It should lie among the pale lines, which are simulated "
            "from the fit, or from its most probable family."
        )
    scalars = _summaries(view, {x: own[x] for x, own in draws.items() if x in own})
    if some := {x: draws[x][x][None] for x in list(scalars)[:MOST_PANELS]}:
        densities = distributions.Densities("", some, [scalars[x] for x in some])
        drawn = distributions.densities(densities, RECORDER, {})
        charts += blocks.panels(drawn, some, "The distribution of")
        notes.append(f"A density is what is known of a parameter, with its {view.interval_name}.")
    if charts:
        yield from (blocks.multiples(charts), blocks.prose(" ".join(notes), aside=True))
    for label, own in [x for x in draws.items() if x[0] not in x[1]][:MOST_PANELS]:
        yield blocks.chart(_vector(label, _summaries(view, own)), label)


def _table(view: View, name: str, draws: _Draws) -> Iterator[Block | None]:
    found = [x for own in draws.values() for x in _summaries(view, own).items()]
    if rows := [(label, blocks.estimate(x, x.half_width / 5)) for label, x in found]:
        yield blocks.table(name, ("parameter", f"median, with its {view.interval_name}"), rows)
    if cut := listing(x for x in draws if len(draws[x]) > _MOST_ELEMENTS):
        yield blocks.prose(f"Only the first {_MOST_ELEMENTS:,} elements of {cut} are shown.")


def _vector(name: str, elements: dict[str, Estimate]) -> curves.Bands:
    band = curves.Band(name, np.array(list(elements.values())).T, BLUE, listed=False)
    index = [label[len(name) + 1 : -1] for label in elements]
    return curves.Bands(index, "element", name, [band], joined=False, height=2.8)


def _in_words(found: Sensitivity) -> str:
    if found.diagnosis is Diagnosis.SOUND and found.prior < 1e-6 < found.likelihood:
        return "the prior is flat, and this test cannot tell whether it matters"
    return _DIAGNOSES.get(found.diagnosis, found.diagnosis.value)


def priors(view: View, scenario: str, output: str) -> Block:
    rows = [
        (
            x.input,
            blocks.number(x.prior, f"{x.prior:.2f}"),
            blocks.number(x.likelihood, f"{x.likelihood:.2f}"),
            _in_words(x),
        )
        for x in view.sensitivities(scenario, output)
    ]
    name = output_name(scenario, output)
    found = [
        blocks.heading(f"Would other priors change the estimate of {name}?"),
        blocks.table(f"priors for {name}", ("input", "prior", "data", "finding"), rows),
        blocks.prose(
            "A figure says how far the answer moves when the prior, or the data, count for a "
            "little more or less. Over 0.05 is notable (Kallioinen et al. 2024).",
            aside=True,
        ),
    ]
    return blocks.part(found if rows else [], output=output, scenario=scenario)
