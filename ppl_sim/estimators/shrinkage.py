"""The expected output at each draw, with the simulation noise taken out.

The means of the draws scatter more than the true expected outputs do, by their noise. Each is
split into a prediction from the parameters and a residual, and the residuals are shrunk until they
keep only the variance that noise does not explain. The values then have the right distribution
over the draws, which is what a credible interval needs.

Where some draws are far noisier than others, as in queues, one factor for all would be set by the
noisy ones and would move means that are all but exact. The residuals are then shrunk on a
variance-stabilising scale.
"""

import numpy as np
from scipy import ndimage, optimize

from ppl_sim.estimators.components import average, least_parametric_error, variance_of
from ppl_sim.estimators.intervals import Estimate, added, standard_error, t_quantile
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.quantiles import Credibility, Distribution, effective_sample_size, wilson
from ppl_sim.estimators.sample import Array, Sample, groups_along, tied

_HALF_SAMPLES = 24
_CUTS = 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98
_FEWEST_IN_A_GROUP = 15
_MOST_TO_SOLVE_WITH = 5000
_PLAIN = 3  # standard errors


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
        values = _variance_stabilised(sample, predicted, values, shrink / np.sqrt(spread))
    if fit is not None:
        predicted, values = _with_real_residuals(
            sample, (fit.ranking or fit).predictions, predicted, values
        )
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


def performance_interval(sample: Sample, values: Array, ci: Credibility) -> Estimate:
    """The median and an interval of the values, widened by the error of their level."""
    median, lower, upper = Distribution.of(values, sample.weights).interval(ci)
    freedom = sample.size - sample.draws if sample.seed_effects is None else sample.seeds - 1
    margin = t_quantile(freedom, ci.prob) * level_error(sample, values)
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

    estimate, size = share(sample, values), effective_sample_size(sample)
    blocks = np.array_split(np.arange(sample.draws), min(sample.draws, 30))
    shares = []
    for _ in range(_HALF_SAMPLES):
        chosen = np.sort(rng.permutation(len(blocks))[: (len(blocks) + 1) // 2])
        rows = np.concatenate([blocks[i] for i in chosen])
        half = sample.take(rows)
        if half.replicated and half.effective_draws > 1.5:
            regression = Regression(parameters[rows], half.weights)
            shares.append(share(half, predicted_and_corrected(half, regression, rng)[1]))
    variance = np.mean((np.array(shares) - estimate) ** 2) if shares else 0.25
    t = t_quantile(len(blocks) - 1, prob)
    # Wilson's interval for the sampling of draws, and what remains for the correction.
    _, lower, upper = wilson(estimate, size, t)
    extra = t * np.sqrt(max(variance - estimate * (1 - estimate) / size, 0))
    ends = (
        estimate - np.hypot(estimate - lower, extra),
        estimate + np.hypot(upper - estimate, extra),
    )
    found = Estimate(estimate, *ends)
    if sample.seed_effects is not None:  # their error moves all the values together
        margin = t_quantile(sample.seeds - 1, prob) * sample.seed_error
        moved = [share(sample, values + x) - estimate for x in np.linspace(-margin, margin, 9)]
        found = added(found, Estimate(0, min(moved), max(moved)))
    return found.clip(0, 1)


def _variance_stabilised(sample: Sample, predicted: Array, values: Array, factors: Array) -> Array:
    """Values with the same mean and variance, but shrunk on a scale where the noise is even.

    The scale stretches each step from one mean to the next by the noise of the draws around it.
    ``factors`` are in proportion to how much of each draw's residual is to be kept.
    """
    means = sample.means
    if not factors.any() or np.ptp(means) == 0:
        return values
    order = np.argsort(tied(means), kind="stable")
    window = max(9, sample.draws // 25) | 1
    noise = ndimage.uniform_filter1d(sample.variances[order], window, mode="nearest")
    noise = np.maximum(noise[1:] + noise[:-1], 1e-12 * noise.max())
    knots = np.maximum.accumulate(means[order])
    even = np.concatenate([[0], np.cumsum(np.diff(knots) / np.sqrt(noise))])
    even /= even[-1]
    centres = np.interp(predicted, knots, even)
    steps = (np.interp(means, knots, even) - centres) * factors / factors.max()

    stride = 1 if sample.weighted else 1 + sample.draws // _MOST_TO_SOLVE_WITH
    some = slice(None, None, stride)
    weights = sample.weights[some] / sample.weights[some].sum()
    mean, variance = weights @ values[some], variance_of(values[some], weights).value
    if not knots[0] < mean < knots[-1]:
        return values

    def shrunk(factor: float, shift: float, rows: slice = some) -> Array:
        return np.asarray(np.interp(centres[rows] + factor * steps[rows] + shift, even, knots))

    def shift_for(factor: float) -> float:
        return float(optimize.brentq(lambda x: weights @ shrunk(factor, x) - mean, -3, 3))

    def excess(factor: float) -> float:
        return variance_of(shrunk(factor, shift_for(factor)), weights).value - variance

    if excess(0) >= 0:
        return values
    factor = optimize.brentq(excess, 0, 1) if excess(1) > 0 else 1.0
    return shrunk(factor, shift_for(factor), slice(None))


def _with_real_residuals(
    sample: Sample, index: Array, predicted: Array, values: Array
) -> tuple[Array, Array]:
    """Predictions and values that keep a group's residuals, where those are plainly not noise.

    Groups are of draws with a like ``index``, which must hold none of a draw's own noise.
    """
    noise = sample.variances / sample.counts
    predicted, values = predicted.copy(), values.copy()
    for rows in groups_along(index, _CUTS, _FEWEST_IN_A_GROUP):
        weights = sample.weights[rows]
        if not weights.any() or np.sum((weights / weights.sum()) ** 2) > 2 / _FEWEST_IN_A_GROUP:
            continue
        residuals = sample.means[rows] - predicted[rows]
        seen, noisy, kept = (
            average(x, weights)
            for x in (residuals**2, noise[rows], (values[rows] - predicted[rows]) ** 2)
        )
        lost = seen.minus(noisy).minus(kept)
        # Squares are so skewed that their error can hide residuals of twice the noise and more.
        error = lost.influence.std() / np.sqrt(len(rows) - 1) * (seen.value < 4 * noisy.value)
        if lost.value > _PLAIN * error:
            predicted[rows] += residuals * np.sqrt(1 - noisy.value / seen.value)
            values[rows] = predicted[rows]
    return predicted, values


def level_error(sample: Sample, values: Array) -> float:
    """The standard error, from noise, of where the middle 90% of the values lie."""
    _, lower, upper = Distribution.of(values, sample.weights).central(0.9)
    errors = sample.scale * np.sqrt(sample.variances / sample.counts)
    near = (values >= lower - _PLAIN * errors) & (values <= upper + _PLAIN * errors)
    own = np.linalg.norm((sample.weights * errors)[near]) / sample.weights[near].sum()
    return float(np.hypot(own, sample.seed_error))
