"""The scenarios' expected outputs at each draw, jointly, with the simulation noise taken out.

Scenarios share their random numbers, so a difference between two is known far better than either.
Only differences are therefore corrected: those along the tree that links each scenario to the ones
most like it. The rest follow by addition.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from ppl_sim.estimators.components import average, robust_components
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.shrinkage import level_error, performance_interval, predicted_and_corrected


class Choice(NamedTuple):
    """An entry for each scenario."""

    probability_best: Array
    expected_regret: Array

    @classmethod
    def of(cls, losses: Array, means: Array, weights: Array) -> "Choice":
        """``losses`` is scenarios x draws."""
        regrets = losses - losses.min(axis=0)
        best = regrets <= 1e-13 * np.abs(losses).max(axis=0)
        # The regrets differ as the means do, and those need no correction.
        least = regrets[means.argmin()] @ weights
        return cls((best / best.sum(axis=0)) @ weights, least + means - means.min())


class Comparison:
    """``runs`` is scenarios x draws x replications, and a run is missing in all or in none."""

    def __init__(
        self,
        runs: Array,
        reduce: Callable[[Array], Sample],
        regression: Regression,
        rng: np.random.Generator,
    ) -> None:
        self._runs, self._reduce, self._regression, self._rng = runs, reduce, regression, rng
        self._pairs: dict[tuple[int, int], tuple[Sample, Array, Array]] = {}
        self.weights = regression.weights
        self._values, self.means = self._joint()
        self.values = self._values[:, None]  # as a surface's, with one posterior draw

    def _pair(self, a: int, b: int) -> tuple[Sample, Array, Array]:
        if (a, b) not in self._pairs:
            sample = self._reduce(self._runs[b] - self._runs[a])
            self._pairs[a, b] = (
                sample,
                *predicted_and_corrected(sample, self._regression, self._rng),
            )
        return self._pairs[a, b]

    def _joint(self) -> tuple[Array, Array]:
        """Each scenario less the first: at each draw, and on average."""
        links = spanning_tree(self._runs)
        samples, predicted, corrected = zip(*(self._pair(*link) for link in links), strict=True)
        steps = _with_true_correlation(samples, np.array(predicted), np.array(corrected), self._rng)
        values, means = np.zeros((len(self._runs), len(self.weights))), np.zeros(len(self._runs))
        for (a, b), sample, step in zip(links, samples, steps, strict=True):
            values[b], means[b] = values[a] + step, means[a] + _mean(sample)
        return values, means

    def difference(self, scenario: int, baseline: int, ci: Credibility) -> Estimate:
        """The posterior mean of the difference in expected output, and its credible interval."""
        if (scenario, baseline) in self._pairs and scenario != baseline:
            value, lower, upper = self._difference(scenario, baseline, ci)
            return Estimate(0 - value, 0 - upper, 0 - lower)
        return self._difference(baseline, scenario, ci)

    def _difference(self, a: int, b: int, ci: Credibility) -> Estimate:
        sample, _, values = self._pair(a, b)
        return performance_interval(sample, values, ci)._replace(value=_mean(sample))

    def choice(self, sign: int) -> Choice:
        """``sign`` is 1 where less is better, and -1 where more is."""
        return Choice.of(sign * self._values, sign * self.means, self.weights)

    def least_regret(self, sign: int, prob: float) -> float:
        """A lower bound on that of the best scenario, from the rival that costs it most.

        Each difference is given the least spread, and the furthest mean, that its noise allows.
        """
        best, found = int(np.argmin(sign * self.means)), [0.0]
        for rival in set(range(len(self._runs))) - {best}:
            a, b = (rival, best) if (rival, best) in self._pairs else (best, rival)
            sample, _, values = self._pair(a, b)
            margins = sign * (values if a == best else -values)
            if sample.squares.any():
                mean, spread = (
                    self.weights @ margins,
                    robust_components(sample)(prob).parametric_variance,
                )
                kept = np.sqrt(
                    min(spread.lower / max(self.weights @ (margins - mean) ** 2, 1e-300), 1)
                )
                doubt = special.ndtri((1 + prob) / 2) * level_error(sample, values)
                margins = mean + doubt + kept * (margins - mean)
            found.append(self.weights @ np.maximum(-margins, 0))
        return float(max(found))


def _mean(sample: Sample) -> float:
    return float(sample.level(average(sample.means, sample.weights).value))


def spanning_tree(runs: Array) -> list[tuple[int, int]]:
    """Prim's algorithm on the spread of paired differences. A link starts at a scenario reached."""
    distance = {}
    for a, b in combinations(range(len(runs)), 2):
        difference = runs[b] - runs[a]
        distance[a, b] = distance[b, a] = np.nanstd(difference), np.nanmax(np.abs(difference))
    reached, links = {0}, []
    while len(reached) < len(runs):
        crossing = [(a, b) for a, b in distance if a in reached and b not in reached]
        links.append(min(crossing, key=distance.__getitem__))
        reached.add(links[-1][1])
    return links


