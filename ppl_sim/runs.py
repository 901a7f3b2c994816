"""The runs in a tree, as the arrays that the estimators take."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.layout import RUN_DIMS, families_of, labels_of, settings_of
from ppl_sim.options import MIN_DRAWS


class Runs:
    """Draws are put in the order of their chains, along which any dependence lies."""

    def __init__(self, tree: xr.DataTree) -> None:
        if "simulation" not in tree.children or not tree["simulation"].data_vars:
            raise PplSimError(
                f"The tree has no runs, only the groups: {listing(tree.children) or 'none'}. "
                "Pass it to ps.simulate first."
            )
        self._simulation = tree["simulation"].to_dataset()
        for name, variable in self._simulation.data_vars.items():
            if set(variable.dims) != set(RUN_DIMS):
                raise PplSimError(
                    f"The output {name} has the dimensions {listing(variable.dims)}; it needs "
                    f"{listing(RUN_DIMS)}. To select a scenario, use a list: sel(scenario=[name])."
                )
        self._parameters = xr.Dataset()
        if "parameters" in tree.children:  # matched by label, in case a user dropped some runs
            self._parameters = tree["parameters"].to_dataset().sel(draw=self._simulation["draw"])
        self._variables = labels_of(self._simulation)
        self._settings = settings_of(tree)

        self.outputs = list(self._variables)
        self.scenarios = [str(name) for name in self._simulation["scenario"].values]
        self.independent = bool(self._settings.get("fit", {}).get("independent", False))
        self.order = np.arange(self._simulation.sizes["draw"])
        if "posterior_draw" in self._parameters.coords:
            source = self._parameters["posterior_draw"], self._parameters["posterior_chain"]
            self.order = np.lexsort([position.values for position in source])
        self.method = self._settings.get("fit", {}).get("method", "")
        self.log_weights, self.steps = self._mark("log_weight"), self._mark("delta_step")
        self.axes = int(tree["design"]["delta_step"].max()) if self.method == "delta" else 0
        self._families = [name for name, _ in families_of(self._parameters).values()]
        self.families = None
        if self._families:
            choices = np.column_stack([self._mark(name) for name in self._families])
            self.families = np.unique(choices, axis=0, return_inverse=True)[1].ravel()

    def _mark(self, name: str) -> Any:
        return self._parameters[name].values[self.order] if name in self._parameters else None

    def array(self, scenario: str, output: str) -> Array:
        """Draws x replications."""
        if output not in self._variables:
            raise PplSimError(f"There is no output {output!r}. {suggestion(output, self.outputs)}")
        values = self._simulation[self._variables[output]].variable.transpose(*RUN_DIMS).values
        y = values[self.scenarios.index(scenario)][self.order].astype(float, copy=False)
        y[np.isinf(y)] = np.nan
        return np.asarray(y)

    def sample(self, scenario: str, output: str) -> Sample | None:
        """None if too few draws have a run, or one has all the weight."""
        y = self.array(scenario, output)
        if np.sum(~np.isnan(y).all(axis=1)) < MIN_DRAWS:
            return None
        sample = Sample.of(
            y, log_weights=self.log_weights, independent=self.independent, families=self.families
        )
        return sample if sample.effective_draws >= 2 else None

    @cached_property
    def parameters(self) -> tuple[Array, list[str]]:
        """A column for each number that the simulator was given, and each column's parameter."""
        used = self._settings.get("simulate", {}).get("parameters")
        columns, names = [np.empty((len(self.order), 0))], []
        for label, name in labels_of(self._parameters).items():
            if used is None or label in used:
                values = self._parameters[name].transpose("draw", ...).values[self.order]
                values = values.reshape(len(values), -1)
                if values.dtype.kind not in "biuf" or name in self._families:
                    text = values.astype(str)
                    values = np.hstack(
                        [text == level for level in np.unique(text)[:50][1:]] or [text == ""]
                    )
                elif np.isnan(values).any():  # a parameter that only some candidates have
                    values = np.where(
                        np.isnan(values), np.ma.masked_invalid(values).mean(0), values
                    )
                columns.append(values.astype(float))
                names += [label] * values.shape[1]
        return np.hstack(columns), names
