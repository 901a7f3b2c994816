"""The report: one HTML file, with its charts as SVG, that needs no network."""

import json
import warnings
from contextlib import suppress
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from ppl_sim.decisions.attributing import Attribution
from ppl_sim.decisions.collecting import data_value
from ppl_sim.errors import PplSimError, PplSimWarning
from ppl_sim.estimators.sample import Array
from ppl_sim.io.results import PathLike, atomic
from ppl_sim.reporting import charts, curves, scales
from ppl_sim.reporting.advice import Advice, chance
from ppl_sim.reporting.draws import (
    MOST_LENGTH,
    complete,
    diagnose,
    effects_draws,
    input_fits,
    posterior_draws,
)
from ppl_sim.reporting.findings import Section, Study, findings
from ppl_sim.reporting.rounding import rounded, two_digits
from ppl_sim.reporting.tables import checks_table, model_weights_table
from ppl_sim.runs import Runs

MOST_PANELS = 150  # outputs x scenarios
MOST_INPUTS, MOST_PARAMETERS = 24, 12
_MORE_DATA = (0.5, 1, 4)  # times what there is
_PARTS = {
    "model_variance": ("the inputs' families", charts.SKY),
    "parametric_variance": ("the inputs", charts.BLUE),
    "stochastic_variance": ("chance", charts.ORANGE),
}


def write_page(tree: xr.DataTree, path: PathLike) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppl_sim.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(at=scales.position, ticks=scales.ticks, points=scales.points)
    text = environment.get_template("report.html").render(_Page(tree).contents())
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8", "replace")


class _Page:
    def __init__(self, tree: xr.DataTree) -> None:
        self.tree, self.view, self.advice = tree, Runs(tree), Advice(tree)
        self.study, self.checks = Study.of(tree), checks_table(tree)

    def contents(self) -> dict[str, Any]:
        view = self.view
        outputs = view.outputs[: max(1, MOST_PANELS // len(view.scenarios))]
        found = findings(self.advice, outputs=outputs)
        posterior = {} if self.study.frequentist else posterior_draws(self.tree, MOST_PARAMETERS)
        return {
            "found": found,
            "study": self.study,
            "outputs": outputs,
            "scenarios": view.scenarios,
            "panels": [self._panel(section) for section in found.sections],
            "comparisons": [x for output in outputs if (x := self._comparison(output))],
            "inputs": self._inputs(),
            "posterior": _diagnostics(complete(posterior)),
            "cut_at": MOST_LENGTH
            * (bool(posterior) and self.tree["posterior"].sizes["draw"] > MOST_LENGTH),
            "general_checks": self._checks("", ""),
            "record": self._record(),
        }

    def _checks(self, scenario: str, output: str) -> list[Any]:
        rows = self.checks[
            (self.checks["scenario"] == scenario) & (self.checks["output"] == output)
        ]
        return list(rows.itertuples())

    def _panel(self, section: Section) -> dict[str, Any]:
        key, rows = (section.scenario, section.output), section.summary
        effects = {} if self.study.method in ("mle", "delta") else effects_draws(self.tree, *key)
        robust = charts.distribution_free(self.view, *key) if effects else {}
        attribution = self.advice.attribution(*key) if section.inputs_matter else None
        total = rows["total_variance"].estimate
        checks = self._checks(*key)
        return {
            "section": section,
            "output": self.view.outputs.index(section.output),
            "scenario": self.view.scenarios.index(section.scenario),
            "choice": self.advice.on_scenarios(section.output),
            "intervals": charts.intervals(section.output, rows, self.study),
            "parts": [
                (*_PARTS[name], rows[name].estimate / total)
                for name in _PARTS
                if name in rows and total > 0 and np.isfinite(rows["parametric_share"].estimate)
            ],
            "variances": [
                (name.replace("_", " "), *cells, rows[name].method)
                for name, *cells in section.rows[3:]
                if cells[1]
            ],
            "densities": [
                curves.density(name.replace("_", " "), effects[name], robust[name])
                for name in robust
                if name in effects
            ],
            "normal_fit": [row.message for row in checks if row.check == "normal_model"],
            "contributions": attribution
            and len(attribution.inputs) > 1
            and charts.contributions(attribution, self.study),
            "caveats": list(attribution.caveats.values()) if attribution else [],
            "more_data": _more_data(attribution) if attribution else [],
            "diagnostics": _diagnostics(effects),
            "checks": checks,
        }

    def _comparison(self, output: str) -> dict[str, Any] | None:
        if (contest := self.advice.contest(output)) is None:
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
        chart = charts.comparison(output, low, self.study)
        return {
            "output": self.view.outputs.index(output),
            "name": output,
            "chart": chart,
            "rows": rows,
        }

    def _inputs(self) -> list[dict[str, Any]]:
        blocks = self.view.settings.get("fit", {}).get("inputs", {})
        fits, weights = input_fits(self.tree), model_weights_table(self.tree)
        if not blocks and "posterior" in self.tree.children:
            blocks = {"Supplied posterior": {"parameters": self.view.used, "derived": []}}
        found = []
        for name, block in list(blocks.items())[:MOST_INPUTS]:
            draws = posterior_draws(self.tree, 6, [*block["parameters"], *block["derived"]])
            found.append(
                {
                    "name": name,
                    "route": block.get("route"),
                    "observations": block.get("observations"),
                    "densities": [curves.density(*item) for item in draws.items()],
                    "fits": [curves.fit(x, fits[x]) for x in name.split(", ") if x in fits],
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
        settings, design = self.view.settings, self.view.design
        rows = [
            (f"Seed of {step}", x["random_seed"])
            for step, x in settings.items()
            if "random_seed" in x
        ]
        rows += [("Simulator", design["simulator"])] if "simulator" in design else []
        for name, given in design.get("scenarios", {}).items():
            if given:
                text = ", ".join(f"{setting} = {value}" for setting, value in given.items())
                rows.append((f"Scenario {name}", text[:300]))
        rows.append(("Intervals", f"{self.study.level}, {settings['analyze']['intervals']}"))
        versions = json.loads(self.tree.attrs["versions"])
        return [*rows, ("Versions", ", ".join(map(" ".join, versions.items())))]


def _more_data(found: Attribution) -> list[tuple[str, ...]]:
    """For each input with data: how much narrower performance would be with more of it."""
    with suppress(PplSimError), warnings.catch_warnings():
        warnings.simplefilter("ignore", PplSimWarning)  # the shares' intervals are on the page
        counts = {x.name: x.observations for x in found.inputs if x.worth > 0 and not x.doubt}
        tables = [
            data_value([found], {name: times * count for name, count in counts.items()}).set_index(
                "input"
            )
            for times in _MORE_DATA
        ]
        return [
            (
                name,
                f"{count:,.0f}",
                *(f"{1 - np.sqrt(1 - t['variance_reduction'][name]):.0%}" for t in tables),
            )
            for name, count in counts.items()
        ]
    return []


def _diagnostics(draws: dict[str, Array]) -> dict[str, Any] | None:
    rows = []
    for name, chains in draws.items():
        x = diagnose(chains)
        r_hat = f"{x.r_hat:.3f}" if np.isfinite(x.r_hat) else "-"
        sizes = f"{x.ess_bulk:,.0f}", f"{x.ess_tail:,.0f}"
        rows.append((name, *rounded((x.mean, x.sd, x.mcse), x.mcse), *sizes, r_hat))
    plots = [curves.ranks(name, chains) for name, chains in draws.items() if len(chains) > 1]
    return {"rows": rows, "ranks": plots} if rows else None
