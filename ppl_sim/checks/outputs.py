"""Checks on the runs of one output in one scenario. To add one, write it and list it in ``ALL``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ppl_sim.core.check import Check, Status
from ppl_sim.core.design import Kind
from ppl_sim.core.options import BASE_SCENARIO, MIN_DRAWS
from ppl_sim.errors import plural
from ppl_sim.estimators.assumptions import NormalFit, shared_noise_p_value
from ppl_sim.estimators.components import Components
from ppl_sim.estimators.dependence import MIN_LENGTH, serial_p_value, variance_inflation
from ppl_sim.estimators.intervals import UNKNOWN
from ppl_sim.estimators.mcse import TOO_MUCH, Shortfall
from ppl_sim.estimators.metamodel.choice import MetamodelChoice, Obstacle
from ppl_sim.estimators.rare_events import ENOUGH_EVENTS, Event
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.tails import tail_of

ALARM = 0.002  # the chance that one kind of test warns of a sound study, over all its outputs
UNSEEN = "unseen"  # the cause of a note on an event that no run had
_MARK_IT = "wrap it in ps.deterministic, or analyze with deterministic=True (--deterministic)"
_FEWEST_SEEDS = 10
_TAIL_DRAWS = 5  # beyond each end of an interval


class Verdict(NamedTuple):
    status: Status
    value: float
    message: str
    cause: str = ""


@dataclass(frozen=True)
class Subject:
    """What the checks look at."""

    name: str
    sample: Sample
    components: Components
    normal_fit: NormalFit | None
    uses_normal_model: bool  # for the intervals that are reported
    ci_prob: float
    alarm: float  # this output's part of ALARM
    others_vary: bool  # whether any output of the study differs between replications
    kind: Kind
    shortfall: Shortfall  # of performance
    metamodel: MetamodelChoice
    insisted: bool  # on a metamodel
    event: Event | None  # if nearly all runs have one value
    deterministic: bool
    has_inputs: bool  # false only if the scenario is known to take nothing that is uncertain
    common_seeds: bool


def output_name(scenario: str, output: str) -> str:
    return output if scenario == BASE_SCENARIO else f"{output} ({scenario})"


def _draws(e: Subject) -> Verdict:
    have, need = e.sample.effective_draws, math.ceil(2 * _TAIL_DRAWS / (1 - e.ci_prob) - 1e-6)
    kind = "effective draws" if e.sample.weighted else "draws"
    said = f"{e.name} has {have:,.0f} {kind}"
    surface = e.metamodel.performance
    if round(have) < need:
        narrow = (
            "prediction is"
            if surface and surface.size >= need
            else "performance and prediction are"
        )
        message = (
            f"{said}, too few to place the ends of a {100 * e.ci_prob:g}% interval: {narrow} "
            f"likely to be too narrow. Use at least {need:,} {kind}."
        )
        return Verdict(Status.FAILED, have, message)
    return Verdict(Status.PASSED, have, f"{said}, enough for {100 * e.ci_prob:g}% intervals.")


def _replications(e: Subject) -> Verdict | None:
    count = e.sample.size / e.sample.draws
    if e.kind is Kind.DELTA and e.components.mean is UNKNOWN:
        message = (
            f"{e.name} has too few runs for the delta method, which needs two on each side of "
            "each parameter. Use at least six draws for each parameter."
        )
        return Verdict(Status.FAILED, count, message, "delta")
    if not e.kind.is_distribution or e.deterministic or (e.event and e.sample.replicated):
        return None
    if not e.sample.replicated:
        message = (
            f"{e.name} has one replication per draw, which gives its mean, total variance and "
            "prediction. Splitting the variance, and performance, need at least two replications. "
            f"If the simulator has no randomness, {_MARK_IT}."
        )
        return Verdict(Status.FAILED, count, message, "one")
    if e.shortfall.of_noise > TOO_MUCH:
        if not e.has_inputs:
            message = f"{e.name} depends on no uncertain input, so its performance is only noise."
            return Verdict(Status.NOTED, count, message)
        runs, found = e.sample.size, e.components
        remedy = f"Use about {e.shortfall.needed(runs):,.0f} runs, with more replications and draws"
        if not (found.parametric_variance.lower > 0 or found.model_variance.lower > 0):
            remedy = (
                f"They may not matter at all. If so, {4 * runs:,} runs would halve the width: use "
                "more replications and draws if it is too wide to decide on"
            )
        if e.common_seeds:
            remedy = "The draws share their seeds, so use more seeds, or one for each run"
        message = (
            f"Noise hides how much the inputs matter to {e.name}: the ends of performance have a "
            f"Monte Carlo error of {e.shortfall.ratio:.0%} of its width, so noise sets that width. "
            f"{remedy}."
        )
        return Verdict(Status.FAILED, count, message)
    message = f"{e.name} has enough replications that noise does not set the width of performance."
    return Verdict(Status.PASSED, count, message)


def _rare_event(e: Subject) -> Verdict | None:
    if e.event is None:
        return None
    usual, _, count, runs, _ = e.event
    if count:
        needed = float(f"{5 * ENOUGH_EVENTS * runs / count:.1g}")  # for a rate to within 15%
        message = (
            f"{e.name} is {usual:.10g} in all but {count} of {runs:,} runs, too few to say how "
            f"rare the others are. Use about {needed:,.0f} runs."
        )
        return Verdict(Status.FAILED, count, message, "seen")
    message = (
        f"{e.name} is {usual:g} in all {runs:,} runs. If it marks an event, that has not been "
        "ruled out, and only more runs can narrow the bound on its chance."
    )
    return Verdict(Status.NOTED, count, message, UNSEEN)


def _metamodel(e: Subject) -> Verdict | None:
    surface, obstacle = e.metamodel
    if obstacle is None:
        message = f"The metamodel follows the runs of {e.name} in cross-validation."
        return Verdict(Status.PASSED, 1.0, message) if surface else None
    if surface:
        message = (
            f"The metamodel of {e.name} was used as asked, though {obstacle}. Its figures may be "
            "wrong: leave out metamodel=True."
        )
        return Verdict(Status.FAILED, 1.0, message, "insisted")
    said = f"{e.name} has no metamodel, because {obstacle}."
    if e.insisted and obstacle is not Obstacle.NO_NOISE:
        return Verdict(
            Status.FAILED, 0.0, f"{said} The estimates do without one.", obstacle.name.lower()
        )
    if obstacle in (
        Obstacle.MISFIT,
        Obstacle.HEAVY_TAILS,
        Obstacle.UNSTABLE,
        Obstacle.MANY_PARAMETERS,
    ):
        return Verdict(Status.NOTED, 0.0, f"{said} The estimates do not rest on one.")
    return None


def _dependence(e: Subject) -> Verdict:
    sample = e.sample
    if not sample.independent and sample.draws < MIN_LENGTH:
        message = f"{e.name} has too few draws to tell whether they are dependent."
        return Verdict(Status.SKIPPED, 1.0, message)
    efficiency = 1.0 if sample.independent else 1 / variance_inflation(sample.means)
    if efficiency > 0.5 or serial_p_value(sample.means) > e.alarm:
        return Verdict(
            Status.PASSED, efficiency, f"The draws are close to independent for {e.name}."
        )
    message = (
        f"Successive draws are dependent: for {e.name}, {sample.draws:,} are worth about "
        f"{efficiency * sample.draws:,.0f} independent ones. Robust intervals allow for that, but "
        "runs are wasted. Simulate from a longer posterior; if the rows were sorted, restore "
        "their order."
    )
    return Verdict(Status.FAILED, efficiency, message)


def _normal_model(e: Subject) -> Verdict | None:
    if (fit := e.normal_fit) is None or not (e.sample.squares.any() or e.uses_normal_model):
        return None
    if fit.holds:
        return Verdict(Status.PASSED, fit.p_value, f"The hierarchical normal model fits {e.name}.")
    said = f"The hierarchical normal model does not fit {e.name}: {fit.reason}."
    if not e.uses_normal_model:
        message = f"{said} That is common, and the intervals shown do not use it."
        return Verdict(Status.NOTED, fit.p_value, message)
    return Verdict(
        Status.FAILED,
        fit.p_value,
        f'{said} Its intervals may be far too narrow: use intervals="auto".',
    )


def _tails(e: Subject) -> Verdict | None:
    if e.event and e.event.runs:
        return None
    tail = tail_of(e.sample)
    if not tail.heavy or e.sample.two_valued:
        if np.isnan(tail.largest) and np.ptp(e.sample.means) > 0:
            message = f"{e.name} has too few draws to judge its tails."
            return Verdict(Status.SKIPPED, tail.pareto_k, message)
        return Verdict(Status.PASSED, tail.pareto_k, f"{e.name} shows no sign of heavy tails.")
    shape = "" if np.isnan(tail.pareto_k) else f"Pareto k = {tail.pareto_k:.2f}; "
    message = (
        f"{e.name} has heavy tails ({shape}one draw makes up {tail.largest:.0%} of the variance "
        "between draws). Its mean or variance may not exist, as for a queue whose parameters come "
        "near instability. Rely on performance, prediction and quantiles, or bound the output."
    )
    return Verdict(Status.FAILED, tail.pareto_k, message)


def _identical_replications(e: Subject) -> Verdict | None:
    if not e.sample.replicated or e.deterministic:
        return None
    runs = e.sample.runs[e.sample.counts > 1]
    share = float(np.mean(np.fmax.reduce(runs, axis=1) == np.fmin.reduce(runs, axis=1)))
    if share < 1:
        return Verdict(Status.PASSED, share, f"Replications of {e.name} differ, as they should.")
    if e.others_vary:
        return Verdict(Status.PASSED, share, f"{e.name} has no noise, though other outputs do.")
    message = (
        f"Replications of {e.name} are identical at every draw, so its stochastic variance is 0. "
        f"If the simulator has no randomness, {_MARK_IT}: one run at each draw is then enough. If "
        "it sets its own seed, have it take `rng` or `seed` as an argument; if the output is a "
        "rare event, use more runs."
    )
    return Verdict(Status.FAILED, share, message)


def _shared_noise(e: Subject) -> Verdict | None:
    if e.common_seeds and not e.deterministic:
        return _enough_seeds(e)
    if not e.sample.replicated or e.deterministic:
        return None
    if (p_value := shared_noise_p_value(e.sample)) is None:
        message = f"Too few draws of {e.name} have all their runs to test for shared noise."
        return Verdict(Status.SKIPPED, 1.0, message)
    if p_value > e.alarm:
        return Verdict(
            Status.PASSED, p_value, f"The noise in {e.name} is unrelated from draw to draw."
        )
    message = (
        f"Some replications of {e.name} run high at every draw and others low (p = {p_value:.1g})."
        " The variances and the error of the mean are then wrong. If replication j had the same "
        "seed at every draw, analyze with common_seeds=True (--common-seeds). Better, give every "
        "run a seed of its own, and carry no state from one run to the next."
    )
    return Verdict(Status.FAILED, p_value, message)


def _enough_seeds(e: Subject) -> Verdict:
    seeds = e.sample.seeds
    said = f"The draws of {e.name} share {plural(seeds, 'seed')}"
    if seeds >= _FEWEST_SEEDS:
        message = f"{said}, which is allowed for. Only prediction is likely to be too narrow."
        return Verdict(Status.NOTED, seeds, message)
    harm = (
        "so no interval allows for its luck, and the variance leaves out chance"
        if seeds == 1
        else "too few to measure how much seeds differ, so the intervals may be too narrow"
    )
    message = f"{said}, {harm}. Use at least {_FEWEST_SEEDS}, or give every run a seed of its own."
    return Verdict(Status.FAILED, seeds, message, "few")


ALL: dict[str, Callable[[Subject], Verdict | None]] = {
    "draws": _draws,
    "replications": _replications,
    "rare_event": _rare_event,
    "dependence": _dependence,
    "metamodel": _metamodel,
    "normal_model": _normal_model,
    "tails": _tails,
    "identical_replications": _identical_replications,
    "shared_noise": _shared_noise,
}


def output_checks(scenario: str, output: str, subject: Subject) -> list[Check]:
    verdicts = {name: check(subject) for name, check in ALL.items()}
    return [Check(name, scenario, output, *found) for name, found in verdicts.items() if found]


def randomness_check(scenario: str, output: str) -> Check:
    """For runs that were said to be deterministic, and are not."""
    message = (
        "The runs were said to be deterministic, but replications of "
        f"{output_name(scenario, output)} differ. They have been analyzed as random: remove the "
        "mark, or the source of randomness."
    )
    return Check("deterministic", "", "", Status.FAILED, 1.0, message)


def missing_check(
    scenario: str, output: str, y: Array, parameters: Array, names: list[str]
) -> Check:
    """Count the missing runs, and see whether they go with the parameters."""
    name, missing = output_name(scenario, output), np.isnan(y).sum(axis=1)
    count = int(missing.sum())
    message = f"{name} is missing in {count:,} of {plural(y.size, 'run')}."
    cause = ""
    if np.sum(missing < y.shape[1]) < MIN_DRAWS:
        cause = "all"
        message += f" Fewer than {MIN_DRAWS} draws are left, so it has no estimates."
    elif count and (culprit := _related_parameter(missing, parameters, names)):
        cause = "parameter"
        message += (
            f" They are missing more often at some values of {culprit} than at others, which "
            "biases every estimate. Make the simulator give a value there."
        )
    elif count:
        message += (
            " The estimates use the rest, and are biased if a run's being missing has to do with "
            "what it would have given."
        )
    return Check(
        "missing_runs", scenario, output, Status.of(not count), float(count), message, cause
    )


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
