"""Which input matters, and what would narrow an interval, in words."""

import numpy as np

from ppl_sim.decisions.contributions import Caveat
from ppl_sim.decisions.sensitivity import Diagnosis
from ppl_sim.estimators.mcse import ENOUGH, TOO_MUCH
from ppl_sim.reporting.rounding import figures_of
from ppl_sim.reporting.view import View


def on_runs_or_data(view: View, scenario: str, output: str, inputs_matter: bool) -> str:
    """What would narrow ``performance``, from the Monte Carlo error of its ends."""
    forecast = view.leading_forecast(scenario, output) if inputs_matter else None
    data = f"A surer forecast of {forecast}" if forecast else "More data"
    shortfall, (runs, draws) = view.shortfall(scenario, output), view.size_of(scenario, output)
    performance = view.rows[scenario, output]["performance"]
    each = " in each scenario" * (len(view.scenarios) > 1)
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
            f"More runs would narrow that or confirm it: {4 * runs:,}{each} would halve it, unless "
            "they showed an effect of the inputs."
        )
    more = f"about {shortfall.needed(runs):,.0f} runs{each}"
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
    share = figures_of(first, max(first.half_width, 0.03), percent=True)
    within = " to this scenario's variance" * (len(view.scenarios) > 1)
    said = f"The largest contributor{within} is {name}, with {share} of the inputs' part"
    if first.value - second.value < (first.value - first.lower) + (second.upper - second.value):
        said += f", though it may be {rival}, with {second.value:.0%}"
    return " ".join([f"{said}.", *found.caveats.values()])


def on_priors(view: View, scenario: str, output: str) -> str:
    said = []
    for found in view.sensitivities(scenario, output):
        if found.diagnosis not in (Diagnosis.CONFLICT, Diagnosis.STRONG_PRIOR):
            continue
        why = (
            "and may conflict with the data"
            if found.diagnosis is Diagnosis.CONFLICT
            else "and the data do little to check it"
        )
        said.append(f"The prior of {found.input} moves this answer, {why}.")
    return " ".join([*said, "See result.prior_sensitivity()."]) if said else ""
