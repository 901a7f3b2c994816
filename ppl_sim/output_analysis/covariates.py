"""What the metamodel of a scenario's outputs is a function of, gathered from a tree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ppl_sim.core.groups import POPULATION, RUN_DIMS, SCORES, labels_of
from ppl_sim.estimators.metamodel.covariates import Covariates, Population, Scores
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.runs import Runs

# Of the runs. The scores of those that are left have a mean of 0 only if luck has no say in which
# are missing, and a run that times out is usually an unlucky one.
_MOST_MISSING = 0.01


class ColumnGroup(NamedTuple):
    """Some columns: those of a parameter, a forecast or a stream."""

    behind: frozenset[str]  # the labels of the parameters and forecasts that they are made of
    values: Array  # over the population
    scores: Array | None = None  # draws x replications x (sum, variates taken) x columns


def column_groups(study: Runs, scenarios: Sequence[str]) -> list[ColumnGroup]:
    population, streams = study.population, _of_streams(study, scenarios)
    alone = set(study.tree[POPULATION]["streams"].attrs["stands_for"] if streams else [])
    alone -= {label for group in streams if not group.values.size for label in group.behind}
    streams = [group for group in streams if group.values.size]
    found = [(x, population.columns(x)) for x in study.used if x not in alone]
    found += [item for scenario in scenarios for item in population.forecasts(scenario).items()]
    return streams + [ColumnGroup(frozenset([label]), values) for label, values in found]


def covariates_of(study: Runs, *scenarios: str) -> Covariates:
    """For the outputs of one scenario, or for the differences between two."""
    population, groups = study.population, column_groups(study, scenarios)
    values = np.hstack([np.empty((len(population.order), 0)), *(x.values for x in groups)])
    whole = Population(values, population.weights, study.design.independent, population.families)
    scored = [group.scores for group in groups if group.scores is not None]  # these come first
    if not scored:
        return Covariates(whole, study.rows)
    sums, counts = np.moveaxis(np.concatenate(scored, axis=-1), -2, 0)
    kept = np.isfinite(sums).all(axis=-1)
    padding = (0, 0), (0, 0), (0, values.shape[1] - sums.shape[-1])
    sums, counts = (np.pad(np.where(kept[..., None], x, 0), padding) for x in (sums, counts))
    return Covariates(whole, study.rows, Scores(sums, counts, kept) if kept.any() else None)


def for_output(covariates: Covariates, y: Array, rows: Array) -> Covariates:
    """For an output whose runs are ``y``, at the draws that have any."""
    covariates = covariates.take(rows)
    if covariates.scores and np.isnan(y).mean() > _MOST_MISSING:
        return Covariates(covariates.population, covariates.rows)
    return covariates


def _of_streams(study: Runs, scenarios: Sequence[str]) -> list[ColumnGroup]:
    tree, runs = study.tree, study.simulation
    if POPULATION not in tree.children or "streams" not in tree[POPULATION].children:
        return []
    streams, population = tree[POPULATION]["streams"].to_dataset(), study.population
    scores = tree[SCORES].to_dataset() if SCORES in tree.children else xr.Dataset()
    labels = {dim: runs[dim].values for dim in RUN_DIMS}
    if not streams or not np.isin(population.labels, streams["draw"]).all():
        return []
    used = [x for x in streams.values() if set(scenarios) & set(x.attrs["scenarios"])]
    # Where scenarios change a stream, its scores in one say nothing exact of the runs in another.
    alike = all(set(scenarios) <= set(x.attrs["scenarios"]) for x in used)
    found = []
    for stream in used:
        own, values = None, stream.sel(draw=population.labels).values
        name, width = labels_of(scores).get(stream.attrs["label"]), values.shape[1]
        if "covariates" in stream.attrs and (not name or scores[name].isnull().any()):
            values = values[
                :, :0
            ]  # runs gave covariates, of whose effects its coordinates say nothing
        elif alike and name:
            each = scores[name].reindex(labels | {"scenario": list(scenarios)}).values
            longest = np.nan_to_num(each[..., :1], nan=np.inf).argmax(axis=0)
            own = np.take_along_axis(each, longest[None], axis=0)[0, study.order]
            counts = own[..., 1 + width :] if own.shape[-1] > 1 + width else own[..., :1]
            own = np.stack(np.broadcast_arrays(own[..., 1 : 1 + width], counts), axis=-2)
        found.append(ColumnGroup(frozenset(stream.attrs["parameters"]), values, own))
    return sorted(found, key=lambda group: group.scores is None)
