"""The figures behind everything that is shown of a result. The renderings only format them."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.check import Check, Status
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import COMPONENT_DRAWS, SAMPLE_DIMS
from ppl_sim.core.record import Record
from ppl_sim.decisions.comparison import Contest
from ppl_sim.decisions.contributions import Attribution, Attributor
from ppl_sim.decisions.information_value import Appraisal
from ppl_sim.decisions.requirements import goals_of
from ppl_sim.decisions.sensitivity import Sensitivities, Sensitivity
from ppl_sim.decisions.trends import Trend, trends
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.assessment import METAMODEL
from ppl_sim.estimators.baselines import plug_in_half_width
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import Shortfall
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.arrays import ArrayOutput, arrays_of, folded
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
        self.title, self.arrays = self.record.annotations.title, arrays_of(tree)
        self.rows, self._every_check = summary_rows(tree), checks_of(tree)
        self.checks = folded(self._every_check, self.arrays.values())
        self._attributor = cache(lambda scenario: Attributor(self.thinned, scenario))
        self.attribution, self.contest = cache(self._attribution), cache(self._contest)
        self.shortfall, self.ranking = cache(self._shortfall), cache(self._ranking)
        self.appraisal, self.sensitivities = cache(self._appraisal), cache(self._sensitivities)
        self._thinning_matters, self.why_no_contest = False, dict[str, str]()

    @cached_property
    def runs(self) -> Runs:
        return Runs(self.tree)

    @cached_property
    def thinned(self) -> Runs:
        """What the figures on inputs and scenarios rest on."""
        most = int(np.clip(_IN_ALL // len(self.rows), _FEWEST_DRAWS, _MOST_DRAWS))
        return Runs(self.tree, most) if most < self.sizes["draw"] else self.runs

    @property
    def scenarios(self) -> list[str]:
        return self.runs.scenarios

    @cached_property
    def goals(self) -> dict[str, str]:
        return goals_of(self.runs)

    @cached_property
    def ranked(self) -> list[str]:
        """The scenarios, from the best for the first goal if there is one."""
        if not self.goals or len(self.scenarios) == 1:
            return self.scenarios
        return list(self.ranking(*next(iter(self.goals.items())))["scenario"])

    @cached_property
    def outputs(self) -> list[str]:
        """Those that stand alone: the goals, the scalars, and the elements of short arrays."""
        elements = {label: x for x in self.arrays.values() for label in x.labels}
        scalars = [name for name in self.runs.outputs if name not in elements]
        short = [label for label, x in elements.items() if not x.is_long]
        return list(dict.fromkeys([*self.goals, *scalars, *short]))

    def unit(self, output: str) -> str:
        """An array's is that of its elements too."""
        units = self.record.annotations.units
        owners = (
            x.name
            for x in self.arrays.values()
            if x.name in units and (output in x.labels or output.startswith(f"{x.name}["))
        )
        return units.get(output) or units.get(next(owners, ""), "")

    def with_unit(self, output: str, name: str = "") -> str:
        """The output's name, or another for it."""
        return f"{name or output}, in {unit}" if (unit := self.unit(output)) else name or output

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

    def inputs_share(self, scenario: str, output: str) -> tuple[Estimate, float]:
        """With its error. Where that of the families is added, there is no interval."""
        rows = self.rows[scenario, output]
        found, error = (
            self.estimate(scenario, output, "parametric_share"),
            rows["parametric_share"].error,
        )
        if "model_variance" in rows and rows["model_variance"].estimate > 0:
            found = Estimate(found.value + self.share(rows, "model_variance"), np.nan, np.nan)
            error = np.hypot(error, rows["model_variance"].error / rows["total_variance"].estimate)
        return found, error

    def _shortfall(self, scenario: str, output: str) -> Shortfall:
        row = self.rows[scenario, output]["performance"]
        return Shortfall.of(performance_errors(self.runs, scenario, output), row.upper - row.lower)

    def detects_inputs(self, scenario: str, output: str) -> bool:
        return detects_inputs(self.rows[scenario, output])

    def inputs_matter(self, scenario: str, output: str) -> bool:
        """Detectably, and with tails that are light enough to say so."""
        return self.detects_inputs(scenario, output) and not self.is_heavy(scenario, output)

    def is_heavy(self, scenario: str, output: str) -> bool:
        return any(x.check == "tails" and not x.passed for x in self.checks_of(scenario, output))

    def checks_of(self, scenario: str, output: str) -> list[Check]:
        """With both empty, those of the whole study."""
        return self._checks_by_pair.get((scenario, output), [])

    @cached_property
    def _checks_by_pair(self) -> dict[tuple[str, str], list[Check]]:
        found: dict[tuple[str, str], list[Check]] = {}
        for check in self._every_check:
            found.setdefault((check.scenario, check.output), []).append(check)
        for check in self.checks:  # a long array's
            if (check.scenario, check.output) not in self.rows and check.output:
                found.setdefault((check.scenario, check.output), []).append(check)
        return found

    def _sensitivities(self, scenario: str, output: str) -> list[Sensitivity]:
        with suppress(PplSimError):
            detected = self.detects_inputs(scenario, output)
            return Sensitivities(self.runs, scenario, output, detected).rows()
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
            found = Assessor(self.runs, scenario).of(sample, y, output).assessment.draws
        else:
            found = {}
        return {x: found[x] for x in _SHOWN if x in found and np.ptp(found[x]) > 0}

    def estimate(self, scenario: str, output: str, quantity: str) -> Estimate:
        row = self.rows[scenario, output][quantity]
        return Estimate(row.estimate, row.lower, row.upper)

    def expected(self, scenario: str, output: str) -> tuple[Estimate, float]:
        """The interval of ``performance``, its centre, and their error.

        Scenarios are ranked by their means, so among several that is the centre.
        """
        found, error = self.median(scenario, output)
        mean = self.rows[scenario, output]["mean"]
        if len(self.scenarios) > 1:
            return found._replace(value=mean.estimate), np.fmax(error, mean.error)
        return found, error

    def median(self, scenario: str, output: str) -> tuple[Estimate, float]:
        """``performance`` and its error. Without it, the mean stands in, with no interval."""
        rows = self.rows[scenario, output]
        if np.isnan(rows["performance"].estimate):
            return Estimate(rows["mean"].estimate, np.nan, np.nan), rows["mean"].error
        return self.estimate(scenario, output, "performance"), rows["performance"].error

    def along(self, scenario: str, array: ArrayOutput, quantity: str) -> Array:
        """Three rows: the estimates and the ends of their intervals."""
        if quantity == "performance":
            return np.array([self.median(scenario, x)[0] for x in array.labels]).T
        return np.array([self.estimate(scenario, x, quantity) for x in array.labels]).T

    def trends(self, scenario: str, output: str, most: int, points: int) -> list[Trend]:
        inputs = self._attributor(scenario).explainer.inputs
        return trends(self.thinned, scenario, output, inputs, most, points)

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
        try:
            found, self._thinning_matters = Contest(self.thinned, output), True
        except PplSimError as error:
            self.why_no_contest[output] = str(error)
            return None
        return found

    def _appraisal(self, output: str) -> Appraisal | None:
        with suppress(PplSimError):
            return Appraisal(contest) if (contest := self.contest(output)) else None
        return None

    def _ranking(self, output: str, best: str) -> pd.DataFrame:
        """The best scenario first, and differences from it. They are NaN without a contest."""
        if contest := self.contest(output):
            order = contest.choice(best).sort_values("expected_regret", kind="stable")
            return contest.table(best, order["scenario"].iloc[0]).loc[order.index]
        means = [self.rows[x, output]["mean"].estimate for x in self.scenarios]
        table = pd.DataFrame({"scenario": self.scenarios, "difference": means})
        table = table.sort_values("difference", ascending=best == "min", kind="stable")
        table["difference"] -= table["difference"].iloc[0]
        table.attrs["baseline"] = table["scenario"].iloc[0]
        unknown = "lower", "upper", "probability_best", "expected_regret"
        return table.assign(**dict.fromkeys(unknown, np.nan))
