"""Quantiles and probabilities from a result's tree."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.design import Kind
from ppl_sim.core.groups import FIGURES
from ppl_sim.core.options import Step, check_probability, generator
from ppl_sim.errors import PplSimError, warn
from ppl_sim.estimators.intervals import UNKNOWN, Estimate
from ppl_sim.estimators.metamodel.performance import Performance
from ppl_sim.estimators.quantiles import Distribution, batch_quantile, run_probability, run_quantile
from ppl_sim.estimators.rare_events import RareEvent
from ppl_sim.estimators.sample import Sample
from ppl_sim.estimators.shrinkage import performance_probability
from ppl_sim.output_analysis.metamodels import Metamodels, event_in
from ppl_sim.output_analysis.runs import Runs


def quantiles(tree: xr.DataTree, q: float | Iterable[float]) -> pd.DataFrame:
    levels = [check_probability("q", x) for x in (q if isinstance(q, Iterable) else [q])]
    study = _distribution_of_runs(tree)
    settings = study.record.analyze
    quantile: Callable[..., Estimate] = partial(run_quantile, clt=settings.intervals == "clt")
    if settings.intervals == "batch_means":
        quantile = partial(batch_quantile, batches=settings.batches)
    rows = []
    for scenario, output in product(study.scenarios, study.outputs):
        if sample := study.sample(scenario, output):
            runs = Distribution.of_runs(sample)
            found = [quantile(sample, runs, level, settings.ci_prob) for level in levels]
        else:
            found = [UNKNOWN] * len(levels)
        rows += [(scenario, output, level, *x) for level, x in zip(levels, found, strict=True)]
    table = pd.DataFrame(rows, columns=["scenario", "output", "q", *FIGURES])
    if len(open_ended := table[np.isinf(table["upper"] - table["lower"])]):
        first = open_ended.iloc[0]
        warn(
            f"Too few runs lie beyond the {first['q']:g} quantile of {first['output']} to bound "
            "it, so its interval is open at that end. Use more draws."
        )
    return table


def probabilities(
    tree: xr.DataTree, output: str, above: float | None, below: float | None
) -> pd.DataFrame:
    low, high = _bounds(above, below)
    study = _distribution_of_runs(tree)
    settings = study.record.analyze
    rows = []
    for scenario in study.scenarios:
        expected = one_run = UNKNOWN
        if sample := study.sample(scenario, output):
            event = (sample.runs > low) & (sample.runs < high)
            one_run = run_probability(sample, event, settings.ci_prob)
        if sample and sample.replicated and study.design.kind.is_distribution:
            expected = _of_performance(study, scenario, output, sample, (low, high))
        rows.append((scenario, output, "performance", *expected))
        rows.append((scenario, output, "prediction", *one_run))
    return pd.DataFrame(rows, columns=["scenario", "output", "quantity", *FIGURES])


def distributions(study: Runs, scenario: str, output: str) -> dict[str, Distribution]:
    """Those behind the probabilities of ``performance`` and ``prediction``, if they have any."""
    if study.design.kind is Kind.DELTA or (sample := study.sample(scenario, output)) is None:
        return {}
    found = {}
    if sample.replicated and study.design.kind.is_distribution:
        if isinstance(model := _model_of(study, scenario, output, sample), RareEvent):
            found["performance"] = model.distribution()
        elif model:
            found["performance"] = replace(model.distribution, values=np.sort(model.inside.ravel()))
        else:
            expected = study.expected(scenario, output)[sample.rows]
            found["performance"] = Distribution.of(expected, sample.weights)
    return found | {"prediction": Distribution.of_runs(sample)}


def _model_of(
    study: Runs, scenario: str, output: str, sample: Sample
) -> Performance | RareEvent | None:
    """None where the expected outputs at the draws stand for themselves."""
    if fitted := Metamodels(study).of(sample, study.array(scenario, output), scenario).performance:
        return fitted
    event = event_in(study, sample, output)
    return RareEvent(sample, event) if event and event.step and not event.deterministic else None


def _of_performance(
    study: Runs, scenario: str, output: str, sample: Sample, bounds: tuple[float, float]
) -> Estimate:
    settings = study.record.analyze
    if model := _model_of(study, scenario, output, sample):
        return model.probability(*bounds, settings.ci_prob)
    return performance_probability(
        sample,
        study.parameters(scenario)[0][sample.rows],
        study.expected(scenario, output)[sample.rows],
        bounds,
        settings.ci_prob,
        generator(settings.random_seed, Step.ANALYZE, 1),
    )


def _distribution_of_runs(tree: xr.DataTree) -> Runs:
    study = Runs(tree)
    if study.design.kind is Kind.DELTA:
        raise PplSimError(
            "The delta method's runs are at set points, not at draws from a distribution, so they "
            'give no forecasts of quantiles or probabilities. Use method="bootstrap" or "auto".'
        )
    return study


def _bounds(above: float | None, below: float | None) -> tuple[float, float]:
    given = [x for x in (above, below) if x is not None]
    if not given or not all(isinstance(x, Real) and not np.isnan(float(x)) for x in given):
        raise PplSimError(
            f"Give a number for above=, below= or both; got above={above!r}, below={below!r}."
        )
    low, high = -np.inf if above is None else above, np.inf if below is None else below
    if low >= high:
        raise PplSimError(
            f"Nothing is both above {low} and below {high}. For the chance of falling outside a "
            "range, ask for each side in a call of its own."
        )
    return float(low), float(high)
