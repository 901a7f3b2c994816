"""Normal or lognormal data, with a conjugate prior for the mean, the variance or both.

An observation has precision w q. With the variance known, q is 1. With both unknown, the prior
precision of a mean is k q, so that q factors out and one calculation serves all three cases.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pymc.distributions.continuous import FlatRV
from pytensor.tensor.random import basic

from ppl_sim.inputs.graph import Array, Variable, is_constant
from ppl_sim.posterior.conjugate.kernel import GammaKernel
from ppl_sim.posterior.conjugate.solution import Likelihood, Solution, require
from ppl_sim.posterior.conjugate.terms import (
    Term,
    constant,
    prior_constants,
    shape_of,
    spread,
    term_of,
)

_FLAT_ON = (1, -1, -2)  # the precision, the variance or the standard deviation


class _Means(NamedTuple):
    """The posterior of each element of the mean given q, and what integrating it out leaves."""

    variable: Variable
    centre: Array
    precision: Array
    noise: Array  # the element of q that each goes with
    prior_precision: Array
    prior_squares: Array


def lognormal(likelihood: Likelihood) -> Solution:
    require(likelihood.data > 0)
    logs = np.log(likelihood.data)
    solution = normal(replace(likelihood, data=logs))
    return replace(solution, log_evidence=solution.log_evidence - logs.sum())


def normal(likelihood: Likelihood) -> Solution:
    x, (mu, sigma) = likelihood.data, likelihood.parameters
    if is_constant(sigma):
        require(constant(sigma) > 0)
        prior, w = None, spread(constant(sigma) ** -2, x.shape)
    else:
        q = term_of(sigma, likelihood.free).raised(-2)
        require(q.factor == 1)
        prior, w = GammaKernel.of(q, _FLAT_ON), np.ones(x.shape)

    means, evidence, prior_size = None, np.sum(np.log(w / (2 * np.pi))) / 2, 0.0
    if is_constant(mu):
        squares = w * (x - spread(constant(mu), x.shape)) ** 2
    else:
        term = term_of(mu, likelihood.free)
        means = _means(likelihood, term, w, prior)
        squares = w * (x - means.centre[term.index]) ** 2
        proper = np.all(means.prior_precision > 0)
        evidence += np.log(means.prior_precision / means.precision).sum() / 2 if proper else np.nan
        prior_size = means.prior_precision.sum() / w.mean()

    if prior is None:
        require(means is not None)
        posterior = None
        evidence -= (squares.sum() + (means.prior_squares.sum() if means else 0)) / 2
    else:
        count, total = prior.term.totals(x, 1.0, squares)
        if means:
            count -= np.bincount(means.noise, means.prior_precision == 0, len(count))
            total += np.bincount(means.noise, means.prior_squares, len(count))
        posterior = prior.updated(likelihood, count / 2, total / 2)
        evidence += posterior.log_integral - prior.log_integral
        prior_size = prior_size if means else max(2 * prior.a.sum(), 0)

    def draw(size: int, rng: np.random.Generator) -> list[Array]:
        logs = posterior.draw_logs(size, rng) if posterior else np.zeros((size, 1))
        found = [posterior.variable_at(logs)] if posterior else []
        if means:
            values = rng.normal(
                means.centre, np.exp(-logs[:, means.noise] / 2) / means.precision**0.5
            )
            found.append(values.reshape(size, *shape_of(means.variable)))
        return found

    variables = ([prior.term.variable] if prior else []) + ([means.variable] if means else [])
    return Solution(variables, draw, float(evidence), x.size, float(prior_size))


def _means(likelihood: Likelihood, term: Term, w: Array, prior: GammaKernel | None) -> _Means:
    x, variable = likelihood.data, term.variable
    kind, shape = type(variable.owner.op), shape_of(variable)
    require(term.plain, kind in (basic.NormalRV, FlatRV))
    centre, k = np.zeros((2, int(np.prod(shape))))
    noise = np.zeros(len(k), int)
    used, noise_used = (spread(i, x.shape) for i in (term.index, prior.term.index if prior else 0))
    if kind is FlatRV:
        noise[used] = noise_used
    elif prior is None:
        centre, sd = prior_constants(variable, variable.owner.inputs[2:])
        require(sd > 0)
        k = sd**-2
    else:
        (centre,) = prior_constants(variable, variable.owner.inputs[2:3])
        own, q = term_of(variable.owner.inputs[3], likelihood.free).raised(-2), prior.term
        require(own.variable is q.variable, own.power == q.power, own.exponential == q.exponential)
        k, noise = spread(own.factor, shape).ravel(), spread(own.index, shape).ravel()
    require(noise[used] == noise_used)

    # Measured from one of its own observations, a mean of equal values is exactly that value.
    origin = centre.copy()
    origin[used] = x
    weight, total = term.totals(x, w, w * (x - origin[used]))
    if np.any(k + weight == 0):
        raise likelihood.improper(variable)
    mean = origin + (k * (centre - origin) + total) / (k + weight)
    return _Means(variable, mean, k + weight, noise, k, k * (mean - centre) ** 2)
