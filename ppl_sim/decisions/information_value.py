"""What knowing each input, or having more data on it, would be worth to the choice."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ppl_sim.decisions.comparison import Contest, warn_of_doubts
from ppl_sim.decisions.effects import Effects, Explainer
from ppl_sim.decisions.inputs import Groups
from ppl_sim.decisions.more_data import (
    ByInput,
    Data,
    check_amounts,
    check_names,
    data_of,
    each,
    need_data,
)
from ppl_sim.decisions.requirements import SIGNS, goal_of
from ppl_sim.errors import PplSimError, warn
from ppl_sim.estimators.information_value import (
    after_sampling,
    fewest_for_matching,
    value_of_knowing,
    with_errors,
)
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.metamodel.differences import SurfaceComparison
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.quantiles import effective_sample_size
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.output_analysis.runs import Runs

ALL = "all"
_NOTHING = Estimate(0.0, 0.0, 0.0)


class Appraisal:
    """Of the inputs, for the choice among the scenarios on one output."""

    def __init__(self, contest: Contest, groups: Groups | None = None) -> None:
        self._contest, self._study, self._comparison = contest, contest.study, contest.comparison
        study = self._study
        self._explainer = Explainer(study, study.scenarios, groups, "The value of information")
        self.inputs, self._prob = self._explainer.inputs, study.ci.prob
        self.perfect, self.partial = cache(self._perfect), cache(self._partial)
        self._samples = {link: x for link, x in contest.links.items() if isinstance(x, Sample)}

    @cached_property
    def _effects(self) -> Effects | None:
        if not self._samples:
            return None
        found = self._comparison.links if isinstance(self._comparison, SurfaceComparison) else {}
        surfaces = [
            x if isinstance(x := found.get(link), Performance) else None for link in self._samples
        ]
        return self._explainer.effects(list(self._samples.values()), surfaces)

    def _summed(self, steps: Sequence[Array]) -> Array:
        """For each scenario, from the links that vary, which add up along the tree."""
        own = dict(zip(self._samples, steps, strict=True))
        found = np.zeros((len(self._study.scenarios), *steps[0].shape))
        for a, b in self._contest.links:
            found[b] = found[a] + own.get((a, b), 0)
        return found

    def _losses(self, effects: Array, best: str) -> Array:
        return np.asarray(SIGNS[best] * (effects + self._comparison.means[:, None]))

    def _perfect(self, best: str) -> Estimate:
        """The EVPI."""
        comparison, sign = self._comparison, SIGNS[best]
        if not self._samples:
            return _NOTHING
        value = float(comparison.choice(sign).expected_regret.min())
        versions = sign * np.moveaxis(comparison.values, 1, 0)
        losses = realised = versions.mean(axis=0)
        if isinstance(comparison, SurfaceComparison):
            size = min(comparison.size, len(comparison.weights))
        else:
            samples = list(self._samples.values())
            realised = sign * self._summed([x.level(x.means) for x in samples])
            versions, size = versions[:0], min(map(effective_sample_size, samples))
        found = with_errors(value, losses, versions, realised, comparison.weights, size, self._prob)
        if self._contest.is_noise(best):
            return found._replace(lower=min(found.lower, comparison.least_regret(sign, self._prob)))
        return found

    def _partial(self, best: str) -> list[Estimate]:
        """The EVPPI of each input."""
        if (effects := self._effects) is None:
            return [_NOTHING] * len(self.inputs)
        whole, (first, *_) = self.perfect(best), effects.each
        if self._explainer.has_one_input:
            return [whole if x.varies else _NOTHING for x in self.inputs]
        weights, size = first.weights, min(x.size for x in effects.each)
        realised = self._losses(self._summed([x.whole for x in effects.each]), best)
        scores = special.ndtri((np.arange(200) + 0.5) / 200)
        found = []
        for index in range(len(self.inputs)):
            losses = self._losses(self._summed([x.best[index] for x in effects.each]), best)
            versions = np.moveaxis(self._summed([x.versions[:, index] for x in effects.each]), 1, 0)
            value = value_of_knowing(losses, weights)
            own = with_errors(
                value, losses, self._losses(versions, best), realised, weights, size, self._prob
            )
            missed = self._summed([x.unseen[index] * scores for x in effects.each])
            unseen = value_of_knowing(self._losses(missed, best), np.full(200, 1 / 200))
            unshrunk = self._summed([x.best[index] * x.shrinkage[index] for x in effects.each])
            above = max(value_of_knowing(self._losses(unshrunk, best), weights) - value, 0)
            own = own._replace(upper=max(own.upper + above, unseen))
            found.append(Estimate(*np.minimum(own, whole).tolist()))
        return found

    def data(self, observations: ByInput | None = None) -> list[Data]:
        given = each(self.inputs, observations, np.nan)
        found = []
        for index, (one, count) in enumerate(zip(self.inputs, given, strict=True)):
            data = data_of(self._study, one, count, lambda: self._effects)
            if effects := self._effects:
                own = np.array([x.best[index] for x in effects.each])
                times = fewest_for_matching(own, effects.columns[index], effects.each[0].weights)
                data = data._replace(fewest=times * data.observations)
            found.append(data)
        return found

    def sampled(self, best: str, data: Sequence[Data], extra: Sequence[float]) -> list[float]:
        """The EVSI of so many more observations of each input alone, and last of them all."""
        if (effects := self._effects) is None:
            return [*(0.0 if x.learning else np.nan for x in data), 0.0]
        weights, after = effects.each[0].weights, {}
        for index, (one, count) in enumerate(zip(data, extra, strict=True)):
            if one.learning:
                own = self._summed([x.best[index] for x in effects.each])
                after[index] = after_sampling(
                    own, effects.columns[index], weights, one.learning, count
                )
        most = [x.value for x in (*self.partial(best), self.perfect(best))]
        dependent = self._explainer.regressions(next(iter(self._samples.values())))[1]
        unknown = any(
            x.is_unknown and k and most[i] for i, (x, k) in enumerate(zip(data, extra, strict=True))
        )
        if after and not unknown and not (dependent and np.count_nonzero(extra) > 1):
            after[len(data)] = np.sum(list(after.values()), axis=0)  # independent effects add
        return [
            min(value_of_knowing(self._losses(after[i], best), weights), most[i])
            if i in after
            else np.nan
            for i in range(len(most))
        ]


def information_value(
    tree: xr.DataTree,
    output: str | None,
    best: str | None,
    extra: ByInput | None,
    groups: Groups | None,
    observations: ByInput | None,
) -> pd.DataFrame:
    study = Runs(tree)
    output, best = goal_of(study, output, best)
    if extra is not None:
        check_amounts("extra", extra, zero=True)
    if observations is not None:
        check_amounts("observations", observations)
        if extra is None:
            raise PplSimError("observations= bears only on the EVSI. Give extra= too.")
    found = Appraisal(contest := Contest(study, output), groups)
    names = [x.name for x in found.inputs]
    check_names({"extra": extra, "observations": observations}, names)
    rows = [*found.partial(best), found.perfect(best)]
    table = pd.DataFrame(rows, columns=["evppi", "lower", "upper"], dtype=float)
    table.insert(0, "input", [*(f"{x} (input)" if x == ALL else x for x in names), ALL])
    if extra is not None:
        need_data(data := found.data(observations), names)
        counts = each(found.inputs, extra, 0).tolist()
        evsi = found.sampled(best, data, counts)
        if groups and observations is None and not isinstance(extra, Mapping) and study.record.fit:
            plain = Appraisal(contest)  # the parts of a block share its new observations
            evsi[-1] = plain.sampled(best, plain.data(), [extra] * len(plain.inputs))[-1]
        elif np.isnan(evsi[-1]) and not any(x.is_unknown for x in data):
            warn("The inputs are dependent, so the EVSI of data on them all is not known.")
        table["evsi"] = evsi
        table.attrs["observation"] = {n: x.one for n, x in zip(names, data, strict=True) if x.one}
        for doubt in filter(None, map(Data.doubt_of, data, names, counts)):
            warn(doubt)
    warn_of_doubts(contest, best)
    return table
