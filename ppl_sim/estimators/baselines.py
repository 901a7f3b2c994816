"""The rows of the summary for the plug-in and delta methods, whose draws are not a distribution."""

import numpy as np
from scipy import special

from ppl_sim.estimators.components import Components, Splits, robust_components, share_of
from ppl_sim.estimators.intervals import UNKNOWN, Estimate, t_quantile
from ppl_sim.estimators.sample import Array, Sample

_ZERO = Estimate(0.0, 0.0, 0.0)


def pooled(runs: Array) -> Sample:
    """Runs that were all made at the same parameters, each as a draw of its own."""
    return Sample.of(runs.reshape(-1, 1), independent=True)


def plug_in_components(runs: Array) -> Splits:
    """The usual practice: the estimates are taken for the truth, so all variance is stochastic."""
    sample = pooled(runs)
    splits = robust_components(sample)

    def at(prob: float) -> Components:
        (mean, _, _), variance = splits(prob).mean, splits(prob).total_variance
        half = t_quantile(sample.size - 1, prob) * np.sqrt(variance.value / sample.size)
        estimate = Estimate(mean, mean - half, mean + half)
        return Components(estimate, _ZERO, variance, variance, _ZERO)

    return at


def plug_in_half_width(stochastic_variance: float, runs: int, prob: float) -> float:
    """Of the interval that so many runs at the estimated parameters would give for their mean."""
    return float(special.ndtri((1 + prob) / 2) * np.sqrt(stochastic_variance / runs))


def delta_components(
    sample: Sample, steps: Array, axes: int, prob: float
) -> tuple[Components, Estimate]:
    """Cheng and Holland's (1997) g'Vg, and the confidence interval for the true performance.

    Each axis is scaled so that V is the identity, and g is found by central differences. The
    noise in a difference would inflate its square, and is subtracted.
    """
    runs = [sample.runs[steps == step] for step in range(-axes, axes + 1)]
    runs = [(x[~np.isnan(x)] - sample.center) / sample.scale for x in runs]
    if min(map(len, runs)) < 2:
        return Components(UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN), UNKNOWN
    centre = plug_in_components(sample.runs[steps == 0])(prob)
    means, errors = np.transpose([(x.mean(), x.var(ddof=1) / len(x)) for x in runs])
    slopes = (means[::-1] - means)[:axes] / 2
    noise = (errors[::-1] + errors)[:axes] / 4

    # The length of g is close to normal, so the interval is built on that scale.
    value = max(float(np.sum(slopes**2 - noise)), 0)
    error = np.sqrt(np.average(noise, weights=slopes**2 + noise)) if noise.any() else 0.0
    t = t_quantile(sum(map(len, runs)) - len(runs), prob)
    margin = t * np.sqrt(error**2 + np.sum(noise**2) / (2 * value + np.sum(noise) + 1e-300))
    ends = max(np.sqrt(value) - margin, 0) ** 2, (np.sqrt(value) + margin) ** 2
    parametric, stochastic = (
        Estimate(value, *ends).affine(sample.spread(1.0)),
        centre.total_variance,
    )

    whole, down, up = np.transpose([parametric, stochastic])
    total = Estimate(
        whole.sum(), whole.sum() - np.hypot(*(whole - down)), whole.sum() + np.hypot(*(up - whole))
    )
    mean = centre.mean.value
    half = np.hypot(t * np.sqrt(parametric.value), centre.mean.half_width)
    components = Components(
        centre.mean, parametric, stochastic, total, share_of(parametric, stochastic, 0.0)
    )
    return components, Estimate(mean, mean - half, mean + half)
