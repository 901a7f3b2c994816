"""A fitted metamodel: the posterior of its surface, and what cross-validation found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppl_sim.estimators.metamodel.covariates import Population
from ppl_sim.estimators.sample import Array

DRAWS_PER_SCALE = 8  # posterior draws that share their priors' scales; half mirror the others


@dataclass(frozen=True)
class Surface:
    """The posterior of the expected output over the population, in the units of the `Sample`."""

    population: Population
    rows: Array  # where the simulated draws are in it
    has_scores: bool
    basis: Array  # population x terms
    coefficients: Array  # posterior draws x terms
    influence: Array  # each simulated draw's part in their error: draws x terms
    modelled: Array  # the covariance of that error, if the noise is just as its model says
    discrepancy: Array  # its variance, at each posterior draw
    unevenness: Array  # that variance at each draw of the population, over its mean
    variability: Array  # likewise the variance of a run, of which the scores may explain much
    evidence: float  # twice the log of the best likelihood ratio against a constant output
    held_out: Array  # the surface at each simulated draw, from a fit to the others
    residuals: Array  # of that draw's mean, from the same fit
    misfit: Array  # their squares, less their noise and the fit's error
    precision: Array  # the inverse of the variance expected of each

    @cached_property
    def centre(self) -> Array:
        return np.asarray(self.basis @ self.coefficients.mean(axis=0))

    @property
    def knows_the_mean(self) -> bool:
        """Better than the average of the runs does, from scores or from draws beyond theirs."""
        return self.has_scores or len(self.rows) < len(self.basis)

    def gradient_of(self, draws: Array) -> Array:
        """A figure's gradient in the coefficients, from its value at each posterior draw."""
        return np.asarray(self._regression @ (draws - draws.mean()))

    @cached_property
    def _regression(self) -> Array:
        x = self.coefficients - self.coefficients.mean(axis=0)
        unit = np.where(x.any(axis=0), np.linalg.norm(x, axis=0), np.inf)
        x = x / unit
        return np.asarray(np.linalg.solve(x.T @ x + 1e-6 * np.eye(len(unit)), x.T) / unit[:, None])
