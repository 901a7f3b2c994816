"""The runs in a tree, as the arrays that the estimators take."""

import numpy as np
import xarray as xr

from ppl_sim.core.design import Design
from ppl_sim.core.groups import (
    RUN_DIMS,
    families_of,
    forecasts_of,
    labels_of,
)
from ppl_sim.core.options import MIN_DRAWS
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.estimators.sample import Array, Sample


class Runs:
    """Draws are put in the order of their chains, along which any dependence lies."""

    def __init__(self, tree: xr.DataTree, most_draws: int | None = None) -> None:
        """With ``most_draws``, a larger study is thinned evenly to no more than that."""
        if "simulation" not in tree.children or not tree["simulation"].data_vars:
            raise PplSimError(
                f"The tree has no runs, only the groups: {listing(tree.children) or 'none'}. "
                "Pass it to ps.simulate first."
            )
        self._tree, self._simulation = tree, tree["simulation"].to_dataset()
        for name, variable in self._simulation.data_vars.items():
            if set(variable.dims) != set(RUN_DIMS):
                raise PplSimError(
                    f"The output {name} has the dimensions {listing(variable.dims)}; it needs "
                    f"{listing(RUN_DIMS)}. To select a scenario, use a list: sel(scenario=[name])."
                )
        self.record = Record(tree)
        # Draws are matched by label, in case a user dropped some runs.
        self.design = design = Design.of(tree, self._simulation["draw"])
        self._parameters, self._forecasts = design.parameters, design.forecasts
        self._outputs = labels_of(self._simulation)
        self._families = [name for name, _ in families_of(self._parameters).values()]

        self.outputs = list(self._outputs)
        self.scenarios = [str(name) for name in self._simulation["scenario"].values]
        self.variables = labels_of(self._parameters)
        made = self.record.simulate
        self.used = [label for label in self.variables if not made or label in made.parameters]
        self.order = design.chain_order[:: -(-design.draws // most_draws) if most_draws else 1]
        self.log_weights, self.steps, self.families = (
            None if x is None else x[self.order]
            for x in (design.log_weights, design.delta_steps, design.families)
        )

    def array(self, scenario: str, output: str) -> Array:
        """Draws x replications."""
        if output not in self._outputs:
            raise PplSimError(f"There is no output {output!r}. {suggestion(output, self.outputs)}")
        values = self._simulation[self._outputs[output]].variable.transpose(*RUN_DIMS).values
        y = values[self.scenarios.index(scenario)][self.order].astype(float, copy=False)
        y[np.isinf(y)] = np.nan
        return np.asarray(y)

    def sample(self, scenario: str, output: str) -> Sample | None:
        """None if too few draws have a run, or one has all the weight."""
        return self.sample_of(self.array(scenario, output))

    def sample_of(self, y: Array) -> Sample | None:
        if np.sum(~np.isnan(y).all(axis=1)) < MIN_DRAWS:
            return None
        sample = Sample.of(
            y,
            log_weights=self.log_weights,
            independent=self.design.independent,
            families=self.families,
        )
        return sample if sample.effective_draws >= 2 else None

    def expected(self, scenario: str, output: str) -> Array:
        """The noise-corrected value at each draw, of a tree that has been analyzed."""
        values = self._tree["performance"].to_dataset()["expected_output"]
        return np.asarray(values.sel(scenario=scenario, output=output).values[self.order])

    def forecasts(self, scenario: str) -> dict[str, Array]:
        """The settings that are drawn in a scenario, each as columns."""
        names = forecasts_of(self._forecasts, scenario)
        return {setting: self._as_columns(self._forecasts[x]) for setting, x in names.items()}

    def columns(self, label: str) -> Array:
        """A column for each number of a parameter."""
        name = self.variables[label]
        return self._as_columns(self._parameters[name], categories=name in self._families)

    def parameters(self, *scenarios: str) -> tuple[Array, list[str]]:
        """A column for each number that the simulator was given, and each column's parameter."""
        found = [(label, self.columns(label)) for label in self.used]
        found += [item for scenario in scenarios for item in self.forecasts(scenario).items()]
        matrix = np.hstack([np.empty((len(self.order), 0)), *(x for _, x in found)])
        return matrix, [label for label, x in found for _ in range(x.shape[1])]

    def _as_columns(self, variable: xr.DataArray, categories: bool = False) -> Array:
        values = variable.variable.transpose("draw", ...).values[self.order]
        values = values.reshape(len(values), -1)
        if categories or values.dtype.kind not in "biuf":
            levels = values if categories else values.astype(str)
            found = [levels == level for level in np.unique(levels)[1:50]]
            values = np.hstack(found or [np.zeros(values.shape)])
        elif np.isnan(values).any():  # a parameter that only some candidates have
            values = np.where(np.isnan(values), np.ma.masked_invalid(values).mean(0), values)
        return np.asarray(values, float)
