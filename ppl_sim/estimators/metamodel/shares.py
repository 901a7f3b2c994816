"""First-order Sobol indices of a surface, from its projection on each input's polynomials."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ppl_sim.estimators.intervals import Estimate, added
from ppl_sim.estimators.metamodel.components import posterior_intervals
from ppl_sim.estimators.metamodel.covariates import normalised
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.sample import Array

_MOST_FOR_PAIRS = 12  # columns of one input
_DEGREE = 6


def surface_shares(
    fitted: Performance, inputs: Sequence[Array], prob: float, independent: bool
) -> list[Estimate]:
    """An estimate for each input, given as columns over the population, and last for interactions.

    The discrepancy counts among the interactions.
    """
    surface = fitted.surface
    weights, coefficients = surface.population.weights, surface.coefficients
    basis = (surface.basis - weights @ surface.basis) * np.sqrt(weights)[:, None]
    spans = [polynomial_span(x, surface.centre, weights) for x in inputs]

    def variance(x: Array) -> Array:
        return np.asarray(np.sum(coefficients @ (x.T @ x) * coefficients, axis=1))

    # Each term of a projection takes in one draw's worth of what it should leave.
    chance = np.array([span.shape[1] for span in spans])[:, None] / fitted.size
    if independent:  # their effects add, and each shows more clearly beside the others
        whole = np.hstack(spans)
        slopes = np.linalg.solve(whole.T @ whole + 1e-9 * np.eye(whole.shape[1]), whole.T @ basis)
        rest = variance(basis - whole @ slopes) / max(1 - chance.sum(), 0.1)
        ends = np.cumsum([span.shape[1] for span in spans])[:-1]
        parts = np.maximum([variance(x) for x in np.split(slopes, ends)] - chance * rest, 0)
        total = parts.sum(axis=0) + rest + surface.discrepancy
    else:
        total, parts = variance(basis), np.array([variance(span.T @ basis) for span in spans])
        parts = np.maximum(parts - chance * (total - parts) / np.maximum(1 - chance, 0.1), 0)
        total = total + surface.discrepancy
    shares = np.vstack([parts / total, np.maximum(1 - parts.sum(axis=0) / total, 0)])

    means = shares.mean(axis=1)
    centre = basis @ coefficients.mean(axis=0)
    kurtosis = np.sum(centre**4 / np.maximum(weights, 1e-300)) / np.sum(centre**2) ** 2
    margins = (
        special.ndtri((1 + prob) / 2)
        * (1 - means)
        * np.sqrt(2 * (kurtosis - 1) * means / fitted.size)
    )
    found = []
    for draws, mean, margin in zip(shares, means, margins, strict=True):
        _, lower, upper = added(
            posterior_intervals(surface, draws)(prob), Estimate(0, -margin, margin)
        )
        # No draw of a share is 0, so an interval that reaches close to it is taken to hold it.
        lower = lower if lower > (upper - lower) / 4 else 0.0
        found.append(Estimate(mean, min(lower, mean), max(upper, mean)).clip(0, 1))
    return found


def polynomial_span(columns: Array, centre: Array, weights: Array) -> Array:
    """An orthonormal basis of functions of one input, with rows scaled by the weights' roots."""
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not columns.size:
        return columns
    root = np.sqrt(weights)[:, None]

    def standard(x: Array) -> Array:
        x = x - weights @ x
        return np.asarray(x / np.maximum(np.sqrt(weights @ x**2), 1e-300))

    def orthonormal(x: Array) -> Array:
        x = root * standard(x)
        sizes, vectors = np.linalg.eigh(x.T @ x)
        kept = sizes > 1e-9 * sizes.max()
        return np.asarray(x @ (vectors[:, kept] / np.sqrt(sizes[kept])))

    t = standard(np.transpose([normalised(x)[0] for x in columns.T]))
    first, second = (
        np.triu_indices(t.shape[1]) if t.shape[1] <= _MOST_FOR_PAIRS else [slice(None)] * 2
    )
    terms = np.hstack([t, t[:, first] * t[:, second]])
    index = standard(
        t @ np.linalg.lstsq(root * t, root[:, 0] * (centre - weights @ centre), rcond=1e-6)[0]
    )
    powers = np.vander(np.tanh(index / 4), _DEGREE + 1, increasing=True)[:, 2:]
    return orthonormal(np.hstack([terms, powers]))
