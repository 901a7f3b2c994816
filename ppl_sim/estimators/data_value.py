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

    Each part of the budget goes where it then does the most. The first observations may do little
    for a curved effect or a posterior far from normal, so longer strides are tried there.
    """
    extra, steps = np.zeros(len(shares)), np.maximum(budget / _STEPS // costs, 1)

    def stride(i: int, room: float) -> tuple[float, float]:
        """The best gain for its cost, and the observations that give it."""
        one, sizes = inputs[i], [min(steps[i], room)]
        if len(one.degrees) > 1 or one.excess is not None:
            sizes = np.unique(np.geomspace(sizes[0], room, 12).round()).tolist()
        now = one.removed(extra[i])
        return max((shares[i] * (one.removed(extra[i] + k) - now) / k / costs[i], k) for k in sizes)

    found = dict[int, tuple[float, float]]()
    while True:
        room = (budget * (1 + 1e-12) - costs @ extra) // costs
        found = {
            i: found[i] if i in found and found[i][1] <= room[i] else stride(i, room[i])
            for i in np.flatnonzero(room > 0).tolist()
        }
        best = max(found, key=lambda i: found[i][0], default=None)
        if best is None or not found[best][0] > 0:
            return extra
        extra[best] += found.pop(best)[1]
