"""Fit the metamodels of a tree's outputs, and find the errors of ``performance``."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.groups import FIGURES
from ppl_sim.core.options import Step, generator
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.mcse import NO_ERRORS, Errors, ShrinkageErrors
from ppl_sim.estimators.metamodel.choice import MetamodelChoice, choose_metamodel
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.rare_events import Event, rare_event, unseen_event
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.estimators.shrinkage import predicted_and_corrected
from ppl_sim.output_analysis.covariates import covariates_of, for_output
from ppl_sim.output_analysis.runs import Runs

UNASKED = MetamodelChoice(None, None)
_KEPT = 2  # fits, for the several figures that are asked of one output in turn


class Metamodels:
    """A surface is too large to store, and its seed gives the same one again."""

    def __init__(self, study: Runs) -> None:
        self._study, self._settings = study, study.record.analyze
        self._covariates = cache(lambda *scenarios: covariates_of(study, *scenarios))

    def of(self, sample: Sample, y: Array, *scenarios: str) -> MetamodelChoice:
        """For the runs ``y`` of one scenario, or for the differences between those of two."""
        settings = self._settings
        if settings.metamodel is False or not self._study.design.kind.is_distribution:
            return UNASKED
        key, recent = (scenarios, y.tobytes()), self._study.recent_fits
        if key not in recent:
            if len(recent) >= _KEPT:
                del recent[next(iter(recent))]
            covariates = for_output(self._covariates(*scenarios), y, sample.rows)
            rng = generator(settings.random_seed, Step.ANALYZE, 3)
            recent[key] = choose_metamodel(sample, covariates, rng, settings.metamodel is True)
        found: MetamodelChoice = recent[key]
        return found


def event_in(study: Runs, sample: Sample, output: str) -> Event | None:
    """A baseline's runs are not at draws. If no run had the event, other scenarios tell of it."""
    if not study.design.kind.is_distribution:
        return None
    event = rare_event(sample, study.deterministic)
    if event is None or event.runs:
        return event
    return unseen_event(event, [study.array(x, output) for x in study.scenarios])


def shrinkage_errors(study: Runs, scenario: str, sample: Sample) -> ShrinkageErrors:
    settings = study.record.analyze
    regression = Regression(study.parameters(scenario)[0][sample.rows], sample.weights)
    found = predicted_and_corrected(
        sample, regression, generator(settings.random_seed, Step.ANALYZE)
    )
    return ShrinkageErrors.of(sample, *found, study.ci)


def performance_errors(study: Runs, scenario: str, output: str) -> Errors:
    """A result in format 1 did not store them."""
    cell, stored = {"scenario": scenario, "output": output}, study.tree["performance"].to_dataset()
    if "mcse" in stored:
        return Errors(*stored["mcse"].sel(cell).values)
    sample = study.sample(scenario, output)
    if not (sample and sample.replicated and study.design.kind.is_distribution):
        return NO_ERRORS
    row = study.tree["summary"].to_dataset().sel(cell | {"quantity": "performance"})
    shown = Estimate(*(row[name].item() for name in FIGURES))
    return shrinkage_errors(study, scenario, sample).of_interval(shown)


def mcse_table(tree: xr.DataTree) -> pd.DataFrame:
    study = Runs(tree)
    rows = [
        (scenario, output, *np.asarray(performance_errors(study, scenario, output).total).tolist())
        for scenario in study.scenarios
        for output in study.outputs
    ]
    return pd.DataFrame(rows, columns=["scenario", "output", *FIGURES])
