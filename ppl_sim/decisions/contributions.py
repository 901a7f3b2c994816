"""Which input the uncertainty comes from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.inputs import INTERACTIONS, Groups, Input, inputs_of
from ppl_sim.decisions.requirements import need_draws, no_replications, selected
from ppl_sim.errors import PplSimError, warn
from ppl_sim.estimators.intervals import UNKNOWN, Estimate
from ppl_sim.estimators.metamodel.choice import MOST_COLUMNS
from ppl_sim.estimators.metamodel.components import shows_effect
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.metamodel.shares import surface_shares
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.sobol import most_dependent, sobol_indices
from ppl_sim.output_analysis.covariates import column_groups
from ppl_sim.output_analysis.metamodels import Metamodels
from ppl_sim.output_analysis.runs import Runs

_PURPOSE = "Splitting the variance between the inputs"
_ENOUGH = 0.6  # of the variance, for a regression to explain


class Caveat(IntEnum):
    DEPENDENT_INPUTS = 1
    POOR_FIT = 2
    NOISE = 3
    COMMON_SEEDS = 4


@dataclass(frozen=True)
class Attribution:
    """Of one output in one scenario."""

    scenario: str
    output: str
    inputs: list[Input]
    shares: list[Estimate]  # the last is that of the interactions
    caveats: dict[Caveat, str]

    @property
    def names(self) -> list[str]:
        return [*(x.name for x in self.inputs), INTERACTIONS]


class Attributor:
    """One scenario's inputs, ready for any output."""

    def __init__(self, study: Runs, scenario: str, groups: Groups | None = None) -> None:
        need_draws(study, _PURPOSE)
        self._study, self._scenario = study, scenario
        self._inputs = inputs_of(study, scenario, groups)
        if not self._inputs:
            raise PplSimError(
                f"{_PURPOSE} needs the parameters at each draw, and this result has none. Analyze "
                "a table, and name its parameter columns with parameters=."
            )
        self._prob, self._metamodels = study.record.analyze.ci_prob, Metamodels(study)
        self._shared: tuple[list[Regression], str] | None = None

    def attribute(self, output: str) -> Attribution:
        sample, inputs = self._study.sample(self._scenario, output), self._inputs
        if sample is None:
            return Attribution(self._scenario, output, inputs, [UNKNOWN] * (len(inputs) + 1), {})
        if not sample.replicated:
            raise no_replications(_PURPOSE)
        if sample.draws < len(self._study.order):
            regressions, dependence = self._prepared(sample)
        else:
            regressions, dependence = self._shared = self._shared or self._prepared(sample)

        name, caveats = output_name(self._scenario, output), {}
        varying = [x.columns > 0 for x in regressions]
        if sum(varying) == 1 and self._study.record.simulate and np.ptp(sample.means):
            found = [Estimate(*[float(x)] * 3) for x in (*varying, False)]  # nothing else varies
        else:
            found = self._by_surface(sample, output, not dependence) or sobol_indices(
                sample, regressions, self._prob, not dependence
            )
            if self._study.record.fit:  # then an input that was not passed on has no effect
                given = zip(found, [*varying, True], strict=True)
                found = [x if passed else Estimate(0.0, 0.0, 0.0) for x, passed in given]
        if np.isnan(found[-1].value):
            if np.ptp(sample.means):
                caveats[Caveat.NOISE] = (
                    f"The inputs have no detectable effect on {name}, so there are no shares to "
                    "give. Use more replications."
                )
        elif (explained := self._explained(sample, found)) < _ENOUGH:
            caveats[Caveat.POOR_FIT] = (
                f"A regression on the inputs explains only {explained:.0%} of the variance between "
                f"draws of {name}, too little to trust its shares: what it misses is counted as "
                "interactions. Use more draws and replications, and leave no parameter out."
            )
        if sample.seed_effects is not None and sum(varying) > 1:
            caveats[Caveat.COMMON_SEEDS] = (
                f"The draws share {sample.seeds} seeds, and the shares' intervals leave out how "
                "other seeds might change them."
            )
        if dependence:
            caveats[Caveat.DEPENDENT_INPUTS] = dependence
        return Attribution(self._scenario, output, inputs, found, caveats)

    def _by_surface(self, sample: Sample, output: str, independent: bool) -> list[Estimate] | None:
        study, scenario = self._study, self._scenario
        if (columns := self._over_population) is None or sample.draws < len(study.order):
            return None
        fitted = self._metamodels.of(sample, study.array(scenario, output), scenario).performance
        if fitted is None or not shows_effect(fitted.surface, self._prob):
            return None
        found = surface_shares(fitted, columns, self._prob, independent)
        # Much that is left over may be a main effect which the surface has missed.
        return found if found[-1].value < 1 - _ENOUGH else None

    @cached_property
    def _over_population(self) -> list[Array] | None:
        """Each input's columns, if they are known there. A stream stands for its parameters."""
        population = self._study.population
        forecasts, groups = (
            population.forecasts(self._scenario),
            column_groups(self._study, [self._scenario]),
        )
        found = []
        for one in self._inputs:
            own = [group for group in groups if group.behind <= one.labels]
            rest = sorted(one.labels.difference(*(group.behind for group in own)))
            if not set(rest) <= forecasts.keys() | population.variables.keys():
                return None
            columns = [forecasts[x] if x in forecasts else population.columns(x) for x in rest]
            empty = np.empty((len(population.order), 0))
            found.append(np.hstack([empty, *(group.values for group in own), *columns]))
        return found if sum(x.shape[1] for x in found) <= MOST_COLUMNS else None

    def _prepared(self, sample: Sample) -> tuple[list[Regression], str]:
        columns = [x.columns[sample.rows] for x in self._inputs]
        regressions = [Regression(x, sample.weights, waves=True) for x in columns]
        sources = [x.sources for x in self._inputs if x.columns.size]
        apart = all(sources) and not any(a & b for a, b in combinations(sources, 2))
        if apart or (found := most_dependent(columns, sample.weights)) is None:
            return regressions, ""
        pair = [self._inputs[index].name for index in found[:2]]
        said = (
            f"{pair[0]} and {pair[1]} are dependent (a rank correlation of {found[2]:.2f}), so "
            "their shares overlap and need not add up. Put them in one group with groups=."
        )
        made = self._study.record.simulate
        if made and any(x.unnamed for x in made.arguments):
            said += (
                " The simulator is handed every variable, so one that it never reads can get a "
                "share by such dependence alone. Leave those out of the posterior, or have the "
                "simulator name the ones that it reads."
            )
        return regressions, said

    def _explained(self, sample: Sample, found: list[Estimate]) -> float:
        """By the inputs one at a time; or, if that is little, by all of them together."""
        if (alone := 1 - found[-1].value) >= _ENOUGH:
            return alone
        columns = np.hstack([x.columns[sample.rows] for x in self._inputs])
        together = Regression(columns, sample.weights, waves=True)
        return max(alone, sobol_indices(sample, [together], self._prob, True)[0].value)


def attributions(
    tree: xr.DataTree, groups: Groups | None, output: str | None
) -> Iterator[Attribution]:
    study, warned = Runs(tree), set[Caveat]()
    for scenario in study.scenarios:
        attributor = Attributor(study, scenario, groups)
        for name in selected("output", output, study.outputs):
            found = attributor.attribute(name)
            for kind in sorted(found.caveats.keys() - warned):
                warn(found.caveats[kind])
            warned |= found.caveats.keys()
            yield found


def contributions_table(found: Iterable[Attribution]) -> pd.DataFrame:
    rows = [
        (one.scenario, one.output, name, *share)
        for one in found
        for name, share in zip(one.names, one.shares, strict=True)
    ]
    return pd.DataFrame(rows, columns=["scenario", "output", "input", "share", "lower", "upper"])
