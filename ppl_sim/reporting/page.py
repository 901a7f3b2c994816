"""The report: one HTML file, with its charts as SVG, that needs no network."""

import json
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from ppl_sim.core.check import Check
from ppl_sim.decisions.contributions import Attribution
from ppl_sim.decisions.data_value import narrowing
from ppl_sim.estimators.sample import Array
from ppl_sim.io.results import PathLike, atomic
from ppl_sim.output_analysis.tables import model_weights_table
from ppl_sim.reporting import charts, curves, scales
from ppl_sim.reporting.advice import chance, on_scenarios
from ppl_sim.reporting.draws import (
    MOST_LENGTH,
    complete,
    diagnose,
    effects_draws,
    input_fits,
    posterior_draws,
)
from ppl_sim.reporting.findings import Section, findings
from ppl_sim.reporting.rounding import rounded, two_digits
from ppl_sim.reporting.view import View

MOST_PANELS = 150  # outputs x scenarios
MOST_INPUTS, MOST_PARAMETERS = 24, 12
_MORE_DATA = (0.5, 1, 4)  # times what there is
_PARTS = {
    "model_variance": ("the inputs' families", charts.SKY),
    "parametric_variance": ("the inputs", charts.BLUE),
    "stochastic_variance": ("chance", charts.ORANGE),
}


def write_page(tree: xr.DataTree, path: PathLike) -> None:
    render("report.html", _Page(tree).contents(), path)


def render(template: str, contents: dict[str, Any], path: PathLike) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppl_sim.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(at=scales.position, ticks=scales.ticks, points=scales.points)
    text = environment.get_template(template).render(contents)
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8", "replace")


