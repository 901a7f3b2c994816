"""What a result says, in plain words. The text and HTML forms only lay this out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.checks.base import Check, failures
from ppl_sim.checks.outputs import output_name
from ppl_sim.errors import listing, plural
from ppl_sim.layout import FREQUENTIST, design_settings, settings_of
from ppl_sim.reporting.advice import Advice
from ppl_sim.reporting.rounding import percents, rounded, two_digits
from ppl_sim.reporting.tables import checks_table, failures_table, summary_rows

MOST_SECTIONS = 12
_FROM_INPUTS = {"parametric_variance", "model_variance"}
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
    "mean": "mean of the runs; Monte Carlo error only",
    "performance": "true expected output; confidence interval",
}


@dataclass(frozen=True)
class Section:
    """One output in one scenario."""

    scenario: str
    output: str
    title: str
    summary: dict[str, Any]  # its rows, by quantity
    rows: list[tuple[str, str, str, str]]
    headline: str
    finding: str
    inputs_matter: bool  # detectably


@dataclass(frozen=True)
class Findings:
    design: str
    header: tuple[str, str, str, str]
    sections: list[Section]
    choices: list[str]  # for each output, which scenario is best
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Study:
    ci_prob: float
    method: str  # of the fit
    runs: int  # in each scenario

    @classmethod
    def of(cls, tree: xr.DataTree) -> "Study":
        settings, sizes = settings_of(tree), tree["simulation"].sizes
        method = settings.get("fit", {}).get("method", "")
        return cls(settings["analyze"]["ci_prob"], method, sizes["draw"] * sizes["replication"])

    @property
    def frequentist(self) -> bool:
        return self.method in FREQUENTIST

    @property
    def level(self) -> str:
        return f"{100 * self.ci_prob:g}%"


def findings(advice: Advice, outputs: Sequence[str] | None = None) -> Findings:
    """Of some outputs; by default, of as many as make a short printout."""
    tree, scenarios = advice.tree, advice.view.scenarios
    settings, checks, study = settings_of(tree), checks_table(tree), Study.of(tree)
    cells = summary_rows(tree)
    keys = [(scenario, name) for name in outputs or advice.view.outputs for scenario in scenarios]
    doubtful = checks[~checks["passed"] & (checks["check"] == "tails")]
    heavy = set(zip(doubtful["scenario"], doubtful["output"], strict=True))
    sections = [
        _section(key, cells[key], study, key in heavy, advice)
        for key in (keys if outputs else keys[:MOST_SECTIONS])
    ]
    shown = dict.fromkeys(section.output for section in sections)
    choices = [sentence for output in shown if (sentence := advice.on_scenarios(output))]

    notes = []
    if len(cells) > len(sections):
        notes.append(f"{len(cells) - len(sections):,} more are in result.summary().")
    misfit = checks[
        (checks["check"] == "normal_model") & checks["passed"] & (checks["value"] < 0.05)
    ]
    if len(misfit):
        notes.append(
            f"The hierarchical normal model does not fit {listing(misfit['output'].unique(), 4)}, "
            "as is common; the intervals shown do not assume it."
        )
    if len(failed := failures_table(tree)):
        notes.append(
            f"{plural(len(failed), 'run')} failed, most often with "
            f'"{failed["message"].mode()[0].splitlines()[0][:200]}"; see result.failures.'
        )
    if settings.get("simulate", {}).get("parameters") == []:
        notes.append("The simulator takes no parameter or stream; check its arguments' names.")
    notes += advice.notes
    notes.append(f"{checks['passed'].sum():,} of {plural(len(checks), 'check')} passed.")
    warnings = failures(Check(*row) for row in checks.itertuples(index=False))
    header = ("", "estimate", f"{study.level} interval", "")
    return Findings(_design(tree, settings), header, sections, choices, notes, warnings)


def _design(tree: xr.DataTree, settings: dict[str, dict[str, Any]]) -> str:
    sizes = tree["simulation"].sizes
    parts = [plural(sizes[dim], dim) for dim in ("draw", "replication")]
    if sizes["scenario"] > 1:
        parts.append(plural(sizes["scenario"], "scenario"))
    seed = (design_settings(tree) or settings["analyze"])["random_seed"]
    design = f"{' x '.join(parts)}, random_seed={seed}."
    fit = settings.get("fit", {})
    if inputs := fit.get("inputs"):
        routes = (f"{name} ({_route(name, entry, fit)})" for name, entry in inputs.items())
        design += f" Inputs: {listing(routes)}."
    return design


def _route(name: str, entry: dict[str, Any], fit: dict[str, Any]) -> str:
    rows = sorted(
        (r for r in fit["model_weights"] if r["input"] == name), key=lambda r: -r["weight"]
    )
    weights = [f"{r['weight']:.0%} {r['model']}" for r in rows if r["weight"] >= 0.005]
    return listing(weights, 4) if rows else str(entry["route"])


def _figures(row: Any) -> tuple[str, str]:
    if np.isnan(row.estimate):
        return "-", ""
    show = percents if row.quantity == "parametric_share" else rounded
    estimate, lower, upper = show((row.estimate, row.lower, row.upper), row.error)
    return estimate, f"{lower} to {upper}"


def _section(
    key: tuple[str, str], rows: dict[str, Any], study: Study, heavy: bool, advice: Advice
) -> Section:
    meanings = FREQUENTIST_MEANINGS if study.frequentist else MEANINGS
    table = [(name, *_figures(rows[name]), meanings[name]) for name in meanings if name in rows]
    matter = not heavy and any(rows[name].lower > 0 for name in rows.keys() & _FROM_INPUTS)
    remedy = advice.remedy(*key) if matter else "More data"
    finding = _finding(output_name(*key), rows, study, heavy, remedy)
    if matter:
        finding = f"{finding} {advice.on_inputs(*key)}".rstrip()
    title = output_name(*key)
    return Section(*key, title, rows, table, _headline(title, rows), finding, matter)


def _headline(name: str, rows: dict[str, Any]) -> str:
    performance = rows["performance"]
    if performance.upper > performance.lower:
        return (
            f"The expected value of {name} is probably between "
            f"{_figures(performance)[1].replace(' to ', ' and ')}"
        )
    mean = _figures(rows["mean"])[0]
    return f"There is no estimate of {name}" if mean == "-" else f"The mean of {name} is {mean}"


def _finding(name: str, rows: dict[str, Any], study: Study, heavy: bool, remedy: str) -> str:
    mean, share, performance = rows["mean"], rows["parametric_share"], rows["performance"]
    if np.isnan(mean.estimate):
        return f"{name} has too few runs for any estimate."
    if rows["total_variance"].upper == 0:
        return f"{name} is {mean.estimate:.10g} in every run, so there is no variance to split."
    if study.method == "mle":
        return (
            "The plug-in method takes the fitted inputs for the truth, so its parametric variance "
            "is 0 by assumption and its intervals leave out all uncertainty about them."
        )
    if np.isnan(share.estimate):
        return (
            "Splitting the variance between the inputs and chance needs at least two replications."
        )

    estimate, interval = _figures(share)
    models = (
        rows["model_variance"].estimate / rows["total_variance"].estimate
        if "model_variance" in rows
        else 0
    )
    undetected = (
        share.lower == 0 and share.estimate < 0.1 and not (models and rows["model_variance"].lower)
    )
    if heavy:
        split = f"The tails of {name} are too heavy to trust its mean or its variances."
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
    sure = "confidence" if study.frequentist else "probability"
    answer = f"With {study.level} {sure} its true expected value is {_figures(performance)[1]}."
    # Errors add in squares, so Monte Carlo error of a quarter of the width widens it by 3%.
    if undetected and not heavy:
        advice = "More runs would narrow that; more data may not."
    elif heavy or mean.upper - mean.lower < (performance.upper - performance.lower) / 4:
        advice = f"{remedy} would narrow that; more runs would not."
    else:
        advice = f"{remedy} would narrow that, and more runs are needed to place it well."
    return f"{split} {answer} {advice} {_plug_in(rows, study)}".rstrip()


def plug_in_half_width(rows: dict[str, Any], study: Study) -> float:
    error = np.sqrt(rows["stochastic_variance"].estimate / study.runs)
    return float(special.ndtri((1 + study.ci_prob) / 2) * error)


def _plug_in(rows: dict[str, Any], study: Study) -> str:
    half = plug_in_half_width(rows, study)
    usual = "The usual plug-in interval, which takes the fitted inputs for the truth, would have"
    if half == 0:
        return f"{usual} had no width at all."
    ratio = (rows["performance"].upper - rows["performance"].lower) / (2 * half)
    if ratio < 1.5:
        return f"{usual} been about as wide."
    return f"{usual} been about {two_digits(ratio)} times narrower."
