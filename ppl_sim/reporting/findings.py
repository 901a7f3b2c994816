"""What a result says, in plain words. The text and HTML forms only lay this out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.check import Status, failures
from ppl_sim.core.design import Kind
from ppl_sim.core.record import ArgumentRecord, Origin, Record
from ppl_sim.errors import listing, plural
from ppl_sim.estimators.assessment import RARE_EVENT
from ppl_sim.estimators.mcse import TOO_MUCH
from ppl_sim.output_analysis.tables import failures_table
from ppl_sim.reporting import advice
from ppl_sim.reporting.rounding import percents, rounded, two_digits
from ppl_sim.reporting.view import Rows, View

MOST_SECTIONS = 12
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

    scenario: str
    output: str
    title: str
    summary: Rows
    rows: list[tuple[str, str, str, str]]
    headline: str
    finding: str
    inputs_matter: bool  # detectably


@dataclass(frozen=True)
class Findings:
    overview: str  # the size of the study, its seed and its inputs
    header: tuple[str, str, str, str]
    sections: list[Section]
    choices: list[str]  # for each output, which scenario is best
    notes: list[str]
    warnings: list[str]


def findings(view: View, outputs: Sequence[str] | None = None) -> Findings:
    """Of some outputs; by default, of as many as make a short printout."""
    runs = view.runs
    keys = [(scenario, name) for name in outputs or runs.outputs for scenario in runs.scenarios]
    heavy = set(view.having("tails", Status.FAILED))
    sections = [
        _section(view, key, key in heavy) for key in (keys if outputs else keys[:MOST_SECTIONS])
    ]
    shown = dict.fromkeys(section.output for section in sections)
    choices = [sentence for output in shown if (sentence := advice.on_scenarios(view, output))]
    header = ("", "estimate", view.interval_name, "")
    notes = _notes(view, len(view.rows) - len(sections))
    return Findings(_overview(view), header, sections, choices, notes, failures(view.checks))


def _notes(view: View, not_shown: int) -> list[str]:
    notes = (
        _binding(view.record.simulate.arguments, view.sizes["scenario"])
        if view.record.simulate
        else []
    )
    if not_shown:
        notes.append(f"{not_shown:,} more are in result.summary().")
    if misfit := dict.fromkeys(output for _, output in view.having("normal_model", Status.NOTED)):
        notes.append(
            f"The hierarchical normal model does not fit {listing(misfit, 4)}, as is common; the "
            "intervals shown do not assume it."
        )
    if len(failed := failures_table(view.tree)):
        notes.append(
            f"{plural(len(failed), 'run')} failed, most often with "
            f'"{failed["message"].mode()[0].splitlines()[0][:200]}"; see result.failures.'
        )
    if view.record.simulate and not view.record.simulate.parameters:
        notes.append("The simulator takes no parameter or stream; check its arguments' names.")
    if view.thinned_to:
        notes.append(
            f"What is said of inputs and scenarios rests on {view.thinned_to:,} of the draws; "
            "result.contributions and result.compare use all."
        )
    return [*notes, _tally(Counter(check.status for check in view.checks))]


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


def _tally(counts: Counter[Status]) -> str:
    made = counts[Status.PASSED] + counts[Status.FAILED]
    said = f"{counts[Status.PASSED]:,} of {plural(made, 'check')} passed"
    if unmade := counts[Status.SKIPPED] + counts[Status.CRASHED]:
        said += f", and {unmade:,} more could not be made (see result.checks)"
    return f"{said}."


def _overview(view: View) -> str:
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
    if np.isnan(row.estimate):
        return "-", ""
    show = percents if row.quantity == "parametric_share" else rounded
    estimate, lower, upper = show((row.estimate, row.lower, row.upper), row.error)
    return estimate, f"{lower} to {upper}"


def _section(view: View, key: tuple[str, str], heavy: bool) -> Section:
    rows, meanings = view.rows[key], FREQUENTIST_MEANINGS if view.kind.frequentist else MEANINGS
    table = [(name, *_figures(rows[name]), meanings[name]) for name in meanings if name in rows]
    matter = not heavy and view.detects_inputs(*key)
    finding = _finding(key, view, heavy, matter)
    if matter:
        more = advice.on_inputs(view, *key), advice.on_priors(view, *key)
        finding = " ".join(filter(None, (finding, *more)))
    title = output_name(*key)
    return Section(*key, title, rows, table, _headline(title, rows), finding, matter)


def _headline(name: str, rows: Rows) -> str:
    performance = rows["performance"]
    if performance.upper > performance.lower:
        return (
            f"The expected value of {name} is probably between "
            f"{_figures(performance)[1].replace(' to ', ' and ')}"
        )
    mean = _figures(rows["mean"])[0]
    return f"There is no estimate of {name}" if mean == "-" else f"The mean of {name} is {mean}"


def _finding(key: tuple[str, str], view: View, heavy: bool, matter: bool) -> str:
    name, rows = output_name(*key), view.rows[key]
    mean, share, performance = rows["mean"], rows["parametric_share"], rows["performance"]
    if np.isnan(mean.estimate):
        return f"{name} has too few runs for any estimate."
    if rare := [x for x in view.checks if x[:3] == ("rare_event", *key)]:
        bounds = f"With {view.level} probability its mean is {_figures(mean)[1]}"
        if not np.isnan(performance.estimate):
            bounds += f", and its true expected value {_figures(performance)[1]}"
        return f"{rare[0].message} {bounds}." if mean.method == RARE_EVENT else rare[0].message
    if rows["total_variance"].upper == 0:
        return f"{name} is {mean.estimate:.10g} in every run, so there is no variance to split."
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
    if heavy:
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
    answer = f"With {view.level} {sure} its true expected value is {_figures(performance)[1]}."
    plug_in = "" if view.shortfall(*key).of_noise > TOO_MUCH else _plug_in(rows, view)
    sentences = split, answer, advice.on_runs_or_data(view, *key, matter), plug_in
    return " ".join(filter(None, sentences))


def _plug_in(rows: Rows, view: View) -> str:
    ratio = view.widening(rows)
    usual = "The usual plug-in interval, which takes the fitted inputs for the truth, would have"
    if ratio == np.inf:
        return f"{usual} had no width at all."
    if ratio < 1.5:
        return f"{usual} been about as wide."
    return f"{usual} been about {two_digits(ratio)} times narrower."
