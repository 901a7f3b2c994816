"""Fit the metamodel to one output's runs. docs/methods.md gives it as formulas.

    y[r, j] = eta(t[r]) + delta[r] + grad eta(t[r]) . d[r, j] + noise

The mean is linearised about its mode, found by Gauss-Newton steps. The scales of its priors are
integrated out, and the noise enters as a sandwich with a cluster for each draw.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ppl_sim.estimators.metamodel import scales
from ppl_sim.estimators.metamodel.covariates import Covariates
from ppl_sim.estimators.metamodel.noise import Noise
from ppl_sim.estimators.metamodel.scales import Scales
from ppl_sim.estimators.metamodel.surface import DRAWS_PER_SCALE, Surface
from ppl_sim.estimators.metamodel.terms import (
    BENDS,
    LinkValues,
    Quadratic,
    bends,
    exponential_link,
    logistic_link,
)
from ppl_sim.estimators.sample import Array, Sample

_SCALE_DRAWS = 100
_LINEAR_STEPS, _MOST_STEPS = 2, 12
_SHAPE_SD = 0.4  # of the exponential link: a queue at a load of 0.7, from 100 observations, has 0.5
_MOST_SHAPE = 1.5
_JACKKNIFE_TERMS = 6
_LEAST_NOISE = 1e-5  # of the runs' variance; the scores explain all of a sum of variates
# The part of the noise's variation that the weights follow. With all of it the quiet draws would
# decide the surface, and any misfit would fall on the noisy ones, which make up most of the mean.
_UNEVEN = 2 / 3
_LEVEL, _SHAPE, _FIRST_TERM = 0, 1, 2  # places among the coefficients; the bends come last
_LINEAR, _PAIRS, _BEND, _DISCREPANCY = range(4)


class _Linearised(NamedTuple):
    """The regression at the present coefficients, in rows for the draws' means and about them."""

    link: LinkValues
    u: Array  # the standardised index
    gradient: Array  # of eta in the coefficients: draws x terms
    between: Array  # the same for a draw's mean, with its scores
    between_residuals: Array
    within: Array | None  # draws x replications x terms
    within_residuals: Array


