"""Choose the posterior draws to simulate."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.errors import PplSimError, listing, plural
from ppl_sim.layout import ANALYSIS_GROUPS, SAMPLE_DIMS, groups_of, settings_of, variable_name
from ppl_sim.options import MIN_DRAWS, check_draws

DEFAULT_DRAWS = 1000


def posterior_tree(posterior: Any) -> xr.DataTree:
    """A new tree whose ``posterior`` group has chain and draw dimensions."""
    if isinstance(posterior, xr.DataTree) and "posterior" in posterior.children:
        tree = groups_of(
            posterior,
            without=("parameters", "forecasts", "simulation", "failures", *ANALYSIS_GROUPS),
        )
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


def drawn_group(tree: xr.DataTree) -> xr.Dataset:
    """The draws to simulate: the posterior's, unless the fit has set others apart for that."""
    ours = "design" in tree.children and "fit" in settings_of(tree)
    return tree["design" if ours else "posterior"].to_dataset()


def choose(
    sizes: tuple[int, int], draws: int | None, independent: bool, earlier: Any = None
) -> NDArray[Any]:
    """The chain and the position of each draw to simulate, beginning with any chosen earlier."""
    chains, length = sizes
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
    if draws == available and earlier is None:
        return np.array(np.divmod(np.arange(draws), length))
    turn, chain = np.divmod(np.arange(draws if earlier is None else available), chains)
    chosen = np.array([chain, turn if independent else _evenly(length)[turn]])
    if earlier is not None:
        taken = np.isin(
            np.ravel_multi_index(tuple(chosen), sizes), np.ravel_multi_index(earlier, sizes)
        )
        chosen = np.hstack([earlier, chosen[:, ~taken]])
    return chosen[:, :draws]


def select(posterior: xr.Dataset, positions: NDArray[Any]) -> xr.Dataset:
    """The ``parameters`` group: the chosen draws, with where each came from."""
    (chain, position), draws = positions, positions.shape[1]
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
