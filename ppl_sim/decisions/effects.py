"""How an output, or a difference between scenarios, depends on each input."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ppl_sim.decisions.inputs import Groups, directions_of, inputs_of
from ppl_sim.decisions.requirements import need_draws
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.effects import MainEffects, by_regression, by_surface
from ppl_sim.estimators.metamodel.choice import MOST_COLUMNS
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.sobol import most_dependent
from ppl_sim.output_analysis.covariates import column_groups
from ppl_sim.output_analysis.draws import DrawColumns
from ppl_sim.output_analysis.runs import Runs

_MOST_NUMBERS, _FEWEST_DRAWS = 400_000, 2000
_MISSED = 0.25  # of the variance; a surface that leaves more may have missed a main effect


class Effects(NamedTuple):
    """Of each of some quantities, at the same draws."""

    each: list[MainEffects]
    columns: list[Array]  # of each input
    source: DrawColumns
    rows: Array  # of the source


class Explainer:
    """The inputs of some scenarios, ready to explain any of their outputs or differences."""

    def __init__(
        self, study: Runs, scenarios: Sequence[str], groups: Groups | None, purpose: str
    ) -> None:
        need_draws(study, purpose)
        self.study, self.scenarios = study, scenarios
        self.inputs = inputs_of(study, scenarios, groups)
        if not self.inputs:
            raise PplSimError(
                f"{purpose} needs the parameters at each draw, and this result has none. Analyze "
                "a table, and name its parameter columns with parameters=."
            )
        self._shared: tuple[list[Regression], str] | None = None

    @cached_property
    def has_one_input(self) -> bool:
        """Whether one of them holds all that is uncertain."""
        varying = [x for x in self.inputs if x.varies]
        return len(varying) == 1 and varying[0].whole and self.study.record.simulate is not None

    def regressions(self, sample: Sample) -> tuple[list[Regression], str]:
        """One on each input; and a sentence if the inputs are dependent."""
        if sample.draws < len(self.study.order):
            return self._prepared(sample)
        self._shared = self._shared or self._prepared(sample)
        return self._shared

    def effects(self, samples: Sequence[Sample], surfaces: Sequence[Performance | None]) -> Effects:
        """The samples have the same draws. Their surfaces are used if all have one."""
        regressions, dependence = self.regressions(samples[0])
        fitted = [x for x in surfaces if x]
        whole = len(fitted) == len(samples) and samples[0].draws == len(self.study.order)
        if whole and (columns := self.over_population) is not None:
            missed = sum(x.sample.spread(x.surface.discrepancy.mean()) for x in fitted)
            if missed <= _MISSED * sum(x.values.var() for x in fitted):
                most = max(_MOST_NUMBERS // (len(fitted) * len(columns)), _FEWEST_DRAWS)
                step = -(-len(fitted[0].rows) // most)
                each = [by_surface(x, columns, not dependence, step) for x in fitted]
                rows = fitted[0].rows[::step]
                return Effects(each, [x[rows] for x in columns], self.study.population, rows)
        each, rows = (
            [by_regression(x, regressions, not dependence) for x in samples],
            samples[0].rows,
        )
        return Effects(each, [x.columns[rows] for x in self.inputs], self.study, rows)

    @cached_property
    def over_population(self) -> list[Array] | None:
        """Each input's columns, if they are known there. A stream stands for its parameters."""
        population = self.study.population
        forecasts, groups = (
            population.forecasts(*self.scenarios),
            column_groups(self.study, self.scenarios),
        )
        derived = {x for block in self.study.record.inputs.values() for x in block.derived}
        found, unused = [], derived - set(self.study.used)
        for one in self.inputs:
            # The runs follow a Deterministic better than a surface that was not fitted on it.
            if not one.whole and unused & {self.study.owner(x) for x in one.labels}:
                return None
            own = [group for group in groups if group.behind <= one.labels]
            rest = sorted(one.labels.difference(*(group.behind for group in own)))
            if not all(x in forecasts or population.knows(x) for x in rest):
                return None
            columns = [forecasts[x] if x in forecasts else population.columns(x) for x in rest]
            first = directions_of(self.study, population, one.block, one.labels)
            first = first[:, :0] if first.shape[1] > MOST_COLUMNS / 4 else first
            found.append(np.hstack([first, *(group.values for group in own), *columns]))
        return found if sum(x.shape[1] for x in found) <= MOST_COLUMNS else None

    def _prepared(self, sample: Sample) -> tuple[list[Regression], str]:
        columns = [x.columns[sample.rows] for x in self.inputs]
        regressions = [Regression(x, sample.weights, waves=True) for x in columns]
        sources = [x.sources for x in self.inputs if x.columns.size]
        apart = all(sources) and not any(a & b for a, b in combinations(sources, 2))
        if apart or (found := most_dependent(columns, sample.weights)) is None:
            return regressions, ""
        pair = [self.inputs[index].name for index in found[:2]]
        said = (
            f"{pair[0]} and {pair[1]} are dependent (a rank correlation of {found[2]:.2f}), so "
            "their shares overlap and need not add up. Put them in one group with groups=."
        )
        made = self.study.record.simulate
        if made and any(x.unnamed for x in made.arguments):
            said += (
                " The simulator is handed every variable, so one that it never reads can get a "
                "share by such dependence alone. Leave those out of the posterior, or have the "
                "simulator name the ones that it reads."
            )
        return regressions, said
