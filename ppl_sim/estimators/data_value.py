"""How many observations to collect, and of which inputs."""

from collections.abc import Sequence

import numpy as np

from ppl_sim.estimators.learning import Learning
from ppl_sim.estimators.sample import Array

_STEPS = 2000  # in which a budget is spent


def parts_needed(shares: Array, width_ratio: float, slack: float) -> Array:
    """How much of each input's share must go, to bring an interval to so much of its width.

    ``shares`` has rows of estimates, lower and upper limits, and so has the result. ``slack`` is
    the factor by which the present width may be out.
    """

    def part(share: Array, ratio: float) -> Array:
        return np.asarray((1 - ratio**2) / np.maximum(share, 1e-100))

    share, least, most = shares
    best = part(share, width_ratio)
    below, above = (
        np.hypot(part(other, width_ratio) - best, part(share, ratio) - best)
        for other, ratio in ((most, width_ratio * slack), (least, width_ratio / slack))
    )
    if width_ratio >= 1:  # then a share's error cannot make any needed
        above = part(share, width_ratio / slack) - best
    return np.asarray(np.clip([best, best - below, best + above], 0, 1))


def best_split(shares: Array, inputs: Sequence[Learning], costs: Array, budget: float) -> Array:
    """The whole numbers of observations that remove the most variance within a budget.

    Returns diminish, so each part of the budget goes where it then does the most.
    """
    extra, steps = np.zeros(len(shares)), np.maximum(budget / _STEPS // costs, 1)

    def gain(i: int) -> float:
        more = inputs[i].removed(extra[i] + steps[i]) - inputs[i].removed(extra[i])
        return float(shares[i] * more / (steps[i] * costs[i]))

    gains = np.array([gain(i) for i in range(len(shares))])
    while (
        open_ := ((room := (budget * (1 + 1e-12) - costs @ extra) // costs) > 0) & (gains > 0)
    ).any():
        best = int(np.where(open_, gains, -1).argmax())
        extra[best] += min(steps[best], room[best])
        gains[best] = gain(best)
    return extra
