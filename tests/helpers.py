"""What several test files share."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import ppl_sim as ps

Z = 4  # a right answer strays this many standard errors about once in 16,000 tries


def rows(result, output=None, scenario=None):
    table = result.summary()
    if output is not None:
        table = table[table["output"] == output]
    if scenario is not None:
        table = table[table["scenario"] == scenario]
    return table.set_index("quantity")


def verdict(result, check):
    return result.checks.set_index("check").loc[[check]].iloc[0]


def quietly(function, *args, **kwargs):
    """For designs kept too small for the checks, to keep the tests quick."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PplSimWarning)
        return function(*args, **kwargs)


def assert_estimates(result, truth, **where):
    """Each true value is within Z of the reported standard errors, which are themselves small."""
    z = stats.norm.ppf((1 + result.settings["analyze"]["ci_prob"]) / 2)
    for quantity, value in truth.items():
        row = rows(result, **where).loc[quantity]
        error = (row.upper - row.estimate if value > row.estimate else row.estimate - row.lower) / z
        assert abs(row.estimate - value) <= Z * error, (quantity, value, row)
        assert error < 0.15 * abs(value), (quantity, value, row)


def assert_mean(values, truth, size=None):
    values = np.ravel(values)
    assert abs(values.mean() - truth) <= Z * values.std() / np.sqrt(size or len(values))


def assert_follows(values, cdf, size=None):
    """Kolmogorov's test at the level of Z, for draws worth ``size`` independent ones."""
    values = np.ravel(values)
    distance = stats.kstest(values, cdf).statistic
    assert distance < stats.kstwo.isf(2 * stats.norm.sf(Z), int(size or len(values)))


def assert_covers(hits, level=0.9):
    assert abs(np.mean(hits) - level) <= Z * np.sqrt(level * (1 - level) / len(hits))


def normal_runs(draws=1000, replications=5, between=1.0, within=2.0, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(10, between, (draws, 1)) + rng.normal(0, within, (draws, replications))


def rates(draws=200):
    """A table of posterior draws of one parameter, Gamma(20, rate 2)."""
    return pd.DataFrame({"rate": np.random.default_rng(0).gamma(20, 0.5, draws)})


def simulate(simulator, posterior=None, **options):
    options = {"random_seed": 0, "progressbar": False, **options}
    return ps.simulate(rates(6) if posterior is None else posterior, simulator, **options)


def outputs(simulator, posterior=None, **options):
    return simulate(simulator, posterior, **options)["simulation"].to_dataset()
