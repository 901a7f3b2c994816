"""A beta, uniform or Dirichlet prior on the probabilities of outcomes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pymc.distributions.truncated import TruncatedRV
from pytensor.tensor.random import basic
from scipy import special

from ppl_sim.inputs.graph import Array, Variable
from ppl_sim.posterior.conjugate.solution import Likelihood, Solution, require
from ppl_sim.posterior.conjugate.terms import constant, prior_constants, shape_of, spread, term_of


@dataclass(frozen=True)
class _CutBeta:
    """Beta(a, b) restricted to (low, high), as in Muñoz (2003)."""

    a: Array
    b: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, variable: Variable) -> Self:
        op, parameters = variable.owner.op, variable.owner.inputs[2:]
        cut = isinstance(op, TruncatedRV) and type(op.base_rv_op) is basic.BetaRV
        require(cut or type(op) in (basic.BetaRV, basic.UniformRV))
        given = prior_constants(variable, parameters)
        one = np.ones(len(given[0]))
        if type(op) is basic.UniformRV:
            given = [one, one, *given]
        prior = cls(*given) if len(given) == 4 else cls(given[0], given[1], 0 * one, one)
        require(prior.a > 0, prior.b > 0, prior.low >= 0, prior.low < prior.high, prior.high <= 1)
        return prior

    def _ends(self) -> tuple[Array, Array, Array]:
        """Whether the upper tail is the more precise, and that tail's mass at each bound."""
        upper = special.betainc(self.a, self.b, self.low) > 0.5
        low, high = (
            np.where(upper, special.betaincc(self.a, self.b, x), special.betainc(self.a, self.b, x))
            for x in (self.low, self.high)
        )
        return upper, low, high

    def log_integral(self) -> float:
        _, low, high = self._ends()
        require(np.abs(high - low) > 1e-280)  # else the data lie too far outside the bounds
        return float(np.sum(special.betaln(self.a, self.b) + np.log(np.abs(high - low))))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if np.all(self.low == 0) and np.all(self.high == 1):
            return rng.beta(self.a, self.b, (size, len(self.a)))
        upper, low, high = self._ends()
        mass = low + (high - low) * rng.random((size, len(self.a)))
        values = np.empty(mass.shape)
        for side, inverse in (upper, special.betainccinv), (~upper, special.betaincinv):
            values[:, side] = inverse(self.a[side], self.b[side], mass[:, side])
        return np.asarray(np.clip(values, self.low, self.high))


def bernoulli(likelihood: Likelihood) -> Solution:
    return _successes(likelihood, 1.0, likelihood.parameters[0])


def binomial(likelihood: Likelihood) -> Solution:
    trials, chance = likelihood.parameters
    return _successes(likelihood, constant(trials), chance)


def _successes(likelihood: Likelihood, trials: Any, chance: Variable) -> Solution:
    x, term = likelihood.data, term_of(chance, likelihood.free)
    trials = spread(trials, x.shape)
    require(term.plain, x >= 0, x <= trials)
    prior, shape = _CutBeta.of(term.variable), shape_of(term.variable)
    successes, failures = term.totals(x, x, trials - x)
    posterior = replace(prior, a=prior.a + successes, b=prior.b + failures)
    orders = _log_orders(np.stack([x, trials - x], axis=-1))
    return Solution(
        [term.variable],
        lambda size, rng: [posterior.draw(size, rng).reshape(size, *shape)],
        orders + posterior.log_integral() - prior.log_integral(),
        trials.sum(),
        np.sum(prior.a + prior.b),
    )


def categorical(likelihood: Likelihood) -> Solution:
    x = likelihood.data
    variable, prior, rows = _dirichlet(likelihood, likelihood.parameters[0], x.shape)
    require(x >= 0, x < prior.shape[1])
    counts = np.zeros(prior.shape)
    np.add.at(counts, (rows, x.astype(int)), 1)
    return _shares(variable, prior, counts, 0.0)


def multinomial(likelihood: Likelihood) -> Solution:
    x, (trials, chances) = likelihood.data, likelihood.parameters
    variable, prior, rows = _dirichlet(likelihood, chances, x.shape[:-1])
    require(x >= 0, x.shape[-1] == prior.shape[1])
    require(x.sum(axis=-1) == spread(constant(trials), x.shape[:-1]))
    counts = np.zeros(prior.shape)
    np.add.at(counts, rows.ravel(), x.reshape(-1, prior.shape[1]))
    return _shares(variable, prior, counts, _log_orders(x))


def _dirichlet(
    likelihood: Likelihood, chances: Variable, shape: tuple[int, ...]
) -> tuple[Variable, Array, Array]:
    """The variable, its prior as rows of concentrations, and the row that each observation uses."""
    term = term_of(chances, likelihood.free)
    variable = term.variable
    require(term.plain, type(variable.owner.op) is basic.DirichletRV)
    width = shape_of(variable)[-1]
    require(term.index.shape[-1:] == (width,))
    rows = term.index[..., 0] // width
    require(term.index == rows[..., None] * width + np.arange(width))  # whole rows, in order
    (prior,) = prior_constants(variable, variable.owner.inputs[2:])
    require(prior > 0)
    return variable, prior.reshape(-1, width), spread(rows, shape)


def _shares(variable: Variable, prior: Array, counts: Array, orders: float) -> Solution:
    def draw(size: int, rng: np.random.Generator) -> list[Array]:
        rows = [rng.dirichlet(row, size) for row in prior + counts]
        return [np.stack(rows, axis=1).reshape(size, *shape_of(variable))]

    evidence = orders + _log_beta(prior + counts) - _log_beta(prior)
    return Solution([variable], draw, evidence, counts.sum(), prior.sum())


def _log_beta(rows: Array) -> float:
    return float(special.gammaln(rows).sum() - special.gammaln(rows.sum(axis=-1)).sum())


def _log_orders(counts: Array) -> float:
    """The multinomial coefficients of the rows."""
    return float(special.gammaln(counts.sum(axis=-1) + 1).sum() - special.gammaln(counts + 1).sum())