class _Fit:
    def __init__(self, sample: Sample, covariates: Covariates) -> None:
        self.sample, self.population, self.rows = sample, covariates.population, covariates.rows
        self.everywhere, self.d = covariates.standardised
        self.t = self.everywhere[self.rows]
        self.present = ~np.isnan(sample.runs)
        y = (sample.runs - sample.center) / sample.scale
        self.origin = float(sample.weights @ sample.means)
        self.unit = float(np.sqrt(sample.weights @ np.nanmean((y - self.origin) ** 2, axis=1)))
        self.y = np.where(self.present, y - self.origin, 0) / self.unit
        self.bounds = (
            (np.nanmin(y) - self.origin) / self.unit,
            (np.nanmax(y) - self.origin) / self.unit,
        )
        self.logistic = sample.two_valued
        # A draw of little importance weight may lie far out, where the surface need not hold.
        self.weights = np.minimum(sample.weights / (sample.weights @ sample.weights), 1)
        self.noise = np.ones(sample.draws)
        self.noise_model, self.mean_noise = Noise(), 1.0
        self.scales = np.array([0.5, 0.05, 0.05, 0.05])
        self.spread = 0.5  # of the index
        self.known = 1.0  # the part of its variance that is not the error of its slopes
        self.beta = np.zeros(_FIRST_TERM + self.t.shape[1] + BENDS)
        self.quadratic = Quadratic.linear(self.t.shape[1])
        self.use(self.quadratic)

    def use(self, quadratic: Quadratic) -> None:
        """Take other terms for the index. The new ones start at 0."""
        pairs, count = len(quadratic.first), len(quadratic.slopes)
        self.beta[_FIRST_TERM : _FIRST_TERM + count] *= self.quadratic.slopes / quadratic.slopes
        self.quadratic, self.terms = quadratic, quadratic.at(self.t)
        self.slopes = None if self.d is None else quadratic.along(self.t[:, None], self.d)
        self.groups = np.repeat([-1, _LINEAR, _PAIRS, _BEND], [_FIRST_TERM, count, pairs, BENDS])
        self.beta = np.insert(self.beta, _FIRST_TERM + count, np.zeros(pairs))

    @property
    def damping(self) -> float:
        """The factor on whatever depends on the index: the link's shape, the bends and the weights.

        A curve along the true index shows faintly along a poorly known one, and a free curve would
        help that to fit the noise. The power is high because the runs flatter their own index.
        """
        return max(self.known**4, 1e-3)

    def prior(self, sizes: Array) -> Array:
        """The precision of each coefficient."""
        found = np.asarray(sizes[self.groups] ** -2)
        # The logistic link has its intercept for a shape, and no level beside it.
        found[:_FIRST_TERM] = (
            (1e12, 1e-2) if self.logistic else (1e-6, (self.damping * _SHAPE_SD) ** -2)
        )
        return found

    def mean(self, terms: Array, beta: Array) -> tuple[LinkValues, Array, Array, Array]:
        """The link, the standardised index, the bends there, and the gradient of z."""
        g = terms @ beta[_FIRST_TERM:-BENDS]
        u = g / self.spread
        curves = self.damping * bends(u) / self.spread ** np.arange(3)[:, None, None]
        z = g + curves[0] @ beta[-BENDS:]
        if self.logistic:
            link = logistic_link(z, beta[_SHAPE], *self.bounds)
        else:
            link = exponential_link(
                z, np.clip(beta[_SHAPE], -_MOST_SHAPE, _MOST_SHAPE), self.spread
            )
        stretch = 1 + curves[1] @ beta[-BENDS:]
        return link, u, curves, np.hstack([stretch[:, None] * terms, curves[0]])

    def residuals(self, beta: Array) -> tuple[Array, Array]:
        """Of each draw's mean, and of its runs about that."""
        link, _, curves, _ = self.mean(self.terms, beta)
        fitted = (beta[_LEVEL] + link.value)[:, None]
        if self.slopes is not None:
            slope = link.slope * (1 + curves[1] @ beta[-BENDS:])
            fitted = fitted + slope[:, None] * (self.slopes @ beta[_FIRST_TERM:-BENDS])
        return self.split(self.y - fitted)

    def split(self, values: Array) -> tuple[Array, Array]:
        mask = self.present.reshape(*self.present.shape, *[1] * (values.ndim - 2))
        means = np.sum(values * mask, axis=1) / mask.sum(axis=1)
        return means, (values - means[:, None]) * mask

    def linearised(self) -> _Linearised:
        beta = self.beta
        link, u, curves, dz = self.mean(self.terms, beta)
        between = gradient = _gradient(link, dz)
        within = None
        if self.slopes is not None:
            rise, bend = self.slopes @ beta[_FIRST_TERM:-BENDS], curves[1:] @ beta[-BENDS:]
            stretch = 1 + bend[0]
            # The gradient of h'(z) z'(g), by which a run's rise in the index is multiplied.
            factor = (link.curvature * stretch)[:, None] * dz
            factor += link.slope[:, None] * np.hstack([bend[1][:, None] * self.terms, curves[1]])
            factor = np.column_stack([0 * stretch, link.slope_by_shape * stretch, factor])
            tie = rise[..., None] * factor[:, None]
            tie[..., _FIRST_TERM:-BENDS] += (link.slope * stretch)[:, None, None] * self.slopes
            means, within = self.split(tie)
            between = gradient + means
        residuals = self.residuals(beta)
        return _Linearised(link, u, gradient, between, residuals[0], within, residuals[1])

    def precisions(self) -> tuple[Array, Array]:
        """Of a draw's mean, and of its runs about that."""
        within = self.weights / self.noise
        gain = self.scales[_DISCREPANCY] ** 2 / self.mean_noise
        return within / (1 / self.sample.counts + gain), within

    def normal_equations(
        self, at: _Linearised, factors: Array | float = 1.0
    ) -> tuple[Array, Array, Array]:
        """X'WX, the part of it from the draws' means, and each draw's part of X'W residuals."""
        between, within = (factors * x for x in self.precisions())
        of_means = (at.between.T * between) @ at.between
        pulls = at.between * (between * at.between_residuals)[:, None]
        if at.within is None:
            return of_means, of_means, pulls
        rows = (at.within * np.sqrt(within)[:, None, None]).reshape(-1, len(self.beta))
        pulls += np.einsum("rjk,rj->rk", at.within, at.within_residuals * within[:, None])
        return of_means + rows.T @ rows, of_means, pulls

    def loss(self, beta: Array, prior: Array, means: Array, runs: Array) -> float:
        between, within = self.precisions()
        return float(between @ means**2 + within @ np.sum(runs**2, axis=1) + prior @ beta**2)

    def step(self, curved: bool) -> float:
        """Update the coefficients, then the noise and the scales. Return the step's length."""
        at = self.linearised()
        precision, of_means, pulls = self.normal_equations(at)
        prior = self.prior(self.scales)
        if not curved:
            prior[self.groups == _BEND] = 1e12
            prior[_SHAPE] = prior[_SHAPE] if self.logistic else 1e12
        self.covariance = _inverse(precision + np.diag(prior))
        pull = pulls.sum(axis=0) - prior * self.beta
        moments = pulls.sum(axis=0) + precision @ self.beta
        move, (means, runs) = self.covariance @ pull, (at.between_residuals, at.within_residuals)
        before = self.loss(self.beta, prior, means, runs)
        for _ in range(8):
            trial = self.residuals(self.beta + move)
            if self.loss(self.beta + move, prior, *trial) <= before:
                self.beta, (means, runs) = self.beta + move, trial
                break
            move = move / 2

        counts = self.sample.counts
        used = np.sum(self.covariance * of_means), np.sum(self.covariance * (precision - of_means))
        freedom = (
            max(self.weights.sum() - used[0], 1),
            max(self.weights @ (counts - 1) - used[1], 1),
        )
        change = self.update_noise(means, runs, sum(freedom))
        logs = [
            scales.group_log_likelihood(
                change * precision, change * moments, prior, self.groups == g
            )
            if curved or g == _LINEAR
            else -scales.GRID / scales.GRID[0]
            for g in (_LINEAR, _PAIRS, _BEND)
        ]
        within = self.weights / self.noise
        size = np.average(counts, weights=self.weights)
        least = _LEAST_NOISE / self.mean_noise  # without it, rounding errors would be weighed
        logs.append(
            scales.discrepancy_log_likelihood(
                within @ (counts * means**2) + least * freedom[0],
                within @ np.sum(runs**2, axis=1) + least * freedom[1],
                freedom,
                size * scales.GRID**2 / self.mean_noise,
            )
        )
        self.evidence = 2 * max(float(x.max() - x[0]) for x in logs)
        self.posterior = Scales.of(np.array(logs))
        self.scales = self.posterior.typical
        return float(move @ pull)

    def update_noise(self, means: Array, runs: Array, freedom: float) -> float:
        """From the residuals. Return the factor by which that changes the precisions."""
        counts = self.sample.counts
        link, index, _, _ = self.mean(self.terms, self.beta)
        between = self.precisions()[0] / self.weights * self.noise * means**2
        squares = (between + np.sum(runs**2, axis=1)) * (self.weights @ counts) / freedom
        offset = link.slope if self.logistic else np.ones(len(index))
        squares = squares / counts + _LEAST_NOISE * offset
        self.noise_model = Noise.of(
            squares, counts * self.weights, index, offset, not self.logistic
        )
        noise = self.noise_model.at(index, offset)
        uneven = _UNEVEN * (1 if self.logistic else self.damping)
        noise = uneven * noise + (1 - uneven) * (self.sample.weights @ noise)
        noise += _LEAST_NOISE
        change = float(np.average(self.noise / noise, weights=self.weights))
        self.noise, self.mean_noise = noise, float(self.sample.weights @ noise)
        return change

    def rescale(self) -> None:
        """Measure the index in its standard deviations, the error of its slopes included."""
        index = slice(_FIRST_TERM, -BENDS)
        g, weights = self.terms @ self.beta[index], self.sample.weights
        error = np.sum(np.diag(self.covariance)[index] * (weights @ self.terms**2))
        self.spread = float(np.sqrt(weights @ g**2 + error))

    def converge(self) -> None:
        for _ in range(_LINEAR_STEPS + 1):
            self.step(curved=False)
            self.rescale()
        linear, of_a_plane = self.groups == _LINEAR, self.evidence
        self.known = (
            float(self.sample.weights @ (self.terms @ self.beta[linear]) ** 2) / self.spread**2
        )
        relevance = (self.beta**2 + np.diag(self.covariance))[linear]
        self.use(Quadratic.of(self.everywhere, self.population.weights, relevance))
        self.scales[[_PAIRS, _BEND]] = 0.15 * self.scales.max()
        for turn in range(_MOST_STEPS):
            length = self.step(curved=True)
            if turn < 2:
                self.rescale()
            elif length < 0.05:
                break
        # Parts that can stand in for one another hide each other's evidence.
        self.evidence = max(self.evidence, of_a_plane)

    def held_out(self, at: _Linearised, covariance: Array) -> tuple[Array, Array]:
        """The residual of each draw's mean from a fit without that draw, and its part of X'W e.

        These are the cluster jackknife's (1 - H)^-1 e, from the first terms of its series.
        """
        between, within = self.precisions()
        shift = np.zeros_like(at.between)
        for _ in range(_JACKKNIFE_TERMS):
            means = at.between_residuals + np.sum(at.between * shift, axis=1)
            pulls = at.between * (between * means)[:, None]
            if at.within is not None:
                runs = at.within_residuals + (at.within @ shift[..., None])[..., 0]
                pulls += ((runs * within[:, None])[:, None] @ at.within)[:, 0]
            shift = pulls @ covariance
        return means, pulls

    def surface(self, rng: np.random.Generator) -> Surface:
        at = self.linearised()
        precision, _, pulls = self.normal_equations(at)
        covariance = _inverse(precision + np.diag(self.prior(self.scales)))
        between = self.precisions()[0]
        held, errors = self.held_out(at, covariance)
        shifts = errors @ covariance
        kept = np.maximum(1 - between * np.sum(at.between @ covariance * at.between, axis=1), 0.1)
        # Skewed noise biases a fitted control variate. The jackknife takes that out of the level.
        level, gradient = _SHAPE if self.logistic else _LEVEL, self.sample.weights @ at.gradient
        bias = (errors - pulls).sum(axis=0) @ covariance @ gradient / gradient[level]
        moments = pulls.sum(axis=0) + precision @ self.beta + precision[level] * bias

        # Surfaces that are given like generators get the same shocks, and so correlated errors.
        shocks = rng.standard_normal((_SCALE_DRAWS * DRAWS_PER_SCALE // 2, len(errors))) @ errors
        sizes = self.posterior.draw(_SCALE_DRAWS, rng)
        draws = []
        for size, shock in zip(sizes, np.split(shocks, _SCALE_DRAWS), strict=True):
            prior = self.prior(size)
            shock = shock + np.sqrt(prior) * rng.standard_normal(shock.shape)
            factor = linalg.cho_factor(precision + np.diag(prior), check_finite=False)
            sides = np.vstack([moments + shock, moments - shock])
            draws.append(linalg.cho_solve(factor, sides.T, check_finite=False).T)

        link, index, _, dz = self.mean(self.quadratic.at(self.everywhere), self.beta)
        centre = self.origin / self.unit + self.beta[_LEVEL] + link.value
        offset = link.slope if self.logistic else np.ones(len(index))
        noise = self.noise_model.at(index, offset)
        of_runs = Noise.of(
            self.sample.variances, self.weights, at.u, offset[self.rows], not self.logistic
        ).at(index, offset)
        coefficients = np.insert(np.vstack(draws) - self.beta, 0, 1, axis=1)
        variances = np.sum(at.within_residuals**2, axis=1) / np.maximum(self.sample.counts - 1, 1)
        variances = np.where(self.sample.counts > 1, variances, self.noise) / self.sample.counts
        mean_noise = self.population.weights @ noise
        unweighted = self.normal_equations(at, self.weights * noise[self.rows] / self.noise)[0]
        return Surface(
            population=self.population,
            rows=self.rows,
            has_scores=self.d is not None,
            basis=self.unit * np.column_stack([centre, _gradient(link, dz)]),
            coefficients=coefficients,
            influence=np.insert(shifts, 0, 0, axis=1),
            modelled=np.pad(covariance @ unweighted @ covariance, (1, 0)),
            discrepancy=np.repeat(self.unit * sizes[:, _DISCREPANCY], DRAWS_PER_SCALE) ** 2,
            unevenness=noise / mean_noise,
            variability=of_runs / (self.population.weights @ of_runs),
            evidence=self.evidence,
            held_out=self.unit * (centre[self.rows] - np.sum(at.gradient * shifts, axis=1)),
            residuals=self.unit * held,
            misfit=self.unit**2 * (held**2 * kept - variances),
            precision=between / self.unit**2,
        )


def fit_surface(sample: Sample, covariates: Covariates, rng: np.random.Generator) -> Surface:
    """``covariates`` are those of the sample's draws."""
    fit = _Fit(sample, covariates)
    fit.converge()
    return fit.surface(rng)


def _gradient(link: LinkValues, dz: Array) -> Array:
    return np.column_stack([np.ones(len(dz)), link.by_shape, link.slope[:, None] * dz])


def _inverse(matrix: Array) -> Array:
    unit = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    return np.asarray(np.linalg.inv(matrix * unit) * unit)
