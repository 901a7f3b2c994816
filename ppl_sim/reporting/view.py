"""The figures behind everything that is shown of a result. The renderings only format them."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.check import Status
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import COMPONENT_DRAWS, SAMPLE_DIMS
from ppl_sim.core.record import Record
from ppl_sim.decisions.comparison import Contest
from ppl_sim.decisions.contributions import Attribution, Attributor
from ppl_sim.decisions.sensitivity import Diagnosis, Sensitivities, Sensitivity
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.assessment import METAMODEL
from ppl_sim.estimators.baselines import plug_in_half_width
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import Shortfall
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.assessing import Assessor
from ppl_sim.output_analysis.metamodels import performance_errors
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import checks_of, detects_inputs, summary_rows

type Rows = Mapping[str, Any]  # those of the summary for one output and scenario, by quantity

_SHOWN = "parametric_variance", "model_variance", "stochastic_variance", "parametric_share"
_MOST_DRAWS, _FEWEST_DRAWS, _IN_ALL = 10_000, 2000, 100_000  # keep printing quick


class View:
    """Each figure is found when it is first asked for. One that does not apply is None."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree, self.record = tree, Record(tree)
        self.kind, self.ci_prob = Kind.of(self.record), self.record.analyze.ci_prob
        self.sizes = tree["simulation"].sizes
        self.rows, self.checks = summary_rows(tree), checks_of(tree)
        self._attributor = cache(lambda scenario: Attributor(self.thinned, scenario))
        self.attribution, self.contest = cache(self._attribution), cache(self._contest)
        self.shortfall = cache(self._shortfall)
        self._thinning_matters = False

    @cached_property
    def runs(self) -> Runs:
        return Runs(self.tree)

    @cached_property
    def thinned(self) -> Runs:
        """What the figures on inputs and scenarios rest on."""
        return Runs(self.tree, int(np.clip(_IN_ALL // len(self.rows), _FEWEST_DRAWS, _MOST_DRAWS)))

    @property
    def thinned_to(self) -> int | None:
        """The number of those draws, if they are not all, and a figure so far has used them."""
        draws = len(self.thinned.order)
        return draws if self._thinning_matters and draws < self.sizes["draw"] else None

    @property
    def level(self) -> str:
        return f"{100 * self.ci_prob:g}%"

    @property
    def interval_name(self) -> str:
        return self.runs.ci.name

    def having(self, check: str, status: Status) -> list[tuple[str, str]]:
        """The scenarios and outputs for which a check came out so."""
        return [
            (x.scenario, x.output) for x in self.checks if (x.check, x.status) == (check, status)
        ]

    def plug_in_half_width(self, rows: Rows) -> float:
        runs = self.sizes["draw"] * self.sizes["replication"]
        return plug_in_half_width(rows["stochastic_variance"].estimate, runs, self.ci_prob)

    def widening(self, rows: Rows) -> float:
        """The width of ``performance`` over the plug-in interval's; infinite if that has none."""
        half = self.plug_in_half_width(rows)
        return (
            (rows["performance"].upper - rows["performance"].lower) / (2 * half) if half else np.inf
        )

    @staticmethod
    def share(rows: Rows, component: str) -> float:
        """Of the total variance."""
        return float(rows[component].estimate / rows["total_variance"].estimate)

    def _shortfall(self, scenario: str, output: str) -> Shortfall:
        row = self.rows[scenario, output]["performance"]
        return Shortfall.of(performance_errors(self.runs, scenario, output), row.upper - row.lower)

    def detects_inputs(self, scenario: str, output: str) -> bool:
        return detects_inputs(self.rows[scenario, output])

    def telling_priors(self, scenario: str, output: str) -> list[Sensitivity]:
        """The inputs whose priors move the expected output."""
        with suppress(PplSimError):
            found = Sensitivities(
                self.runs, scenario, output, self.detects_inputs(scenario, output)
            )
            return [
                x
                for x in found.rows()
                if x.diagnosis in (Diagnosis.CONFLICT, Diagnosis.STRONG_PRIOR)
            ]
        return []

    def size_of(self, scenario: str, output: str) -> tuple[int, int]:
        """Its runs, and the draws over which ``performance`` was found."""
        present = ~np.isnan(self.runs.array(scenario, output))
        draws = int(present.any(axis=1).sum())
        if self.rows[scenario, output]["performance"].method.count(METAMODEL) and draws == len(
            present
        ):
            draws = len(self.runs.population.order)
        return int(present.sum()), draws

    def component_draws(self, scenario: str, output: str) -> dict[str, Array]:
        """Of the components that vary. A result that was stored without them gives them again."""
        if COMPONENT_DRAWS in self.tree.children:
            cell = self.tree[COMPONENT_DRAWS].to_dataset().sel(scenario=scenario, output=output)
            found = {str(name): x.transpose(*SAMPLE_DIMS).values for name, x in cell.items()}
        elif sample := self.runs.sample(scenario, output):
            y = self.runs.array(scenario, output)
            found = Assessor(self.runs, scenario).of(sample, y).assessment.draws
        else:
            found = {}
        return {x: found[x] for x in _SHOWN if x in found and np.ptp(found[x]) > 0}

    def estimate(self, scenario: str, output: str, quantity: str) -> Estimate:
        row = self.rows[scenario, output][quantity]
        return Estimate(row.estimate, row.lower, row.upper)

    def what_draws_are(self, scenario: str, output: str) -> str:
        """Those of the components."""
        method = self.rows[scenario, output]["mean"].method
        if method == "hierarchical":
            return "posterior of the hierarchical normal model"
        return f"confidence distribution, by the {method} method"

    def leading_forecast(self, scenario: str, output: str) -> str | None:
        """The largest of the forecasts, if they make up most of the doubt, as no data then do."""
        found, forecasts = self.attribution(scenario, output), self.thinned.forecasts(scenario)
        pairs = zip(found.names, found.shares, strict=True) if found else ()
        shares = {name: share.value for name, share in pairs if name in forecasts}
        return max(shares, key=shares.__getitem__) if sum(shares.values()) > 0.5 else None

    def _attribution(self, scenario: str, output: str) -> Attribution | None:
        with suppress(PplSimError):
            found = self._attributor(scenario).attribute(output)
            if not np.isnan(found.shares[-1].value):
                self._thinning_matters |= len(found.inputs) > 1
                return found
        return None

    def _contest(self, output: str) -> Contest | None:
        with suppress(PplSimError):
            found, self._thinning_matters = Contest(self.thinned, output), True
            return found
        return None
