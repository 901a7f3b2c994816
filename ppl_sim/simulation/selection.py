"""Choose the posterior draws to simulate."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.errors import PplSimError, listing, plural
from ppl_sim.layout import ANALYSIS_GROUPS, groups_of, labels_of, variable_name
from ppl_sim.options import MIN_DRAWS, check_draws

DEFAULT_DRAWS = 1000
SAMPLE_DIMS = ("chain", "draw")


def posterior_tree(posterior: Any) -> xr.DataTree:
    """A new tree whose ``posterior`` group has chain and draw dimensions."""
    if isinstance(posterior, xr.DataTree) and "posterior" in posterior.children:
        tree = groups_of(posterior, without=("parameters", "simulation", *ANALYSIS_GROUPS))
        tree["posterior"] = _with_sample_dims(tree["posterior"].to_dataset())
        return tree
    if isinstance(posterior, xr.DataTree) and posterior.data_vars:
        draws = posterior.to_dataset()
    elif isinstance(posterior, xr.DataTree):
        raise PplSimError(
            f"The tree has no posterior group, only: {listing(posterior.children) or 'none'}. "
            'To simulate from another group, pass that group, as in tree["prior"].'
        )
    elif isinstance(posterior, xr.Dataset):
        draws = posterior
    elif isinstance(posterior, pd.DataFrame):
        draws = _from_table(posterior)
    else:
        raise PplSimError(
            "The posterior must be an ArviZ DataTree, a Dataset, or a DataFrame with one row per "
            f"draw; got a {type(posterior).__name__}. For a PyMC model, call ps.fit or ps.run."
        )
    return xr.DataTree.from_dict({"posterior": _with_sample_dims(draws)})


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise PplSimError(f"The table of draws has more than one column named {repeated}.")
    if order := [name for name in SAMPLE_DIMS if name in table.columns]:
        table = table.reset_index(drop=True).sort_values(order, kind="stable").drop(columns=order)
    variables = {}
    for label, column in table.items():
        values = column.to_numpy()
        if values.dtype == object and any(isinstance(x, list | np.ndarray) for x in values[:1]):
            values = np.stack(list(values))
        name = variable_name(str(label), SAMPLE_DIMS)
        dims = ["draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))]
        variables[name] = (dims, values, {"label": str(label)})
    return xr.Dataset(variables, {"draw": np.arange(len(table))})


def _with_sample_dims(draws: xr.Dataset) -> xr.Dataset:
    if "draw" not in draws.dims and "sample" in draws.dims:  # as az.extract returns them
        if order := [name for name in SAMPLE_DIMS if name in draws.coords]:
            draws = draws.sortby(order)
        draws = draws.drop_vars(["sample", *order], errors="ignore").rename_dims(sample="draw")
    if "draw" not in draws.dims or not draws.data_vars:
        raise PplSimError(
            "The posterior needs at least one variable, with a dimension named draw; it has the "
            f"dimensions: {listing(draws.dims) or 'none'}. Rename the one that counts the draws."
        )
    return draws if "chain" in draws.dims else draws.expand_dims("chain")


def select_draws(posterior: xr.Dataset, draws: int | None, independent: bool) -> xr.Dataset:
    """The ``parameters`` group: the chosen draws, with where each came from."""
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    available = chains * length
    if available < MIN_DRAWS:
        raise PplSimError(
            f"The posterior has {plural(available, 'draw')}; at least {MIN_DRAWS} are needed, and "
            "some hundreds for a useful result. Sample more."
        )
    draws = min(DEFAULT_DRAWS, available) if draws is None else check_draws(draws)
    if draws > available:
        raise PplSimError(
            f"draws={draws} is more than the {available} in the posterior, and reusing draws would "
            f"overstate the precision. Pass draws={available} or fewer, or sample more."
        )
    if draws == available:
        chain, position = np.divmod(np.arange(draws), length)
    else:
        turn, chain = np.divmod(np.arange(draws), chains)
        position = turn if independent else _evenly(length)[turn]

    source = {"chain": xr.Variable("draw", chain), "draw": xr.Variable("draw", position)}
    chosen = posterior.drop_vars(SAMPLE_DIMS, errors="ignore").isel(source)
    chosen = chosen.assign(
        {n: v.expand_dims(draw=draws) for n, v in chosen.items() if "draw" not in v.dims}
    )
    chosen = chosen.transpose("draw", ...).assign_coords(
        draw=np.arange(draws), posterior_chain=source["chain"], posterior_draw=source["draw"]
    )
    chosen.attrs = {"sample_dims": ["draw"]}
    return chosen


def _evenly(length: int) -> NDArray[Any]:
    """All positions, ordered so that however many are taken from the front, they are spread out.

    This is van der Corput's sequence. Asking for more draws then keeps the earlier ones.
    """
    bits = max(length - 1, 1).bit_length()
    index = np.arange(1 << bits)
    reverse = np.sum([((index >> bit) & 1) << (bits - 1 - bit) for bit in range(bits)], axis=0)
    positions = (reverse * length) >> bits
    return np.asarray(positions[np.sort(np.unique(positions, return_index=True)[1])])


def parameter_values(parameters: xr.Dataset, used: set[str]) -> dict[str, NDArray[Any]]:
    """The draws of the variables that the simulator takes."""
    values = {}
    for label, name in labels_of(parameters).items():
        if label in used:
            values[label] = parameters[name].values
            if missing := int(pd.isna(values[label]).reshape(len(values[label]), -1).any(1).sum()):
                raise PplSimError(
                    f"{label} is NaN in {plural(missing, 'draw')} of the posterior. Remove those "
                    "draws, or mend the model that produced them."
                )
    return values
