"""Take each block of a model to its draws, by the route that the method asks for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ppl_sim.checks.convergence import convergence_checks
from ppl_sim.checks.weights import weight_checks
from ppl_sim.core.check import Check
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import WARMUP
from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.graph import Array
from ppl_sim.posterior import baselines, mcmc
from ppl_sim.posterior.blocks import Block, merge
from ppl_sim.posterior.conjugate import solve
from ppl_sim.posterior.conjugate.solution import Solution
from ppl_sim.posterior.independence import independence_chains
from ppl_sim.posterior.prior import draw_prior, only_prior
from ppl_sim.posterior.proposals import PROPOSALS, Proposal, possible_draws
from ppl_sim.posterior.salvage import attempted
from ppl_sim.posterior.support import starting_point

type Generator = np.random.Generator


@dataclass(frozen=True)
class FitOptions:
    method: str
    chains: int
    length: int
    min_ess: int | None
    proposal: str
    sample_kwargs: Mapping[str, Any]
    progressbar: bool = False

    @property
    def kind(self) -> Kind:
        return Kind.of_method(self.method)

    @property
    def size(self) -> int:
        return self.chains * self.length


class Route(NamedTuple):
    """A way to a block's draws."""

    name: str
    independent: bool  # if not, the draws are thinned, and their order counts in every error


PRIOR, EXACT = Route("prior", independent=True), Route("exact", independent=True)
NUTS, INDEPENDENCE = Route("nuts", independent=False), Route("independence", independent=False)
IMPORTANCE = Route("importance", independent=True)
PLUG_IN, DELTA = Route("mle", independent=True), Route("delta", independent=True)
BOOTSTRAP = Route("bootstrap", independent=True)


@dataclass(frozen=True)
class Draws:
    """Of one block, or of several that went the same way."""

    blocks: Sequence[Block]
    route: Route
    values: dict[str, Array]  # each has one leading axis: the chains end to end
    checks: Sequence[Check] = ()
    solution: Solution | None = None
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)  # the sampler's others
    log_weights: Array | None = None
    # Parameters to simulate in place of the values, and what marks each draw of them.
    stand_ins: dict[str, Array] = field(default_factory=dict)
    steps: Array | None = None


def closed_form(block: Block, options: FitOptions, rng: Generator) -> Draws | None:
    if only_prior(block):
        return Draws([block], PRIOR, draw_prior(block, options.size, rng))
    if (solution := solve(block)) is None:
        return None
    found = zip(solution.variables, solution.draw(options.size, rng), strict=True)
    return Draws([block], EXACT, {v.name: x for v, x in found}, solution=solution)


def by_nuts(blocks: Sequence[Block], options: FitOptions, rng: Generator) -> Draws:
    run = mcmc.nuts(merge(blocks), options.chains, rng, options.sample_kwargs, options.progressbar)
    return _from_chains(blocks, NUTS, run, options)


def by_independence(block: Block, proposal: Proposal, options: FitOptions, rng: Generator) -> Draws:
    checks: list[Check] = []

    def run(length: int) -> xr.DataTree:
        proposals = possible_draws(block, proposal, options.chains * length, rng)
        # A proposal that misses a tail gives chains that look converged; its weights tell.
        checks[:] = attempted(
            "pareto_k",
            f"The proposal for {block.name}",
            lambda: weight_checks(proposals[1], f" for {block.name}")[:1],
        )
        return independence_chains(proposals, options.chains, rng)

    return _from_chains([block], INDEPENDENCE, run, options, checks)


