"""The runs in a tree, as the arrays that the estimators take."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.design import Design
from ppl_sim.core.groups import RUN_DIMS, labels_of
from ppl_sim.core.options import MIN_DRAWS
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.estimators.crossed import crossed
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.output_analysis.draws import DrawColumns


def unknown(kind: str, name: str, names: Sequence[str]) -> PplSimError:
    if elements := [x for x in names if kind == "output" and x.startswith(f"{name}[")]:
        return PplSimError(
            f"{name} is an array, and this takes one number. Name an element, such as "
            f"{elements[-1]!r}, or make its total or its peak with result.derive."
        )
    return PplSimError(f"There is no {kind} {name!r}. {suggestion(name, names)}")


class Runs(DrawColumns):
    def __init__(self, tree: xr.DataTree, most_draws: int | None = None) -> None:
        if "simulation" not in tree.children or not tree["simulation"].data_vars:
            raise PplSimError(
                f"The tree has no runs, only the groups: {listing(tree.children) or 'none'}. "
                "Pass it to ps.simulate first."
            )
        self.tree, self.simulation = tree, tree["simulation"].to_dataset()
        for name, variable in self.simulation.data_vars.items():
            if set(variable.dims) != set(RUN_DIMS):
                raise PplSimError(
                    f"The output {name} has the dimensions {listing(variable.dims)}; it needs "
                    f"{listing(RUN_DIMS)}. To select a scenario, use a list: sel(scenario=[name])."
                )
        self.record = Record(tree)
        # Draws are matched by label, in case a user dropped some runs.
        super().__init__(Design.of(tree, self.simulation["draw"]), most_draws)
        self._outputs = labels_of(self.simulation)
        self.outputs = list(self._outputs)
        self.scenarios = [str(name) for name in self.simulation["scenario"].values]
        made = self.record.simulate
        self.used = [label for label in self.variables if not made or label in made.parameters]
        self.recent_fits: dict[Hashable, Any] = {}  # of metamodels
        self.mixtures: dict[Hashable, Any] = {}  # of normals, for posteriors that are far from one
        self.deterministic, self.common_seeds = self.record.deterministic, self.record.common_seeds

    @property
    def ci(self) -> Credibility:
        return Credibility(self.record.analyze.ci_prob, self.record.analyze.ci_kind)

    @cached_property
    def population(self) -> DrawColumns:
        """The draws that these stand for. If a user has dropped some, the rest stand alone."""
        whole, made = self.design.population(self.tree), self.record.runs
        if whole is None or made is None or self.design.draws != made.draws:
            return self
        return DrawColumns(whole)

    @cached_property
    def rows(self) -> Array:
        """Where each draw is in the population."""
        if self.population is self:
            return np.arange(len(self.order))
        return np.asarray(np.argsort(self.population.labels)[self.labels])

    def array(self, scenario: str, output: str) -> Array:
        """Draws x replications."""
        if output not in self._outputs:
            raise unknown("output", output, self.outputs)
        values = self.simulation[self._outputs[output]].variable.transpose(*RUN_DIMS).values
        y = values[self.scenarios.index(scenario)][self.order].astype(float, copy=False)
        y[np.isinf(y)] = np.nan
        return np.asarray(y)

    def difference(self, scenario: str, baseline: str, output: str) -> Array:
        """Run by run. One that varies only by rounding does not vary."""
        own, other = self.array(scenario, output), self.array(baseline, output)
        y = own - other
        if not np.isnan(y).all():
            middle = np.nanmedian(y)
            if np.nanmax(np.abs(y - middle)) <= 1e-12 * np.nanmax(np.abs([own, other])):
                return np.asarray(y * 0 + middle)
        return y

    def sample(self, scenario: str, output: str) -> Sample | None:
        """None if too few draws have a run, or one has all the weight."""
        return self.sample_of(self.array(scenario, output))

    def sample_of(self, y: Array) -> Sample | None:
        if np.sum(~np.isnan(y).all(axis=1)) < MIN_DRAWS:
            return None
        sample = self.reduce(y)
        return sample if sample.effective_draws >= 2 else None

    def reduce(self, y: Array) -> Sample:
        if self.deterministic:  # a second run is known, without making it
            y = np.repeat(np.fmax.reduce(y, axis=1)[:, None], 2, axis=1)
        sample = Sample.of(
            y,
            log_weights=self.log_weights,
            independent=self.design.independent,
            families=self.families,
        )
        return crossed(sample) if self.common_seeds and not self.deterministic else sample

    def expected(self, scenario: str, output: str) -> Array:
        """The noise-corrected value at each draw, of a tree that has been analyzed."""
        values = self.tree["performance"].to_dataset()["expected_output"]
        return np.asarray(values.sel(scenario=scenario, output=output).values[self.order])

    def has_inputs(self, scenario: str) -> bool:
        """Runs that were made elsewhere may depend on parameters that were not named."""
        made = self.record.simulate
        if made is None or self.forecasts(scenario):
            return True
        return bool(set(self.used) - made.overridden(scenario))

    def parameters(self, *scenarios: str) -> tuple[Array, list[str]]:
        """A column for each number that the simulator was given, and each column's parameter."""
        found = [(label, self.columns(label)) for label in self.used]
        found += [item for scenario in scenarios for item in self.forecasts(scenario).items()]
        matrix = np.hstack([np.empty((len(self.order), 0)), *(x for _, x in found)])
        return matrix, [label for label, x in found for _ in range(x.shape[1])]
