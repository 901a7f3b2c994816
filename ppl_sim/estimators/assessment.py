"""Every row of the summary for one output."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppl_sim.estimators.assumptions import Fit, normal_model_fit
from ppl_sim.estimators.components import (
    Components,
    admitting_zero,
    clt_components,
    hierarchical_components,
    robust_components,
)
from ppl_sim.estimators.forecast import Distribution, worth_of_draws
from ppl_sim.estimators.hierarchical import hierarchical_posterior
from ppl_sim.estimators.intervals import UNKNOWN, Estimate
from ppl_sim.estimators.performance import expected_outputs, performance_interval
from ppl_sim.estimators.regression import Regression
from ppl_sim.estimators.sample import Array, Sample

QUANTITIES = (
    "mean",
    "performance",
    "prediction",
    "parametric_variance",
    "stochastic_variance",
    "total_variance",
    "parametric_share",
)
INTERVALS = ("auto", "robust", "hierarchical", "clt")
PERFORMANCE = ("corrected", "percentile")


class Row(NamedTuple):
    estimate: Estimate
    error: float  # roughly how far another seed would move the figures; sets the digits shown
    method: str


UNAVAILABLE = Row(UNKNOWN, np.nan, "unavailable")


@dataclass(frozen=True)
class Assessment:
    rows: dict[str, Row]
    components: Components
    # These three need replications.
    posterior: dict[str, Array] | None
    normal_fit: Fit | None
    expected: Array | None


def assess(
    sample: Sample,
    regression: Regression,
    rng: np.random.Generator,
    *,
    ci_prob: float,
    intervals: str,
    performance: str,
) -> Assessment:
    posterior = normal_fit = expected = None
    if sample.replicated:
        posterior, normal_fit = hierarchical_posterior(sample, rng), normal_model_fit(sample)
        expected = expected_outputs(sample, regression, rng)

    automatic = intervals == "auto"
    if automatic:
        intervals = "hierarchical" if normal_fit and normal_fit.holds else "robust"
    if intervals == "hierarchical" and posterior:
        components = hierarchical_components(sample, posterior, ci_prob)
        if automatic:
            components = admitting_zero(components, sample, ci_prob)
    elif intervals == "clt":
        components = clt_components(sample, ci_prob)
    else:
        intervals, components = "robust", robust_components(sample, ci_prob)
    rows = {
        name: UNAVAILABLE if estimate is UNKNOWN else Row(estimate, estimate.half_width, intervals)
        for name, estimate in components._asdict().items()
    }

    draws = worth_of_draws(sample)

    def quantile_row(estimate: Estimate, method: str) -> Row:
        # The 90% error of a normal sample's 5% point is about the interval's width over sqrt(n).
        error = max(2 * estimate.half_width / np.sqrt(draws), components.mean.half_width)
        return Row(estimate, min(error, estimate.half_width), method)

    rows["prediction"] = quantile_row(Distribution.of_runs(sample).central(ci_prob), "empirical")
    rows["performance"] = UNAVAILABLE
    if performance == "percentile":
        means = Distribution.of(sample.level(sample.means), sample.weights)
        rows["performance"] = quantile_row(means.central(ci_prob), performance)
    elif expected is not None:
        corrected = performance_interval(sample, expected, ci_prob)
        rows["performance"] = quantile_row(corrected, performance)
    return Assessment(rows, components, posterior, normal_fit, expected)
