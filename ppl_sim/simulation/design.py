"""Build a design: choose the posterior draws to simulate, and draw the forecasts."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.core.design import Design, Kind
from ppl_sim.core.groups import SAMPLE_DIMS, STAND_INS
from ppl_sim.core.options import MIN_DRAWS, check_draws
from ppl_sim.core.record import Record
from ppl_sim.errors import PplSimError, plural
from ppl_sim.simulation.binding import Scenarios
from ppl_sim.simulation.forecasts import draw_forecasts

DEFAULT_DRAWS = 1000
# Marks a group made from a table. Its draws are chosen as if from one long chain, so that a seed
# gives the same runs whether or not the table's columns are known to mark chains.
END_TO_END = "ppl_sim_end_to_end"
TABLE_ROW = "ppl_sim_row"  # its coordinate, if the table's rows did not come chain by chain


def build_design(
    tree: xr.DataTree,
    draws: int | None,
    scenarios: Scenarios | None,
    seed: int,
    earlier: NDArray[Any] | None = None,
) -> tuple[Design, Scenarios]:
    """The design, and the scenarios with a stand-in for each forecast.

    It begins with the draws at the ``earlier`` positions, so that a study can be extended.
    """
    record, source = Record(tree), drawn_group(tree)
    kind, independent = Kind.of(record), bool(record.fit and record.fit.independent)
    chains, length = source.sizes["chain"], source.sizes["draw"]
    if END_TO_END in source.attrs:
        by_row = positions_by_row(source)
        if earlier is not None:
            rows = np.lexsort(by_row[::-1])[earlier[0] * length + earlier[1]]
            earlier = np.array([np.zeros_like(rows), rows])
        positions = by_row[:, choose((1, chains * length), draws, independent, earlier)[1]]
    else:
        positions = choose((chains, length), draws, independent, earlier)
    scenarios, forecasts = draw_forecasts(scenarios, seed, positions.shape[1], kind)
    return Design(kind, independent, select(source, positions), forecasts), scenarios


def positions_by_row(source: xr.Dataset) -> NDArray[Any]:
    """The chain and the position of each row of the table that a group was made from."""
    places = np.indices([source.sizes[dim] for dim in SAMPLE_DIMS]).reshape(2, -1)
    if TABLE_ROW not in source.coords:
        return places
    return places[:, np.argsort(source[TABLE_ROW].transpose(..., "draw").values, axis=None)]


def drawn_group(tree: xr.DataTree) -> xr.Dataset:
    """The draws to simulate: the posterior's, unless we have set others apart for that."""
    ours = STAND_INS in tree.children and (Record(tree).fit or END_TO_END in tree[STAND_INS].attrs)
    return tree[STAND_INS if ours else "posterior"].to_dataset()


def available_draws(tree: xr.DataTree) -> int:
    sizes = drawn_group(tree).sizes
    return sizes["chain"] * sizes["draw"]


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
    chosen = posterior.drop_vars([*SAMPLE_DIMS, TABLE_ROW], errors="ignore").isel(source)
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
