"""What a result says, in plain words. The printout and the dashboard only lay this out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.check import Status
from ppl_sim.core.design import Kind
from ppl_sim.core.record import ArgumentRecord, Origin, Record
from ppl_sim.errors import listing, plural
from ppl_sim.estimators.assessment import RARE_EVENT
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import TOO_MUCH
from ppl_sim.output_analysis.arrays import ArrayOutput
from ppl_sim.output_analysis.tables import failures_table
from ppl_sim.reporting import advice
from ppl_sim.reporting.rounding import apart, exact, figures_of, in_unit, two_digits
from ppl_sim.reporting.view import Rows, View

_MOST_ARGUMENTS = 20  # of one origin; result.settings has them all
_SOURCES = {
    Origin.POSTERIOR: "to the draws",
    Origin.STREAM: "to streams",
    Origin.MODEL: "to the model's current values",
    Origin.SETTING: "to settings",
}
MEANINGS = {
    "mean": "posterior mean; Monte Carlo error only",
    "performance": "true expected output; credible interval",
    "prediction": "one future run; prediction interval",
    "parametric_variance": "from uncertainty about the inputs",
    "model_variance": "from uncertainty about the inputs' families",
    "stochastic_variance": "from chance, at fixed inputs",
    "total_variance": "the sum of the components",
    "parametric_share": "parametric over total",
}
FREQUENTIST_MEANINGS = MEANINGS | {
    "mean": "mean over the estimates; Monte Carlo error only",
    "performance": "true expected output; confidence interval",
}


@dataclass(frozen=True)
class Section:
    """One output in one scenario."""

    output: str
    title: str
    rows: list[tuple[str, str, str, str]]
    headline: str
    finding: str
    inputs_matter: bool  # detectably


def notes(view: View) -> list[str]:
    made = view.record.simulate
    notes = _binding(made.arguments, view.sizes["scenario"]) if made else []
    if misfit := dict.fromkeys(output for _, output in view.having("normal_model", Status.NOTED)):
        notes.append(
            f"The hierarchical normal model does not fit {listing(misfit, 4)}, as is common; the "
            "intervals shown do not assume it."
        )
    if view.record.simulate and not view.record.simulate.parameters:
        notes.append("The simulator takes no parameter or stream; check its arguments' names.")
    if view.thinned_to:
        notes.append(
            f"What is said of inputs and scenarios rests on {view.thinned_to:,} of the draws; "
            "result.contributions and result.compare use all."
        )
    return [*notes, *_on_failed_runs(view), tally(view)]


def _on_failed_runs(view: View) -> list[str]:
    if not len(failed := failures_table(view.tree)):
        return []
    cause = failed["message"].mode()[0].splitlines()[0][:200]
    return [f'{plural(len(failed), "run")} failed, most often with "{cause}"; see result.failures.']


def on_array(view: View, array: ArrayOutput, scenarios: Sequence[str]) -> str:
    """Where its expected value is largest."""
    values = np.array([view.along(x, array, "performance")[0] for x in scenarios])
    said = f"{array.name} has {plural(len(array.labels), 'element')}."
    if np.isnan(values).all():
        return said
    values = np.nan_to_num(values, nan=-np.inf)
    peaks, found = values.max(axis=1), []
    for index in dict.fromkeys([peaks.argmin(), peaks.argmax()]):
        scenario, place = scenarios[index], int(values[index].argmax())
        label = array.labels[place]
        figures = figures_of(*view.median(scenario, label), unit=view.unit(label))
        found.append(
            f"{figures} at {array.place_of(place)}" + f" in {scenario}" * (len(scenarios) > 1)
        )
    if len(found) == 1:
        return f"{said} Its largest estimate is {found[0]}."
    return f"{said} Its largest estimate ranges from {found[0]}, to {found[1]}."


def _binding(arguments: Sequence[ArgumentRecord], scenarios: int) -> list[str]:
    """Which arguments were bound, and which kept their defaults."""

    def shown(x: ArgumentRecord) -> str:
        said = f"{x.name}={x.default}" if x.default else x.name
        asides = [x.variable] if x.variable not in ("", x.name) else []
        if len(x.scenarios) < scenarios and x.origin is not Origin.SETTING:
            asides.append(f"in {listing(x.scenarios, 3)}")
        return f"{said} ({', '.join(asides)})" if asides else said

    def having(origin: Origin) -> str:
        found = [x for x in arguments if x.origin is origin and not x.unnamed]
        return listing(dict.fromkeys(map(shown, found)), _MOST_ARGUMENTS)

    bound = [
        f"{names} {source}" for origin, source in _SOURCES.items() if (names := having(origin))
    ]
    if passed := [x.name for x in arguments if x.unnamed and x.origin is not Origin.SETTING]:
        bound.append(f"{listing(dict.fromkeys(passed))} through **kwargs")
    kept = having(Origin.DEFAULT)
    said = [f"Arguments bound: {'; '.join(bound)}."] if bound else []
    return [*said, f"Defaults kept: {kept}."] if kept else said


def tally(view: View) -> str:
    counts = Counter(check.status for check in view.checks)
    made = counts[Status.PASSED] + counts[Status.FAILED]
    said = f"{counts[Status.PASSED]:,} of {plural(made, 'check')} passed"
    if unmade := counts[Status.SKIPPED] + counts[Status.CRASHED]:
        said += f", and {unmade:,} more could not be made (see result.checks)"
    return f"{said}."


def size_and_inputs(view: View) -> str:
    record, parts = view.record, [plural(view.sizes[dim], dim) for dim in ("draw", "replication")]
    if view.sizes["scenario"] > 1:
        parts.append(plural(view.sizes["scenario"], "scenario"))
    said = f"{' x '.join(parts)}, random_seed={(record.runs or record.analyze).random_seed}."
    if record.inputs:
        said += f" Inputs: {listing(f'{name} ({_route(record, name)})' for name in record.inputs)}."
    return said


def _route(record: Record, name: str) -> str:
    rows = sorted((x for x in record.model_weights if x.input == name), key=lambda x: -x.weight)
    weights = [f"{x.weight:.0%} {x.model}" for x in rows if x.weight >= 0.005]
    return listing(weights, 4) if rows else record.inputs[name].route


def _figures(row: Any) -> tuple[str, str]:
    estimate = Estimate(row.estimate, row.lower, row.upper)
    value, interval = apart(estimate, row.error, row.quantity == "parametric_share")
    return value, interval or ("" if value == "-" else f"{value} to {value}")


def section(view: View, scenario: str, output: str) -> Section:
    key = scenario, output
    rows, meanings = view.rows[key], FREQUENTIST_MEANINGS if view.kind.frequentist else MEANINGS
    table = [(name, *_figures(rows[name]), meanings[name]) for name in meanings if name in rows]
    matter = view.inputs_matter(*key)
    finding = _finding(key, view, matter)
    if matter:
        more = advice.on_inputs(view, *key), advice.on_priors(view, *key)
        finding = " ".join(filter(None, (finding, *more)))
    title = output_name(*key)
    return Section(output, title, table, headline(view, *key), finding, matter)


def headline(view: View, scenario: str, output: str) -> str:
    name, rows = output_name(scenario, output), view.rows[scenario, output]
    performance, unit = rows["performance"], view.unit(output)
    if performance.upper > performance.lower:
        ends = _figures(performance)[1].replace(" to ", " and ")
        return f"The expected value of {name} is probably between {in_unit(ends, unit)}"
    mean = _figures(rows["mean"])[0]
    return (
        f"There is no estimate of {name}"
        if mean == "-"
        else f"The mean of {name} is {in_unit(mean, unit)}"
    )


def _finding(key: tuple[str, str], view: View, matter: bool) -> str:
    name, rows = output_name(*key), view.rows[key]
    mean, share, performance = rows["mean"], rows["parametric_share"], rows["performance"]
    if np.isnan(mean.estimate):
        return f"{name} has too few runs for any estimate."
    if rare := [x for x in view.checks_of(*key) if x.check == "rare_event"]:
        bounds = f"With {view.level} probability its mean is {_figures(mean)[1]}"
        if not np.isnan(performance.estimate):
            bounds += f", and its true expected value {_figures(performance)[1]}"
        return f"{rare[0].message} {bounds}." if mean.method == RARE_EVENT else rare[0].message
    if rows["total_variance"].upper == 0:
        value = in_unit(exact(mean.estimate), view.unit(key[1]))
        return f"{name} is {value} in every run, so there is no variance to split."
    if view.kind is Kind.PLUG_IN:
        return (
            "The plug-in method takes the fitted inputs for the truth, so its parametric variance "
            "is 0 by assumption and its intervals leave out all uncertainty about them."
        )
    if np.isnan(share.estimate):
        return (
            "Splitting the variance between the inputs and chance needs at least two replications."
        )

    estimate, interval = _figures(share)
    models = view.share(rows, "model_variance") if "model_variance" in rows else 0
    undetected = (
        share.lower == 0 and share.estimate < 0.1 and not (models and rows["model_variance"].lower)
    )
    if view.is_heavy(*key):
        split = f"The tails of {name} are too heavy to trust its mean or its variances."
    elif view.record.deterministic:
        split = f"The simulator is deterministic, so all variance of {name} is due to the inputs."
    elif undetected:
        split = (
            f"The inputs have no detectable effect on the variance of {name}: their share is "
            f"{interval}, and the rest is chance."
        )
    else:
        cause = (
            f"' parameters, {models:.0%} to the choice of their families"
            if "model_variance" in rows
            else ""
        )
        split = (
            f"{estimate} ({interval}) of the variance of {name} is due to uncertainty about the "
            f"inputs{cause}, and the rest to chance."
        )
    sure = "confidence" if view.kind.frequentist else "probability"
    interval = in_unit(_figures(performance)[1], view.unit(key[1]))
    answer = f"With {view.level} {sure} its true expected value is {interval}."
    plug_in = "" if view.shortfall(*key).of_noise > TOO_MUCH else _plug_in(rows, view)
    sentences = split, answer, advice.on_runs_or_data(view, *key, matter), plug_in
    return " ".join(filter(None, sentences))


def _plug_in(rows: Rows, view: View) -> str:
    ratio = view.widening(rows)
    usual = "The usual plug-in interval, which takes the fitted inputs for the truth, would have"
    if ratio == np.inf:
        return f"{usual} had no width at all."
    if ratio < 1.5:
        return f"{usual} been about as wide." if ratio > 1 / 1.5 else ""
    return f"{usual} been about {two_digits(ratio)} times narrower."
