"""How well a method did over many experiments (Zouaoui and Wilson 2001, Figure 3)."""

from typing import NamedTuple

import numpy as np

from ppl_sim.estimators.sample import Array


class Accuracy(NamedTuple):
    experiments: int
    risk: float = np.nan
    risk_se: float = np.nan
    coverage: float = np.nan
    coverage_se: float = np.nan
    length: float = np.nan
    length_sd: float = np.nan


def accuracy(estimate: Array, lower: Array, upper: Array, truth: Array, noise: Array) -> Accuracy:
    """``noise`` is the variance of each truth's own error, which would add to the risk."""
    answered = np.isfinite(estimate + lower + upper + truth)
    if (count := int(answered.sum())) < 2:
        return Accuracy(count)
    loss = ((estimate - truth) ** 2 - noise)[answered]
    covered = np.mean(((lower <= truth) & (truth <= upper))[answered])
    length = (upper - lower)[answered]
    return Accuracy(
        count,
        max(loss.mean(), 0.0),
        loss.std(ddof=1) / np.sqrt(count),
        covered,
        np.sqrt(covered * (1 - covered) / count),
        length.mean(),
        length.std(ddof=1),
    )
