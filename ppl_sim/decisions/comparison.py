"""Which scenario is best."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.options import BASE_SCENARIO, Step, generator
from ppl_sim.decisions.feasibility import Bounds, Constraints
from ppl_sim.decisions.requirements import (
    SIGNS,
    goal_of,
    need_draws,
    need_scenarios,
    no_replications,
    selected,
)
from ppl_sim.errors import PplSimError, listing, plural, warn
from ppl_sim.estimators.comparison import Comparison, spanning_tree
from ppl_sim.estimators.components import robust_components
from ppl_sim.estimators.metamodel.differences import SurfaceComparison
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.output_analysis.metamodels import Metamodels, event_in
from ppl_sim.output_analysis.runs import Runs

CERTAIN = 0.99  # a probability of being best, above which no value of information is given
_REAL = 0.2  # the part of that value that must be beyond doubt
_SURE = 0.995
_PURPOSE = "Comparing scenarios"


class Contest:
    """The scenarios, compared on one output."""

    def __init__(self, study: Runs, output: str, surfaces: bool = True) -> None:
        need_draws(study, _PURPOSE)
        need_scenarios(study)
        runs = np.array([study.array(scenario, output) for scenario in study.scenarios])
        missing = np.isnan(runs)
        runs[:, missing.any(axis=0)] = np.nan
        unpaired = int(np.isnan(runs).sum() - missing.sum())
        if (first := study.sample_of(runs[0])) is None:
            empty = [x for x, y in zip(study.scenarios, missing, strict=True) if y.all()]
            raise PplSimError(
                f"Too few draws have a run of {output} in every scenario"
                + f": there is none in {listing(empty)}" * bool(empty)
                + ". Scenarios are compared draw by draw, so they need the same draws and "
                "replications."
            )
        if not first.replicated:
            raise no_replications(_PURPOSE)

        self._ci, self._names = study.ci, study.scenarios
        self.study, self.output, self.rows = study, output, first.rows
        # Each link's difference, where that varies; and otherwise its value.
        self.links = {link: _difference(study, runs, *link) for link in spanning_tree(runs)}
        self.comparison = (surfaces and _by_surfaces(study, runs, self.links)) or Comparison(
            runs,
            lambda y: replace(study.reduce(y), families=None),
            Regression(study.parameters(*study.scenarios)[0][first.rows], first.weights),
            generator(study.record.analyze.random_seed, Step.ANALYZE, 2),
        )
        self.remedy = "use more seeds" if study.common_seeds else "make more runs"  # for noise
        self.is_fixed = not any(isinstance(x, Sample) for x in self.links.values())
        self.caveats = []
        self.is_rare = all(event_in(study, study.reduce(y), output) for y in runs)
        if self.is_rare:
            self.caveats.append(
                f"In every scenario, all or nearly all runs of {output} have one value. If it "
                "marks a rare event, the runs are too few to compare its chances: make more."
            )
        if unpaired:
            self.caveats.append(
                f"The comparison of {output} leaves out {plural(unpaired, 'run')} whose partners "
                "in another scenario are missing. It is biased if those are missing for a reason."
            )

    def choice(self, best: str) -> pd.DataFrame:
        found = self.comparison.choice(SIGNS[best])
        return pd.DataFrame({"scenario": self._names, **found._asdict()})

    def is_noise(self, best: str) -> bool:
        """Whether the choice is in doubt, and simulation noise could be most of the reason."""
        found = self.comparison.choice(SIGNS[best])
        least = found.expected_regret.min()
        if found.probability_best[found.expected_regret == least].sum() > CERTAIN:
            return False
        return bool(self.comparison.least_regret(SIGNS[best], self._ci.prob) < _REAL * least)

    def means_differ(self, first: str, others: Iterable[str]) -> bool:
        """Whether the paired runs show the first scenario's mean to differ from each of theirs."""
        for other in others:
            sample = self.study.sample_of(self.study.difference(other, first, self.output))
            if sample is None:
                return False
            _, lower, upper = robust_components(sample)(_SURE).mean
            if not lower * upper > 0:
                return False
        return True

    def table(self, best: str, baseline: str | None = None) -> pd.DataFrame:
        names = self._names
        baseline = baseline or (BASE_SCENARIO if BASE_SCENARIO in names else names[0])
        rows = [
            self.comparison.difference(index, names.index(baseline), self._ci)
            for index in range(len(names))
        ]
        differences, choice = (
            pd.DataFrame(rows).rename(columns={"value": "difference"}),
            self.choice(best),
        )
        table = pd.concat([choice.pop("scenario"), differences, choice], axis=1)
        least = float(table["expected_regret"].min())
        table.attrs = {"baseline": baseline, "value_of_perfect_information": least}
        return table


def _difference(study: Runs, runs: Array, a: int, b: int) -> Sample | float:
    sample = study.reduce(runs[b] - runs[a])
    varies = np.ptp(sample.run_range) > 1e-12 * np.nanmax(np.abs(runs[[a, b]]))
    return sample if varies else sample.center


def _by_surfaces(
    study: Runs, runs: Array, differences: Mapping[tuple[int, int], Sample | float]
) -> SurfaceComparison | None:
    """None unless a surface follows every difference that varies."""
    metamodels, links = Metamodels(study), dict[tuple[int, int], Performance | float]()
    for (a, b), sample in differences.items():
        pair = study.scenarios[a], study.scenarios[b]
        if not isinstance(sample, Sample):
            links[a, b] = sample
        elif found := metamodels.of(sample, runs[b] - runs[a], *pair).performance:
            links[a, b] = found
        else:
            return None
    return (
        SurfaceComparison(links)
        if any(isinstance(x, Performance) for x in links.values())
        else None
    )


def compare(
    tree: xr.DataTree,
    output: str | None,
    best: str | None,
    baseline: str | None,
    subject_to: Bounds | None,
) -> pd.DataFrame:
    study = Runs(tree)
    output, best = goal_of(study, output, best)
    selected("scenario", baseline, study.scenarios)
    constraints = None if subject_to is None else Constraints(study, subject_to)
    table = (contest := Contest(study, output)).table(best, baseline)
    if not constraints:
        warn_of_doubts(contest, best)
        return table
    if isinstance(contest.comparison, SurfaceComparison) and not constraints.have_surfaces:
        contest = Contest(study, output, surfaces=False)  # both must be at the same draws
    for caveat in contest.caveats:
        warn(caveat)
    table.attrs["value_of_perfect_information"] = np.nan
    found = constraints.choice(contest.comparison, SIGNS[best], contest.rows, contest.is_fixed)
    return table.assign(**found)


def warn_of_doubts(contest: Contest, best: str) -> None:
    for caveat in contest.caveats:
        warn(caveat)
    if contest.is_noise(best):
        warn(
            "Simulation noise could explain the doubt about which scenario is best for "
            f"{contest.output}, and so its value of perfect information. "
            f"{contest.remedy.capitalize()} before you collect data."
        )
