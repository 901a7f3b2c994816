"""The distribution of the expected output, from a fitted surface."""

from functools import cached_property

import numpy as np
from scipy import special

from ppl_sim.estimators.components import variance_of
from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.intervals import Estimate, added
from ppl_sim.estimators.mcse import Errors, sampling_errors
from ppl_sim.estimators.metamodel.components import stretch
from ppl_sim.estimators.metamodel.surface import DRAWS_PER_SCALE, Surface
from ppl_sim.estimators.quantiles import Credibility, Distribution, central_levels, shortest, wilson
from ppl_sim.estimators.sample import Array, Sample, resampled

_ONE_SD = 0.6827


class Performance:
    """Posterior draws of the expected output over the population, each with its discrepancies."""

    def __init__(self, sample: Sample, surface: Surface, rng: np.random.Generator) -> None:
        self.sample, self.surface = sample, surface
        weights = surface.population.weights
        self.rows = resampled(weights)
        self._shocks = rng.standard_normal(len(weights)) * np.sqrt(surface.unevenness[self.rows])

    @cached_property
    def values(self) -> Array:
        """Posterior draws x population, in the output's units and within the range of its runs."""
        surface = self.surface
        # Half of the scales, each with two draws that mirror one another.
        groups = np.arange(len(surface.coefficients)).reshape(-1, 2 * DRAWS_PER_SCALE)
        some = groups[:, [0, DRAWS_PER_SCALE // 2]].ravel()
        factors = np.column_stack([surface.coefficients, np.sqrt(surface.discrepancy)])[some]
        values = factors @ np.column_stack([surface.basis[self.rows], self._shocks]).T
        return np.asarray(np.clip(self.sample.level(values), *self.sample.run_range))

    @property
    def typical(self) -> Array:
        """The posterior mean surface and a typical discrepancy, at the population's ``rows``."""
        sd = np.sqrt(self.surface.discrepancy.mean())
        values = self.sample.level(self.surface.centre[self.rows] + sd * self._shocks)
        return np.asarray(np.clip(values, *self.sample.run_range))

    @property
    def mean(self) -> float:
        if self.surface.knows_the_mean:
            return float(self.values.mean())
        return float(self.sample.level(self.sample.weights @ self.sample.means))

    @property
    def inside(self) -> Array:
        """The same, just inside the range: what can exceed its least value does so on average."""
        low, high = self.sample.run_range
        return np.clip(self.values, low + 1e-9 * (high - low), high - 1e-9 * (high - low))

    @cached_property
    def size(self) -> float:
        """The population's effective number of draws."""
        weights, independent = self.surface.population[1:3]
        inflation = 1 if independent else variance_inflation(self.surface.centre)
        return float(1 / (weights @ weights) / inflation)

    @cached_property
    def distribution(self) -> Distribution:
        """Over both the population and the surface's posterior."""
        values = np.sort(self.values.ravel())
        return Distribution(values, np.arange(1, len(values) + 1) / len(values))

    def interval(self, ci: Credibility) -> tuple[Estimate, Errors]:
        found, surface = self.distribution.interval(ci), self.surface
        levels = self.distribution.levels(ci)
        ranks = (levels * len(self.rows)).astype(int)
        each = np.quantile(np.sort(self.values), ci.choices, axis=1, method="hazen")
        each = shortest(np.moveaxis(each, -1, 0))
        noise = np.sqrt(np.mean((each - found) ** 2, axis=0))
        # Each figure moves as the surface does around it.
        order, width = np.argsort(surface.centre[self.rows]), max(len(self.rows) // 50, 1)
        for figure, rank in enumerate(ranks):
            near = self.rows[order[max(rank - width, 0) : rank + width + 1]]
            draws = surface.coefficients @ surface.basis[near].mean(axis=0)
            noise[figure] *= stretch(surface, draws)(_ONE_SD).min()
        # Where the runs are all but noiseless, the surface's form still leans on those elsewhere.
        noise = np.maximum(noise, self.values.mean(axis=1).std() / 2)
        noise = np.hypot(noise, self.owed_to_discrepancy(levels) / 2)  # which need not be normal
        return found, Errors(noise, sampling_errors(self.distribution, self.size, ci))

    def owed_to_discrepancy(self, levels: Array) -> Array:
        """About how far the discrepancy moves some quantiles."""
        alone = np.clip(self.sample.level(self.surface.centre[self.rows]), *self.sample.run_range)
        return np.asarray(np.abs(np.quantile(self.typical, levels) - np.quantile(alone, levels)))

    def probability(self, low: float, high: float, prob: float) -> Estimate:
        """That the expected output lies strictly between two bounds."""
        values = self.inside
        shares = np.mean((values > low) & (values < high), axis=1)
        value, (_, lower, upper) = float(shares.mean()), np.quantile(shares, central_levels(prob))
        sampling = wilson(value, self.size, special.ndtri((1 + prob) / 2)).affine(1, -value)
        return added(Estimate(value, min(lower, value), max(upper, value)), sampling).clip(0, 1)

    def at_simulated_draws(self) -> Array:
        """The surface, and as much of each residual as gives the values the right variance."""
        surface, weights = self.surface, self.sample.weights
        whole = self.values.var(axis=1).mean() / self.sample.spread(1.0)
        missing = max(whole - variance_of(surface.centre, surface.population.weights).value, 0)
        residuals = surface.residuals - weights @ surface.residuals
        kept = np.sqrt(min(missing / max(weights @ residuals**2, 1e-300), 1))
        values = self.sample.level(surface.centre[surface.rows] + kept * residuals)
        return np.asarray(np.clip(values, *self.sample.run_range))
