"""One experiment: data from a truth, and each method's answer from those data."""

import copy
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.api.analyze import analyze
from ppl_sim.core.groups import FIGURES, families_of, labels_of
from ppl_sim.errors import PplSimError, PplSimWarning, UserCodeError, suggestion
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.likelihood import observed_in
from ppl_sim.inputs.study_models import Part, models_in
from ppl_sim.output_analysis.tables import summary_rows
from ppl_sim.posterior.blocks import refittable
from ppl_sim.posterior.fit import fit
from ppl_sim.simulation.batched import Wrapper
from ppl_sim.simulation.binding import Names, Scenarios, Simulator
from ppl_sim.simulation.simulate import make_runs
from ppl_sim.simulation.workers.scheduler import Execution

type Cell = tuple[str, str]  # scenario and output

FIT = ("method", "chains", "proposal", "sample_kwargs")
SIMULATE = ("draws", "replications")
ANALYZE = ("ci_prob", "intervals", "performance", "batches", "metamodel")


def by_step(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A method's keywords, as those of ``fit``, of ``simulate`` and of ``analyze``."""
    steps = FIT, SIMULATE, ANALYZE
    valid = [name for step in steps for name in step]
    if unknown := [name for name in options if name not in valid]:
        raise PplSimError(f"A method cannot set {unknown[0]!r}. {suggestion(unknown[0], valid)}")
    return [{name: options[name] for name in step if name in options} for step in steps]


def label_of(method: str, key: Cell, part: str) -> str:
    return json.dumps([method, *key, part])


@dataclass
class Experiment(Wrapper):
    """To ``simulate`` it is a simulator, and so it runs wherever a simulator can."""

    simulator: Simulator
    parts: list[Part]
    scenarios: Scenarios | None
    names: Names | None
    methods: Mapping[str, Mapping[str, Any]]  # the keywords of ``run``, by label
    truths: xr.Dataset
    keys: list[Cell]
    unit = "experiment"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __call__(self, experiment: int, rng: np.random.Generator) -> dict[str, float]:
        found = {}
        for method, rows in self.answers(experiment, rng).items():
            for key in self.keys:
                values = [np.nan] * 3
                if not isinstance(rows, PplSimError):
                    mean, performance = rows[key]["mean"], rows[key]["performance"]
                    values = [mean.estimate, performance.lower, performance.upper]
                for part, value in zip(FIGURES, values, strict=True):
                    found[label_of(method, key, part)] = value
        return found

    def answers(self, experiment: int, rng: np.random.Generator) -> dict[str, Any]:
        """Each method's rows of the summary, or why it could not deal with these data."""
        self._observe(experiment, rng)
        seed, runs, found = int(rng.integers(2**63)), dict[str, xr.DataTree](), dict[str, Any]()
        for method, options in self.methods.items():
            fitting, running, analysis = by_step(options)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PplSimWarning)
                try:
                    if (same := repr([fitting, running])) not in runs:
                        runs[same] = self._runs(fitting, running, seed)
                    found[method] = summary_rows(analyze(runs[same], **analysis).tree)
                except UserCodeError:
                    raise
                except PplSimError as error:
                    found[method] = error
        return found

    def _runs(self, fitting: dict[str, Any], running: dict[str, Any], seed: int) -> xr.DataTree:
        draws = running["draws"]
        posterior = fit(
            self._refittable,
            draws=draws,
            min_ess=draws,
            random_seed=seed,
            progressbar=False,
            **fitting,
        )
        return make_runs(
            posterior,
            self.simulator,
            Execution(cores=1, executor=None, on_error=None, timeout=None, progressbar=False),
            model=self._refittable,
            scenarios=self.scenarios,
            names=self.names,
            random_seed=seed,
            **running,
        )

    @cached_property
    def _refittable(self) -> list[Part]:
        plain = [part for part in self.parts if not isinstance(part, Candidates)]
        rivals = [copy.copy(part) for part in self.parts if isinstance(part, Candidates)]
        for part in rivals:
            part.models = {name: refittable([model]) for name, model in part.models.items()}
        return [refittable(plain), *rivals] if plain else [*rivals]

    def _observe(self, experiment: int, rng: np.random.Generator) -> None:
        truth, data = self.truths.isel(draw=[experiment]), {}
        values = {label: truth[name].values for label, name in labels_of(truth).items()}
        for part in self.parts:
            model = part
            if isinstance(part, Candidates):
                variable, names = families_of(truth)[part.name]
                model = part.models[names[truth[variable].item()]]
            for observed in observed_in(model):
                data[observed.name] = observed.replicates(values, 1, rng)[1][0]
        for model in models_in(self._refittable):
            for variable in model.observed_RVs:
                holder = model.rvs_to_values[variable]
                holder.set_value(np.array(data[variable.name], holder.dtype))
