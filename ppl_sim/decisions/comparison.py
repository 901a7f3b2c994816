"""Which scenario is best."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.options import BASE_SCENARIO, Step, check_choice, generator
from ppl_sim.decisions.requirements import need_draws, no_replications, selected
from ppl_sim.errors import PplSimError, plural, warn
from ppl_sim.estimators.comparison import Comparison, spanning_tree
from ppl_sim.estimators.metamodel.differences import SurfaceComparison
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.metamodels import Metamodels, event_in
from ppl_sim.output_analysis.runs import Runs

SIGNS = {"min": 1, "max": -1}
CERTAIN = 0.99  # a probability of being best, above which no value of information is given
_REAL = 0.2  # the part of that value that must be beyond doubt
_PURPOSE = "Comparing scenarios"


class Contest:
    """The scenarios, compared on one output."""

    def __init__(self, study: Runs, output: str) -> None:
        need_draws(study, _PURPOSE)
        if len(study.scenarios) < 2:
            raise PplSimError(
                "There is only one scenario, so nothing to compare it with. Run the study with "
                'scenarios=, as in {"two": {"servers": 2}, "three": {"servers": 3}}.'
            )
        runs = np.array([study.array(scenario, output) for scenario in study.scenarios])
        missing = np.isnan(runs)
        runs[:, missing.any(axis=0)] = np.nan
        unpaired = int(np.isnan(runs).sum() - missing.sum())
        if (first := study.sample_of(runs[0])) is None:
            raise PplSimError(
                f"Too few draws have a run of {output} in every scenario. Scenarios are compared "
                "draw by draw, so they need the same draws and replications."
            )
        if not first.replicated:
            raise no_replications(_PURPOSE)

        self._ci, self._names = study.ci, study.scenarios
        self._comparison = _by_surfaces(study, runs) or Comparison(
            runs,
            lambda y: replace(study.reduce(y), families=None),
            Regression(study.parameters(*study.scenarios)[0][first.rows], first.weights),
            generator(study.record.analyze.random_seed, Step.ANALYZE, 2),
        )
        self.remedy = "use more seeds" if study.common_seeds else "make more runs"  # for noise
        self.caveats = []
        if all(event_in(study, study.reduce(y)) for y in runs):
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
        found = self._comparison.choice(SIGNS[best])
        return pd.DataFrame({"scenario": self._names, **found._asdict()})

    def is_noise(self, best: str) -> bool:
        """Whether the choice is in doubt, and simulation noise could be most of the reason."""
        found = self._comparison.choice(SIGNS[best])
        least = found.expected_regret.min()
        if found.probability_best[found.expected_regret == least].sum() > CERTAIN:
            return False
        return bool(self._comparison.least_regret(SIGNS[best], self._ci.prob) < _REAL * least)

    def table(self, best: str, baseline: str | None = None) -> pd.DataFrame:
        names = self._names
        baseline = baseline or (BASE_SCENARIO if BASE_SCENARIO in names else names[0])
        rows = [
            self._comparison.difference(index, names.index(baseline), self._ci)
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


def _by_surfaces(study: Runs, runs: Array) -> SurfaceComparison | None:
    """None unless a surface follows every difference that varies."""
    metamodels, links = Metamodels(study), dict[tuple[int, int], Performance | float]()
    for a, b in spanning_tree(runs):
        sample = study.reduce(y := runs[b] - runs[a])
        if np.ptp(sample.run_range) <= 1e-12 * np.nanmax(np.abs(runs[[a, b]])):
            links[a, b] = sample.center
        elif found := metamodels.of(sample, y, study.scenarios[a], study.scenarios[b]).performance:
            links[a, b] = found
        else:
            return None
    return (
        SurfaceComparison(links)
        if any(isinstance(x, Performance) for x in links.values())
        else None
    )


def compare(tree: xr.DataTree, output: str, best: str, baseline: str | None) -> pd.DataFrame:
    study = Runs(tree)
    check_choice("best", best, SIGNS)
    selected("scenario", baseline, study.scenarios)
    contest = Contest(study, output)
    for caveat in contest.caveats:
        warn(caveat)
    if contest.is_noise(best):
        warn(
            f"Simulation noise could explain the doubt about which scenario is best for {output}, "
            f"and so its value of perfect information. {contest.remedy.capitalize()} before you "
            "collect data."
        )
    return contest.table(best, baseline)
