"""The mean and the variance components, from a fitted surface.

Each has two independent errors: that of the surface, which its posterior draws give, and that of
the population, which is a finite sample of the inputs' posterior.
"""

import numpy as np
from scipy import special

from ppl_sim.estimators.components import (
    Components,
    Statistic,
    average,
    correlation_of,
    share_of,
    stochastic_statistic,
    variance_of,
)
from ppl_sim.estimators.intervals import UNKNOWN, Estimate, skewed_interval
from ppl_sim.estimators.metamodel.surface import Surface
from ppl_sim.estimators.quantiles import central_levels
from ppl_sim.estimators.sample import Array, Sample

_EVEN = 0.2  # of the noise, so that a draw that its model takes for quiet cannot decide anything
_PARTS = 3  # of the surface that could each show an effect: its slopes, its curves, the discrepancy


def surface_components(sample: Sample, surface: Surface, prob: float) -> Components:
    population, coefficients = surface.population, surface.coefficients
    weights, centre = population.weights, surface.centre

    def interval(draws: Array, of_population: Statistic) -> Estimate:
        sampling = skewed_interval(*of_population, prob, population.independent)
        return added(posterior_interval(surface, draws, prob), sampling.affine(1, -sampling.value))

    means = weights @ surface.basis
    mean = interval(coefficients @ means, average(centre, weights))
    if not surface.knows_the_mean:  # the surface's mean plus that of its residuals
        mean = skewed_interval(*average(sample.means, sample.weights), prob, sample.independent)
    families = np.zeros(len(weights), int) if population.families is None else population.families
    mass = np.bincount(families, weights)
    levels = np.array([(weights * (families == k)) @ surface.basis for k in range(len(mass))])
    levels /= np.maximum(mass, 1e-300)[:, None]
    inside = (surface.basis - levels[families]) * np.sqrt(weights / (1 - weights @ weights))[
        :, None
    ]
    within = np.sum(coefficients @ (inside.T @ inside) * coefficients, axis=1) + surface.discrepancy
    between = (coefficients @ (levels - means).T) ** 2 @ mass
    of_family = (levels @ coefficients.mean(axis=0))[families]
    parametric = interval(within, variance_of(centre - of_family, weights)).clip(0)
    model = interval(between, variance_of(of_family, weights)).clip(0)
    inputs = interval(within + between, variance_of(centre, weights)).clip(0)
    if not shows_effect(surface, prob):
        parametric, inputs = parametric._replace(lower=0.0), inputs._replace(lower=0.0)

    noise = stochastic_statistic(sample)
    stochastic = _stochastic_interval(sample, surface, noise, prob)
    # The simulated draws are behind all of the error of τ², and part of that of σ².
    sampling = variance_of(centre, weights).influence / len(weights)
    shared = surface.influence @ surface.gradient_of(within) + sampling[surface.rows]
    part = shared @ shared / (within.var() + sampling @ sampling)
    correlation = correlation_of(shared, noise.influence) * np.sqrt(min(part, 1))
    inputs = inputs.affine(1, parametric.value + model.value - inputs.value)
    units = sample.spread(1.0)
    return Components(
        mean.affine(sample.scale, sample.center).clip(*sample.run_range),
        parametric.affine(units),
        stochastic.affine(units),
        added(inputs, stochastic, correlation).clip(0).affine(units),
        share_of(parametric, added(stochastic, model), correlation),
        UNKNOWN if population.families is None else model.affine(units),
    )


def shows_effect(surface: Surface, prob: float) -> bool:
    """An equal-tailed posterior interval never holds 0, so it would always claim an effect."""
    return bool(surface.evidence > special.ndtri((1 - prob) / 2 / _PARTS) ** 2)


def posterior_interval(surface: Surface, draws: Array, prob: float) -> Estimate:
    """The median and the equal-tailed interval of a figure's posterior draws.

    Those take the noise's part to be normal, with a known variance. Each side is stretched as the
    skewness and the kurtosis of that part require.
    """
    value, lower, upper = np.quantile(draws, central_levels(prob))
    below, above = stretch(surface, draws, prob)
    return Estimate(value, value - below * (value - lower), value + above * (upper - value))


def stretch(surface: Surface, draws: Array, prob: float) -> Array:
    """For each side, how much wider than the surface's posterior a figure's interval must be.

    Runs that happen to hold none of the noise's rare large values understate its variance. So the
    error is taken to be no less than the noise's model gives.
    """
    gradient = surface.gradient_of(draws)
    influence = surface.influence @ gradient
    if not influence.any():
        return np.ones(2)
    error = np.linalg.norm(influence)
    sides = np.abs(skewed_interval(0, len(influence) * influence, prob, True)[1:])
    sides = np.maximum(sides, np.sqrt(sides.prod()))  # the skewness may lengthen, but not shorten
    sides *= np.clip(np.sqrt(max(gradient @ surface.modelled @ gradient, 0)) / error, 1, 2)
    excess = np.maximum((sides / special.ndtri((1 + prob) / 2)) ** 2 - error**2, 0)
    return np.asarray(np.sqrt(1 + excess / max(draws.var(), error**2)))


def _stochastic_interval(
    sample: Sample, surface: Surface, noise: Statistic, prob: float
) -> Estimate:
    """Taken on the log scale, and with no less error than the noise's model gives.

    Both allow for runs that happen to hold none of the rare large variances.
    """
    weights, scales = sample.weights, surface.variability + _EVEN
    square = (
        weights @ (sample.variances**2 / scales[surface.rows]) / (weights @ scales[surface.rows])
    )
    variance = square * (surface.population.weights @ scales**2) - noise.value**2
    least = np.sqrt(max(variance, 0) * (weights @ weights))
    found = skewed_interval(*noise, prob, sample.independent, least)
    return Estimate(
        *(noise.value * np.exp(np.minimum(np.array(found) / noise.value - 1, 3))).tolist()
    )


def added(a: Estimate, b: Estimate, correlation: float = 0.0) -> Estimate:
    """The interval of a sum, from the distances to the ends of each (Zou and Donner 2008)."""
    x, y = (np.abs(np.array(one[1:]) - one.value) for one in (a, b))
    below, above = np.sqrt(np.maximum(x * x + y * y + 2 * correlation * x * y, 0))
    value = a.value + b.value
    return Estimate(value, value - below, value + above)
