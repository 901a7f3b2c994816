"""Draws from one candidate model, and its evidence: the probability that it gives the data."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppl_sim.checks.weights import weight_checks
from ppl_sim.errors import PplSimError
from ppl_sim.inputs.graph import Array, Model, value_of
from ppl_sim.posterior.blocks import Block, split
from ppl_sim.posterior.density import Density
from ppl_sim.posterior.modes import find_peak
from ppl_sim.posterior.proposals import PROPOSALS, Proposal, StudentT
from ppl_sim.posterior.routes import METHODS, Draws, FitOptions, by_independence, closed_form

PROPOSED = 8000
_FEW_DIMENSIONS = 4


@dataclass(frozen=True)
class Evidence:
    log: float
    error: float = 0.0

    @classmethod
    def of_weights(cls, logs: Array) -> "Evidence":
        """The mean of importance weights, with the delta method's error for its logarithm."""
        mean = float(special.logsumexp(logs) - np.log(len(logs)))
        return cls(mean, float(np.exp(logs - mean).std(ddof=1) / np.sqrt(len(logs))))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.log + other.log, float(np.hypot(self.error, other.error)))


def weigh(
    model: Model, options: FitOptions, rng: np.random.Generator
) -> tuple[list[Draws], Evidence]:
    found, total = [], Evidence(0.0)
    for block in split(model):
        if not block.free:
            total += Evidence(float(value_of(block.model.logp())))
            continue
        if block.constrained:
            raise PplSimError(
                f"A transform changes the prior of {block.name}, which then need not integrate "
                "to 1, so its evidence is arbitrary. Remove the transform."
            )
        draws, evidence = _weigh_block(block, options, rng.spawn(1)[0])
        found.append(draws)
        total += evidence
    return found, total


def _weigh_block(
    block: Block, options: FitOptions, rng: np.random.Generator
) -> tuple[Draws, Evidence]:
    exact = closed_form(block, options, rng)
    evidence = None
    if exact:
        evidence = Evidence(exact.solution.log_evidence if exact.solution else 0.0)
        if options.method in ("auto", "exact"):
            return exact, evidence
    elif options.method != "exact" and (proposal := _good_proposal(block, rng)):
        evidence = Evidence.of_weights(proposal(PROPOSED, rng)[1])
        if options.method == "auto":  # as good as NUTS here, and nothing is compiled
            return by_independence(block, proposal, options, rng), evidence
    (draws,) = METHODS[options.method]([block], options, rng)
    return draws, evidence or _from_draws(block, draws, rng)


def _good_proposal(block: Block, rng: np.random.Generator) -> StudentT | None:
    """A t at the mode, if the posterior is small, has one peak and is close to that."""
    if not all(variable.dtype.startswith("float") for variable in block.free):
        return None
    density = Density(block, "")
    if len(density.start) > _FEW_DIMENSIONS:
        return None
    peak = find_peak(density.log_posterior, density.start)
    starts = density.start + rng.normal(0, 1.5, (3, len(density.start)))
    for start in starts[np.isfinite(density.log_posterior(starts))] if peak.curved else []:
        other = find_peak(density.log_posterior, start)
        if (
            other.curved
            and np.linalg.norm(np.linalg.solve(peak.root, other.point - peak.point)) > 1
        ):
            return None
    proposal = StudentT(density, peak.point, peak.root)
    if not peak.curved:
        return None
    tail, size = weight_checks(proposal(1000, rng)[1])
    return proposal if tail.passed and size.value > 300 else None


def _from_draws(block: Block, draws: Draws, rng: np.random.Generator) -> Evidence:
    proposal: Proposal
    if all(variable.dtype.startswith("float") for variable in block.free):
        density = Density(block, "")
        points = density.unbounded(draws.values)
        if draws.log_weights is not None:
            points = rng.choice(points, len(points), p=special.softmax(draws.log_weights))
        proposal = StudentT.like(density, points[np.isfinite(points).all(axis=1)])
    else:
        proposal = PROPOSALS["prior"](block)
    return Evidence.of_weights(
        np.nan_to_num(proposal(4 * PROPOSED, rng)[1], nan=-np.inf, neginf=-np.inf)
    )
