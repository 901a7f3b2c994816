"""Scenarios compared by surfaces that are fitted to their paired differences."""

from collections.abc import Mapping

import numpy as np

from ppl_sim.estimators.comparison import Choice
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.quantiles import Credibility, shortest

_MOST_NUMBERS = 10_000_000


def thinning(*shape: int) -> slice:
    """Of the last axis, so that an array of this shape fits in memory."""
    return slice(None, None, -(-int(np.prod(shape)) // _MOST_NUMBERS))


class SurfaceComparison:
    """``links`` lead from the first scenario to all others. One that never varies is a number."""

    def __init__(self, links: Mapping[tuple[int, int], Performance | float]) -> None:
        fitted = [link for link in links.values() if isinstance(link, Performance)]
        posterior, population = fitted[0].values.shape
        self.links, self.size = links, fitted[0].size
        self.some = some = thinning(len(links) + 1, posterior, population)
        values = {0: np.zeros_like(fitted[0].values[:, some])}
        self.means = np.zeros(len(links) + 1)
        for (a, b), link in links.items():
            self.means[b] = self.means[a] + (link.mean if isinstance(link, Performance) else link)
            values[b] = values[a] + (
                link.inside[:, some] if isinstance(link, Performance) else link
            )
        # Each scenario less the first: scenarios x posterior draws x population.
        self.values = np.array([values[scenario] for scenario in sorted(values)])
        self.weights = np.full(self.values.shape[-1], 1 / self.values.shape[-1])

    def difference(self, scenario: int, baseline: int, ci: Credibility) -> Estimate:
        """The posterior mean of the difference in expected output, and its credible interval."""
        values = self.values[scenario] - self.values[baseline]
        return Estimate(
            float(self.means[scenario] - self.means[baseline]),
            *shortest(np.quantile(values, ci.choices))[1:].tolist(),
        )

    def choice(self, sign: int) -> Choice:
        """``sign`` is 1 where less is better, and -1 where more is."""
        losses = sign * self.values.reshape(len(self.values), -1)
        return Choice.of(losses, sign * self.means, np.full(losses.shape[1], 1 / losses.shape[1]))

    def least_regret(self, sign: int, prob: float) -> float:
        """A lower bound on what the best scenario's regret would be after unlimited runs."""
        losses = sign * self.values
        regrets = losses.mean(axis=2).min(axis=0) - losses.min(axis=0).mean(axis=1)
        return float(np.quantile(regrets, (1 - prob) / 2))
