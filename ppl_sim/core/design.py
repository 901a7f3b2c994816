"""Which parameter values are run, and what they stand for."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.core.groups import DELTA_STEP, LOG_WEIGHT, POPULATION, STAND_INS, families_of
from ppl_sim.core.record import Record


class Kind(Enum):
    """What a set of draws stands for. A baseline's value is the name of its method of fitting."""

    POSTERIOR = "posterior"
    BOOTSTRAP = "bootstrap"  # the sampling distribution of the maximum-likelihood estimate
    PLUG_IN = "mle"  # that estimate, at every draw
    DELTA = "delta"  # that estimate, and points one standard error from it

    @classmethod
    def of_method(cls, method: str) -> "Kind":
        return next((kind for kind in cls if kind.value == method), cls.POSTERIOR)

    @classmethod
    def of(cls, record: Record) -> "Kind":
        """Draws from elsewhere are taken for a posterior's."""
        return cls.of_method(record.fit.method) if record.fit else cls.POSTERIOR

    @property
    def frequentist(self) -> bool:
        return self is not Kind.POSTERIOR

    @property
    def is_distribution(self) -> bool:
        """Whether the spread of the draws is the uncertainty about the parameters."""
        return self in (Kind.POSTERIOR, Kind.BOOTSTRAP)


@dataclass(frozen=True)
class Design:
    kind: Kind
    independent: bool  # known to be, from their route; otherwise their order is examined
    parameters: xr.Dataset  # at each draw
    forecasts: xr.Dataset = field(default_factory=xr.Dataset)  # settings that are drawn
    delta_axes: int = 0  # the parameters' dimension, for the delta method

    @classmethod
    def of(cls, tree: xr.DataTree, draws: xr.DataArray) -> Self:
        """The design in a tree, at the draws with these labels."""
        record = Record(tree)
        parameters, forecasts = (
            tree[name].to_dataset().sel(draw=draws)
            if name in tree.children
            else xr.Dataset(coords={"draw": draws})
            for name in ("parameters", "forecasts")
        )
        kind = Kind.of(record)
        axes = int(tree[STAND_INS][DELTA_STEP].max()) if kind is Kind.DELTA else 0
        return cls(kind, bool(record.fit and record.fit.independent), parameters, forecasts, axes)

    def population(self, tree: xr.DataTree) -> Self | None:
        """The tree's larger set of draws, which begins with all that were simulated."""
        if POPULATION not in tree.children or "parameters" not in tree[POPULATION].children:
            return None
        parameters, forecasts = (
            tree[POPULATION][name].to_dataset()
            if name in tree[POPULATION].children
            else xr.Dataset()
            for name in ("parameters", "forecasts")
        )
        return replace(self, parameters=parameters, forecasts=forecasts)

    def write(self, tree: xr.DataTree, parent: str = "") -> None:
        tree[f"{parent}/parameters"] = self.parameters
        if self.forecasts:
            tree[f"{parent}/forecasts"] = self.forecasts

    @property
    def draws(self) -> int:
        return self.parameters.sizes["draw"]

    @property
    def positions(self) -> NDArray[Any]:
        """Two rows: each draw's chain in the posterior, and its place in that chain."""
        return np.array([self.parameters["posterior_chain"], self.parameters["posterior_draw"]])

    @property
    def chain_order(self) -> NDArray[Any]:
        """The order of the draws along which any dependence between them lies."""
        if "posterior_draw" not in self.parameters.coords:
            return np.arange(self.draws)
        return np.lexsort(self.positions[::-1])

    @property
    def log_weights(self) -> NDArray[Any] | None:
        return self._marks(LOG_WEIGHT)

    @property
    def delta_steps(self) -> NDArray[Any] | None:
        """0 at the estimate, and +j or -j one standard error along axis j."""
        return self._marks(DELTA_STEP)

    @property
    def families(self) -> NDArray[Any] | None:
        """With candidates, a number for each draw's combination of them."""
        choices = [
            self.parameters[name].values for name, _ in families_of(self.parameters).values()
        ]
        if not choices:
            return None
        return np.unique(np.column_stack(choices), axis=0, return_inverse=True)[1].ravel()

    def _marks(self, name: str) -> NDArray[Any] | None:
        return self.parameters[name].values if name in self.parameters else None
