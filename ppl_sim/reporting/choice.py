"""Which scenario is best, and on which input that turns, in words."""

import numpy as np
import pandas as pd

from ppl_sim.decisions.comparison import CERTAIN
from ppl_sim.errors import listing
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.reporting.rounding import chance, figures_of, in_unit, two_digits
from ppl_sim.reporting.view import View

EXTREMES = {"min": "lowest", "max": "highest"}
_LIKELY = 0.8
_TELLING = 0.1  # of the value of perfect information


def difference_of(row: pd.Series) -> tuple[Estimate, float]:
    """From a row of a comparison, with the error to which it is rounded."""
    found = Estimate(row["difference"], row["lower"], row["upper"])
    if found.half_width < 1e-9 * abs(found.value):  # a fixed difference, but for rounding
        return Estimate(*[float(f"{found.value:.6g}")] * 3), 0
    return found, found.half_width / 15 if found.half_width > 0 else abs(found.value) / 100


def _winners(ranking: pd.DataFrame) -> pd.DataFrame:
    regrets = ranking["expected_regret"]
    return ranking[ranking["difference"] == 0 if regrets.isna().all() else regrets == regrets.min()]


def _in_doubt(ranking: pd.DataFrame) -> bool:
    return bool(_winners(ranking)["probability_best"].sum() <= CERTAIN)


def _undecided(view: View, output: str, best: str) -> bool:
    """Whether more runs could well change the choice."""
    if (contest := view.contest(output)) is None or contest.is_fixed:
        return False
    if contest.is_rare:
        return True
    winners = _winners(ranking := view.ranking(output, best))
    if winners["probability_best"].sum() >= _LIKELY:
        return False
    first, *others = ranking["scenario"].iloc[len(winners) - 1 :]
    return contest.is_noise(best) and not contest.means_differ(first, others)


def _names(winners: pd.DataFrame) -> str:
    return " or ".join(winners["scenario"]) if len(winners) < 4 else listing(winners["scenario"], 3)


def _amount(view: View, output: str, value: float) -> str:
    return in_unit(two_digits(value), view.unit(output))


def headline(view: View, output: str, best: str) -> str:
    winners = _winners(view.ranking(output, best))
    if winners.empty:
        return f"There is no estimate of {output}"
    if len(winners) == len(view.scenarios):
        if (contest := view.contest(output)) and contest.is_fixed:
            return f"No run shows the scenarios to differ in {output}"
        return f"The runs give every scenario the same mean of {output}"
    if _undecided(view, output, best):
        return f"The runs are too few to say which scenario is best for {output}"
    if view.contest(output) is None:
        return f"The {EXTREMES[best]} mean of {output} is that of {_names(winners)}"
    return f"The best choice for {output} is {_names(winners)}"


def verdict(view: View, output: str, best: str) -> str:
    """What follows the headline."""
    ranking, contest = view.ranking(output, best), view.contest(output)
    winners, unit = _winners(ranking), view.unit(output)
    if contest is None:
        return f"These runs cannot say how sure that is. {view.why_no_contest[output]}"
    if len(winners) == len(ranking):
        return " ".join(contest.caveats)
    rival = ranking.iloc[len(winners)]
    gap, error = difference_of(rival)
    expected = figures_of(*view.expected(winners["scenario"].iloc[0], output), unit=unit)
    if best == "max":
        gap = Estimate(-gap.value, -gap.upper, -gap.lower)
    said = [
        f"Its expected {output} is {expected}, and the probability that it is truly the "
        f"{EXTREMES[best]} is {chance(winners['probability_best'].sum())}.",
        f"Next is {rival['scenario']}, which is worse by {figures_of(gap, error, unit=unit)}.",
    ]
    likeliest = ranking.loc[ranking["probability_best"].idxmax()]
    if round(likeliest["probability_best"], 2) > round(winners["probability_best"].sum(), 2):
        said.append(
            f"{likeliest['scenario']} is more likely to be the {EXTREMES[best]}, at "
            f"{chance(likeliest['probability_best'])}, but loses more where it is not."
        )
    if _undecided(view, output, best):
        said = [
            f"So far {_names(winners)} has the {EXTREMES[best]} expected {output}, {expected}.",
            said[1],
            "" if contest.is_rare else f"{contest.remedy.capitalize()} before you collect data.",
        ]
    elif not _in_doubt(ranking):
        said.append("More data are unlikely to change the choice.")
    elif contest.is_noise(best):
        said.append(
            f"Simulation noise could explain the doubt: {contest.remedy} before you collect data."
        )
    else:
        worth = _amount(view, output, ranking["expected_regret"].min())
        said += [f"Knowing all the inputs exactly would improve the outcome by {worth} on average."]
    return " ".join(filter(None, [*said, turning_point(view, output, best), *contest.caveats]))


