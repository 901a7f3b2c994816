"""A table of posterior draws, in the forms that samplers and their users write."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ppl_sim.core.groups import LOG_WEIGHT, SAMPLE_DIMS
from ppl_sim.errors import PplSimError, listing, plural, warn
from ppl_sim.io.elements import joined_elements
from ppl_sim.io.long_draws import folded_rows, stray_labels, unmelted

# As ArviZ, R's posterior package and CmdStanPy name them. What people write is found by `_like`.
_CHAIN = ("chain", ".chain", "chain__")
_LIKE_CHAIN = r"chain(id|idx|index|no|num|number)?|walker"
_DRAW = ("draw", ".draw", "draw__", ".iteration", "iter__")
_LIKE_DRAW = r"draw|iteration|iter"  # without a chain, these may be parameters
_LIKE_ROW = rf"{_LIKE_DRAW}|index|unnamed0|column1"  # the last two have no name in their file
_LIKE_WARM_UP = r"(is)?(warmup|tune|tuning|burnin|adapt)"
# A sampler's columns, and ArviZ's names for them.
_STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "n_divergent__": "diverging",
    "diverging": "diverging",
    "energy__": "energy",
    "int_time__": "int_time",
    "log_p__": "log_p",
    "log_g__": "log_g",
    "log_q__": "log_q",
    "lp_approx__": "lp_approx",
    "path__": "path",
}
# Turing.jl's could be parameters' names, so they count only in a table that is plainly its own.
_TURING_DENSITIES = {x: x for x in ("lp", "logjoint", "logprior", "loglikelihood")}
_TURING_HMC = {
    **{x: x for x in ("n_steps", "is_accept", "acceptance_rate", "log_density", "tree_depth")},
    "hamiltonian_energy": "energy",
    "hamiltonian_energy_error": "energy_error",
    "max_hamiltonian_energy_error": "max_energy_error",
    "numerical_error": "diverging",
    "step_size": "step_size",
    "nom_step_size": "step_size_nom",
    "is_adapt": "tune",
}


class DrawRows(NamedTuple):
    """Chains end to end, along the one dimension ``draw``."""

    variables: xr.Dataset
    statistics: xr.Dataset
    lengths: dict[Any, int]  # by each chain's label
    set_aside: xr.Dataset | None = None  # the columns that number draws or are a sampler's
    table_rows: NDArray[Any] | None = None  # each draw's row, once sorted by columns chain and draw


def draws_in(table: pd.DataFrame) -> DrawRows:
    """One row for each draw, or for each element of each draw, in any order."""
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()].unique())
        raise PplSimError(f"The table of draws has more than one column named {repeated}.")
    table = table.rename(columns={} if LOG_WEIGHT in table else {".log_weight": LOG_WEIGHT})
    levels = [name for name in table.index.names if name is not None and name not in table]
    index = table.index.to_frame(index=False)[levels]
    table = pd.concat([index, table.reset_index(drop=True)], axis=1) if levels else table
    chains = _like(table, _LIKE_CHAIN, _CHAIN)
    draws = _like(table, _LIKE_DRAW, _DRAW) if chains else [x for x in _DRAW if x in table]
    draws += [name for name in levels if name == "sample"]
    (chain, labels), (draw, _) = _codes(table, chains), _codes(table, draws)
    place = pd.factorize(chain.astype(np.int64) * len(table) + draw, sort=True)[0]
    counters = [x for x in _like(table, _LIKE_ROW) if x not in draws and _counts_rows(table[x])]
    counters = counters if len(counters) + len(chains) + len(draws) < table.shape[1] else []
    _check_warm_up(table)
    aside = [*chains, *draws, *counters, *_sampler_names(header := list(table))]
    aside = [x for x in aside if x in table and x not in levels]
    given = table[[name for name in aside if name not in SAMPLE_DIMS]]
    keys = [_codes(table, [x])[0] for x in SAMPLE_DIMS if x in aside]
    table = table.drop(columns=[*chains, *draws, *counters])

    variables = set_aside = table_rows = None
    if draw.any() and place.max() + 1 < len(table):
        wide = unmelted(table, place)
        variables = folded_rows(table, place) if wide is None else _variables(wide)
        if variables is None:
            if chains and (stray := stray_labels(table, place)):
                raise PplSimError(stray)
            _check_repeats(len(table) - place.max() - 1, has_chains=bool(chains))
        else:
            chain = chain[np.unique(place, return_index=True)[1]]
    if variables is None:
        order = np.argsort(place, kind="stable")
        variables = _variables(table.drop(columns=levels, errors="ignore").iloc[order])
        set_aside = xr.Dataset({name: ("row", x.to_numpy()[order]) for name, x in given.items()})
        table_rows = np.argsort(np.lexsort([np.arange(len(table)), *keys[::-1]]))[order]
    lengths = dict(zip(labels, np.bincount(chain, minlength=1).tolist(), strict=True))
    known = _sampler_names([*header, *variables.data_vars])
    own = [name for name in known if name in variables.data_vars]
    statistics = {known[name]: _statistic(variables[name], known[name]) for name in own}
    return DrawRows(
        variables.drop_vars(own), xr.Dataset(statistics), lengths, set_aside, table_rows
    )


def _sampler_names(names: list[Any]) -> dict[str, str]:
    if "hamiltonian_energy" in names and "hamiltonian_energy_error" in names:
        return _TURING_DENSITIES | _TURING_HMC | _STATISTICS
    is_turing = names[:2] == ["iteration", "chain"] and "lp__" not in names
    return _TURING_DENSITIES | _STATISTICS if is_turing else _STATISTICS


def _like(table: pd.DataFrame, pattern: str, first: Sequence[str] = ()) -> list[str]:
    """Its columns among those named ``first``, then any that match but for case and punctuation.

    Those may not hold fractions, as the chance of a "Draw" in a match does.
    """
    alike = [x for x in table if re.fullmatch(pattern, re.sub(r"[\W_]", "", str(x).lower()))]
    alike = [x for x in alike if table[x].dtype.kind != "f" or not (table[x] % 1).any()]
    return [name for name in dict.fromkeys([*first, *alike]) if name in table]


def _counts_rows(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" and column.is_unique


def _check_warm_up(table: pd.DataFrame) -> None:
    for name in _like(table, _LIKE_WARM_UP):
        column = table[name]
        if column.dtype.kind in "biuf" and set(column) == {0, 1}:
            warn(
                f"The column {name!r} seems to mark {plural(int(column.sum()), 'row')} as warm-up, "
                "and those are simulated like any others. Remove them, or rename the column."
            )


def _cells(column: pd.Series) -> NDArray[Any]:
    """A column's values. Cells that hold arrays give it further axes."""
    values = column.to_numpy()
    if values.dtype == object and any(isinstance(x, list | np.ndarray) for x in values[:1]):
        return np.stack(list(values))
    return np.asarray(values)


