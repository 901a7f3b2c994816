"""Distributions that are easy to draw from, with the weights that turn them into the posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
from scipy import special

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.graph import Array, batch_function
from ppl_sim.posterior.baselines import MaximumLikelihood
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.density import Density, data_logp, flattened
from ppl_sim.posterior.modes import find_peak
from ppl_sim.posterior.prior import draw_prior
from ppl_sim.posterior.support import starting_point

type Weighted = tuple[dict[str, Array], Array]  # parameters, and their log weights
type Proposal = Callable[[int, np.random.Generator], Weighted]

FREEDOM = 10
_REMEDY = 'Use proposal="prior", or method="auto".'


@dataclass(frozen=True)
class StudentT:
    """On the unbounded scale, where its tails outlast the posterior's. Its weights are
    normalised, so their mean estimates the evidence.
    """

    density: Density
    centre: Array
    root: Array

    @classmethod
    def at_mode(cls, block: Block) -> Self:
        density = Density(block, _REMEDY)
        peak = find_peak(density.log_posterior, density.start)
        if not peak.curved:
            raise PplSimError(
                f"The posterior of {block.name} has no smooth peak to centre a proposal on, and "
                'may be improper. Give its parameters proper priors, or use method="nuts".'
            )
        return cls(density, peak.point, peak.root)

    @classmethod
    def like(cls, density: Density, points: Array) -> Self:
        return cls(
            density, points.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
        )

    def __call__(self, size: int, rng: np.random.Generator) -> Weighted:
        d, half = len(self.centre), FREEDOM / 2
        z = rng.standard_normal((size, d)) / np.sqrt(rng.gamma(half, 1 / half, (size, 1)))
        log_q = (
            special.gammaln(half + d / 2)
            - special.gammaln(half)
            - d / 2 * np.log(FREEDOM * np.pi)
            - np.linalg.slogdet(self.root)[1]
            - (half + d / 2) * np.log1p(np.sum(z**2, axis=1) / FREEDOM)
        )
        points = self.centre + z @ self.root.T
        return self.density.natural(points), self.density.log_posterior(points) - log_q


def _limiting_normal(block: Block) -> Proposal:
    """Muñoz's (2009): the normal law of the maximum-likelihood estimate, on the declared scale."""
    found = MaximumLikelihood(block, 'Use proposal="t".')
    density, d = found.density, len(found.regular.point)
    centre, up, down = (
        found.at(z) for z in (np.zeros((1, d)), 1e-4 * np.eye(d), -1e-4 * np.eye(d))
    )

    def propose(size: int, rng: np.random.Generator) -> Weighted:
        z = rng.standard_normal((size, d))
        values = {n: centre[n] + np.tensordot(z, (up[n] - down[n]) / 2e-4, 1) for n in centre}
        return values, density.log_natural(density.unbounded(values)) + np.sum(z**2, axis=1) / 2

    return propose


def _prior(block: Block) -> Proposal:
    """Muñoz and Muñoz's (2008): the weight is the likelihood."""
    if block.constrained:
        raise PplSimError(
            f"A transform changes the prior of {block.name}, so it cannot be drawn from. Use "
            'proposal="t".'
        )
    starting_point(block)

    def build() -> Callable[..., list[Array]]:
        plain = block.add_to(pm.Model(model=None), {v: v.type(v.name) for v in block.free})
        return batch_function(plain.value_vars, [data_logp(plain)], block.observations, logp=True)

    likelihood = block.kept("likelihood", build)

    def propose(size: int, rng: np.random.Generator) -> Weighted:
        drawn = draw_prior(block, size, rng)
        values = {variable.name: drawn[variable.name] for variable in block.free}
        return values, likelihood(*values.values())[0]

    return propose


PROPOSALS: dict[str, Callable[[Block], Proposal]] = {
    "t": StudentT.at_mode,
    "normal": _limiting_normal,
    "prior": _prior,
}


def possible_draws(
    block: Block, proposal: Proposal, size: int, rng: np.random.Generator
) -> Weighted:
    """Proposals of weight zero are passed over, since a simulator may not survive them."""
    kept: list[Weighted] = []
    for _ in range(100):
        values, logs = proposal(size, rng)
        good = np.isfinite(logs) & np.isfinite(flattened(values)).all(axis=1)
        kept.append(({name: x[good] for name, x in values.items()}, logs[good]))
        logs = np.concatenate([part[1] for part in kept])
        if len(logs) >= size:
            values = {n: np.concatenate([part[0][n] for part in kept])[:size] for n in values}
            return values, logs[:size]
    raise PplSimError(
        f"Fewer than 1 in 100 proposals for {block.name} are possible under the model. Use another "
        'proposal, or method="auto".'
    )
