"""The protocol from end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.api.analyze import check_options
from ppl_sim.api.evaluation.experiment import Cell, Experiment, by_step, label_of
from ppl_sim.api.evaluation.truths import truths_of
from ppl_sim.api.stored_fit import check_study
from ppl_sim.checks.outputs import output_name
from ppl_sim.core.design import Kind
from ppl_sim.core.groups import FIGURES
from ppl_sim.core.options import (
    BASE_SCENARIO,
    MIN_DRAWS,
    Seed,
    Step,
    check_count,
    generator,
    resolve_ci_prob,
    resolve_seed,
)
from ppl_sim.errors import PplSimError, suggestion, warn
from ppl_sim.estimators.accuracy import Accuracy, accuracy
from ppl_sim.estimators.sample import Array
from ppl_sim.inputs.likelihood import observed_in, obstacle_to_redrawing
from ppl_sim.inputs.study_models import Part, check_randomness_is_named, models_in, parts_of
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.posterior.fit import fit, fit_options
from ppl_sim.simulation.binding import Names, Scenarios, Simulator, defaults_of
from ppl_sim.simulation.deterministic import is_deterministic
from ppl_sim.simulation.seeds import Seeds
from ppl_sim.simulation.simulate import make_runs
from ppl_sim.simulation.supplied import posterior_tree
from ppl_sim.simulation.workers.scheduler import Execution

_MOST_NOISE = 0.05  # of the risk; it would then cost a 90% interval about a point of coverage


def evaluate(
    model: Any,
    simulator: Simulator,
    *,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = "auto",
    truth: Any = "posterior",
    true_performance: Simulator | None = None,
    truth_replications: int = 1000,
    experiments: int = 100,
    draws: int = 200,
    replications: int = 5,
    scenarios: Scenarios | None = None,
    names: Names | None = None,
    ci_prob: float | None = None,
    cores: int | None = None,
    executor: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Find how well the methods do on a study, by the protocol of Zouaoui and Wilson (2001).

    Each experiment draws true parameters, simulates as many data as the model has, and runs every
    method on those. ``mean`` is then judged as an estimate of the true expected output, and
    ``performance`` as an interval for it.

    Parameters
    ----------
    model : pymc.Model, Candidates, or a list of these
        Its priors stay as they are; only its observed values are replaced.
    simulator : callable
    methods : str, list of str, or mapping, default "auto"
        Methods of `fit`; or labels mapped to keywords of `run`, as in
        ``{"percentile": {"performance": "percentile"}, "plug-in": {"method": "mle"}}``.
    truth : {"posterior", "prior"}, mapping, or draws
        By default truths are drawn from the posterior, so they are those that your data allow.
        A mapping gives each variable that has a prior a value or a distribution. Draws are
        anything that `simulate` takes.
    true_performance : callable, optional
        Written as a simulator, but returns the exact expected outputs. Without it they are
        simulated, with ``truth_replications`` runs at each truth.
    truth_replications : int, default 1000
    experiments : int, default 100
    draws, replications : int, default 200 and 5
        Of each experiment.
    scenarios, names, ci_prob, cores, executor, random_seed, progressbar : optional
        As for `run`.

    Returns
    -------
    DataFrame
        Columns ``method, scenario, output, experiments, risk, risk_se, coverage, coverage_se,
        length, length_sd``. The risk is the mean squared error, and ``experiments`` counts those
        in which the method gave an answer. ``attrs`` has the ``random_seed`` and ``ci_prob``.

    Examples
    --------
    >>> import ppl_sim as ps
    >>> model = ps.input_model("orders", [3, 7, 4, 6, 5], "poisson")
    >>> found = ps.evaluate(
    ...     model,
    ...     lambda orders: orders(),
    ...     true_performance=lambda orders_mean: orders_mean,
    ...     experiments=5,
    ...     progressbar=False,
    ... )
    >>> found[["method", "output", "experiments"]].values.tolist()
    [['auto', 'y', 5]]
    """
    how = Execution(cores, executor, None, None, progressbar)
    parts, seed, ci_prob = parts_of(model), resolve_seed(random_seed), resolve_ci_prob(ci_prob)
    check_count("experiments", experiments, MIN_DRAWS)
    check_count("truth_replications", truth_replications, 2)
    check_randomness_is_named(parts)
    _check_redrawable(parts)
    defaults = {"draws": draws, "replications": replications, "ci_prob": ci_prob}
    options = {name: defaults | own for name, own in _labelled(methods).items()}
    for own in options.values():
        _check_method(parts, simulator, scenarios, names, own)

    seeds = generator(seed, Step.FIT, 2**23).integers(2**63, size=3).tolist()
    truths = truths_of(parts, truth, experiments, seeds[0])
    study: dict[str, Any] = {"model": parts, "scenarios": scenarios, "random_seed": seeds[1]}
    tree, own_names = posterior_tree(truths), names
    if names and true_performance:  # it need not take all that the simulator does
        own_names = {n: x for n, x in names.items() if n in defaults_of(true_performance)}
    at_truths = make_runs(
        tree,
        true_performance or simulator,
        how,
        draws=experiments,
        replications=1 if true_performance else truth_replications,
        names=own_names,
        **study,
    )
    if true_performance:
        quiet = replace(how, progressbar=False)
        trial = make_runs(
            tree, simulator, quiet, draws=MIN_DRAWS, replications=1, names=names, **study
        )
        _check_outputs(Runs(at_truths).outputs, Runs(trial).outputs)
    known = _expected(at_truths)
    experiment = Experiment(simulator, parts, scenarios, names, options, truths, list(known))
    numbers = posterior_tree(pd.DataFrame({"experiment": np.arange(experiments)}))
    answers = Runs(
        make_runs(numbers, experiment, how, draws=experiments, replications=1, random_seed=seeds[2])
    )

    rows, doubts = [], dict[str, str]()
    for method in options:
        for key, (value, noise) in known.items():
            found = [
                answers.array(BASE_SCENARIO, label_of(method, key, part))[:, 0] for part in FIGURES
            ]
            estimate, lower, upper = found
            result = accuracy(estimate, lower, upper, value, noise)
            rows.append((method, *key, *result))
            if result.experiments < experiments and method not in doubts:
                first = int(np.isnan(sum(found) + value).argmax())
                why = experiment.answers(first, Seeds(seeds[2]).generator(first, 0))[method]
                doubts[method] = _unanswered(method, key, experiments - result.experiments, why)
            if np.nanmean(noise) > _MOST_NOISE * result.risk:
                doubts[""] = (
                    f"The true performance of {output_name(*key)} is itself too noisy to judge "
                    f"{method!r} by, so its coverage is understated. Raise truth_replications, or "
                    "give true_performance=."
                )
    for doubt in doubts.values():
        warn(doubt)
    table = pd.DataFrame(rows, columns=["method", "scenario", "output", *Accuracy._fields])
    table.attrs = {"random_seed": seed, "ci_prob": ci_prob}
    return table


