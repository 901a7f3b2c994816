"""A long table of measurements in groups, or an array with a row for each group."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ppl_sim.core.options import DEFAULT_OUTPUT, spelt
from ppl_sim.errors import PplSimError, listing, plural, warn
from ppl_sim.estimators.anova import AnovaRows, analysis_of_variance
from ppl_sim.estimators.grouping import Factor, Grouped
from ppl_sim.estimators.sample import Array
from ppl_sim.io.runs import check_columns, numbers_in, rows_named, runs_array

type GroupNames = str | Sequence[str] | None

RESIDUAL, DRAW = "residual", "draw"
BAMBI = "For covariates or random slopes, use Bambi."
_MOST_CROSSED = 3000  # levels, which take a dense matrix


@dataclass(frozen=True)
class GroupedTable:
    data: Grouped
    output: str
    names: list[str]  # of the groups
    columns: list[list[Any]]  # that make up each of those; none for an array
    labels: list[Array]  # of each one's levels
    rows: Array  # each measurement's place in the table

    @property
    def components(self) -> list[str]:
        return [*self.names, RESIDUAL]

    @property
    def from_table(self) -> bool:
        return bool(self.columns)

    @cached_property
    def anova(self) -> AnovaRows:
        return analysis_of_variance(self.data)


def measurements_in(y: Any, output: str | None, groups: GroupNames, least: int) -> GroupedTable:
    """A single factor must have at ``least`` so many levels."""
    if output is None and groups is None:
        return _from_array(y, least)
    if not isinstance(y, pd.DataFrame):
        raise PplSimError(
            f"output= and groups= name the columns of a DataFrame, but this is a "
            f"{type(y).__name__}. Read a file with ps.read_table; for an array, leave them out."
        )
    terms = (
        [] if groups is None else list(groups) if pd.api.types.is_list_like(groups) else [groups]
    )
    if output is None or not terms or pd.api.types.is_list_like(output):
        raise PplSimError(
            'Name one column of measurements and at least one of groups, as in output="yield", '
            f'groups="batch". The table has: {listing(y.columns, 20)}.'
        )
    found = _from_table(y, output, terms)
    _check_estimable(found, least if len(terms) == 1 else 2)
    return found


def _from_array(y: Any, least: int) -> GroupedTable:
    runs = runs_array(y, "name its columns with output= and groups=")
    if infinite := int(np.isinf(runs).sum()):
        raise PplSimError(
            f"The runs hold {plural(infinite, 'infinite value')}, which have no variance. Set "
            "them to NaN to treat them as missing."
        )
    present = ~np.isnan(runs)
    labels, codes = np.unique(np.nonzero(present)[0], return_inverse=True)
    if len(labels) < least:
        raise PplSimError(
            f"There are runs at {plural(len(labels), 'draw')}, and this needs at least {least} "
            "draws. The array must have a row for each draw and a column for each replication."
        )
    if len(codes) == len(labels):
        raise PplSimError(
            "Every draw has one replication, and splitting the variance needs at least two. "
            "ps.analyze gives the mean and the total variance from one."
        )
    data = Grouped.of(runs[present], Factor(codes))
    return GroupedTable(data, DEFAULT_OUTPUT, [DRAW], [], [labels], np.flatnonzero(present))


def _from_table(table: pd.DataFrame, output: str, terms: list[Any]) -> GroupedTable:
    columns = [_columns_of(term, table) for term in terms]
    used = list(dict.fromkeys(name for term in columns for name in term))
    check_columns(table, [], [output, *used])
    y = numbers_in(table[output])
    if (infinite := pd.Series(np.isinf(y), table.index)).any():
        raise PplSimError(
            f"{output} is infinite in {rows_named(infinite)}, so it has no variance. Correct it, "
            "or leave it empty."
        )
    if (empty := pd.Series(np.isnan(y), table.index)).all():
        raise PplSimError(f"{output} is empty in every row. Name the column of measurements.")
    if empty.any():
        warn(f"{output} is empty in {rows_named(empty)}, so the estimates are from the rest.")
    rows = np.flatnonzero(~empty)
    table = table.iloc[rows]
    check_columns(table[used].replace(r"^\s*$", np.nan, regex=True), used, [])
    for name in used:
        _warn_of_spellings(table[name])
    factors, labels = [], []
    for term in columns:
        factors.append(Factor(table.groupby(term, sort=False, observed=True).ngroup().to_numpy()))
        first = table[term].iloc[factors[-1].first].astype(str)
        labels.append(np.array([":".join(row) for row in first.to_numpy()]))
    names = [":".join(map(str, term)) for term in columns]
    if RESIDUAL in names:
        raise PplSimError(f"A group cannot be named {RESIDUAL!r}. Rename that column.")
    return GroupedTable(Grouped.of(y[rows], *factors), str(output), names, columns, labels, rows)


def _columns_of(term: Any, table: pd.DataFrame) -> list[Any]:
    if not pd.api.types.is_hashable(term) or (isinstance(term, tuple) and term not in table):
        raise PplSimError(
            f'Join the columns of one group with a colon, as in "batch:cask"; got {term!r}.'
        )
    if term in table.columns or not isinstance(term, str):
        return [term]
    check_not_a_formula(term)
    return list(dict.fromkeys(x if x in table.columns else x.strip() for x in term.split(":")))


def check_not_a_formula(term: str) -> None:
    if set(term) & set("|~+*/"):
        raise PplSimError(
            f"There is no column {term!r}, and a group is no formula. Give each group on its own: "
            f"batch and batch:cask if casks are nested in batches, or plate and sample if those "
            f"are crossed. {BAMBI}"
        )


def _warn_of_spellings(column: pd.Series) -> None:
    labels = pd.Series(column.unique().tolist(), dtype=object)
    plain = labels.astype(str).str.normalize("NFC").str.strip().str.casefold()
    if (alike := plain.duplicated(keep=False)).any():
        warn(
            f"{column.name} has labels that differ only in case, spacing or type, or in how an "
            f"accent is stored, which count as different groups: "
            f"{listing(map(repr, labels[alike]), 6)}. Spell each group one way."
        )


def _check_estimable(found: GroupedTable, least: int) -> None:
    pairs = list(zip(found.names, found.data.factors, strict=True))
    for name, factor in pairs:
        if factor.levels < least:
            remedy = "Leave it out" if factor.levels < 2 else "Give it a prior with priors="
            raise PplSimError(
                f"{name} has {plural(factor.levels, 'level')}, and its variance needs at least "
                f"{least}. {remedy}, or measure more."
            )
        if factor.levels == len(factor.codes):
            raise PplSimError(
                f"Each {name} has one measurement, so its variance cannot be told from the "
                f"residual. Leave it out of {spelt('groups')}, or name a column whose labels "
                f"repeat. {BAMBI}"
            )
    for (name, a), (other, b) in combinations(pairs, 2):
        if a.within(b) and b.within(a):
            raise PplSimError(
                f"{name} and {other} group the rows in the same way, so their variances cannot be "
                "told apart. Leave one out."
            )
    finest = max(found.data.factors, key=lambda x: x.levels)
    if (crossed := sum(x.levels for _, x in pairs if not finest.within(x))) > _MOST_CROSSED:
        raise PplSimError(
            f"The crossed groups have {crossed:,} levels beside the largest's, and at most "
            f"{_MOST_CROSSED:,} can be fitted. Use Bambi."
        )
    if not found.anova.df.all():
        name = found.components[int(found.anova.df.argmin())]
        raise PplSimError(
            f"The groups leave no degree of freedom for {name}, so its variance cannot be "
            "estimated. Leave out a group, or measure some combinations more than once."
        )
