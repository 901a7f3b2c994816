"""A design's draws as columns of numbers."""

import numpy as np
import xarray as xr
from scipy import special

from ppl_sim.core.design import Design
from ppl_sim.core.groups import families_of, forecasts_of, labels_of
from ppl_sim.estimators.sample import Array


class DrawColumns:
    """They are in the order of their chains, along which any dependence lies."""

    def __init__(self, design: Design, most_draws: int | None = None) -> None:
        """With ``most_draws``, a larger design is thinned evenly to no more than that."""
        self.design, self.variables = design, labels_of(design.parameters)
        self.order = design.chain_order[:: -(-design.draws // most_draws) if most_draws else 1]
        self.labels = design.parameters["draw"].values[self.order]
        self.log_weights, self.steps, self.families = (
            None if x is None else x[self.order]
            for x in (design.log_weights, design.delta_steps, design.families)
        )
        self._families = [name for name, _ in families_of(design.parameters).values()]

    @property
    def weights(self) -> Array:
        logs = np.zeros(len(self.order)) if self.log_weights is None else self.log_weights
        return np.asarray(special.softmax(logs))

    def forecasts(self, scenario: str) -> dict[str, Array]:
        """The settings that are drawn in a scenario, each as columns."""
        drawn = self.design.forecasts
        return {
            name: self._as_columns(drawn[x]) for name, x in forecasts_of(drawn, scenario).items()
        }

    def columns(self, label: str) -> Array:
        """A column for each number of a parameter."""
        name = self.variables[label]
        return self._as_columns(self.design.parameters[name], categories=name in self._families)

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
