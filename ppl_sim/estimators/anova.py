"""Variance components by Henderson's (1953) method III, which is the usual ANOVA when balanced.

A factor's sum of squares is what it adds to a least-squares fit of all the factors that do not lie
within it, so their order has no effect. Each mean square is then set equal to its expectation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ppl_sim.estimators.grouping import Factor, Grouped, side_by_side
from ppl_sim.estimators.sample import Array


class AnovaRows(NamedTuple):
    """An entry for each factor and then the residual, in the output's units."""

    df: Array
    sum_sq: Array
    mean_sq: Array
    F: Array
    p: Array
    variance: Array


class _Projection(NamedTuple):
    rank: int
    fitted: Array
    traces: Array  # for each factor, the part of its indicators' sum of squares that is fitted


def analysis_of_variance(data: Grouped) -> AnovaRows:
    """If any source has no degree of freedom, all but ``df`` and ``sum_sq`` are NaN."""
    factors, size = data.factors, len(data.y)
    rows = []
    for factor in factors:
        others = [x for x in factors if not x.within(factor)]
        before, after = _projection(data, others), _projection(data, [*others, factor])
        squares = np.sum((after.fitted - before.fitted) ** 2)
        rows.append((after.rank - before.rank, squares, *(after.traces - before.traces)))
    whole = _projection(data, list(factors))
    rows.append((size - whole.rank, np.sum((data.y - whole.fitted) ** 2), *[0] * len(factors)))
    table = np.array(rows, float)
    df, squares = table[:, 0].astype(int), data.sample.spread(table[:, 1])
    if not df.all():
        return AnovaRows(df, squares, *np.full((4, len(df)), np.nan))

    means = squares / df
    expected = np.column_stack([table[:, 2:] / df[:, None], np.ones(len(df))])
    # A mean square is tested against the mix of the others that has its expectation without it.
    mixes = np.eye(len(df)) - np.diag(expected)[:, None] * np.linalg.inv(expected)
    parts = np.where(np.abs(mixes) > 1e-9, mixes, 0) * means
    with np.errstate(all="ignore"):
        against = np.where(parts.sum(axis=1) >= 0, parts.sum(axis=1), np.nan)
        freedom = 1 / np.sum((parts / against[:, None]) ** 2 / df, axis=1)  # Satterthwaite's
        ratios = np.append((means / against)[:-1], np.nan)
    chances = np.where(np.isinf(ratios), 0, special.fdtrc(df, freedom, ratios))
    return AnovaRows(df, squares, means, ratios, chances, np.linalg.solve(expected, means))


def _projection(data: Grouped, factors: list[Factor]) -> _Projection:
    """The factor with most levels is absorbed, so only the others' need a dense matrix."""
    size = len(data.y)
    largest, *rest = sorted([*factors, Factor.constant(size)], key=lambda x: -x.levels)
    dense = side_by_side([x for x in rest if not largest.within(x)], size)
    averaging = sparse.diags_array(1 / largest.counts) @ largest.indicators.T

    def left(x: sparse.csr_array) -> Array:
        """Its products with the dense columns, once the largest factor is taken out."""
        return np.asarray(
            (dense.T @ x - (dense.T @ largest.indicators) @ (averaging @ x)).toarray()
        )

    sizes, vectors = np.linalg.eigh(left(dense))
    kept = sizes > 1e-9 * sizes.max(initial=1)
    root = vectors[:, kept] / np.sqrt(sizes[kept])
    fitted = largest.means(data.y)[largest.codes]
    extra = dense @ (root @ (root.T @ (dense.T @ (data.y - fitted))))
    traces = [
        size
        if any(x.within(factor) for x in factors)
        else (averaging @ factor.indicators).power(2).sum(axis=1) @ largest.counts
        + np.sum((root.T @ left(factor.indicators)) ** 2)
        for factor in data.factors
    ]
    fitted = fitted + extra - largest.means(extra)[largest.codes]
    return _Projection(largest.levels + int(kept.sum()), fitted, np.array(traces, float))
