"""Checks on the data of one input."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from ppl_sim.core.check import Check, Status
from ppl_sim.estimators.sample import Array

REPLICATES = 200
TRIES = 5  # draws that share those, where each observation is judged by its own distribution
MOST_ROWS = 2000  # more would flag misfits too slight to matter
_ALARM = 0.001
_MIN_LENGTH = 20
_MOST_LEVELS, _CUTS = 12, [0.1, 0.3, 0.5, 0.7, 0.9]  # by which an axis is cut into bins
_FEATURES = ("mean", "spread", "skewness", "tail weight")


def normal_scores(
    data: Array, upper: Array | None, replicates: Array, rng: np.random.Generator
) -> Array:
    """Where each value lies among its own replicates at one draw (Dunn and Smyth 1996).

    The first row is the data's, and the others are the replicates'. Ties are broken at random, as
    is the place of a value that is known only to lie between the datum and its ``upper`` bound.
    """
    every = np.vstack([data[None], replicates])
    below, within = (stats.rankdata(every, kind, axis=0) for kind in ("min", "max"))
    if upper is not None:  # the data's own places are not known, so the replicates go without them
        for ranks, kind in (below, "min"), (within, "max"):
            ranks[1:] = stats.rankdata(np.vstack([replicates, replicates[:1]]), kind, axis=0)[:-1]
        within[0] = 1 + np.sum(replicates <= upper, axis=0)
    places = below - 1 + rng.random(every.shape) * (within - below + 1)
    return np.asarray(special.ndtri(places / len(every)))


def fit_check(name: str, data: Array, replicates: Array, scored: bool = False) -> Check:
    """A posterior predictive check. Its value is the least two-sided p-value of four features.

    If they are ``scored``, the data have a first axis of tries, of which the median counts.
    """
    tries = data.reshape(len(data) if scored else 1, -1)
    features = _features(np.vstack([tries, replicates.reshape(len(replicates), -1)]))
    seen, others = np.median(features[: len(tries)], axis=0), features[len(tries) :]
    slack = 1e-9 * np.abs(features).max(axis=0)
    beyond = np.minimum(np.sum(others >= seen - slack, 0), np.sum(others <= seen + slack, 0))
    p_values = np.minimum(2 * (beyond + 1) / (len(others) + 1), 1)

    # To warn, a feature must lie well outside every replicate's: about 1 sound input in 200 does.
    low, middle, high = np.quantile(others, [0, 0.5, 1], axis=0)
    excess = np.maximum(seen - high - (high - middle) / 4, low - (middle - low) / 4 - seen) - slack
    if not np.any(excess > 0):
        message = f"The data of {name} could have come from its fitted model."
        return Check("input_fit", "", "", Status.PASSED, float(p_values.min()), message)
    worst = int(np.argmax(excess / (high - low + slack + 1e-300)))
    remedy = (
        "Try another family or a wider prior; ps.input_model takes a list of families, and "
        '"empirical".'
    )
    if scored:
        remedy = (
            "Try another family, or add what the model leaves out, such as a covariate or an "
            "effect for each day or group."
        )
    message = (
        f"The data of {name} do not look like data from its fitted model: "
        f"{'with each judged by its own distribution, ' * scored}their {_FEATURES[worst]} is "
        f"{'higher' if seen[worst] > middle[worst] else 'lower'} than in all of {len(others)} "
        f"simulated data sets. {remedy}"
    )
    return Check("input_fit", "", "", Status.FAILED, float(p_values.min()), message)


def pattern_check(name: str, scores: Array, axes: Mapping[str, Array]) -> Check | None:
    """A failed check if the scores, as tries x values, depend on one of the ``axes``."""
    found = {}
    for label, x in axes.items():
        distinct = np.unique(x)
        cuts = distinct[1:] if len(distinct) <= _MOST_LEVELS else np.quantile(x, _CUTS)
        bins = np.unique(np.searchsorted(cuts, x, side="right"), return_inverse=True)[1]
        counts = np.bincount(bins)
        # A score's rank in size is a normal score too, and shows its spread.
        sizes = special.ndtri(np.clip(2 * special.ndtr(np.abs(scores)) - 1, 1e-9, 1 - 1e-9))
        for what, z in ("level", scores), ("spread", sizes):
            if len(counts) > 1:
                squares = [np.bincount(bins, row - row.mean()) ** 2 @ (1 / counts) for row in z]
                found[label, what] = special.chdtrc(len(counts) - 1, np.median(squares))
    if not found or (p_value := len(found) * min(found.values())) > _ALARM:
        return None
    label, what = min(found, key=found.__getitem__)
    message = (
        f"The {what} of {name} changes with {label} in a way that its fitted model misses. Add a "
        "term for that, such as a curve, an interaction, or a spread that varies."
    )
    return Check("input_fit", "", "", Status.FAILED, float(p_value), message)


def _features(samples: Array) -> Array:
    """Of each row: mean, standard deviation, and Hosking's (1990) L-skewness and L-kurtosis."""
    x = np.sort(np.nan_to_num(samples.astype(float), posinf=1e100, neginf=-1e100), axis=1)
    x = x.clip(-1e100, 1e100)
    mean = x.mean(axis=1)
    x -= x[:, :1]
    position = (2 * np.arange(x.shape[1]) + 1) / x.shape[1] - 1
    weights = np.polynomial.legendre.legvander(position, 3)[:, 1:]
    moments = x @ (weights - weights.mean(axis=0))
    ratios = moments[:, 1:] / np.where(moments[:, :1] > 0, moments[:, :1], np.inf)
    return np.column_stack([mean, x.std(axis=1), ratios])


