"""A penalised spline for the log rate (Eilers and Marx 1996), in coordinates that NUTS likes.

In them both the penalty and the data's information are diagonal. So at any roughness each
coefficient's posterior is about a known normal, and the sampler is given its standard score. The
data choose only those coordinates, and the prior is the same whatever they are.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg

from ppl_sim.inputs.graph import Array

_MOST_TERMS, _FEWEST_BINS = 80, 5
_FREE_SD = 2.0  # of the level and of the slope, on the log scale
_PILOTS = np.geomspace(3, 10_000, 9)  # values of the roughness


class Spline(NamedTuple):
    """With a roughness r, a coefficient's prior precision is ``free`` + ``penalty`` / r²."""

    basis: Array  # bins x coefficients
    penalty: Array
    free: Array
    information: Array  # of the data
    pull: Array  # that times the data's own estimate


def spline_for(counts: Array, steady: Array, blocks: Array) -> Spline:
    """``counts`` are days x bins, and ``steady`` one day's at a constant rate, with 0 if closed."""
    basis, penalty = _spline(len(steady))
    seen, offset = counts.sum(axis=0), len(counts) * steady
    ridge = 1e-6 * np.eye(len(penalty))
    fits = [_mode(basis, penalty / r**2 + ridge, seen, offset) for r in _PILOTS]
    rank = np.linalg.matrix_rank(penalty)
    best = int(
        np.argmax(
            [evidence - rank * np.log(r) for (_, evidence), r in zip(fits, _PILOTS, strict=True)]
        )
    )
    logs, pilot = fits[best][0], _PILOTS[best]
    means = offset * np.exp(logs)
    weights = basis.T @ _information(counts, means, blocks)
    information = weights @ basis
    sizes, vectors = linalg.eigh(penalty, information + penalty / pilot**2 + ridge)
    columns, unpenalised = basis @ vectors, np.arange(len(sizes)) < len(sizes) - rank
    working = logs + np.divide(seen - means, means, out=np.zeros(len(means)), where=means > 0)
    return Spline(
        columns,
        np.where(unpenalised, 0, sizes),
        unpenalised * np.mean(columns**2, axis=0) / _FREE_SD**2,
        np.maximum(1 - sizes / pilot**2, 0),
        vectors.T @ weights @ working,
    )


def _spline(bins: int) -> tuple[Array, Array]:
    """Its penalty is about the integral of the squared curvature, over a window of length 1."""
    if bins < _FEWEST_BINS:
        return np.eye(bins), np.zeros((bins, bins))
    spans = min(bins - 1, _MOST_TERMS) - 3
    knots, middles = np.arange(-3, spans + 4) / spans, (np.arange(bins) + 0.5) / bins
    differences = np.diff(np.eye(spans + 3), 2, axis=0)
    basis = interpolate.BSpline.design_matrix(middles, knots, 3).toarray()
    return basis, spans**3 * differences.T @ differences


def _mode(basis: Array, precision: Array, seen: Array, offset: Array) -> tuple[Array, float]:
    """The log rate of a Poisson fit, and Laplace's approximation to most of its log evidence."""
    beta = np.zeros(len(precision))
    for _ in range(40):
        means = offset * np.exp(basis @ beta)
        curvature = (basis.T * means) @ basis + precision
        step = np.linalg.solve(curvature, basis.T @ (seen - means) - precision @ beta)
        beta += step / max(1, reach := np.abs(basis @ step)[offset > 0].max())
        if reach < 0.01:
            break
    fit = seen @ (basis @ beta) - offset @ np.exp(basis @ beta) - beta @ precision @ beta / 2
    return basis @ beta, float(fit - np.linalg.slogdet(curvature)[1] / 2)


def _information(counts: Array, means: Array, blocks: Array) -> Array:
    """On the bins' log rates: a Poisson's, less what days and blocks that vary take from it."""
    members = np.eye(blocks.max() + 1)[blocks]
    totals = np.maximum(means @ members, 1e-300)
    of_blocks = (means[:, None] * members / totals) @ (means[:, None] * members).T
    of_total = np.outer(means, means) / means.sum()
    days, seen = counts.sum(axis=1), counts @ members
    between = within = 1.0
    if len(days) > 1:
        expected = np.outer(days, seen.sum(axis=0) / days.sum())
        squares = np.sum((seen - expected) ** 2 / np.maximum(expected, 1e-300))
        freedom = (len(days) - 1) * max(int(np.sum(seen.any(axis=0))) - 1, 1)
        between, within = max(days.var(ddof=1) / days.mean(), 1), max(squares / freedom, 1)
    return np.asarray(
        np.diag(means) - of_blocks + (of_blocks - of_total) / within + of_total / between
    )
