"""A design's draws as columns of numbers."""

from functools import cached_property
from itertools import product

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

    def forecasts(self, *scenarios: str) -> dict[str, Array]:
        """The settings that are drawn in any of some scenarios, each as columns."""
        drawn, found = self.design.forecasts, dict[str, list[Array]]()
        for scenario in scenarios:
            for name, variable in forecasts_of(drawn, scenario).items():
                columns, known = self._as_columns(drawn[variable]), found.setdefault(name, [])
                if not any(np.array_equal(columns, other) for other in known):
                    known.append(columns)
        return {name: np.hstack(columns) for name, columns in found.items()}

    def columns(self, label: str) -> Array:
        """A column for each number of a parameter, or for one of its elements."""
        if label not in self.variables:
            owner, place = self.owners[label]
            variable = self.design.parameters[self.variables[owner]].transpose("draw", ...)
            return self._as_columns(variable[:, *place])
        name = self.variables[label]
        return self._as_columns(self.design.parameters[name], categories=name in self._families)

    def elements(self, label: str) -> dict[str, tuple[int, ...]]:
        """The labels and places of a parameter's elements; none if it is a single number."""
        variable = self.design.parameters[self.variables[label]]
        axes = [variable[dim].values for dim in variable.dims if dim != "draw"]
        places = np.ndindex(*map(len, axes))
        pairs = zip(product(*axes), places, strict=True) if axes else ()
        return {f"{label}[{', '.join(map(str, index))}]": place for index, place in pairs}

    @cached_property
    def owners(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """For each element of any parameter: that parameter, and the element's place."""
        return {
            element: (label, place)
            for label in self.variables
            for element, place in self.elements(label).items()
        }

    def owner(self, label: str) -> str:
        """The parameter of which the label is an element, or else the label."""
        return label if label in self.variables else self.owners.get(label, (label,))[0]

    def knows(self, label: str) -> bool:
        return label in self.variables or label in self.owners

    def positions(self, rows: Array) -> Array:
        """Two rows: the chain of each of some draws, and its place in that chain."""
        return np.asarray(self.design.positions[:, self.order[rows]])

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
