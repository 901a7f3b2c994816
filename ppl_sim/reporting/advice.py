"""Which input matters and which scenario is best, worked out once and put in words."""

from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.decisions.attributing import Attribution, Attributor
from ppl_sim.decisions.comparing import Contest
from ppl_sim.errors import PplSimError
from ppl_sim.reporting.rounding import percents, two_digits
from ppl_sim.runs import Runs

_MOST_DRAWS, _FEWEST_DRAWS, _IN_ALL = 10_000, 2000, 100_000  # keep printing quick


class Advice:
    """What does not apply to a result is None, or an empty sentence."""

    def __init__(self, tree: xr.DataTree) -> None:
        panels = tree["summary"].sizes["scenario"] * tree["summary"].sizes["output"]
        draws = int(np.clip(_IN_ALL // panels, _FEWEST_DRAWS, _MOST_DRAWS))
        self.tree, self.view = tree, Runs(tree, draws)
        self._attributor = cache(lambda scenario: Attributor(self.view, scenario))
        self.attribution, self.contest = cache(self._attribution), cache(self._contest)
        self._used = False

    def _attribution(self, scenario: str, output: str) -> Attribution | None:
        with suppress(PplSimError):
            found = self._attributor(scenario).attribute(output)
            if not np.isnan(found.shares[-1].value):
                self._used |= len(found.inputs) > 1
                return found
        return None

    def _contest(self, output: str) -> Contest | None:
        with suppress(PplSimError):
            found, self._used = Contest(self.view, output), True
            return found
        return None

    @property
    def notes(self) -> list[str]:
        draws = len(self.view.order)
        if not self._used or draws == self.tree["simulation"].sizes["draw"]:
            return []
        return [
            f"What is said of inputs and scenarios rests on {draws:,} of the draws; "
            "result.contributions and result.compare use all."
        ]

    def remedy(self, scenario: str, output: str) -> str:
        """What would narrow ``performance``: no data do, where a forecast is most of the doubt."""
        found, forecasts = self.attribution(scenario, output), self.view.forecasts(scenario)
        pairs = zip(found.names, found.shares, strict=True) if found else ()
        shares = {name: share.value for name, share in pairs if name in forecasts}
        if sum(shares.values()) > 0.5:
            return f"A surer forecast of {max(shares, key=shares.__getitem__)}"
        return "More data"

    def on_inputs(self, scenario: str, output: str) -> str:
        found = self.attribution(scenario, output)
        if found is None or len(found.inputs) < 2:
            return ""
        if "fit" in found.caveats:
            return found.caveats["fit"]
        pairs = zip(found.names[:-1], found.shares, strict=False)
        (name, first), (rival, second), *_ = sorted(pairs, key=lambda pair: -pair[1].value)
        share, lower, upper = percents(first, max(first.half_width, 0.03))
        said = (
            f"The largest contributor is {name}, with {share} ({lower} to {upper}) of the inputs' "
            "part"
        )
        if first.value - second.value < (first.value - first.lower) + (second.upper - second.value):
            said += f", though it may be {rival}, with {second.value:.0%}"
        return " ".join([f"{said}.", *found.caveats.values()])

    def on_scenarios(self, output: str) -> str:
        """A result does not know which way is better, so both are given."""
        if (contest := self.contest(output)) is None:
            return ""
        low, high = (contest.choice(best) for best in ("min", "max"))
        if not (low["expected_regret"].any() or high["expected_regret"].any()):
            return f"The scenarios do not differ in {output}."
        sentences = [
            f"If less {output} is better, {_verdict(low)}",
            f"If more is better, {_verdict(high)}",
        ]
        return " ".join([*sentences, *contest.caveats])


def chance(probability: float) -> str:
    """Draws cannot show that something is certain."""
    if not 0.01 <= probability <= 0.99:
        return "over 99%" if probability > 0.5 else "under 1%"
    return f"{probability:.0%}"


def _verdict(choice: pd.DataFrame) -> str:
    least = choice["expected_regret"].min()
    best = choice[choice["expected_regret"] == least]
    probability = best["probability_best"].sum()
    names = " or ".join(best["scenario"])
    said = f"the best scenario is {names}, with probability {chance(probability)}"
    if probability > 0.99:
        return f"{said}."
    return f"{said}; its expected regret, the value of perfect information, is {two_digits(least)}."
