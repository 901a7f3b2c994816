"""What a conjugate rule is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.graph import Array, Variable


class NoMatch(Exception):
    """The block is not quite of the form that a rule knows."""


def require(*conditions: Any) -> None:
    if not all(np.all(condition) for condition in conditions):
        raise NoMatch


@dataclass(frozen=True)
class Likelihood:
    name: str
    data: Array
    parameters: Sequence[Variable]  # of the distribution, in PyTensor's order
    free: Sequence[Variable]

    def improper(self, variable: Variable) -> PplSimError:
        return PplSimError(
            f"The posterior of {variable.name} is improper: its prior is flat, and {self.name} "
            "has too few or too alike values to make up for that, for some element at least. "
            "Give it a proper prior, or add data."
        )


@dataclass(frozen=True)
class Solution:
    variables: Sequence[Variable]
    draw: Callable[[int, np.random.Generator], Sequence[Array]]  # an array for each variable
    log_evidence: float  # NaN if the prior is improper
    observations: float  # trials, for data that are tallies
    prior_observations: float  # the prior's effective sample size, in those
