"""Which input matters and which scenario is best, in words."""

import numpy as np
import pandas as pd

from ppl_sim.decisions.comparison import CERTAIN
from ppl_sim.decisions.contributions import Caveat
from ppl_sim.decisions.sensitivity import Diagnosis
from ppl_sim.estimators.mcse import ENOUGH, TOO_MUCH
from ppl_sim.reporting.rounding import percents, two_digits
from ppl_sim.reporting.view import View


def on_runs_or_data(view: View, scenario: str, output: str, inputs_matter: bool) -> str:
    """What would narrow ``performance``, from the Monte Carlo error of its ends."""
    forecast = view.leading_forecast(scenario, output) if inputs_matter else None
    data = f"A surer forecast of {forecast}" if forecast else "More data"
    shortfall, (runs, draws) = view.shortfall(scenario, output), view.size_of(scenario, output)
    performance = view.rows[scenario, output]["performance"]
    if np.isnan(shortfall.ratio) or performance.lower == performance.upper:
        return ""
    if round(shortfall.ratio, 2) <= ENOUGH:
        return f"{data} would narrow that; more runs would not."
    if view.runs.common_seeds:
        said = f"Its ends have a Monte Carlo error of {shortfall.ratio:.0%} of its width."
        if shortfall.of_noise < ENOUGH / 2:
            return f"{said} More draws would lessen that."
        return (
            f"{said} The draws share their seeds, so more draws would leave about "
            f"{shortfall.of_noise:.0%}: use more seeds, or one for each run."
        )
    if shortfall.of_noise > TOO_MUCH and not view.detects_inputs(scenario, output):
        return (
            f"More runs would narrow that or confirm it: {4 * runs:,} would halve it, unless they "
            "showed an effect of the inputs."
        )
    more = f"about {shortfall.needed(runs):,.0f} runs"
    if shortfall.for_want_of_draws:
        more = f"about {shortfall.needed(draws):,.0f} draws"
        more = f"a posterior of {more}" if draws > view.sizes["draw"] else more
    how = (
        f"Its ends have a Monte Carlo error of {shortfall.ratio:.0%} of its width, and it would "
        f"take {more} to bring that to {ENOUGH:.0%}."
    )
    if shortfall.ratio <= TOO_MUCH:
        return f"{data} would narrow that; more runs would not. {how}"
    if shortfall.of_noise <= TOO_MUCH:
        return f"{data} would narrow that, and more runs are needed to place it well. {how}"
    return f"More runs would narrow that or confirm it, and are needed first. {how}"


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


def on_priors(view: View, scenario: str, output: str) -> str:
    said = []
    for found in view.telling_priors(scenario, output):
        why = (
            "and may conflict with the data"
            if found.diagnosis is Diagnosis.CONFLICT
            else "and the data do little to check it"
        )
        said.append(f"The prior of {found.input} moves this answer, {why}.")
    return " ".join([*said, "See result.prior_sensitivity()."]) if said else ""


def on_scenarios(view: View, output: str) -> str:
    """A result does not know which way is better, so both are given."""
    if (contest := view.contest(output)) is None:
        return ""
    low, high = (contest.choice(best) for best in ("min", "max"))
    if not (low["expected_regret"].any() or high["expected_regret"].any()):
        return " ".join([f"No run shows the scenarios to differ in {output}.", *contest.caveats])
    sentences = [
        f"If less {output} is better, {_verdict(low, contest.is_noise('min'), contest.remedy)}",
        f"If more is better, {_verdict(high, contest.is_noise('max'), contest.remedy)}",
    ]
    return " ".join([*sentences, *contest.caveats])


def chance(probability: float) -> str:
    """Draws cannot show that something is certain."""
    if not 0.01 <= probability <= 0.99:
        return "over 99%" if probability > 0.5 else "under 1%"
    return f"{probability:.0%}"


def _verdict(choice: pd.DataFrame, is_noise: bool, remedy: str) -> str:
    least = choice["expected_regret"].min()
    best = choice[choice["expected_regret"] == least]
    probability = best["probability_best"].sum()
    names = " or ".join(best["scenario"])
    said = f"the best scenario is {names}, with probability {chance(probability)}"
    if probability > CERTAIN:
        return f"{said}."
    said += f"; its expected regret, the value of perfect information, is {two_digits(least)}"
    if is_noise:
        said += f", but simulation noise could explain that: {remedy} before you collect data"
    return f"{said}."