class _Page:
    def __init__(self, tree: xr.DataTree) -> None:
        self.tree, self.view = tree, View(tree)
        self.runs = self.view.runs

    def contents(self) -> dict[str, Any]:
        view, runs = self.view, self.runs
        outputs = runs.outputs[: max(1, MOST_PANELS // len(runs.scenarios))]
        found = findings(view, outputs=outputs)
        posterior = {} if view.kind.frequentist else posterior_draws(self.tree, MOST_PARAMETERS)
        cut = posterior and self.tree["posterior"].sizes["draw"] > MOST_LENGTH
        return {
            "found": found,
            "view": view,
            "outputs": outputs,
            "scenarios": runs.scenarios,
            "panels": [self._panel(section) for section in found.sections],
            "comparisons": [x for output in outputs if (x := self._comparison(output))],
            "inputs": self._inputs(),
            "posterior": diagnostics_of(complete(posterior)),
            "cut_at": MOST_LENGTH if cut else 0,
            "general_checks": self._checks("", ""),
            "record": self._record(),
        }

    def _checks(self, scenario: str, output: str) -> list[Check]:
        return [x for x in self.view.checks if (x.scenario, x.output) == (scenario, output)]

    def _panel(self, section: Section) -> dict[str, Any]:
        key, rows = (section.scenario, section.output), section.summary
        normal = rows["mean"].method == "hierarchical"
        attribution = self.view.attribution(*key) if section.inputs_matter else None
        total = rows["total_variance"].estimate
        checks = self._checks(*key)
        return {
            "section": section,
            "output": self.runs.outputs.index(section.output),
            "scenario": self.runs.scenarios.index(section.scenario),
            "choice": on_scenarios(self.view, section.output),
            "intervals": charts.intervals(section.scenario, section.output, self.view),
            "parts": [
                (*_PARTS[name], self.view.share(rows, name))
                for name in _PARTS
                if name in rows and total > 0 and np.isfinite(rows["parametric_share"].estimate)
            ],
            "variances": [
                (name.replace("_", " "), *cells, rows[name].method)
                for name, *cells in section.rows[3:]
                if cells[1]
            ],
            "densities": [
                curves.density(name.replace("_", " "), draws, self.view.estimate(*key, name))
                for name, draws in self.view.component_draws(*key).items()
            ],
            "what_draws_are": self.view.what_draws_are(*key),
            "contributions": attribution
            and len(attribution.inputs) > 1
            and charts.contributions(attribution, self.view),
            "caveats": list(attribution.caveats.values()) if attribution else [],
            "more_data": _more_data(attribution) if attribution else [],
            "diagnostics": diagnostics_of(effects_draws(self.tree, *key)) if normal else None,
            "checks": checks,
        }

    def _comparison(self, output: str) -> dict[str, Any] | None:
        if (contest := self.view.contest(output)) is None:
            return None
        low, high = contest.table("min"), contest.choice("max")
        rows = [
            (
                a.scenario,
                chance(a.probability_best),
                two_digits(a.expected_regret),
                chance(b.probability_best),
                two_digits(b.expected_regret),
            )
            for a, b in zip(low.itertuples(), high.itertuples(), strict=True)
        ]
        chart = charts.comparison(output, low, self.view)
        return {
            "output": self.runs.outputs.index(output),
            "name": output,
            "chart": chart,
            "rows": rows,
        }

    def _inputs(self) -> list[dict[str, Any]]:
        blocks = self.view.record.inputs
        fits, weights = input_fits(self.tree), model_weights_table(self.tree)
        members = {name: [*x.parameters, *x.derived] for name, x in blocks.items()}
        if not blocks and "posterior" in self.tree.children:
            members = {"Supplied posterior": self.runs.used}
        found = []
        for name, variables in list(members.items())[:MOST_INPUTS]:
            draws, block = posterior_draws(self.tree, 6, variables), blocks.get(name)
            found.append(
                {
                    "name": name,
                    "route": block and block.route,
                    "observations": block and block.observations,
                    "densities": [curves.density(*item) for item in draws.items()],
                    "fits": [
                        curves.fit(x, fits[x])
                        for x in (block.observed if block else ())
                        if x in fits
                    ],
                    "weights": [
                        (
                            row.model,
                            f"{row.prior:.0%}",
                            f"{row.log_evidence:,.2f}",
                            f"{row.weight:.1%}",
                        )
                        for row in weights[weights["input"] == name].itertuples()
                    ],
                }
            )
        return found

    def _record(self) -> list[tuple[str, str]]:
        record = self.view.record
        rows = [(f"Seed of {step}", str(seed)) for step, seed in record.seeds.items()]
        if record.simulate:
            rows.append(("Simulator", record.simulate.simulator))
        for name, given in record.runs.scenarios.items() if record.runs else ():
            if given:
                text = ", ".join(f"{setting} = {value}" for setting, value in given.items())
                rows.append((f"Scenario {name}", text[:300]))
        rows.append(("Intervals", f"{self.view.interval_name}, {record.analyze.intervals}"))
        versions = json.loads(self.tree.attrs["versions"])
        return [*rows, ("Versions", ", ".join(map(" ".join, versions.items())))]


def _more_data(found: Attribution) -> list[tuple[str, ...]]:
    """For each input with data: how much narrower performance would be with more of it."""
    return [
        (name, f"{count:,.0f}", *(f"{x:.0%}" for x in fractions))
        for name, (count, fractions) in narrowing(found, _MORE_DATA).items()
    ]


def diagnostics_of(draws: dict[str, Array]) -> dict[str, Any] | None:
    rows = []
    for name, chains in draws.items():
        x = diagnose(chains)
        r_hat = f"{x.r_hat:.3f}" if np.isfinite(x.r_hat) else "-"
        sizes = f"{x.ess_bulk:,.0f}", f"{x.ess_tail:,.0f}"
        rows.append((name, *rounded((x.mean, x.sd, x.mcse), x.mcse), *sizes, r_hat))
    plots = [curves.ranks(name, chains) for name, chains in draws.items() if len(chains) > 1]
    return {"rows": rows, "ranks": plots} if rows else None