def _from_chains(
    blocks: Sequence[Block],
    route: Route,
    run: mcmc.Chains,
    options: FitOptions,
    checks: Sequence[Check] = (),
) -> Draws:
    # Among hundreds of parameters, some R-hat would otherwise be too high by chance.
    step = max(getattr(v.tag, "thinning", 1) for block in blocks for v in block.free)
    tree = mcmc.long_enough(run, options.chains, step * options.length, options.min_ess)
    groups = {
        name: node.to_dataset()
        if name.startswith(WARMUP)
        else mcmc.thinned(node.to_dataset(), options.length)
        for name, node in tree.children.items()
        if "draw" in node.dims and node.data_vars
    }
    values = {
        str(name): variable.values.reshape(options.size, *variable.shape[2:])
        for name, variable in groups.pop("posterior").data_vars.items()
    }
    checks = [*checks, *attempted("rhat", "Convergence", lambda: convergence_checks(tree))]
    return Draws(blocks, route, values, checks, groups=groups)


def _auto(blocks: Sequence[Block], options: FitOptions, rng: Generator) -> list[Draws]:
    found = [
        closed_form(b, options, own) for b, own in zip(blocks, rng.spawn(len(blocks)), strict=True)
    ]
    rest = [block for block, draws in zip(blocks, found, strict=True) if draws is None]
    if rest and options.method == "exact":
        starting_point(merge(rest))  # impossible data are the more useful thing to be told of
        raise PplSimError(
            f"No closed form is known for the posterior of {listing(repr(b.name) for b in rest)} "
            f'(parameters: {listing(v.name for b in rest for v in b.free)}). Use method="auto" '
            "to sample it, or see docs/posterior.md for the closed forms."
        )
    return [draws for draws in found if draws] + ([by_nuts(rest, options, rng)] if rest else [])


def _sampled(blocks: Sequence[Block], options: FitOptions, rng: Generator) -> list[Draws]:
    """Blocks without data are drawn from their priors, whatever the sampler."""
    found, rest = [], []
    for block, own in zip(blocks, rng.spawn(len(blocks)), strict=True):
        if only_prior(block):
            found.append(Draws([block], PRIOR, draw_prior(block, options.size, own)))
        elif options.method == "nuts":
            rest.append(block)
        elif options.method == "independence":
            found.append(by_independence(block, PROPOSALS[options.proposal](block), options, own))
        else:
            values, logs = possible_draws(
                block, PROPOSALS[options.proposal](block), options.size, own
            )
            found.append(Draws([block], IMPORTANCE, values, log_weights=logs))
    return found + ([by_nuts(rest, options, rng)] if rest else [])


def _plug_in(blocks: Sequence[Block], options: FitOptions, rng: Generator) -> list[Draws]:
    return [Draws([b], PLUG_IN, baselines.estimate(b).repeated(options.size)) for b in blocks]


def _bootstrap(blocks: Sequence[Block], options: FitOptions, rng: Generator) -> list[Draws]:
    return [
        Draws([block], BOOTSTRAP, baselines.estimate(block).bootstrap(options.size, own))
        for block, own in zip(blocks, rng.spawn(len(blocks)), strict=True)
    ]


def _delta(blocks: Sequence[Block], options: FitOptions, rng: Generator) -> list[Draws]:
    """The values are the estimates' normal law; the stand-ins are the points for differences."""
    estimates = [baselines.estimate(block) for block in blocks]
    ends = np.cumsum([len(estimate.regular.point) for estimate in estimates])
    steps = baselines.delta_steps(options.size, ends[-1])
    z = np.sign(steps)[:, None] * (np.abs(steps)[:, None] == np.arange(1, ends[-1] + 1))
    return [
        Draws(
            [e.block], DELTA, e.at(rng.standard_normal(own.shape)), stand_ins=e.at(own), steps=steps
        )
        for e, own in zip(estimates, np.split(z, ends[:-1], axis=1), strict=True)
    ]


METHODS: dict[str, Callable[[Sequence[Block], FitOptions, Generator], list[Draws]]] = {
    "auto": _auto,
    "exact": _auto,
    "nuts": _sampled,
    "importance": _sampled,
    "independence": _sampled,
    "mle": _plug_in,
    "bootstrap": _bootstrap,
    "delta": _delta,
}
