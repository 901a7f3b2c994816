"""The expected output at each draw, with the simulation noise taken out.

The means of the draws scatter more than the true expected outputs do, by their noise. Each is
split into a prediction from the parameters and a residual, and the residuals are shrunk until they
keep only the variance that noise does not explain. The values then have the right distribution
over the draws, which is what a credible interval needs.
"""

import numpy as np

from ppl_sim.estimators.components import average, least_parametric_error, variance_of
from ppl_sim.estimators.forecast import Distribution, wilson, worth_of_draws
from ppl_sim.estimators.intervals import Estimate, standard_error, t_quantile
from ppl_sim.estimators.regression import Regression
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.uneven_noise import level_error, on_even_scale, restored

_HALF_SAMPLES = 24


def expected_outputs(sample: Sample, regression: Regression, rng: np.random.Generator) -> Array:
    """One noise-corrected value per draw, in the output's units."""
    return predicted_and_corrected(sample, regression, rng)[1]


def predicted_and_corrected(
    sample: Sample, regression: Regression, rng: np.random.Generator
) -> tuple[Array, Array]:
    """What the parameters predict at each draw, and that with the draw's shrunken residual."""
    if not sample.squares.any():
        exact = np.nanmax(sample.runs, axis=1)
        return exact, exact
    weights, noise = sample.weights, sample.variances / sample.counts
    mean = average(sample.means, weights).value
    fit = regression.fit(sample.means, noise)
    if fit is None:
        predicted, fitting_error = np.full(sample.draws, mean), None
    else:
        # Rescaled so that the residuals are uncorrelated with it, and the two variances add.
        trend = fit.predictions - weights @ fit.predictions
        predicted = mean + trend * (weights @ (trend * sample.means)) / (weights @ trend**2)
        fitting_error = float(weights @ (fit.leverage * noise))

    residuals = sample.means - predicted
    unexplained = _unexplained_variance(sample, residuals, noise, fitting_error)
    low, high = sample.run_range
    if sample.two_valued:
        chance, seen = ((sample.level(x) - low) / (high - low) for x in (predicted, sample.means))
        variance = sample.spread(unexplained) / (high - low) ** 2
        rates = _beta_values(sample, chance, seen, variance, rng)
        return sample.level(predicted), low + (high - low) * rates

    # A mean of fewer runs is noisier, and is shrunk more.
    spread = unexplained + (weights @ sample.variances) / sample.counts
    residuals = residuals / np.sqrt(spread)
    residuals -= weights @ residuals
    variance = variance_of(residuals, weights).value
    shrink = np.sqrt(unexplained / variance) if variance > 0 else 0.0
    values = predicted + shrink * residuals
    if unexplained > variance_of(predicted, weights).value / 4:
        values = on_even_scale(sample, predicted, values, shrink / np.sqrt(spread))
    if fit is not None:
        predicted, values = restored(sample, (fit.ranking or fit).predictions, predicted, values)
    return sample.level(predicted), np.clip(sample.level(values), low, high)


def _unexplained_variance(
    sample: Sample, residuals: Array, noise: Array, fitting_error: float | None
) -> float:
    """Posterior mean of the residuals' variance net of noise.

    The plain difference is often negative, which would claim that the expected output is known
    exactly. The prior is flat on the standard deviation. After a regression, half of it goes to
    the case that the regression has the right form and leaves only its own fitting error.
    """
    observed, noisy = variance_of(residuals, sample.weights), average(noise, sample.weights)
    excess = observed.value - noisy.value
    error = standard_error(observed.influence - noisy.influence, sample.independent)[0]
    error = max(error, least_parametric_error(sample))
    if excess > 8 * error:
        return excess
    variances = np.linspace(0, np.sqrt(max(excess, 0) + 8 * error), 200) ** 2
    prior = np.full(200, min(np.sqrt(variances[-1] / max(observed.value, error)), 1) / 200)
    if fitting_error is not None:
        variances, prior = np.append(variances, fitting_error), np.append(prior, 1.0)
    log_likelihood = -(((variances - excess) / error) ** 2) / 2
    return float(
        np.average(variances, weights=prior * np.exp(log_likelihood - log_likelihood.max()))
    )


def _beta_values(
    sample: Sample, chance: Array, seen: Array, variance: float, rng: np.random.Generator
) -> Array:
    """Pass rates from their beta posteriors; shrinking so few distinct means leaves them lumpy."""
    chance = np.clip(chance, 1e-9, 1 - 1e-9)
    room = sample.weights @ (chance * (1 - chance))
    strength = max(room / variance - 1, 1e-3) if variance > 0 else 1e12
    passes = np.clip(seen, 0, 1) * sample.counts
    return rng.beta(strength * chance + passes, strength * (1 - chance) + (sample.counts - passes))


def performance_interval(sample: Sample, values: Array, prob: float) -> Estimate:
    """Median and equal-tailed interval of the values, widened by the error of their level."""
    median, lower, upper = Distribution.of(values, sample.weights).central(prob)
    margin = t_quantile(sample.size - sample.draws, prob) * level_error(sample, values)
    widened = median - np.hypot(median - lower, margin), median + np.hypot(upper - median, margin)
    return Estimate(median, *widened).clip(*sample.run_range)


def performance_probability(
    sample: Sample,
    parameters: Array,
    values: Array,
    bounds: tuple[float, float],
    prob: float,
    rng: np.random.Generator,
) -> Estimate:
    """The posterior probability that the expected output lies strictly between two bounds.

    The noise correction adds an error of its own, so it is repeated on random halves of the draws,
    whose estimates vary about the whole sample's as much as that varies about the truth. Halves are
    made of consecutive blocks, to keep any dependence.
    """

    def share(part: Sample, values: Array) -> float:
        return average(1.0 * ((values > bounds[0]) & (values < bounds[1])), part.weights).value

    estimate, size = share(sample, values), worth_of_draws(sample)
    blocks = np.array_split(np.arange(sample.draws), min(sample.draws, 30))
    shares = []
    for _ in range(_HALF_SAMPLES):
        chosen = np.sort(rng.permutation(len(blocks))[: (len(blocks) + 1) // 2])
        rows = np.concatenate([blocks[i] for i in chosen])
        half = sample.take(rows)
        if half.replicated and half.effective_draws > 1.5:
            regression = Regression(parameters[rows], half.weights)
            shares.append(share(half, expected_outputs(half, regression, rng)))
    variance = np.mean((np.array(shares) - estimate) ** 2) if shares else 0.25
    t = t_quantile(len(blocks) - 1, prob)
    # Wilson's interval for the sampling of draws, and what remains for the correction.
    _, lower, upper = wilson(estimate, size, t)
    extra = t * np.sqrt(max(variance - estimate * (1 - estimate) / size, 0))
    ends = (
        estimate - np.hypot(estimate - lower, extra),
        estimate + np.hypot(upper - estimate, extra),
    )
    return Estimate(estimate, *ends).clip(0, 1)
