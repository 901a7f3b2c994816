"""Whether an output gets a metamodel: what rules one out, and the cross-validation of its fit."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from ppl_sim.estimators.components import average
from ppl_sim.estimators.mcse import sampling_errors
from ppl_sim.estimators.metamodel.covariates import Covariates
from ppl_sim.estimators.metamodel.fitting import fit_surface
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.estimators.rare_events import rare_event
from ppl_sim.estimators.sample import Sample, groups_along
from ppl_sim.estimators.tails import tail_of

FEWEST_DRAWS, MOST_COLUMNS = 20, 150
_MOST_RUNS = 200_000  # the fit holds some hundreds of numbers for each
_JUDGED = Credibility(0.9)  # the interval on which the fit is judged, whichever is reported
_LIKELY, _SURE = 1.5, 3.5  # standard errors
_CUTS = 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97  # of the fitted values, into groups
_FEWEST_IN_A_GROUP = 12


class Obstacle(StrEnum):
    """Each completes the sentence "The output has no metamodel, because ..."."""

    NO_PARAMETERS = "no parameter varies between its draws"
    MANY_PARAMETERS = f"it has more than {MOST_COLUMNS} parameters"
    FEW_DRAWS = f"it has fewer than {FEWEST_DRAWS} effective draws"
    ONE_RUN = "it has one replication per draw"
    COMMON_SEEDS = "its draws share their seeds"
    NO_NOISE = "it has no noise to take out"
    RARE = "nearly all of its runs have the same value"
    MANY_RUNS = f"it has more than {_MOST_RUNS:,} runs"
    HEAVY_TAILS = "a few of its draws dominate"
    UNSTABLE = "its fit broke down numerically"
    MISFIT = "the metamodel does not follow its runs in cross-validation"


class MetamodelChoice(NamedTuple):
    performance: Performance | None  # if the metamodel is to be used
    obstacle: Obstacle | None  # which `insist` may have overridden


def choose_metamodel(
    sample: Sample, covariates: Covariates, rng: np.random.Generator, insist: bool = False
) -> MetamodelChoice:
    if obstacle := _cannot_fit(sample, covariates):
        return MetamodelChoice(None, obstacle)
    if sample.size > _MOST_RUNS and not insist:
        return MetamodelChoice(None, Obstacle.MANY_RUNS)
    obstacle = Obstacle.HEAVY_TAILS if not sample.two_valued and tail_of(sample).heavy else None
    if obstacle and not insist:
        return MetamodelChoice(None, obstacle)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            found = Performance(sample, fit_surface(sample, covariates, rng), rng)
    except (np.linalg.LinAlgError, FloatingPointError):
        return MetamodelChoice(None, Obstacle.UNSTABLE)
    if _leaves_too_much(found) or _is_biased(found):
        obstacle = Obstacle.MISFIT
    return MetamodelChoice(found if insist or not obstacle else None, obstacle)


def _cannot_fit(sample: Sample, covariates: Covariates) -> Obstacle | None:
    columns = len(covariates.varying)
    reasons = {
        Obstacle.NO_PARAMETERS: not columns,
        Obstacle.MANY_PARAMETERS: columns > MOST_COLUMNS,
        Obstacle.ONE_RUN: not sample.replicated,
        Obstacle.COMMON_SEEDS: sample.seed_effects is not None,
        Obstacle.NO_NOISE: not sample.squares.any(),
        Obstacle.FEW_DRAWS: round(sample.effective_draws) < FEWEST_DRAWS,
        Obstacle.RARE: rare_event(sample) is not None,
    }
    return next((obstacle for obstacle, holds in reasons.items() if holds), None)


def _tolerance(found: Performance) -> float:
    """The error of placing an end by the simulated draws alone, as a model-free estimate must."""
    return float(
        sampling_errors(found.distribution, found.sample.effective_draws, _JUDGED)[1:].mean()
    )


def _leaves_too_much(found: Performance) -> bool:
    """Whether the held-out residuals exceed their noise, and by enough to move the ends.

    The metamodel takes what it leaves to be normal, which holds only while that is slight.
    """
    surface, sample = found.surface, found.sample
    excess, influence = average(surface.misfit, surface.precision)
    if excess <= _LIKELY * influence.std() / np.sqrt(sample.draws):
        return False
    return bool(found.owed_to_discrepancy(_JUDGED.choices[0])[1:].mean() > _tolerance(found))


def _is_biased(found: Performance) -> bool:
    """Whether the held-out residuals are plainly off in some range of the fitted values."""
    surface, sample = found.surface, found.sample
    for rows in groups_along(surface.held_out, _CUTS, _FEWEST_IN_A_GROUP):
        if not (weights := sample.weights[rows]).any():
            continue
        bias, influence = average(surface.residuals[rows], weights)
        expected = np.sum(surface.precision[rows]) ** -0.5  # holds even if no run here varies
        error = max(np.linalg.norm(influence) / (len(rows) - 1), expected)
        limit = special.stdtrit(len(rows) - 1, special.ndtr(_SURE))
        if abs(bias) > limit * error and sample.scale * abs(bias) > _tolerance(found):
            return True
    return False
