"""A table's columns as they were given, for the simulators and checkpoints that go by those."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.io.elements import columns_of, elements_of
from ppl_sim.simulation.binding import Names, Simulator, defaults_of
from ppl_sim.simulation.design import END_TO_END, drawn_group, positions_by_row, select

SET_ASIDE = "table_columns"  # the group of a DataFrame's columns that are no parameters
ORDER = "order"  # that group's attribute: the labels of all the columns
APART = "ppl_sim_apart"  # marks an array whose columns go to **kwargs one by one


@dataclass(frozen=True)
class Offering:
    """A posterior's draws, in the form that one simulator wants them."""

    source: xr.Dataset
    set_aside: xr.Dataset
    asked: frozenset[str]
    takes_all: bool
    has_model: bool

    @classmethod
    def of(cls, tree: xr.DataTree, simulator: Simulator, names: Names | None, model: Any) -> Self:
        bound = names if isinstance(names, Mapping) else {}  # binding refuses anything else
        asked = {*defaults_of(simulator).keys() - bound.keys(), *map(str, bound.values())}
        arguments = inspect.signature(simulator).parameters.values()
        return cls(
            drawn_group(tree),
            tree[SET_ASIDE].to_dataset() if SET_ASIDE in tree.children else xr.Dataset(),
            frozenset(asked),
            takes_all=any(x.kind is x.VAR_KEYWORD for x in arguments),
            has_model=model is not None,
        )

    def at(self, positions: NDArray[Any]) -> xr.Dataset:
        """The draws at these positions, with any column that the simulator asks for by name.

        One that takes ``**kwargs`` may build the key ``"theta[1]"``, or add up all that it gets, so
        it has a DataFrame's columns unless it asks for the array. A model always needs the array.
        """
        draws, variables = select(self.source, positions), {}
        for name, array in draws.data_vars.items():
            named, columns = array.attrs.get("label") in self.asked, columns_of(array)
            by_default = self.takes_all and APART in array.attrs and not named
            apart = by_default or not self.asked.isdisjoint(columns)
            if named or self.has_model or not apart:
                variables[name] = array.variable
            if apart:
                variables.update(elements_of(array).items())
        rows = positions[0] * self.source.sizes["draw"] + positions[1]
        for name, column in self.set_aside.data_vars.items():
            if name in self.asked:
                variables[name] = xr.Variable("draw", column.values[rows], {"label": name})
        place = {label: i for i, label in enumerate(self.set_aside.attrs.get(ORDER, ()))}

        def rank(variable: xr.Variable) -> int:
            return place.get((columns_of(variable) or [variable.attrs.get("label", "")])[0], -1)

        ordered = dict(sorted(variables.items(), key=lambda item: rank(item[1])))
        return xr.Dataset(ordered, draws.coords, draws.attrs)

    def readings(self, positions: NDArray[Any]) -> Iterator[tuple[NDArray[Any], xr.Dataset]]:
        """Which draws a checkpoint may mean by some positions, and what it would hold of them.

        It may also know a table as one chain with a variable for each column. An array that is
        asked for stays whole there, and so will not match: such runs never got it.
        """
        chains, length = self.source.sizes["chain"], self.source.sizes["draw"]
        if np.all(positions.max(axis=1) < [chains, length]):
            yield positions, self.at(positions)
        chain, rows = positions
        if END_TO_END in self.source.attrs and not chain.any() and rows.max() < chains * length:
            asked = self.asked | set(map(str, self.set_aside.data_vars))
            flat = replace(self, asked=asked, takes_all=True, has_model=False)
            moved = positions_by_row(self.source)[:, rows]
            yield moved, flat.at(moved)
