"""What more observations would do. k on top of n remove k / (n + k) of an input's contribution."""

import numpy as np
from scipy import optimize

from ppl_sim.estimators.sample import Array


def reduction(shares: Array | float, sizes: Array | float, extra: Array) -> Array:
    """As fractions of the variance. ``sizes`` are the observations plus the prior's own ESS."""
    return np.asarray(shares * extra / (sizes + extra))


def observations_needed(
    shares: Array, sizes: Array, width_ratio: float, slack: float
) -> list[Array]:
    """Of each input alone, to bring an interval to so much of its width; infinite if none do.

    ``shares`` has rows of estimates, lower and upper limits, and so has the result. ``slack`` is
    the factor by which the present width may be out.
    """

    def part(share: Array, ratio: float) -> Array:
        """Of an input's contribution, that must go."""
        return np.asarray((1 - ratio**2) / np.maximum(share, 1e-100))

    share, least, most = shares
    best = part(share, width_ratio)
    below, above = (
        np.hypot(part(other, width_ratio) - best, part(share, ratio) - best)
        for other, ratio in ((most, width_ratio * slack), (least, width_ratio / slack))
    )
    if width_ratio >= 1:  # then a share's error cannot make any needed
        above = part(share, width_ratio / slack) - best
    parts = np.clip([best, best - below, best + above], 0, 1)
    with np.errstate(divide="ignore"):
        return list(np.ceil(sizes * parts / (1 - parts)))


def best_split(shares: Array, sizes: Array, costs: Array, budget: float) -> Array:
    """The whole numbers of observations that remove the most variance within a budget."""
    extra = np.zeros(len(shares))
    if not shares.any():
        return extra

    # At the optimum the last unit of money does as much for every input that gets any.
    def amounts(level: float) -> Array:
        return np.asarray(np.maximum(level * np.sqrt(shares * sizes / costs) - sizes, 0))

    most = 2 * (budget + costs @ sizes) / np.sqrt(shares * sizes * costs).max()
    extra = np.floor(amounts(optimize.brentq(lambda x: costs @ amounts(x) - budget, 0, most)))
    while (open_ := (costs <= budget * (1 + 1e-12) - costs @ extra) & (shares > 0)).any():
        gain = (reduction(shares, sizes, extra + 1) - reduction(shares, sizes, extra)) / costs
        best = np.where(open_, gain, -1).argmax()
        extra[best] += max(1, (budget - costs @ extra) // (4 * costs[best]))
    return extra
