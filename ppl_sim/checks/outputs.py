"""Checks on the runs of one output in one scenario. To add one, write it and list it in ``ALL``."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ppl_sim.checks.base import Check
from ppl_sim.errors import plural
from ppl_sim.estimators.assumptions import Fit, shared_noise_p_value
from ppl_sim.estimators.components import Components, least_parametric_error
from ppl_sim.estimators.dependence import serial_p_value, variance_inflation
from ppl_sim.estimators.intervals import UNKNOWN
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.tails import tail_of
from ppl_sim.options import BASE_SCENARIO, MIN_DRAWS

type Verdict = tuple[bool, float, str]  # passed, value, message

ALARM = 0.002  # the chance that one kind of test warns of a sound study, over all its outputs
_TAIL_DRAWS = 5  # beyond each end of an interval
_MOST_NOISE = 0.04  # standard error of the parametric share that noise alone may cause


@dataclass(frozen=True)
class Evidence:
    """What the checks look at."""

    name: str
    sample: Sample
    components: Components
    normal_fit: Fit | None
    method: str
    ci_prob: float
    alarm: float  # this output's part of ALARM
    others_vary: bool  # whether any output of the scenario differs between replications
    fit_method: str


def output_name(scenario: str, output: str) -> str:
    return output if scenario == BASE_SCENARIO else f"{output} ({scenario})"


def _draws(e: Evidence) -> Verdict:
    have, need = e.sample.effective_draws, math.ceil(2 * _TAIL_DRAWS / (1 - e.ci_prob) - 1e-6)
    said = f"{e.name} has {have:,.0f} {'effective ' * e.sample.weighted}draws"
    if round(have) >= need:
        return True, have, f"{said}, enough for {100 * e.ci_prob:g}% intervals."
    message = (
        f"{said}, too few to place the ends of a {100 * e.ci_prob:g}% interval: performance and "
        f"prediction are likely to be too narrow. Use at least {need:,} draws."
    )
    return False, have, message


def _replications(e: Evidence) -> Verdict | None:
    count = e.sample.size / e.sample.draws
    if e.fit_method == "delta" and e.components.mean is UNKNOWN:
        message = (
            f"{e.name} has too few runs for the delta method, which needs two on each side of "
            "each parameter. Use at least six draws for each parameter."
        )
        return False, count, message
    if e.fit_method in ("mle", "delta"):
        return None
    if not e.sample.replicated:
        message = (
            f"{e.name} has one replication per draw, which gives its mean, total variance and "
            "prediction. Splitting the variance, and performance, need at least two replications."
        )
        return False, count, message
    share = e.components.parametric_share
    total = e.components.total_variance.value
    noise = e.sample.spread(least_parametric_error(e.sample)) / total if total else 0.0
    if noise > _MOST_NOISE and share.value < 2 * noise:
        message = (
            f"Noise hides how much the inputs matter to {e.name}: their share of its variance may "
            f"be next to nothing or as much as {share.upper:.0%}, so the width of performance is "
            "uncertain too. Use more replications and draws."
        )
        return False, count, message
    return True, count, f"{e.name} has enough replications to tell the inputs' effect from noise."


def _dependence(e: Evidence) -> Verdict:
    sample = e.sample
    worth = 1.0 if sample.independent else 1 / variance_inflation(sample.means)
    if worth > 0.5 or serial_p_value(sample.means) > e.alarm:
        return True, worth, f"The draws are close to independent for {e.name}."
    message = (
        f"Successive draws are dependent: for {e.name}, {sample.draws:,} are worth about "
        f"{worth * sample.draws:,.0f} independent ones. Robust intervals allow for that, but "
        "runs are wasted. Simulate from a longer posterior; if the rows were sorted, restore "
        "their order."
    )
    return False, worth, message


def _normal_model(e: Evidence) -> Verdict | None:
    if (fit := e.normal_fit) is None:
        return None
    if fit.holds:
        return True, fit.p_value, f"The hierarchical normal model fits {e.name}."
    said = f"The hierarchical normal model does not fit {e.name}: {fit.reason}."
    if "hierarchical" not in e.method:
        return True, fit.p_value, f"{said} That is common, and the intervals shown do not use it."
    return False, fit.p_value, f'{said} Its intervals may be far too narrow: use intervals="auto".'


def _tails(e: Evidence) -> Verdict:
    tail = tail_of(e.sample)
    if not tail.heavy:
        unknown = np.isnan(tail.largest) and np.ptp(e.sample.means) > 0
        said = "has too few draws to judge its tails" if unknown else "shows no sign of heavy tails"
        return True, tail.pareto_k, f"{e.name} {said}."
    shape = "" if np.isnan(tail.pareto_k) else f"Pareto k = {tail.pareto_k:.2f}; "
    message = (
        f"{e.name} has heavy tails ({shape}one draw makes up {tail.largest:.0%} of the variance "
        "between draws). Its mean or variance may not exist, as for a queue whose parameters come "
        "near instability. Rely on performance, prediction and quantiles, or bound the output."
    )
    return False, tail.pareto_k, message


def _identical_replications(e: Evidence) -> Verdict | None:
    if not e.sample.replicated:
        return None
    repeated = e.sample.counts > 1
    share = float(np.mean(e.sample.squares[repeated] == 0))
    if share < 1:
        return True, share, f"Replications of {e.name} differ, as they should."
    if e.others_vary:
        return True, share, f"{e.name} has no noise, though other outputs do."
    message = (
        f"Replications of {e.name} are identical at every draw, so its stochastic variance is 0. "
        "That is right if it is not random. If the simulator sets its own seed, have it take "
        "`rng` or `seed` as an argument; if the output is a rare event, use more runs."
    )
    return False, share, message


def _shared_noise(e: Evidence) -> Verdict | None:
    if not e.sample.replicated:
        return None
    p_value = shared_noise_p_value(e.sample)
    if p_value > e.alarm:
        return True, p_value, f"The noise in {e.name} is unrelated from draw to draw."
    message = (
        f"Some replications of {e.name} run high at every draw and others low (p = {p_value:.1g})."
        " If the draws reuse the same seeds, or runs carry state over, the variances and the "
        "error of the mean are wrong. Give every run a seed of its own."
    )
    return False, p_value, message


ALL: dict[str, Callable[[Evidence], Verdict | None]] = {
    "draws": _draws,
    "replications": _replications,
    "dependence": _dependence,
    "normal_model": _normal_model,
    "tails": _tails,
    "identical_replications": _identical_replications,
    "shared_noise": _shared_noise,
}


def output_checks(scenario: str, output: str, evidence: Evidence) -> list[Check]:
    verdicts = {name: check(evidence) for name, check in ALL.items()}
    return [Check(name, scenario, output, *found) for name, found in verdicts.items() if found]


def weightless_check(scenario: str, output: str) -> Check:
    message = (
        f"{output_name(scenario, output)} has no estimates, because its weighted draws are worth "
        'fewer than two. Use proposal="t", or method="auto".'
    )
    return Check("draws", scenario, output, False, 1.0, message)


def missing_check(
    scenario: str, output: str, y: Array, parameters: Array, names: list[str]
) -> Check:
    """Count the missing runs, and see whether they go with the parameters."""
    name, missing = output_name(scenario, output), np.isnan(y).sum(axis=1)
    count = int(missing.sum())
    message = f"{name} is missing in {count:,} of {plural(y.size, 'run')}."
    if np.sum(missing < y.shape[1]) < MIN_DRAWS:
        message += f" Fewer than {MIN_DRAWS} draws are left, so it has no estimates."
    elif count and (culprit := _related_parameter(missing, parameters, names)):
        message += (
            f" They are missing more often at some values of {culprit} than at others, which "
            "biases every estimate. Make the simulator give a value there."
        )
    elif count:
        message += (
            " The estimates use the rest, and are biased if a run's being missing has to do with "
            "what it would have given."
        )
    return Check("missing_runs", scenario, output, count == 0, float(count), message)


def _related_parameter(missing: Array, parameters: Array, names: list[str]) -> str:
    if not names or np.ptp(missing) == 0:
        return ""
    ranks = stats.rankdata(parameters, axis=0) - (len(missing) + 1) / 2
    terms = np.hstack([ranks, np.abs(ranks)])  # a trend, or trouble at both extremes
    terms -= terms.mean(axis=0)
    spread = terms.std(axis=0) * missing.std() * np.sqrt(len(missing))
    z = np.abs(missing @ terms) / np.where(spread > 0, spread, np.inf)
    significant = 2 * special.ndtr(-z.max()) * len(z) < 0.01
    return names[int(z.argmax()) % len(names)] if significant else ""
