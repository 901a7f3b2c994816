"""Whether another prior would change the answer."""

from contextlib import suppress
from enum import StrEnum
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ppl_sim.checks.weights import weight_checks
from ppl_sim.core.groups import FIGURES, LOG_DENSITY, SAMPLE_DIMS, STAND_INS, families_of
from ppl_sim.decisions.requirements import no_replications, selected
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.estimators.power_scaling import THRESHOLD, PowerScaling
from ppl_sim.estimators.quantiles import Distribution
from ppl_sim.estimators.sample import Array, resampled
from ppl_sim.output_analysis.draws import DrawColumns
from ppl_sim.output_analysis.metamodels import Metamodels
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import detects_inputs, summary_rows

_MOST_DRAWS, _FEWEST_EFFECTIVE = 5000, 100
_ALL = "all inputs"


class Diagnosis(StrEnum):
    """The first three are worded as in ArviZ."""

    SOUND = "\N{CHECK MARK}"
    CONFLICT = "potential prior-data conflict"
    STRONG_PRIOR = "potential strong prior / weak likelihood"
    NO_DATA = "prior only: no data"
    TOO_FEW = "too few runs to tell"
    NOT_FINITE = "not known: the density is not finite at some draws"


class Sensitivity(NamedTuple):
    input: str
    prior: float
    likelihood: float
    diagnosis: Diagnosis


