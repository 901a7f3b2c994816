"""The variance-component tools on their own, for an array or a long table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from ppl_sim.checks.convergence import convergence_checks
from ppl_sim.core.check import warn_of_failures
from ppl_sim.core.options import (
    MIN_DRAWS,
    Seed,
    Step,
    check_choice,
    check_count,
    check_flag,
    generator,
    resolve_seed,
)
from ppl_sim.core.record import RandomEffectsRecord
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.io.grouped import DRAW, RESIDUAL, GroupedTable, GroupNames, measurements_in
from ppl_sim.output_analysis.grouped_fit import GroupedFit
from ppl_sim.output_analysis.random_effects import SAMPLERS
from ppl_sim.output_analysis.result_groups import checks_group

_OF_AN_ARRAY = {"parametric": DRAW, "stochastic": RESIDUAL}  # other names of its components


@dataclass(frozen=True)
class Anova:
    """Method-of-moments estimates of variance components.

    Attributes
    ----------
    grand_mean : float
        Mean of all measurements.
    parametric_variance : float
        Variance between draws, or the sum of all the groups' variances. It is unbiased, and so can
        be negative: see ``note``.
    stochastic_variance : float
        Variance within a draw, or the residual variance.
    ms_between, ms_within : float
        The mean squares of the first group and of the residual.
    table : DataFrame
        Columns ``source, df, sum_sq, mean_sq, F, p, variance``, with the residual last.
    """

    grand_mean: float
    parametric_variance: float
    stochastic_variance: float
    ms_between: float
    ms_within: float
    table: pd.DataFrame = field(repr=False, compare=False)

    @property
    def note(self) -> str:
        """What a negative variance means; empty if none is negative."""
        if (negative := self.table[self.table["variance"] < 0]).empty:
            return ""
        figures = listing(f"{x:.4g}" for x in negative["variance"])
        what, whose = f"variance of {listing(negative['source'])}", "groups'"
        if self._of_draws:
            what, whose = "parametric variance", "draws'"
        return (
            f"The {what} is estimated as negative ({figures}): the {whose} means differ less than "
            "noise alone would make them on average. The true value is zero, or too small to "
            "detect. ps.random_effects gives an upper bound; more replications tighten it."
        )

    @property
    def _of_draws(self) -> bool:
        return list(self.table["source"]) == [DRAW, RESIDUAL]

    def __str__(self) -> str:
        shown = repr(self) if self._of_draws else self.table.to_string(index=False, na_rep="")
        return f"{shown}\n{self.note}".rstrip()


def anova(y: Any, *, output: str | None = None, groups: GroupNames = None) -> Anova:
    """Classical estimates of variance components, with their table.

    Unbalanced data are served by Henderson's method III. See docs/variance-components.md.

    Parameters
    ----------
    y : DataFrame or array_like
        A table with a row for each measurement; or draws x replications, in which NaN is a missing
        run and rows may differ in length.
    output : str, optional
        A table's column of measurements.
    groups : str or list of str, optional
        A table's columns of labels: ``"batch"``, nested as ``["batch", "batch:cask"]``, or crossed
        as ``["plate", "sample"]``. For covariates or random slopes, use Bambi.

    Returns
    -------
    Anova
        Its ``table`` has the columns ``source, df, sum_sq, mean_sq, F, p, variance``. It also has
        ``grand_mean``, ``parametric_variance``, ``stochastic_variance``, ``ms_between`` and
        ``ms_within``. A variance can be negative, and ``note`` then says why.

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> found = ps.anova([[1, 3], [4, 6], [7, 9]])
    >>> found.parametric_variance, found.stochastic_variance
    (8.0, 2.0)
    >>> table = pd.DataFrame({"batch": list("aabbcc"), "mass": [1, 3, 4, 6, 7, 9]})
    >>> ps.anova(table, output="mass", groups="batch").table.variance.tolist()
    [8.0, 2.0]
    """
    found = measurements_in(y, output, groups, least=2)
    rows, mean = found.anova, found.data.sample.level(found.data.y.mean())
    figures = mean, rows.variance[:-1].sum(), rows.variance[-1], *rows.mean_sq[[0, -1]]
    mean, between, within, first, last = map(float, figures)
    table = pd.DataFrame({"source": found.components, **rows._asdict()})
    return Anova(mean, between, within, first, last, table)


def random_effects(
    y: Any,
    *,
    output: str | None = None,
    groups: GroupNames = None,
    priors: Mapping[str, Any] | None = None,
    effects: bool = False,
    sampler: str | None = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
) -> xr.DataTree:
    """The posterior of a normal random-effects model. See docs/variance-components.md.

    One factor without ``priors`` is the hierarchical normal model of Zouaoui and Wilson (2001).
    Any other model is declared in PyMC, and takes some seconds to compile.

    The model takes the output to be normal, with the same noise in every group. That is checked
    for a table. For simulation runs use `analyze`, which has other intervals where it fails.

    Parameters
    ----------
    y : DataFrame or array_like
        A table with a row for each measurement; or draws x replications, in which NaN is a missing
        run and rows may differ in length.
    output : str, optional
        A table's column of measurements.
    groups : str or list of str, optional
        A table's columns of labels: ``"batch"``, nested as ``["batch", "batch:cask"]``, or crossed
        as ``["plate", "sample"]``. For covariates or random slopes, use Bambi.
    priors : mapping, optional
        For a group or for "residual", a PyMC ``.dist()`` for its standard deviation, in the
        output's unit. An array's group is "draw". The others get a half-t with 3 degrees of
        freedom, whose scale is 2.5 standard deviations of the output.
    effects : bool, default False
        Whether to add each group's effects to the posterior, as in ``batch_effect``.
    sampler : {"collapsed", "gibbs", "nuts"}, optional
        For one factor without priors the default is "collapsed", which gives independent draws.
        "gibbs" is the paper's, and mixes slowly when the groups' share is small. Any other model
        takes "nuts".
    draws : int, default 1000
        Posterior draws in each chain.
    chains : int, default 4
        The number of chains.
    random_seed : int or Generator, optional
        By default one is chosen and recorded in the tree.

    Returns
    -------
    DataTree
        For a table, its ``posterior`` has ``grand_mean``, and ``variance``, ``sd`` and ``share``
        over ``component``; it also has ``observed_data``, ``posterior_predictive`` and ``checks``.
        For an array, the ``posterior`` has ``grand_mean``, ``parametric_variance``,
        ``stochastic_variance`` and ``parametric_share``. With few groups a variance may have no
        posterior mean, so report medians.

    Examples
    --------
    >>> import pandas as pd, ppl_sim as ps
    >>> tree = ps.random_effects([[1, 3], [4, 6], [7, 9], [2, 5]], random_seed=1)
    >>> tree["posterior"]["parametric_share"].shape
    (4, 1000)
    >>> table = pd.DataFrame({"batch": list("aabbccddee"), "mass": [1, 3, 4, 6, 7, 9, 2, 5, 6, 5]})
    >>> tree = ps.random_effects(table, output="mass", groups="batch", random_seed=1)
    >>> tree["posterior"]["component"].values.tolist()
    ['batch', 'residual']
    """
    shape = check_count("chains", chains), check_count("draws", draws)
    found = measurements_in(y, output, groups, least=2 if priors else MIN_DRAWS)
    return effects_tree(found, priors, check_flag("effects", effects), sampler, shape, random_seed)


def effects_tree(
    found: GroupedTable,
    priors: Any = None,
    effects: bool = False,
    sampler: str | None = None,
    shape: tuple[int, int] = (4, 1000),
    random_seed: Seed = None,
) -> xr.DataTree:
    priors, seed = _by_component(priors, found), resolve_seed(random_seed)
    declared = bool(priors) or len(found.names) > 1
    sampler = check_choice("sampler", sampler or ("nuts" if declared else "collapsed"), SAMPLERS)
    if declared and sampler != "nuts":
        raise PplSimError(
            f"sampler={sampler!r} is for one group with the default priors. Leave it out."
        )
    fit = GroupedFit(found, priors, sampler, shape, generator(seed, Step.ANALYZE))
    tree = xr.DataTree.from_dict({"posterior": fit.posterior(effects=False)})
    if fit.statistics is not None:
        tree["sample_stats"] = fit.statistics
    checks = []
    if sampler != "collapsed":
        longer = "Use more draws" if declared else 'Use sampler="collapsed" or more draws'
        checks = convergence_checks(tree, longer=longer, diverged="Give narrower priors")
    if found.from_table:
        groups, more = fit.predictive()
        checks += more
        for name, group in (groups | {"checks": checks_group(checks)}).items():
            tree[name] = group
    if effects:
        tree["posterior"] = fit.posterior(effects=True)
    record = RandomEffectsRecord(
        sampler=sampler, random_seed=seed, output=found.output, priors=list(priors)
    )
    record.write(tree)
    warn_of_failures(checks)
    return tree


def _by_component(priors: Any, found: GroupedTable) -> dict[str, Any]:
    if priors is not None and not isinstance(priors, Mapping):
        raise PplSimError(
            "priors must map components to distributions, as in "
            f'{{"{found.names[0]}": pm.HalfNormal.dist(10)}}; got a {type(priors).__name__}.'
        )
    aliases = {} if found.from_table else _OF_AN_ARRAY
    named = {aliases.get(name, str(name)): prior for name, prior in (priors or {}).items()}
    if unknown := [name for name in named if name not in found.components]:
        raise PplSimError(
            f"priors names {unknown[0]!r}, which is no component; the grand mean's prior is flat. "
            + suggestion(unknown[0], found.components)
        )
    if len(named) < len(priors or {}):
        raise PplSimError("priors gives one component under two names. Leave one out.")
    return named
