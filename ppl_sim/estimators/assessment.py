"""Every row of the summary for one output."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ppl_sim.core.design import Kind
from ppl_sim.estimators import components as kinds
from ppl_sim.estimators.assumptions import NormalFit, normal_model_fit
from ppl_sim.estimators.baselines import delta_components, plug_in_components
from ppl_sim.estimators.component_draws import (
    DrawnComponents,
    confidence_components,
    posterior_components,
)
from ppl_sim.estimators.components import Components, Splits
from ppl_sim.estimators.crossed import crossed_components, uncrossed
from ppl_sim.estimators.hierarchical import hierarchical_posterior
from ppl_sim.estimators.intervals import UNKNOWN, Estimate
from ppl_sim.estimators.mcse import NO_ERRORS, Errors, ShrinkageErrors
from ppl_sim.estimators.metamodel.choice import MetamodelChoice
from ppl_sim.estimators.metamodel.components import surface_components
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.quantiles import Credibility, Distribution, effective_sample_size
from ppl_sim.estimators.rare_events import Event, RareEvent
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.shrinkage import performance_interval, predicted_and_corrected

QUANTITIES = (
    "mean",
    "performance",
    "prediction",
    "parametric_variance",
    "stochastic_variance",
    "total_variance",
    "parametric_share",
    "model_variance",  # only where there are candidates
)
INTERVALS = ("auto", "robust", "hierarchical", "clt", "batch_means")
PERFORMANCE = ("corrected", "percentile")
# As the summary names those methods.
METAMODEL, RARE_EVENT, CROSSED = "metamodel", "rare event", "crossed"


@dataclass(frozen=True)
class Options:
    ci_prob: float
    intervals: str
    performance: str
    batches: int
    metamodel: bool | None
    ci_kind: str = "eti"

    @property
    def ci(self) -> Credibility:
        return Credibility(self.ci_prob, self.ci_kind)

    @property
    def wants_metamodel(self) -> bool:
        """Whether any row is left for one to give."""
        left = self.intervals == "auto" or self.performance == "corrected"
        return left and self.metamodel is not False


class Row(NamedTuple):
    estimate: Estimate
    error: float  # roughly how far another seed would move the figures; sets the digits shown
    method: str


UNAVAILABLE = Row(UNKNOWN, np.nan, "unavailable")


@dataclass(frozen=True)
class Assessment:
    rows: dict[str, Row]
    components: Components  # with equal-tailed intervals, whichever are reported
    draws: dict[str, Array]  # behind those
    # These three need replications.
    posterior: dict[str, Array] | None
    normal_fit: NormalFit | None
    expected: Array | None
    uses_normal_model: bool
    errors: Errors  # of performance


def assess(
    sample: Sample,
    regression: Regression,
    metamodel: MetamodelChoice,
    event: Event | None,
    rng: np.random.Generator,
    options: Options,
) -> Assessment:
    ci, intervals, surface = options.ci, options.intervals, metamodel.performance
    even, posterior = _hierarchical(sample, rng)
    normal_fit = None
    if posterior:
        normal_fit = normal_model_fit(even if intervals == "hierarchical" else sample)
    rare = RareEvent(sample, event) if event and event.step else None

    fits = intervals == "auto" and not (surface or rare) and normal_fit and normal_fit.holds
    if posterior and (fits or intervals == "hierarchical"):
        drawn = posterior_components(even, posterior, ci.prob, admit_zero=bool(fits))
        intervals = "hierarchical"
    else:
        intervals, splits = _method(sample, surface, rare, options)
        drawn = confidence_components(splits, sample.run_range, ci.prob, rng.spawn(1)[0])
    components, rows = drawn.components, _rows(drawn, ci, intervals)

    def quantile_row(estimate: Estimate, method: str) -> Row:
        # The 90% error of a normal sample's 5% point is about the interval's width over sqrt(n).
        error = 2 * estimate.half_width / np.sqrt(effective_sample_size(sample))
        return Row(
            estimate, min(max(error, components.mean.half_width), estimate.half_width), method
        )

    rows["prediction"] = quantile_row(Distribution.of_runs(sample).interval(ci), "empirical")
    expected, errors, estimate, method = None, NO_ERRORS, UNKNOWN, "corrected"
    if surface:
        expected, method = surface.at_simulated_draws(), METAMODEL
        estimate, errors = surface.interval(ci)
    elif sample.replicated:
        predicted, expected = predicted_and_corrected(sample, regression, rng)
        if rare and event and not event.deterministic:
            (estimate, errors), method = rare.performance(ci), RARE_EVENT
        else:
            estimate = performance_interval(sample, expected, ci)
            errors = ShrinkageErrors.of(sample, predicted, expected, ci).of_interval(estimate)
    if options.performance == "percentile":
        noisy = Distribution.of(sample.level(sample.means), sample.weights).interval(ci)
        rows["performance"] = quantile_row(noisy, "percentile")
        errors = errors.with_bias(np.subtract(noisy, estimate))
    elif expected is not None:
        error = special.ndtri((1 + ci.prob) / 2) * errors.total[1:].mean()
        rows["performance"] = Row(estimate, min(error, estimate.half_width), method)
    normal = intervals == "hierarchical"
    return Assessment(
        rows, components, drawn.draws, posterior, normal_fit, expected, normal, errors
    )


def _method(
    sample: Sample, surface: Performance | None, rare: RareEvent | None, options: Options
) -> tuple[str, Splits]:
    """For the mean and the components, where that is not the hierarchical normal model."""
    if options.intervals == "clt":
        return "clt", kinds.clt_components(sample)
    if options.intervals == "batch_means":
        return "batch_means", kinds.batch_components(sample, options.batches)
    if options.intervals == "auto" and surface:
        return METAMODEL, surface_components(sample, surface.surface)
    if sample.seed_effects is None:
        name, splits = "robust", kinds.robust_components(sample)
    else:
        name, splits = CROSSED, crossed_components(sample)
    if options.intervals == "auto" and rare:
        return RARE_EVENT, rare.components(splits)
    return name, splits


def as_frequentist(
    found: Assessment,
    sample: Sample,
    kind: Kind,
    steps: Array | None,
    axes: int,
    ci: Credibility,
    rng: np.random.Generator,
) -> Assessment:
    """The rows for draws that came from a baseline, not from a posterior."""
    if kind is Kind.BOOTSTRAP:
        rows = {
            name: row._replace(method=f"bootstrap, {row.method}")
            for name, row in found.rows.items()
        }
    else:
        method = "mle plug-in" if steps is None else "delta method"
        splits: Splits = (
            plug_in_components(sample.runs)
            if steps is None
            else lambda prob: delta_components(sample, steps, axes, prob)[0]
        )
        components, draws = drawn = confidence_components(splits, sample.run_range, ci.prob, rng)
        rows = _rows(drawn, ci, method)
        if steps is None:
            rows["performance"] = rows["mean"]
            rows["prediction"] = found.rows["prediction"]._replace(method=method)
        else:
            performance = delta_components(sample, steps, axes, ci.prob)[1]
            rows["performance"] = Row(performance, components.mean.half_width, method)
        found = replace(found, components=components, draws=draws, normal_fit=None, expected=None)
        found = replace(found, errors=_from_components(components, ci.prob))
    labelled = {
        name: UNAVAILABLE
        if np.isnan(row.estimate.value)
        else row._replace(method=f"frequentist ({row.method})")
        for name, row in rows.items()
    }
    return replace(found, rows=labelled)


def _from_components(components: Components, prob: float) -> Errors:
    """The errors of an interval that is made of the mean and the parametric variance."""
    z, (_, least, most) = special.ndtri((1 + prob) / 2), components.parametric_variance
    spread = (np.sqrt(most) - np.sqrt(least)) / 2 * np.array([0, 1, 1])
    return Errors(np.hypot(components.mean.half_width / z, spread), np.zeros(3))


def _rows(drawn: DrawnComponents, ci: Credibility, method: str) -> dict[str, Row]:
    known = {
        name: Row(estimate, estimate.half_width, method)
        for name, estimate in drawn.reported(ci)._asdict().items()
        if estimate is not UNKNOWN
    }
    return dict.fromkeys(QUANTITIES, UNAVAILABLE) | known


def _hierarchical(
    sample: Sample, rng: np.random.Generator
) -> tuple[Sample, dict[str, Array] | None]:
    """The model takes no weights, so it is fitted to the draws that rejection sampling keeps.

    Those are an ordinary sample from the posterior. A resample would repeat draws, and overstate
    how much they tell.
    """
    if sample.seed_effects is not None:
        sample = uncrossed(sample)
    if sample.weighted:
        kept = np.flatnonzero(rng.random(sample.draws) * sample.weights.max() < sample.weights)
        sample = replace(sample.take(kept), weights=np.full(len(kept), 1 / len(kept)))
    fitted = sample.replicated and sample.draws > 2
    return sample, hierarchical_posterior(sample, rng) if fitted else None