class Sensitivities:
    """Of one output's expected value, over the draws at which that is known."""

    def __init__(self, study: Runs, scenario: str, output: str, detected: bool) -> None:
        self._study, self._scenario, self._detected = study, scenario, detected
        self._densities = log_densities(study)
        self._values = np.empty(0)
        if (sample := study.sample(scenario, output)) is None:
            return
        if not sample.replicated:
            raise no_replications("The sensitivity to the priors")
        fitted = Metamodels(study).of(sample, study.array(scenario, output), scenario).performance
        self._source: DrawColumns = study
        if fitted and sample.draws == len(study.order):
            self._source, self._rows, self._values = study.population, fitted.rows, fitted.typical
        else:
            self._rows = sample.rows[resampled(sample.weights)]
            self._values = study.expected(scenario, output)[self._rows]

    def _at_draws(self, values: Array) -> Array:
        chain, place = self._source.positions(self._rows)
        return np.asarray(values[chain, place])

    def _families(self, name: str) -> Array:
        """Candidates keep their weights, which a power would otherwise tie to the data's unit."""
        draws = self._source.design.parameters
        if (found := families_of(draws).get(name)) is None:
            return np.zeros(len(self._rows), int)
        return np.unique(
            draws[found[0]].values[self._source.order[self._rows]], return_inverse=True
        )[1]

    def _log_prior(self, name: str) -> Array:
        logs, families = self._at_draws(self._densities[name][0]), self._families(name)
        with np.errstate(invalid="ignore"):
            return np.asarray(
                logs - (np.bincount(families, logs) / np.bincount(families))[families]
            )

    def rows(self) -> list[Sensitivity]:
        forecasts = self._study.forecasts(self._scenario)
        return [
            *map(self._of, self._densities),
            *(Sensitivity(name, np.nan, np.nan, Diagnosis.NO_DATA) for name in forecasts),
        ]

    def _of(self, name: str) -> Sensitivity:
        has_data = not np.isnan(self._densities[name][1]).all()
        if not len(self._values):
            return Sensitivity(
                name, np.nan, np.nan, Diagnosis.TOO_FEW if has_data else Diagnosis.NO_DATA
            )
        some = slice(None, None, -(-len(self._values) // _MOST_DRAWS))
        values, scaling = self._values[some], PowerScaling(self._log_prior(name)[some])
        prior = scaling.sensitivity(values)
        likelihood = PowerScaling(self._at_draws(self._densities[name][1])[some]).sensitivity(
            values
        )
        if not has_data:
            diagnosis = Diagnosis.NO_DATA
        elif np.isnan(prior + likelihood):
            diagnosis = Diagnosis.NOT_FINITE
        elif prior < THRESHOLD:
            diagnosis = Diagnosis.SOUND
        elif not self._detected or prior <= 1.5 * scaling.by_chance(values):
            diagnosis = Diagnosis.TOO_FEW
        else:
            diagnosis = Diagnosis.CONFLICT if likelihood >= THRESHOLD else Diagnosis.STRONG_PRIOR
        return Sensitivity(name, prior, likelihood, diagnosis)

    def shifts(self, name: str, power: float) -> Array:
        """Of the mean and of performance's three figures; NaN if the weights are too uneven."""
        if name not in self._densities or not len(self._values):
            return np.full(4, np.nan)
        logs, families = (power - 1) * self._log_prior(name), self._families(name)
        if not np.isfinite(logs).all():
            return np.full(4, np.nan)
        for family in range(families.max() + 1):
            own = families == family
            logs[own] += np.log(own.sum()) - special.logsumexp(logs[own])
        weights, even = special.softmax(logs), np.full(len(logs), 1 / len(logs))
        if power != 1 and np.ptp(logs) > 1e-9:
            tail, size = weight_checks(logs)
            if not tail.passed or size.value < min(_FEWEST_EFFECTIVE, len(logs) / 2):
                return np.full(4, np.nan)
        after, before = (
            np.array([w @ self._values, *Distribution.of(self._values, w).interval(self._study.ci)])
            for w in (weights, even)
        )
        return np.asarray(after - before)


def log_densities(study: Runs) -> dict[str, Array]:
    """For each input its log prior and its log likelihood, as chains x draws."""
    tree = study.tree
    if study.design.kind.frequentist:
        raise PplSimError('A frequentist method has no priors to change. Use method="auto".')
    found = {}
    if "posterior" in tree.children and "posterior_draw" in study.design.parameters.coords:
        apart = STAND_INS in tree.children
        draws = tree[STAND_INS if apart else "posterior"].to_dataset()
        labels = {dim: draws[dim].values for dim in SAMPLE_DIMS}
        with suppress(KeyError):  # the groups are no longer of the same draws
            if LOG_DENSITY in tree.children:
                group = tree[LOG_DENSITY].to_dataset().sel(labels)
                both = group[["prior", "likelihood"]].to_dataarray().transpose("input", ...)
                found = dict(zip(both["input"].values.tolist(), both.values, strict=True))
            elif {"log_prior", "log_likelihood"} <= tree.children.keys() and not apart:
                groups = (tree[x].to_dataset().sel(labels) for x in ("log_prior", "log_likelihood"))
                found = {_ALL: np.array(list(map(_total, groups)))}
    if not found:
        raise PplSimError(
            "This result lacks the log prior and the log likelihood at its draws. Make it with "
            "ps.run or ps.fit, which keep them; a checkpoint spares the runs. For a supplied "
            'posterior, pass its model and extra_groups=["log_prior", "log_likelihood"] too.'
        )
    return found


def _total(group: xr.Dataset) -> Array:
    each = [x.sum(set(x.dims) - set(SAMPLE_DIMS)).transpose(*SAMPLE_DIMS) for x in group.values()]
    return np.asarray(np.sum(each, axis=0))


def prior_sensitivity(tree: xr.DataTree, output: str | None, power: float | None) -> pd.DataFrame:
    if power is not None and (
        isinstance(power, bool) or not isinstance(power, Real) or not 0 <= power < np.inf
    ):
        raise PplSimError(
            f"power must be a number from 0 up, as 0.5 is for a prior of half the strength; got "
            f"{power!r}."
        )
    study, summary = Runs(tree), summary_rows(tree)
    rows, uneven = [], []
    for scenario in study.scenarios:
        for name in selected("output", output, study.outputs):
            own = summary[scenario, name]
            found = Sensitivities(study, scenario, name, detects_inputs(own))
            now = [own["mean"].estimate, *(getattr(own["performance"], x) for x in FIGURES)]
            for row in found.rows():
                moved = np.empty(0) if power is None else now + found.shifts(row.input, power)
                rows.append((scenario, name, *row[:-1], row.diagnosis.value, *moved))
                if np.isnan(moved).any() and not np.isnan(row.prior):
                    uneven.append(row.input)
    if uneven:
        warn(
            f"With the prior of {listing(dict.fromkeys(uneven))} raised to the power {power:g}, "
            "the draws' weights are too uneven to give an answer, which is left as NaN. Take a "
            "power nearer to 1, or change the prior and run the study again."
        )
    more = () if power is None else ("mean", *FIGURES)
    return pd.DataFrame(rows, columns=["scenario", "output", *Sensitivity._fields, *more])
