"""The normal random-effects model, with its grand mean and all its effects integrated out.

    y = mean + an effect of each factor + residual,    each normal with a variance of its own

What is left is a likelihood in the few variances alone, which has no funnel. The longest chain of
nested factors is integrated level by level. The levels of any other factors go along as columns
beside y, and are integrated at the end. The same steps run on NumPy arrays and on PyTensor's.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ppl_sim.estimators.grouping import Factor, side_by_side
from ppl_sim.estimators.sample import Array


class Algebra(NamedTuple):
    log: Callable[[Any], Any]
    totals: Callable[[Factor, Any], Any]  # of an array's rows, in each level
    cholesky: Callable[[Any], Any]


_NUMPY = Algebra(np.log, lambda factor, x: factor.indicators.T @ x, np.linalg.cholesky)


class Moments(NamedTuple):
    """Of the columns. They are all that the likelihood takes from the data."""

    means: Any  # in each level of the finest factor
    within: Any  # sums of products about those


class _Integrated(NamedTuple):
    stages: list[tuple[Any, Any]]  # each link's means and their variances, and last the whole's
    log_determinant: Any
    sds: Any  # of the columns' effects, and then 1
    products: Any  # of the columns, in units of those, with the identity added but for y


class Marginal:
    """``variances`` have an entry for each factor, and then one for the residual."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors, self._size = factors, len(factors[0].codes)
        self._chain: list[int] = []
        for index in sorted(range(len(factors)), key=lambda i: -factors[i].levels):
            if not self._chain or factors[self._chain[-1]].within(factors[index]):
                self._chain.append(index)
        links = [*(factors[i] for i in self._chain), Factor.constant(self._size)]
        self.finest = links[0]
        self._parents = [Factor(b.codes[a.first]) for a, b in pairwise(links)]
        self._others = [i for i in range(len(factors)) if i not in self._chain]
        self._owners = np.repeat(self._others, [factors[i].levels for i in self._others]).astype(
            int
        )

    @property
    def columns(self) -> int:
        return len(self._owners)

    def moments(self, y: Array) -> Moments:
        finest, dense = self.finest, side_by_side([self.factors[i] for i in self._others], len(y))
        totals, means = (finest.indicators.T @ dense).toarray(), finest.means(y)
        shares, rest = totals / finest.counts[:, None], y - means[finest.codes]
        within = np.zeros((self.columns + 1, self.columns + 1))
        within[:-1, :-1] = (dense.T @ dense).toarray() - totals.T @ shares
        within[-1] = within[:, -1] = np.append(dense.T @ rest, rest @ rest)
        return Moments(np.column_stack([shares, means]), within)

    def _integrated(self, moments: Moments, variances: Any, algebra: Algebra) -> _Integrated:
        means, noise = moments.means, variances[-1] / self.finest.counts
        products, stages = moments.within / variances[-1], []
        logs = (self._size - self.finest.levels) * algebra.log(variances[-1])
        for index, parent in zip(self._chain, self._parents, strict=True):
            stages.append((means, noise))
            weights = (1 / (noise + variances[index]))[:, None]
            mass = algebra.totals(parent, weights)
            pooled = algebra.totals(parent, weights * means) / mass
            deviations = means - pooled[parent.codes]
            products = products + deviations.T @ (weights * deviations)
            logs = logs + algebra.log(mass).sum() - algebra.log(weights).sum()
            means, noise = pooled, 1 / mass[:, 0]
        own = np.append(np.ones(self.columns), 0)
        sds = own * variances[np.append(self._owners, -1)] ** 0.5 + (1 - own)
        products = sds[:, None] * products * sds + np.diag(own)
        return _Integrated([*stages, (means, noise)], logs, sds, products)

    def log_likelihood(self, moments: Moments, variances: Any, algebra: Algebra = _NUMPY) -> Any:
        """The restricted one, as for a flat prior on the grand mean, up to a constant."""
        _, logs, _, products = self._integrated(moments, variances, algebra)
        if not self.columns:
            return -(logs + products[0, 0]) / 2
        diagonal = algebra.cholesky(products).diagonal()
        return -(logs + diagonal[-1] ** 2) / 2 - algebra.log(diagonal[:-1]).sum()

    def effects(
        self,
        moments: Moments,
        variances: Array,
        rng: np.random.Generator,
        mean: float | None = None,
    ) -> tuple[float, list[Array]]:
        """A draw of the grand mean and of each factor's effects, given the variances.

        With one factor, they can be given the ``mean`` too.
        """
        variances = np.maximum(variances, 1e-30 * variances.max())
        (*stages, whole), _, sds, products = self._integrated(moments, variances, _NUMPY)
        crossed = np.zeros(0)
        if self.columns:
            root = np.linalg.cholesky(products[:-1, :-1])
            pull = linalg.solve_triangular(root, products[:-1, -1], lower=True, check_finite=False)
            shocks = pull + rng.standard_normal(self.columns)
            crossed = sds[:-1] * linalg.solve_triangular(root.T, shocks, check_finite=False)
        found = {index: crossed[self._owners == index] for index in self._others}
        rest = np.append(-crossed, 1)  # takes the columns to y less those effects
        if mean is None:
            mean = float(rng.normal(whole[0][0] @ rest, np.sqrt(whole[1][0])))
        levels = np.array([mean])
        for index, parent, (means, noise) in reversed(
            list(zip(self._chain, self._parents, stages, strict=True))
        ):
            kept, above = variances[index] / (variances[index] + noise), levels[parent.codes]
            found[index] = rng.normal(kept * (means @ rest - above), np.sqrt(kept * noise))
            levels = above + found[index]
        return mean, [found[index] for index in range(len(self.factors))]
