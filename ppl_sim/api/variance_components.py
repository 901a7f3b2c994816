"""The variance-component tools on their own, for any draws x replications array."""

from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.checks.convergence import convergence_checks
from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.options import (
    MIN_DRAWS,
    Seed,
    Step,
    check_choice,
    check_count,
    generator,
    resolve_seed,
)
from ppl_sim.core.record import RandomEffectsRecord
from ppl_sim.errors import PplSimError, plural
from ppl_sim.estimators.anova import Anova, analysis_of_variance
from ppl_sim.estimators.hierarchical import hierarchical_posterior
from ppl_sim.estimators.sample import Sample
from ppl_sim.io.runs import runs_array
from ppl_sim.output_analysis.random_effects import SAMPLERS


def anova(y: Any) -> Anova:
    """Classical estimates of the variance between draws and within them.

    Parameters
    ----------
    y : array_like
        Draws x replications. NaN is a missing run, and rows may differ in length.

    Returns
    -------
    Anova
        It has ``grand_mean``, ``parametric_variance``, ``stochastic_variance``, ``ms_between`` and
        ``ms_within``. The parametric variance can be negative, and ``note`` then says why.

    Examples
    --------
    >>> import ppl_sim as ps
    >>> found = ps.anova([[1, 3], [4, 6], [7, 9]])
    >>> found.parametric_variance, found.stochastic_variance
    (8.0, 2.0)
    """
    return analysis_of_variance(_sample(y, least_draws=2))


def random_effects(
    y: Any,
    *,
    sampler: str = "collapsed",
    draws: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
) -> xr.DataTree:
    """The posterior of the hierarchical normal model (Zouaoui and Wilson 2001).

    The model takes the output to be normal, with the same noise at every draw. This function does
    not test that assumption. `analyze` does, and uses other intervals where it fails.

    Parameters
    ----------
    y : array_like
        Draws x replications. NaN is a missing run, and rows may differ in length.
    sampler : {"collapsed", "gibbs", "nuts"}, default "collapsed"
        "collapsed" gives independent draws. "gibbs" is the paper's, and mixes slowly when the
        parametric share is small. "nuts" declares the model in PyMC.
    draws : int, default 1000
        Posterior draws in each chain.
    chains : int, default 4
        The number of chains.
    random_seed : int or Generator, optional
        By default one is chosen and recorded in the tree.

    Returns
    -------
    DataTree
        Its ``posterior`` has ``grand_mean``, ``parametric_variance``, ``stochastic_variance`` and
        ``parametric_share``. With fewer than 5 rows the parametric variance has no posterior mean,
        so report medians.

    Examples
    --------
    >>> import ppl_sim as ps
    >>> tree = ps.random_effects([[1, 3], [4, 6], [7, 9], [2, 5]], random_seed=1)
    >>> tree["posterior"]["parametric_share"].shape
    (4, 1000)
    """
    check_choice("sampler", sampler, SAMPLERS)
    shape = check_count("chains", chains), check_count("draws", draws)
    sample, seed = _sample(y, MIN_DRAWS), resolve_seed(random_seed)
    found = hierarchical_posterior(sample, generator(seed, Step.ANALYZE), SAMPLERS[sampler], shape)
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    posterior = xr.Dataset(
        {name: (tuple(coords), values) for name, values in found.items()},
        coords,
        {"sample_dims": list(coords)},
    )
    tree = xr.DataTree.from_dict({"posterior": posterior})
    RandomEffectsRecord(sampler=sampler, random_seed=seed).write(tree)
    if sampler != "collapsed":
        warn_of_failures(convergence_checks(tree, longer='Use sampler="collapsed" or more draws'))
    return tree


def _sample(y: Any, least_draws: int) -> Sample:
    runs = runs_array(y)
    if infinite := int(np.isinf(runs).sum()):
        raise PplSimError(
            f"The runs hold {plural(infinite, 'infinite value')}, which have no variance. Set "
            "them to NaN to treat them as missing."
        )
    if (draws := int(np.sum(~np.isnan(runs).all(axis=1)))) < least_draws:
        raise PplSimError(
            f"There are runs at {plural(draws, 'draw')}, and this needs at least {least_draws} "
            "draws. The array must have a row for each draw and a column for each replication."
        )
    sample = Sample.of(runs)
    if not sample.replicated:
        raise PplSimError(
            "Every draw has one replication, and splitting the variance needs at least two. "
            "ps.analyze gives the mean and the total variance from one."
        )
    return sample
