"""Which input the uncertainty comes from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.effects import Effects, Explainer
from ppl_sim.decisions.inputs import INTERACTIONS, Groups, Input
from ppl_sim.decisions.requirements import need_scenarios, no_replications, selected
from ppl_sim.errors import warn
from ppl_sim.estimators.intervals import UNKNOWN, Estimate
from ppl_sim.estimators.metamodel.components import shows_effect
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.metamodel.shares import surface_shares
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.sobol import sobol_indices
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
    effects: Callable[[], Effects | None]  # found only if they are asked for

    @property
    def names(self) -> list[str]:
        return [*(x.name for x in self.inputs), INTERACTIONS]


class Attributor:
    """One scenario's inputs, ready for any output, or for its difference from a baseline's."""

    def __init__(
        self, study: Runs, scenario: str, groups: Groups | None = None, baseline: str | None = None
    ) -> None:
        self._study, self._scenario, self._baseline = study, scenario, baseline
        scenarios = [scenario] if baseline is None else [baseline, scenario]
        self.explainer = Explainer(study, scenarios, groups, _PURPOSE)
        self._inputs = self.explainer.inputs
        self._prob, self._metamodels = study.record.analyze.ci_prob, Metamodels(study)

    def _runs(self, output: str) -> Array:
        if self._baseline is None:
            return self._study.array(self._scenario, output)
        return self._study.difference(self._scenario, self._baseline, output)

    def _surface(self, sample: Sample, output: str) -> Performance | None:
        if sample.draws < len(self._study.order):
            return None
        return self._metamodels.of(
            sample, self._runs(output), *self.explainer.scenarios
        ).performance

    def effects(self, output: str) -> Effects | None:
        """None if the output has too few runs."""
        if (sample := self._study.sample_of(self._runs(output))) is None:
            return None
        if not sample.replicated:
            raise no_replications(_PURPOSE)
        return self.explainer.effects([sample], [self._surface(sample, output)])

    def attribute(self, output: str) -> Attribution:
        sample, inputs = self._study.sample_of(self._runs(output)), self._inputs
        effects = cache(lambda: self.effects(output))
        if sample is None:
            unknown = [UNKNOWN] * (len(inputs) + 1)
            return Attribution(self._scenario, output, inputs, unknown, {}, effects)
        if not sample.replicated:
            raise no_replications(_PURPOSE)
        regressions, dependence = self.explainer.regressions(sample)

        name, caveats = output_name(self._scenario, output), {}
        if self._baseline is not None:
            name = f"the difference in {output} between {self._scenario} and {self._baseline}"
        varying = [x.columns > 0 for x in regressions]
        if self.explainer.has_one_input and np.ptp(sample.means):
            found = [Estimate(*[float(x)] * 3) for x in (*varying, False)]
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
        return Attribution(self._scenario, output, inputs, found, caveats, effects)

    def _by_surface(self, sample: Sample, output: str, independent: bool) -> list[Estimate] | None:
        if (columns := self.explainer.over_population) is None:
            return None
        fitted = self._surface(sample, output)
        if fitted is None or not shows_effect(fitted.surface, self._prob):
            return None
        found = surface_shares(fitted, columns, self._prob, independent)
        # Much that is left over may be a main effect which the surface has missed.
        return found if found[-1].value < 1 - _ENOUGH else None

    def _explained(self, sample: Sample, found: list[Estimate]) -> float:
        """By the inputs one at a time; or, if that is little, by all of them together."""
        if (alone := 1 - found[-1].value) >= _ENOUGH:
            return alone
        columns = np.hstack([x.columns[sample.rows] for x in self._inputs])
        together = Regression(columns, sample.weights, waves=True)
        return max(alone, sobol_indices(sample, [together], self._prob, True)[0].value)


def attributions(
    tree: xr.DataTree, groups: Groups | None, output: str | None, baseline: str | None = None
) -> Iterator[Attribution]:
    study, warned = Runs(tree), set[Caveat]()
    if baseline is not None:
        selected("scenario", baseline, study.scenarios)
        need_scenarios(study)
    for scenario in (x for x in study.scenarios if x != baseline):
        attributor = Attributor(study, scenario, groups, baseline)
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