def order_check(name: str, data: Array, scored: bool = False) -> Check:
    """Whether values resemble their neighbours, or drift, more than chance allows."""
    if len(data) < _MIN_LENGTH or _is_tally(data):
        message = f"The data of {name} are too few, or too tidily grouped, to test their order."
        return Check("input_independence", "", "", Status.SKIPPED, np.nan, message)
    ranks = stats.rankdata(data)
    ranks = (ranks - ranks.mean()) / ranks.std()
    products = ranks[1:] * ranks[:-1]
    z = (products.sum() + 1) / np.sqrt(max(len(products), products @ products))
    stretches = np.array_split(ranks, int(np.clip(len(data) // 15, 2, 10)))
    kruskal = sum(len(part) * part.mean() ** 2 for part in stretches)
    tests = {
        "their level changes along the way": special.chdtrc(len(stretches) - 1, kruskal),
        f"neighbours are correlated ({products.mean():.2f})": 2 * special.ndtr(-abs(z)),
    }
    reason = min(tests, key=tests.__getitem__)
    p_value = float(min(1, 2 * tests[reason]))
    if p_value > _ALARM:
        message = f"The data of {name}, in the order given, look independent."
        return Check("input_independence", "", "", Status.PASSED, p_value, message)
    message = (
        f"The data of {name}, in the order given, are not independent "
        f"{'given their covariates' if scored else 'draws from one distribution'}: {reason}. The "
        "fit assumes that they are, so it is too sure of itself, and the simulation will miss the "
        "pattern. Fit a steady period on its own, or model the pattern. If the data were sorted, "
        "restore their order."
    )
    return Check("input_independence", "", "", Status.FAILED, p_value, message)


def _is_tally(data: Array) -> bool:
    """Counts of a few values, written out one value after another, have no order to test."""
    distinct = len(np.unique(data))
    return distinct <= len(data) / 4 and np.count_nonzero(data[1:] != data[:-1]) == distinct - 1


def potential_check(name: str, potential: str) -> Check:
    message = (
        f"The fit to {name} was not checked, because the Potential {potential} holds data too, and "
        "has no distribution to simulate them from. Use a distribution, such as pm.Censored."
    )
    return Check("input_fit", "", "", Status.SKIPPED, np.nan, message)
