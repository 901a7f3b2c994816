"""Which input matters and which scenario is best, in words."""

import pandas as pd

from ppl_sim.decisions.contributions import Caveat
from ppl_sim.reporting.rounding import percents, two_digits
from ppl_sim.reporting.view import View


def remedy(view: View, scenario: str, output: str) -> str:
    """What would narrow ``performance``."""
    forecast = view.leading_forecast(scenario, output)
    return f"A surer forecast of {forecast}" if forecast else "More data"


def on_inputs(view: View, scenario: str, output: str) -> str:
    found = view.attribution(scenario, output)
    if found is None or len(found.inputs) < 2:
        return ""
    if Caveat.POOR_FIT in found.caveats:
        return found.caveats[Caveat.POOR_FIT]
    pairs = zip(found.names[:-1], found.shares, strict=False)
    (name, first), (rival, second), *_ = sorted(pairs, key=lambda pair: -pair[1].value)
    share, lower, upper = percents(first, max(first.half_width, 0.03))
    said = (
        f"The largest contributor is {name}, with {share} ({lower} to {upper}) of the inputs' part"
    )
    if first.value - second.value < (first.value - first.lower) + (second.upper - second.value):
        said += f", though it may be {rival}, with {second.value:.0%}"
    return " ".join([f"{said}.", *found.caveats.values()])


def on_scenarios(view: View, output: str) -> str:
    """A result does not know which way is better, so both are given."""
    if (contest := view.contest(output)) is None:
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
