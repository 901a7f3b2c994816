"""The mean and the variance components, from a fitted surface.

Each has two independent errors: that of the surface, which its posterior draws give, and that of
the population, which is a finite sample of the inputs' posterior.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ppl_sim.estimators.components import (
    Components,
    Splits,
    Statistic,
    average,
    correlation_of,
    share_of,
    stochastic_statistic,
    variance_of,
)
from ppl_sim.estimators.intervals import (
    UNKNOWN,
    Estimate,
    Intervals,
    added,
    on_log_scale,
    skewed_intervals,
)
from ppl_sim.estimators.metamodel.surface import Surface
from ppl_sim.estimators.quantiles import central_levels
from ppl_sim.estimators.sample import Array, Sample

_EVEN = 0.2  # of the noise, so that a draw that its model takes for quiet cannot decide anything
_PARTS = 3  # of the surface that could each show an effect: its slopes, its curves, the discrepancy


def surface_components(sample: Sample, surface: Surface) -> Splits:
    population, coefficients = surface.population, surface.coefficients
    weights, centre = population.weights, surface.centre

    def intervals(draws: Array, of_population: Statistic) -> Intervals:
        own = posterior_intervals(surface, draws)
        sampling = skewed_intervals(0, of_population.influence, population.independent)
        return lambda prob: added(own(prob), sampling(prob))

    means = weights @ surface.basis
    mean = intervals(coefficients @ means, average(centre, weights))
    if not surface.knows_the_mean:  # the surface's mean plus that of its residuals
        mean = skewed_intervals(*average(sample.means, sample.weights), sample.independent)
    families = np.zeros(len(weights), int) if population.families is None else population.families
    mass = np.bincount(families, weights)
    levels = np.array([(weights * (families == k)) @ surface.basis for k in range(len(mass))])
    levels /= np.maximum(mass, 1e-300)[:, None]
    roots = np.sqrt(weights / (1 - weights @ weights))
    inside = (surface.basis - levels[families]) * roots[:, None]
    within = np.sum(coefficients @ (inside.T @ inside) * coefficients, axis=1) + surface.discrepancy
    between = (coefficients @ (levels - means).T) ** 2 @ mass
    of_family = (levels @ coefficients.mean(axis=0))[families]
    variances = [
        intervals(draws, variance_of(values, weights))
        for draws, values in (
            (within, centre - of_family),
            (between, of_family),
            (within + between, centre),
        )
    ]

    noise = stochastic_statistic(sample)
    stochastics = _stochastic_intervals(sample, surface, noise)
    # The simulated draws are behind all of the error of τ², and part of that of σ².
    sampling = variance_of(centre, weights).influence / len(weights)
    shared = surface.influence @ surface.gradient_of(within) + sampling[surface.rows]
    part = shared @ shared / (within.var() + sampling @ sampling)
    correlation = correlation_of(shared, noise.influence) * np.sqrt(min(part, 1))
    units, bounds = sample.spread(1.0), sample.run_range

    def at(prob: float) -> Components:
        parametric, model, inputs = (x(prob).clip(0) for x in variances)
        if not shows_effect(surface, prob):
            parametric, inputs = parametric._replace(lower=0.0), inputs._replace(lower=0.0)
        inputs = inputs.affine(1, parametric.value + model.value - inputs.value)
        stochastic = on_log_scale(stochastics(prob))
        return Components(
            mean(prob).affine(sample.scale, sample.center).clip(*bounds),
            parametric.affine(units),
            stochastic.affine(units),
            added(inputs, stochastic, correlation).clip(0).affine(units),
            share_of(parametric, added(stochastic, model), correlation),
            UNKNOWN if population.families is None else model.affine(units),
        )

    return at


def shows_effect(surface: Surface, prob: float) -> bool:
    """An equal-tailed posterior interval never holds 0, so it would always claim an effect."""
    return bool(surface.evidence > special.ndtri((1 - prob) / 2 / _PARTS) ** 2)


def posterior_intervals(surface: Surface, draws: Array) -> Intervals:
    """The median and the equal-tailed intervals of a figure's posterior draws.

    Those take the noise's part to be normal, with a known variance. Each side is stretched as the
    skewness and the kurtosis of that part require.
    """
    stretches = stretch(surface, draws)

    def at(prob: float) -> Estimate:
        value, lower, upper = np.quantile(draws, central_levels(prob))
        below, above = stretches(prob)
        return Estimate(value, value - below * (value - lower), value + above * (upper - value))

    return at


def stretch(surface: Surface, draws: Array) -> Callable[[float], Array]:
    """For each side, how much wider than the surface's posterior a figure's interval must be.

    Runs that happen to hold none of the noise's rare large values understate its variance. So the
    error is taken to be no less than the noise's model gives.
    """
    gradient = surface.gradient_of(draws)
    influence = surface.influence @ gradient
    if not influence.any():
        return lambda _: np.ones(2)
    error, noise = np.linalg.norm(influence), skewed_intervals(0, len(influence) * influence, True)
    modelled = np.clip(np.sqrt(max(gradient @ surface.modelled @ gradient, 0)) / error, 1, 2)

    def at(prob: float) -> Array:
        sides = modelled * np.abs(noise(prob)[1:])
        sides = np.maximum(sides, np.sqrt(sides.prod()))  # skewness may lengthen, but not shorten
        excess = np.maximum((sides / special.ndtri((1 + prob) / 2)) ** 2 - error**2, 0)
        return np.asarray(np.sqrt(1 + excess / max(draws.var(), error**2)))

    return at


def _stochastic_intervals(sample: Sample, surface: Surface, noise: Statistic) -> Intervals:
    """With no less error than the noise's model gives, as runs may miss a rare large variance."""
    weights, scales = sample.weights, surface.variability + _EVEN
    square = (
        weights @ (sample.variances**2 / scales[surface.rows]) / (weights @ scales[surface.rows])
    )
    variance = square * (surface.population.weights @ scales**2) - noise.value**2
    least = np.sqrt(max(variance, 0) * (weights @ weights))
    return skewed_intervals(*noise, sample.independent, least)
