"""The likelihood of counts in days x bins, with every day's own luck integrated out.

A day's total is negative binomial, its split among the blocks is Dirichlet-multinomial, and its
split within a block is multinomial. ``streams/arrivals.py`` draws from the same distribution.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from ppl_sim.inputs.graph import Array, Variable, value_of
from ppl_sim.inputs.streams.arrivals import period_counts, shapes


class ArrivalsRV(RandomVariable):
    """Of the expected counts as groups x bins, the two cvs, each day's group and each bin's block.

    The bins' edges and the groups' weekdays follow, which only the stream needs.
    """

    name, dtype = "arrivals", "int64"
    signature = "(g,i),(),(),(d),(i),(j),(g)->(d,i)"
    _print_name = ("Arrivals", "\\operatorname{Arrivals}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Array:
        means, day_cv, hour_cv, days, blocks, _, _, size = arguments
        if size:
            raise NotImplementedError("Arrivals are drawn one data set at a time.")
        return np.array([period_counts(rng, means[day], day_cv, hour_cv, blocks) for day in days])


class ArrivalCounts(Discrete):
    rv_op = ArrivalsRV()

    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Variable:
        return super().dist(list(map(pt.as_tensor, parameters)), **kwargs)


@_logprob.register(ArrivalsRV)
def _of_each_day(
    op: ArrivalsRV, values: Any, rng: Any, size: Any, *parameters: Variable, **_: Any
) -> Variable:
    (counts,), (means, day_cv, hour_cv, days, blocks, *_rest) = values, parameters
    index = value_of(blocks)
    ends = np.flatnonzero(np.diff(index, append=-1))

    def by_block(x: Variable) -> Variable:
        return pt.zeros((x.shape[0], len(ends)))[:, index].inc(x)

    totals, seen = by_block(means), by_block(counts)
    whole, n = totals.sum(axis=1), seen.sum(axis=1)
    a, kappa = shapes(day_cv, hour_cv, len(ends))
    alpha = (kappa * totals / whole[:, None])[days]
    of_total = pt.gammaln(n + a) - pt.gammaln(a) - a * pt.log1p(whole / a)[days]
    of_total += n * pt.log(whole / (whole + a))[days]
    of_blocks = (pt.gammaln(seen + alpha) - pt.gammaln(alpha)).sum(axis=1)
    of_blocks += pt.gammaln(kappa) - pt.gammaln(n + kappa)
    within = (counts * pt.log(means)[days]).sum(axis=1) - (seen * pt.log(totals)[days]).sum(axis=1)
    return of_total + of_blocks + within - pt.gammaln(counts + 1.0).sum(axis=1)
