"""One-way random-effects analysis of variance."""

from dataclasses import dataclass

import numpy as np

from ppl_sim.estimators.sample import Sample


@dataclass(frozen=True)
class Anova:
    """Method-of-moments estimates for the one-way random-effects model.

    Attributes
    ----------
    grand_mean : float
        Mean of all runs.
    parametric_variance : float
        Variance between draws. It is unbiased, and so can be negative: see ``note``.
    stochastic_variance : float
        Variance within a draw.
    ms_between, ms_within : float
        The mean squares.
    """

    grand_mean: float
    parametric_variance: float
    stochastic_variance: float
    ms_between: float
    ms_within: float

    @property
    def note(self) -> str:
        """What a negative parametric variance means; empty if it is not negative."""
        if self.parametric_variance >= 0:
            return ""
        return (
            f"The parametric variance is estimated as negative ({self.parametric_variance:.4g}): "
            "the draws' means differ less than noise alone would make them on average. The true "
            "value is zero, or too small for these runs to detect. ps.random_effects gives an "
            "upper bound; more replications tighten it."
        )

    def __str__(self) -> str:
        return f"{self!r}\n{self.note}".rstrip()


def analysis_of_variance(sample: Sample) -> Anova:
    """Equations (15) to (17) of Zouaoui and Wilson (2001), extended to unequal counts."""
    counts, runs, draws = sample.counts, sample.size, sample.draws
    grand_mean = np.average(sample.means, weights=counts)
    between = counts @ (sample.means - grand_mean) ** 2 / (draws - 1)
    within = sample.squares.sum() / (runs - draws)
    per_draw = (runs - counts @ counts / runs) / (draws - 1)
    return Anova(
        grand_mean=float(sample.level(grand_mean)),
        parametric_variance=float(sample.spread((between - within) / per_draw)),
        stochastic_variance=float(sample.spread(within)),
        ms_between=float(sample.spread(between)),
        ms_within=float(sample.spread(within)),
    )
