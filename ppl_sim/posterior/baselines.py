"""The frequentist practice that Zouaoui and Wilson (2001) compare against. No prior is used."""

import numpy as np

from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.inputs.graph import Array
from ppl_sim.inputs.imputation import imputed_in
from ppl_sim.inputs.likelihood import Observed, obstacle_to_redrawing
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.density import Density, flattened
from ppl_sim.posterior.modes import Peak, climb, find_peak

_REMEDY = 'Use method="auto", which needs no maximum.'
_DATA_AT_ONCE = 2**21


class MaximumLikelihood:
    """A block's maximum-likelihood estimate. Priors give only the parameters' bounds."""

    def __init__(self, block: Block, remedy: str = _REMEDY) -> None:
        if not block.observed and not block.potentials:
            raise PplSimError(
                f"{block.name} has no data, so it has no maximum-likelihood estimate. Make it a "
                f"setting with a fixed value. Or: {remedy}"
            )
        self.block, self._remedy = block, remedy
        self.density = Density(block, remedy)
        self.peak = find_peak(self.density.log_likelihood, self.density.start)
        estimate = flattened(self.density.natural(self.peak.point[None]))
        if not (self.peak.converged and np.isfinite(estimate).all()) or self._still_rises():
            raise PplSimError(f"No maximum of the likelihood of {block.name} was found. {remedy}")
        if not self.peak.curved:
            self._check_unique()

    def _still_rises(self) -> bool:
        """As a likelihood does without end when a spread goes to zero."""
        steps = np.eye(len(self.peak.point))
        found = self.density.log_likelihood(
            self.peak.point + np.vstack([0 * steps[0], steps, -steps])
        )
        return bool(found.max() > found[0] + 1e-3)

    def _check_unique(self) -> None:
        """A maximum on an edge is one point; on a ridge, another start ends somewhere else."""
        density = self.density
        near = density.start + np.random.default_rng(0).normal(0, 0.5, (20, len(density.start)))
        start = near[np.isfinite(density.log_likelihood(near)).argmax()]
        ends = self.peak.point, find_peak(density.log_likelihood, start).point
        found = density.natural(np.array([*ends, density.start, start]))
        if loose := [
            name
            for name, (a, b, c, d) in found.items()
            if np.any(abs(a - b) > 1e-2 * np.maximum(abs(c - d), np.minimum(abs(a), abs(b))))
        ]:
            raise PplSimError(
                f"The data of {self.block.name} do not determine {listing(loose)}, so there is no "
                f"maximum-likelihood estimate. {self._remedy}"
            )

    @property
    def regular(self) -> Peak:
        """The peak, for methods that need its normal approximation."""
        if not self.peak.curved:
            raise PplSimError(
                f"The maximum-likelihood estimate for {self.block.name} lies on a bound or a kink, "
                f"where it has no normal approximation. {self._remedy}"
            )
        return self.peak

    def at(self, z: Array) -> dict[str, Array]:
        """The parameters at so many standard errors from the estimate."""
        return self.density.natural(self.peak.point + z @ self.peak.root.T)

    def repeated(self, size: int) -> dict[str, Array]:
        return self.at(np.zeros((size, len(self.peak.point))))

    def bootstrap(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Estimates from data drawn at the estimate: the parametric bootstrap."""
        block = self.block
        observed = [Observed(block.source, variable) for variable in block.observed]
        if obstacle := obstacle_to_redrawing(observed, block.potentials):
            raise PplSimError(
                f"The bootstrap cannot draw new data for {block.name}: {obstacle}. Use "
                'method="delta" or "auto".'
            )
        width = 2 * len(self.peak.point) * block.observations
        pieces = np.array_split(np.arange(size), min(size, -(-size * width // _DATA_AT_ONCE)))
        points = [self._refit(observed, len(piece), rng) for piece in pieces]
        return self.density.natural(np.concatenate(points))

    def _refit(self, observed: list[Observed], size: int, rng: np.random.Generator) -> Array:
        data = [o.replicates(self.repeated(size), size, rng)[1] for o in observed]
        point, root = self.peak.point, self.peak.root
        if not self.peak.curved:  # far out on an edge, the likelihood has no slope to follow
            point, root = self.density.start, np.eye(len(point)) / np.sqrt(self.block.observations)

        def log_likelihood(z: Array, which: Array) -> Array:
            return self.density.log_likelihood_of(point + z @ root.T, *(x[which] for x in data))

        z, converged = climb(log_likelihood, size, len(point))
        if not converged.all():
            raise PplSimError(
                f"{np.mean(~converged):.1%} of the bootstrap's data sets for {self.block.name} "
                f"have no maximum-likelihood estimate: the data are too few. {self._remedy}"
            )
        return np.asarray(point + z @ root.T)


def estimate(block: Block) -> MaximumLikelihood:
    if block.potentials:
        warn(
            f"The Potential {listing(v.name for v in block.potentials)} is counted as part of the "
            "likelihood. If it is a prior, remove it for this method."
        )
    if imputed := [v.name for v in imputed_in(block.source) if v in block.free]:
        warn(
            f"The missing values {listing(imputed)} are estimated as if they were parameters, "
            'which biases the other estimates. Use method="auto", which averages over them.'
        )
    return MaximumLikelihood(block)


def delta_steps(size: int, dimensions: int) -> Array:
    """Where each draw lies: 0 at the estimate, and +j or -j one standard error along axis j."""
    turn, side = np.divmod(np.arange(size), 3)
    steps = np.array([0, 1, -1])[side] * (turn % dimensions + 1)
    if size < 3 * dimensions:  # the largest step tells the analysis how many axes it must find
        steps[-1] = dimensions
    return np.asarray(steps)
