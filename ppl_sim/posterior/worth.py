"""What a block's data are worth: how many there are, and what more of them would tell."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from pytensor.graph import ancestors
from pytensor.scan.op import Scan
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from ppl_sim.inputs.graph import (
    Array,
    detached,
    draw_forward,
    drawn_at_once,
    interpreter,
    parents,
    untransposed,
)
from ppl_sim.inputs.imputation import imputed_in
from ppl_sim.inputs.likelihood import Observed
from ppl_sim.inputs.streams.iid import is_iid
from ppl_sim.posterior.blocks import Block
from ppl_sim.posterior.counting import count_observations, is_series, potentials_of
from ppl_sim.posterior.information import Information, information_of
from ppl_sim.posterior.routes import Draws

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_VALUES = 500, 20_000, 10**6  # from the prior
_MOST_COLUMNS = 200
_SLIGHT, _UNEVEN = 0.1, 0.25  # the prior's part of what is known, and its range
_MANY = 5  # unknowns


@dataclass
class Worth:
    """The fields are those of an ``InputRecord``, but for the last."""

    observations: float = 0.0
    observation: str = ""
    prior_observations: float = 0.0
    prior_parts: dict[str, float] = field(default_factory=dict)
    beyond_the_data: list[str] = field(default_factory=list)
    obstacle: str = ""
    doubt: str = ""
    information: Information | None = None


def counted(block: Block) -> Worth:
    """For a fit that has no prior, or whose data are simulated."""
    return Worth(*count_observations(block, {}))


def worth_of(block: Block, draws: Draws) -> Worth:
    """Exchangeable data need only be counted. For the rest, the information is measured."""
    values, solution = draws.values, draws.solution
    potentials = potentials_of(block, values)
    count = count_observations(block, potentials.of_data)
    found = Worth(*count, obstacle=_new_states(block, values))
    if found.obstacle or not count.number:
        return found
    sizes = [values[variable.name][0].size for variable in block.free]
    alike = sum(sizes) == 1 or _are_alike(block, values)
    if solution:
        found.prior_observations = (
            solution.prior_observations * count.number / solution.observations
        )
        if alike:
            return found

    elements = _prior_parts(block, values, draws.log_weights)
    every = np.concatenate([[], *elements.values()])
    if not solution:
        found.prior_parts = {name: float(np.median(x)) for name, x in elements.items()}
        part = float(np.median(list(found.prior_parts.values()) or [0]))
        found.prior_observations = count.number * part / (1 - part)
        found.beyond_the_data = _beyond_the_data(block, values)
    even = alike and (not every.size or np.ptp(every) <= _UNEVEN)
    if found.beyond_the_data or not (even or (every.size and every.max() < _SLIGHT)):
        if all(variable.dtype.startswith("float") for variable in block.free):
            logs = draws.log_weights
            weights = special.softmax(
                np.zeros(len(values[block.free[0].name])) if logs is None else logs
            )
            found.information = information_of(block, list(potentials.of_data), values, weights)
        if not found.information:
            found.doubt = (
                "its observations do not all tell the same, and its posterior is too far from "
                "normal, or too large for its draws, to measure what they do tell"
            )
    if potentials.others:
        found.doubt = (
            f"the Potential {potentials.others[0].name} is taken for part of the prior, so any "
            "data in it are not counted"
        )
    elif (
        not solution
        and max(sizes) >= max(count.number, block.observations, _MANY)
        and not found.doubt
    ):
        found.doubt = (
            "each observation has an unknown of its own, and the figures suppose that the same "
            "ones are measured again. New ones would tell more of what they have in common"
        )
    return found


def _are_alike(block: Block, draws: Mapping[str, Array]) -> bool:
    """Whether the data are values, or tallies, from one distribution."""
    plain = block.plain
    if len(plain.free) == 1 and getattr(plain.free[0].owner.op, "name", "") == "dirichlet":
        return bool(plain.free[0].ndim == 1)
    return len(plain.observed) == 1 and is_iid(Observed(plain.source, plain.observed[0]), draws)


def _new_states(block: Block, draws: Mapping[str, Array]) -> str:
    """Why more of the same has no meaning, if the data follow a hidden path."""
    plain = block.plain
    named = [*plain.free, *plain.observed]
    used = ancestors([x for variable in named for x in variable.owner.inputs], named)
    steps = [x for x in used if x.owner and isinstance(x.owner.op, CumOp | Scan)]
    paths = [v for v in plain.free if is_series(v.owner.op)] + parents(steps, plain.free)
    for variable in paths:
        if draws[variable.name][0].size >= max(block.observations / 2, _MANY):
            return (
                f"each new observation would bring a new value of {variable.name} with it, and "
                "so would be no repeat of those in hand"
            )
    return ""


def _prior_parts(
    block: Block, draws: Mapping[str, Array], log_weights: Array | None
) -> dict[str, Array]:
    """Roughly the prior's part of what is known of each number; none if it cannot be drawn.

    That is the posterior variance, on the scale that makes the prior standard normal.
    """
    if block.improper or block.constrained:
        return {}
    imputed = imputed_in(block.source)  # these are data, of which the prior is no part
    size = _FEWEST_DRAWS
    if drawn_at_once(block.free):
        width = sum(draws[variable.name][0].size for variable in block.free)
        size = int(np.clip(_MOST_VALUES // max(width, 1), size, _MOST_DRAWS))
    try:
        priors = draw_forward(block.free, size, np.random.default_rng(0))
    except (ValueError, NotImplementedError):
        return {}
    weights = None if log_weights is None else special.softmax(log_weights)
    scores = special.ndtri((np.arange(size) + 0.5) / size)

    def variance(before: Array, after: Array) -> float:
        before, tail = np.sort(before).astype(float), size // 20
        z = np.interp(after, before, scores)
        # Data that conflict with the prior take the posterior beyond all its draws.
        for end, inner, beyond in (0, tail, np.minimum), (-1, -1 - tail, np.maximum):
            slope = (scores[end] - scores[inner]) / (before[end] - before[inner] or np.inf)
            z += slope * beyond(after - before[end], 0)
        return float(np.average((z - np.average(z, weights=weights)) ** 2, weights=weights))

    parts = {}
    for variable, prior in zip(block.free, priors, strict=True):
        if variable in imputed:
            continue
        columns = (x.reshape(len(x), -1).T[:_MOST_COLUMNS] for x in (prior, draws[variable.name]))
        parts[variable.name] = np.minimum(list(map(variance, *columns)), 0.99)
    return parts


def _beyond_the_data(block: Block, draws: Mapping[str, Array]) -> list[str]:
    """Parameters that no amount of the same data need pin down, such as a hierarchy's upper level.

    They are those that the likelihood does not take; or all, if it takes fewer different numbers
    than there are parameters behind them.
    """
    by_potentials = [v.name for v in parents(block.potentials, block.free)]
    has_potentials, block = bool(block.potentials), block.plain
    nodes = [untransposed(variable).owner for variable in block.observed]
    direct = set(parents([x for node in nodes for x in node.inputs], block.free))
    if not has_potentials and all(isinstance(node.op, RandomVariable) for node in nodes):
        given = [*direct, *block.observed]
        taken = [x for node in nodes for x in node.inputs[2:] if parents([x], direct)]
        point = [*(draws[v.name][0] for v in direct), *map(block.data, block.observed)]
        cores, graphs = detached(given, taken)
        found = interpreter(cores, graphs)(*map(np.asarray, point, (c.dtype for c in cores)))
        numbers = sum(len(np.unique(x)) for x in found)
        if numbers < sum(_freedom(draws[v.name]) for v in direct):
            return [variable.name for variable in block.free]
    return [v.name for v in block.free if v not in direct and v.name not in by_potentials]


def _freedom(draws: Array) -> int:
    """How many of a parameter's numbers can vary on their own, as all but one of a simplex can."""
    columns = draws.reshape(len(draws), -1)[: 2 * _MOST_COLUMNS, :_MOST_COLUMNS].astype(float)
    if columns.shape[1] == 1:
        return 1
    spread = columns.std(axis=0)
    standard = (columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return int(np.linalg.matrix_rank(standard, tol=1e-6))