def _with_true_correlation(
    samples: Sequence[Sample], predicted: Array, corrected: Array, rng: np.random.Generator
) -> Array:
    """Shrinking gave each link's residuals the right variance, but left the noise's correlation."""
    weights, counts = samples[0].weights, samples[0].counts
    noisy = [i for i, sample in enumerate(samples) if sample.squares.any()]
    if not noisy:
        return corrected
    means = np.array([samples[i].level(samples[i].means) for i in noisy])
    within = np.array([samples[i].scale * samples[i].deviations for i in noisy])
    repeated = weights * (counts > 1) / (weights @ (counts > 1))
    within = (within * np.sqrt(repeated / np.maximum(counts - 1, 1))[:, None]).reshape(
        len(noisy), -1
    )
    noise = within @ within.T  # the covariance of one run's

    def covariance(x: Array) -> Array:
        x = x - (x @ weights)[:, None]
        return np.asarray((x * weights) @ x.T / (1 - weights @ weights))

    kept = (corrected - predicted)[noisy]
    centre = (kept @ weights)[:, None]
    sd = np.sqrt(np.diag(covariance(kept)))
    sd[sd == 0] = np.inf
    true = covariance(means - predicted[noisy]) - noise * (weights @ (1 / counts))
    wanted = np.clip(true / np.outer(sd, sd), -1, 1)
    np.fill_diagonal(wanted, 1)
    root = _power(wanted, 0.5)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    standard = (kept - centre) / sd[:, None]
    standard = root @ _power(covariance(standard), -0.5) @ standard
    # The overall level has noise too, which decides matters where the draws differ little.
    scale = np.sqrt(np.where(np.diag(noise) > 0, np.diag(noise), np.inf))
    shocks = rng.standard_normal(kept.shape)
    if samples[0].seed_effects is not None:  # it is then large, so chance must not decide its draws
        levels = (shocks.argsort().argsort() + 0.5) / shocks.shape[1]
        shocks = special.stdtrit(samples[0].seeds - 1, levels)
    level = _power(noise / np.outer(scale, scale), 0.5) @ shocks
    level *= np.array([level_error(samples[i], corrected[i]) for i in noisy])[:, None]

    found = corrected.copy()
    found[noisy] = (
        predicted[noisy] + centre + np.where(np.isinf(sd), 0, sd)[:, None] * standard + level
    )
    for i in noisy:  # just inside the range, so that one that is never worse does not tie
        low, high = samples[i].run_range
        found[i] = np.clip(found[i], low + 1e-9 * (high - low), high - 1e-9 * (high - low))
    return found


def _power(matrix: Array, exponent: float) -> Array:
    """Of a symmetric matrix, over the directions in which it is positive."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10 * max(values.max(), 0)
    return np.asarray((vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T)