def _check_outputs(exact: list[str], simulated: list[str]) -> None:
    if unknown := [name for name in exact if name not in simulated]:
        raise PplSimError(
            f"true_performance gives {unknown[0]!r}, which is no output of the simulator. "
            + suggestion(unknown[0], simulated)
        )


def _labelled(methods: Any) -> dict[str, dict[str, Any]]:
    if isinstance(methods, str | list | tuple):
        names = [methods] if isinstance(methods, str) else methods
        methods = {str(name): {"method": name} for name in names}
    if not (
        methods
        and isinstance(methods, Mapping)
        and all(isinstance(own, Mapping) for own in methods.values())
    ):
        raise PplSimError(
            'methods is a list, as in ["auto", "mle"], or maps labels to keywords, as in '
            f'{{"plug-in": {{"method": "mle"}}}}; got {methods!r}.'
        )
    return {str(label): dict(own) for label, own in methods.items()}


def _check_method(
    parts: list[Part],
    simulator: Simulator,
    scenarios: Scenarios | None,
    names: Names | None,
    own: dict[str, Any],
) -> None:
    fitting, _, analyzing = by_step(own)
    method = own.get("method", "auto")
    fit_options(**{"method": method, **fitting}, draws=own["draws"])
    analysis = check_options(**analyzing)
    check_study(parts, simulator, scenarios, names, analysis, method)
    kind = Kind.of_method(method)
    noiseless = kind.is_distribution and analysis.performance == "corrected"
    noiseless &= not is_deterministic(simulator)
    check_count("replications", own["replications"], 2 if noiseless else 1)
    if kind.frequentist:  # these are quick, and refuse many models
        fit(parts, draws=MIN_DRAWS, random_seed=0, progressbar=False, **fitting)


def _check_redrawable(parts: list[Part]) -> None:
    for model in models_in(parts):
        if obstacle := obstacle_to_redrawing(observed_in(model), model.potentials):
            raise PplSimError(f"New data cannot be drawn: {obstacle}. Evaluate a model without it.")
    if not any(model.observed_RVs for model in models_in(parts)):
        raise PplSimError("The model has no data to simulate anew. Give it an observed variable.")


def _expected(runs: xr.DataTree) -> dict[Cell, tuple[Array, Array]]:
    """The expected output at each truth, and the variance of its error."""
    view, found = Runs(runs), {}
    for scenario in view.scenarios:
        for output in view.outputs:
            y = pd.DataFrame(view.array(scenario, output))
            noise = (y.var(axis=1) / y.count(axis=1)).fillna(0)
            found[scenario, output] = y.mean(axis=1).to_numpy(), noise.to_numpy()
    return found


def _unanswered(method: str, key: Cell, count: int, why: Any) -> str:
    reason = why if isinstance(why, PplSimError) else "Too many of the runs were missing."
    return (
        f"{method!r} gave no answer for {output_name(*key)} in {count:,} of the experiments, and "
        f"its figures leave those out, which may flatter it. In the first: {reason}"
    )
