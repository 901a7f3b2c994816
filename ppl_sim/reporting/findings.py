"""What a result says, in plain words. The text and HTML forms only lay this out."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.checks.base import Check, failures
from ppl_sim.checks.outputs import output_name
from ppl_sim.errors import listing, plural
from ppl_sim.layout import settings_of
from ppl_sim.reporting.rounding import percents, rounded
from ppl_sim.reporting.tables import checks_table, summary_table

MOST_SECTIONS = 12
MEANINGS = {
    "mean": "posterior mean; Monte Carlo error only",
    "performance": "true expected output; credible interval",
    "prediction": "one future run; prediction interval",
    "parametric_variance": "from uncertainty about the inputs",
    "stochastic_variance": "from chance, at fixed inputs",
    "total_variance": "the two together",
    "parametric_share": "parametric over total",
}


@dataclass(frozen=True)
class Section:
    """One output in one scenario."""

    title: str
    rows: list[tuple[str, str, str, str]]
    finding: str


@dataclass(frozen=True)
class Findings:
    design: str
    header: tuple[str, str, str, str]
    sections: list[Section]
    notes: list[str]
    warnings: list[str]


def findings(tree: xr.DataTree) -> Findings:
    settings, checks = settings_of(tree), checks_table(tree)
    level = f"{100 * settings['analyze']['ci_prob']:g}%"
    cells = summary_table(tree).groupby(["scenario", "output"], sort=False)
    doubtful = checks[~checks["passed"] & (checks["check"] == "tails")]
    heavy = set(zip(doubtful["scenario"], doubtful["output"], strict=True))
    sections = [
        _section(output_name(*key), {r.quantity: r for r in rows.itertuples()}, level, key in heavy)
        for key, rows in islice(cells, MOST_SECTIONS)
    ]

    notes = []
    if cells.ngroups > len(sections):
        notes.append(f"{cells.ngroups - len(sections):,} more are in result.summary().")
    misfit = checks[
        (checks["check"] == "normal_model") & checks["passed"] & (checks["value"] < 0.05)
    ]
    if len(misfit):
        notes.append(
            f"The hierarchical normal model does not fit {listing(misfit['output'].unique(), 4)}, "
            "as is common; the intervals shown do not assume it."
        )
    notes.append(f"{checks['passed'].sum():,} of {plural(len(checks), 'check')} passed.")
    warnings = failures(Check(*row) for row in checks.itertuples(index=False))
    header = ("", "estimate", f"{level} interval", "")
    return Findings(_design(tree, settings), header, sections, notes, warnings)


def _design(tree: xr.DataTree, settings: dict[str, dict[str, Any]]) -> str:
    sizes = tree["simulation"].sizes
    parts = [plural(sizes[dim], dim) for dim in ("draw", "replication")]
    if sizes["scenario"] > 1:
        parts.append(plural(sizes["scenario"], "scenario"))
    seed = settings.get("simulate", settings["analyze"])["random_seed"]
    design = f"{' x '.join(parts)}, random_seed={seed}."
    if routes := settings.get("fit", {}).get("routes"):
        design += f" Inputs: {listing(f'{name} ({route})' for name, route in routes.items())}."
    return design


def _figures(row: Any) -> tuple[str, str]:
    if np.isnan(row.estimate):
        return "-", ""
    show = percents if row.quantity == "parametric_share" else rounded
    estimate, lower, upper = show((row.estimate, row.lower, row.upper), row.error)
    return estimate, f"{lower} to {upper}"


def _section(title: str, rows: dict[str, Any], level: str, heavy: bool) -> Section:
    table = [(name, *_figures(row), MEANINGS[name]) for name, row in rows.items()]
    return Section(title, table, _finding(title, rows, level, heavy))


def _finding(name: str, rows: dict[str, Any], level: str, heavy: bool) -> str:
    mean, share, performance = rows["mean"], rows["parametric_share"], rows["performance"]
    if np.isnan(mean.estimate):
        return f"{name} has too few runs for any estimate."
    if rows["total_variance"].upper == 0:
        return f"{name} is {mean.estimate:.10g} in every run, so there is no variance to split."
    if np.isnan(share.estimate):
        return (
            "Splitting the variance between the inputs and chance needs at least two replications."
        )

    estimate, interval = _figures(share)
    undetected = share.lower == 0 and share.estimate < 0.1
    if heavy:
        split = f"The tails of {name} are too heavy to trust its mean or its variances."
    elif undetected:
        split = (
            f"The inputs have no detectable effect on the variance of {name}: their share is "
            f"{interval}, and the rest is chance."
        )
    else:
        split = (
            f"{estimate} of the variance of {name} ({interval}) is due to uncertainty about the "
            "inputs, and the rest to chance."
        )
    answer = f"With {level} probability its true expected value is {_figures(performance)[1]}."
    # Errors add in squares, so Monte Carlo error of a quarter of the width widens it by 3%.
    if undetected and not heavy:
        advice = "More runs would narrow that; more data may not."
    elif heavy or mean.upper - mean.lower < (performance.upper - performance.lower) / 4:
        advice = "More data would narrow that; more runs would not."
    else:
        advice = "More data would narrow that, and more runs are needed to place it well."
    return f"{split} {answer} {advice}"
