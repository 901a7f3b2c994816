"""Priors under which a rate or a precision q has a density proportional to q^(a-1) exp(-b q)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.tensor.random import basic
from scipy import special

from ppl_sim.inputs.graph import Array
from ppl_sim.posterior.conjugate.solution import Likelihood, NoMatch, require
from ppl_sim.posterior.conjugate.terms import Term, prior_constants, shape_of


@dataclass(frozen=True)
class GammaKernel:
    term: Term  # q, apart from the term's factor
    a: Array
    b: Array

    @classmethod
    def of(cls, term: Term, flat_powers: tuple[float, ...] = (1,)) -> Self:
        """``flat_powers`` are those for which the variable may have a ``HalfFlat`` prior."""
        variable, power = term.variable, term.power
        kind = type(variable.owner.op)
        require(power != 0, term.exponential == (kind is FlatRV))
        zero = np.zeros(shape_of(variable)).ravel()
        if kind is FlatRV:
            return cls(term, zero, zero)
        if kind is HalfFlatRV and power in flat_powers:
            return cls(term, zero + 1 / power, zero)
        require(kind in (basic.GammaRV, basic.ExponentialRV, basic.InvGammaRV))
        given = prior_constants(variable, variable.owner.inputs[2:])
        require(*(values > 0 for values in given))
        if kind is basic.InvGammaRV and power == -1:
            return cls(term, *given)
        if kind is basic.GammaRV and power == 1:
            return cls(term, given[0], 1 / given[1])  # the graph holds a scale
        if kind is basic.ExponentialRV and power == 1:
            return cls(term, zero + 1, 1 / given[0])
        raise NoMatch

    def updated(self, likelihood: Likelihood, power: Array, decay: Array) -> Self:
        """Multiplied by a likelihood proportional to q^power exp(-decay q)."""
        posterior = replace(self, a=self.a + power, b=self.b + decay)
        if np.isnan(posterior.log_integral):
            raise likelihood.improper(self.term.variable)
        return posterior

    @property
    def log_integral(self) -> float:
        """NaN if it is infinite."""
        if np.any(self.a <= 0) or np.any(self.b <= 0):
            return np.nan
        return float(np.sum(special.gammaln(self.a) - self.a * np.log(self.b)))

    def draw_logs(self, size: int, rng: np.random.Generator) -> Array:
        """log q, in a way that does not underflow when the shape is small."""
        shape = size, len(self.a)
        boosted = np.log(rng.standard_gamma(self.a + 1, shape))
        return np.asarray(boosted - rng.standard_exponential(shape) / self.a - np.log(self.b))

    def variable_at(self, logs: Array) -> Array:
        values = (logs / self.term.power).reshape(len(logs), *shape_of(self.term.variable))
        with np.errstate(over="ignore"):
            return values if self.term.exponential else np.exp(values)
