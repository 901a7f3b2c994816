"""How many draws and replications a study has: as given, by default, or from a budget of runs."""

from typing import NamedTuple

from ppl_sim.core.options import check_count, check_draws
from ppl_sim.errors import PplSimError
from ppl_sim.simulation.design import DEFAULT_DRAWS

DEFAULT_REPLICATIONS = 5
LEAST_BUDGET = 40  # 20 draws with 2 runs each, which is the least that a metamodel takes
_MOST_DRAWS = 10_000  # beyond them, runs do more as replications
# The metamodel is evaluated on the whole posterior, whose length then limits its accuracy.
_POSTERIOR_PER_RUN, _SHORTEST_POSTERIOR, _LONGEST_POSTERIOR = 20, 4000, 20_000


class Size(NamedTuple):
    draws: int | None  # None for the default, which depends on the posterior's length
    replications: int
    posterior: int = 0  # the draws that a fit should give, if more than it would by default


def study_size(
    draws: int | None,
    replications: int | None,
    budget: int | None,
    deterministic: bool,
    available: int | None = None,
) -> Size:
    """``available`` is the length of a supplied posterior."""
    if budget is None:
        return Size(
            None if draws is None else check_draws(draws),
            replications_of(replications, deterministic),
        )
    if draws is not None or replications is not None:
        given = "draws" if draws is not None else "replications"
        raise PplSimError(
            f"A budget chooses the draws and the replications, so it cannot go with {given}. Give "
            "one or the other."
        )
    return from_budget(check_budget(budget, LEAST_BUDGET), deterministic, available)


def replications_of(replications: int | None, deterministic: bool) -> int:
    if replications is None:
        return 1 if deterministic else DEFAULT_REPLICATIONS
    return check_count("replications", replications)


def check_budget(budget: object, least: int) -> int:
    whole = isinstance(budget, float) and budget.is_integer()
    return check_count("budget", int(budget) if whole else budget, least)  # type: ignore[call-overload]


def from_budget(budget: int, deterministic: bool, available: int | None) -> Size:
    """Draws place a surface, and replications tell its misfit, or a faint effect, from noise.

    A third replication is taken once a hundred draws can have it, and a fourth and a fifth once
    the default number can.
    """
    if deterministic:
        return Size(min(budget, available or budget), 1)
    most = min(available or _MOST_DRAWS, _MOST_DRAWS)
    wanted = min(budget // 100, 3), min(budget // DEFAULT_DRAWS, DEFAULT_REPLICATIONS)
    replications = max(2, *wanted, -(-budget // most))
    length = min(max(_POSTERIOR_PER_RUN * budget, _SHORTEST_POSTERIOR), _LONGEST_POSTERIOR)
    return Size(budget // replications, replications, length)
