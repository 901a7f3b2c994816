"""The distribution of the expected output, from a fitted surface."""

from functools import cached_property

import numpy as np
from scipy import special

from ppl_sim.estimators.components import variance_of
from ppl_sim.estimators.dependence import variance_inflation
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import Errors, sampling_errors
from ppl_sim.estimators.metamodel.components import added, stretch
from ppl_sim.estimators.metamodel.surface import DRAWS_PER_SCALE, Surface
from ppl_sim.estimators.quantiles import Distribution, central_levels, wilson
from ppl_sim.estimators.sample import Array, Sample

_ONE_SD = 0.6827


class Performance:
    """Posterior draws of the expected output over the population, each with its discrepancies."""

    def __init__(self, sample: Sample, surface: Surface, rng: np.random.Generator) -> None:
        self.sample, self.surface = sample, surface
        weights = surface.population.weights
        # A systematic resample, which has each draw once if the weights are equal.
        marks = (np.arange(len(weights)) + 0.5) / len(weights)
        self._rows = np.searchsorted(np.cumsum(weights)[:-1], marks)
        self._shocks = rng.standard_normal(len(weights)) * np.sqrt(surface.unevenness[self._rows])

    @cached_property
    def values(self) -> Array:
        """Posterior draws x population, in the output's units and within the range of its runs."""
        surface = self.surface
        # Half of the scales, each with two draws that mirror one another.
        groups = np.arange(len(surface.coefficients)).reshape(-1, 2 * DRAWS_PER_SCALE)
        some = groups[:, [0, DRAWS_PER_SCALE // 2]].ravel()
        factors = np.column_stack([surface.coefficients, np.sqrt(surface.discrepancy)])[some]
        values = factors @ np.column_stack([surface.basis[self._rows], self._shocks]).T
        return np.asarray(np.clip(self.sample.level(values), *self.sample.run_range))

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

    def interval(self, prob: float) -> tuple[Estimate, Errors]:
        found, surface = self.distribution.central(prob), self.surface
        ranks = (central_levels(prob) * len(self._rows)).astype(int)
        each = np.quantile(np.sort(self.values), central_levels(prob), axis=1, method="hazen").T
        noise = np.sqrt(np.mean((each - found) ** 2, axis=0))
        # Each figure moves as the surface does around it.
        order, width = np.argsort(surface.centre[self._rows]), max(len(self._rows) // 50, 1)
        for figure, rank in enumerate(ranks):
            near = self._rows[order[max(rank - width, 0) : rank + width + 1]]
            draws = surface.coefficients @ surface.basis[near].mean(axis=0)
            noise[figure] *= stretch(surface, draws, _ONE_SD).min()
        # Where the runs are all but noiseless, the surface's form still leans on those elsewhere.
        noise = np.maximum(noise, self.values.mean(axis=1).std() / 2)
        noise = np.hypot(noise, self.owed_to_discrepancy(prob) / 2)  # which need not be normal
        return found, Errors(noise, sampling_errors(self.distribution, self.size, prob))

    def owed_to_discrepancy(self, prob: float) -> Array:
        """About how far the discrepancy moves the median and the ends."""
        centre = self.sample.level(self.surface.centre[self._rows])
        sd = self.sample.scale * np.sqrt(self.surface.discrepancy.mean())
        alone, moved = (
            np.quantile(np.clip(x, *self.sample.run_range), central_levels(prob))
            for x in (centre, centre + sd * self._shocks)
        )
        return np.asarray(np.abs(moved - alone))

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
