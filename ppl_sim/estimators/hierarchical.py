"""The hierarchical normal model of Zouaoui and Wilson (2001), and two samplers of it.

    y[r, j] ~ N(mu[r], tau²),   mu[r] ~ N(beta, sigma²),   p(beta, tau, sigma) ∝ 1 / tau

Each sampler returns beta, sigma² and tau² as chains x draws arrays, in the sample's
standardised units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ppl_sim.estimators.sample import Array, Sample

type Shape = tuple[int, int]
type ModelDraws = tuple[Array, Array, Array]
type ModelSampler = Callable[[Sample, Shape, np.random.Generator], ModelDraws]

GIBBS_WARMUP = 5000  # the paper's
_NEGLIGIBLE = 30.0  # log density this far below the peak is left off the grid


@dataclass(frozen=True)
class _Sufficient:
    """Sufficient statistics, with the draws that have equally many runs taken together."""

    runs_per_draw: Array
    draws: Array
    mean: Array
    between: Array
    within: float
    runs: int

    @classmethod
    def of(cls, sample: Sample) -> Self:
        sizes, group, draws = np.unique(sample.counts, return_inverse=True, return_counts=True)
        mean = np.bincount(group, sample.means) / draws
        between = np.bincount(group, (sample.means - mean[group]) ** 2)
        return cls(sizes, draws, mean, between, sample.squares.sum(), sample.size)

    def given(self, log_u: Array) -> tuple[Array, Array, Array, Array]:
        """At each u = sigma / tau: the log density of log u, and b, W and Q of docs/methods.md."""
        w = 1 / (np.exp(2 * log_u)[..., None] + 1 / self.runs_per_draw)
        total = w @ self.draws
        b = w @ (self.draws * self.mean) / total
        squares = self.between + self.draws * (self.mean - b[..., None]) ** 2
        q = self.within + (w * squares).sum(axis=-1)
        log_density = (np.log(w) @ self.draws - np.log(total) - (self.runs - 2) * np.log(q)) / 2
        return log_density + log_u, b, total, q


def collapsed(sample: Sample, shape: Shape, rng: np.random.Generator) -> ModelDraws:
    """Independent draws: mu is integrated out, which leaves one dimension to tabulate."""
    groups = _Sufficient.of(sample)
    largest_ratio = np.log1p(np.sum(sample.means**2) * sample.size / groups.within) / 2
    grid = np.linspace(-_NEGLIGIBLE - np.log(sample.size), _NEGLIGIBLE + largest_ratio, 512)
    for points in (512, 512, 4096):  # close in on the mass, which is narrow when draws are many
        log_density = groups.given(grid)[0]
        inside = np.flatnonzero(log_density > log_density.max() - _NEGLIGIBLE)
        ends = np.clip([inside[0] - 1, inside[-1] + 1], 0, len(grid) - 1)
        grid = np.linspace(grid[ends[0]], grid[ends[1]], points)

    log_density = groups.given(grid)[0]
    density = np.exp(log_density - log_density.max())
    cdf = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    log_u = np.interp(rng.random(shape), cdf / cdf[-1], grid)

    _, b, total, q = groups.given(log_u)
    tau2 = q / rng.chisquare(sample.size - 2, shape)
    return rng.normal(b, np.sqrt(tau2 / total)), np.exp(2 * log_u) * tau2, tau2


def gibbs(sample: Sample, shape: Shape, rng: np.random.Generator) -> ModelDraws:
    """The paper's sampler, its equations (22) to (25), with the chains side by side."""
    chains, draws = shape
    counts, means, within = sample.counts, sample.means, sample.squares.sum()
    tau2 = np.full(chains, within / (sample.size - sample.draws))
    # The paper starts sigma² at 0.001 if its estimate is negative, which depends on the units.
    sigma2 = means.var(ddof=1) + tau2 / counts.mean()
    beta = np.full(chains, means.mean())

    kept = np.empty((3, chains, draws))
    for step in range(-GIBBS_WARMUP, draws):
        prior, data = 1 / sigma2[:, None], counts / tau2[:, None]
        mu = rng.normal(
            (prior * beta[:, None] + data * means) / (prior + data), (prior + data) ** -0.5
        )
        beta = rng.normal(mu.mean(axis=1), np.sqrt(sigma2 / sample.draws))
        tau2 = (within + (means - mu) ** 2 @ counts) / rng.chisquare(sample.size, chains)
        sigma2 = ((mu - beta[:, None]) ** 2).sum(axis=1) / rng.chisquare(sample.draws - 1, chains)
        if step >= 0:
            kept[:, :, step] = beta, sigma2, tau2
    return kept[0], kept[1], kept[2]


def _noiseless(sample: Sample, shape: Shape, rng: np.random.Generator) -> ModelDraws:
    """The limit as tau goes to 0, for runs that do not vary within any draw."""
    sigma2 = sample.draws * sample.means.var() / rng.chisquare(sample.draws - 2, shape)
    beta = rng.normal(sample.means.mean(), np.sqrt(sigma2 / sample.draws))
    return beta, sigma2, np.zeros(shape)


VARIABLES = ("grand_mean", "parametric_variance", "stochastic_variance", "parametric_share")


def hierarchical_posterior(
    sample: Sample,
    rng: np.random.Generator,
    sampler: ModelSampler = collapsed,
    shape: Shape = (4, 1000),
) -> dict[str, Array]:
    """Draws of each of ``VARIABLES``, in the output's units."""
    draw = sampler if sample.squares.any() else _noiseless
    beta, sigma2, tau2 = draw(sample, shape, rng)
    total = sigma2 + tau2
    share = np.divide(sigma2, total, out=np.zeros(shape), where=total > 0)
    values = sample.level(beta), sample.spread(sigma2), sample.spread(tau2), share
    return dict(zip(VARIABLES, values, strict=True))