def _variables(table: pd.DataFrame) -> xr.Dataset:
    return joined_elements({str(label): _cells(column) for label, column in table.items()})


def _codes(table: pd.DataFrame, names: Sequence[str]) -> tuple[NDArray[Any], list[Any]]:
    """Of the first of these columns that is not empty: each row's rank, and the values."""
    for name in names:
        codes, labels = pd.factorize(table[name], sort=True)
        if (blank := int(np.sum(codes < 0))) == 0:
            return codes, labels.tolist() or [0]
        if blank < len(codes):
            raise PplSimError(
                f"The column {name!r} is empty in {plural(blank, 'row')} of the table of draws. "
                "Fill it in, or remove those rows."
            )
    return np.zeros(len(table), int), [0]


def _check_repeats(count: int, has_chains: bool) -> None:
    remedy = (
        "If they are from other chains, give each chain a number of its own in a column named "
        "chain. If they are elements of an array, add a column that says which."
    )
    if has_chains:
        raise PplSimError(
            f"The table repeats an earlier row's chain and draw in {plural(count, 'row')}, and no "
            f"column tells them apart. {remedy} If they are copies, remove them."
        )
    warn(
        f"The table repeats an earlier row's draw number in {plural(count, 'row')}, which were "
        f"taken for further draws. {remedy}"
    )


def _statistic(column: xr.DataArray, meaning: str) -> xr.Variable:
    values = column.values
    if meaning == "diverging":
        if not set(values[~pd.isna(values)]) <= {0, 1}:
            raise PplSimError(f"The column {column.name!r} must hold 0 and 1, or true and false.")
        values = np.where(pd.isna(values), 0, values).astype(bool)
    return xr.Variable(column.dims, values)
