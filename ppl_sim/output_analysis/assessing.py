"""Assess the outputs of a scenario, as the tree's record of its analysis says to."""

from dataclasses import fields
from typing import NamedTuple

from ppl_sim.core.options import Step, generator
from ppl_sim.core.record import AnalyzeRecord
from ppl_sim.estimators.assessment import Assessment, Options, as_frequentist, assess
from ppl_sim.estimators.metamodel.choice import MetamodelChoice
from ppl_sim.estimators.metamodel.regression import Regression
from ppl_sim.estimators.rare_events import Event
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.output_analysis.metamodels import UNASKED, Metamodels, event_in
from ppl_sim.output_analysis.runs import Runs


class Assessed(NamedTuple):
    assessment: Assessment
    metamodel: MetamodelChoice
    event: Event | None


def options_of(settings: AnalyzeRecord) -> Options:
    return Options(**{x.name: getattr(settings, x.name) for x in fields(Options)})


class Assessor:
    def __init__(self, study: Runs, scenario: str) -> None:
        self._study, self._scenario, settings = study, scenario, study.record.analyze
        self._options = options_of(settings)
        self._seed, self._metamodels = settings.random_seed, Metamodels(study)
        self.parameters, self.names = study.parameters(scenario)
        self._shared: Regression | None = None

    def of(self, sample: Sample, y: Array, output: str) -> Assessed:
        """Every output gets the same random numbers, so none depends on which others there are."""
        study, options, design = self._study, self._options, self._study.design
        if sample.draws < len(self.parameters):
            regression = Regression(self.parameters[sample.rows], sample.weights)
        else:
            regression = self._shared = self._shared or Regression(self.parameters, sample.weights)
        choice, event = UNASKED, event_in(study, sample, output)
        if options.wants_metamodel:
            choice = self._metamodels.of(sample, y, self._scenario)
        rng = generator(self._seed, Step.ANALYZE)
        found = assess(sample, regression, choice, event, rng, options)
        if design.kind.frequentist:
            steps = None if study.steps is None else study.steps[sample.rows]
            found = as_frequentist(
                found, sample, design.kind, steps, design.delta_axes, options.ci, rng
            )
        return Assessed(found, choice, event)