def in_short(view: View, output: str, best: str) -> str:
    """For a goal other than the first."""
    winners, said = _winners(view.ranking(output, best)), headline(view, output, best)
    if (
        not view.contest(output)
        or len(winners) == len(view.scenarios)
        or _undecided(view, output, best)
    ):
        return f"{said}."
    return f"{said}, with probability {chance(winners['probability_best'].sum())}."


def turning_point(view: View, output: str, best: str) -> str:
    """Nothing, unless the choice is in doubt for want of knowing the inputs."""
    contest, appraisal = view.contest(output), view.appraisal(output)
    if not (contest and appraisal and _in_doubt(view.ranking(output, best))):
        return ""
    if contest.is_rare or contest.is_noise(best) or not (whole := appraisal.perfect(best).value):
        return ""
    pairs = zip(appraisal.inputs, appraisal.partial(best), strict=True)
    (one, first), *rest = sorted(pairs, key=lambda pair: -pair[1].value)
    if max(x.upper for x in appraisal.partial(best)) < _TELLING * whole:
        return "None of the named inputs would settle the choice alone."
    if not first.lower:
        return "The runs are too few to say on which input the choice turns."
    if first.value >= whole and not any(value.upper for _, value in rest):
        return f"The choice turns on {one.name}."
    close = [x.name for x, y in rest if y.upper > (first.lower if y.value else first.value)]
    mostly = " most" if any(value.value > _TELLING * whole for _, value in rest) else ""
    said = (
        f"The choice turns{mostly} on {one.name}: knowing it alone would be worth "
        f"{_amount(view, output, first.value)}"
    )
    return f"{said}, and {close[0]} may be worth as much." if close else f"{said}."


def both_ways(view: View, output: str) -> str:
    """For an output that is no goal, so that it is not known which way is better."""
    if (contest := view.contest(output)) is None:
        return ""
    rare = contest.is_rare and not contest.is_fixed
    if rare or len(_winners(view.ranking(output, "min"))) == len(view.scenarios):
        return " ".join([f"{headline(view, output, 'min')}.", *contest.caveats])
    said, turns = [], [turning_point(view, output, best) for best in EXTREMES]
    openings = f"If less {output} is better", "If more is better"
    for best, opening, turn in zip(EXTREMES, openings, turns, strict=True):
        winners = _winners(ranking := view.ranking(output, best))
        sentence = (
            f"{opening}, the best scenario is {_names(winners)}, with probability "
            f"{chance(winners['probability_best'].sum())}"
        )
        if _in_doubt(ranking):
            worth = _amount(view, output, np.min(ranking["expected_regret"]))
            sentence += f"; its expected regret, the value of perfect information, is {worth}"
        if contest.is_noise(best):
            sentence += (
                f", but simulation noise could explain that: {contest.remedy} before you collect "
                "data"
            )
        said += [f"{sentence}.", "" if best == "min" and turn == turns[1] else turn]
    return " ".join(filter(None, [*said, *contest.caveats]))
