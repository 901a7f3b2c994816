"""What each step was asked to do: the one reader and writer of a tree's ``settings``.

They are stored as one JSON object with an entry for each step, because netCDF attributes cannot
nest. The names of the fields are those in the JSON, and so are part of the file formats.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from ppl_sim.core.check import Check, Status, stored_status


@dataclass(frozen=True, kw_only=True)
class _Entry:
    def as_json(self) -> dict[str, Any]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        if (checks := found.get("checks")) is not None:
            found["checks"] = [[*c[:3], c.passed, c.value, c.message] for c in checks]
            found["statuses"] = [check.status for check in checks]
        return dict(plain(found))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        found = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        if (rows := found.get("checks")) is not None:
            statuses = stored.get("statuses") or [stored_status(x[0], x[3], x[4]) for x in rows]
            found["checks"] = [
                Check(name, scenario, output, Status(status), value, message)
                for (name, scenario, output, _, value, message), status in zip(
                    rows, statuses, strict=True
                )
            ]
        return cls(**found)


@dataclass(frozen=True, kw_only=True)
class StepRecord(_Entry):
    step: ClassVar[str]

    def write(self, tree: xr.DataTree) -> None:
        """Store it in the tree, in place of any earlier record of the same step."""
        tree.attrs["settings"] = json.dumps(Record.as_dict(tree) | {self.step: self.as_json()})


@dataclass(frozen=True, kw_only=True)
class InputRecord(_Entry):
    """One independent block of a model, or one set of candidates."""

    route: str
    observed: list[str]  # the variables that hold its data
    parameters: list[str]
    derived: list[str]  # Deterministics of those parameters alone
    observations: float
    prior_observations: float  # the prior's effective sample size
    prior_parts: dict[str, float] = field(default_factory=dict)  # its part of each precision
    # Parameters that more of the same data need not pin down.
    beyond_the_data: list[str] = field(default_factory=list)
    observation: str = ""  # what one is; a result in format 1 does not say
    obstacle: str = ""  # why it is not known what more of them would do
    doubt: str = ""  # why that is only a guess


@dataclass(frozen=True, kw_only=True)
class CandidateRecord(_Entry):
    input: str
    model: str
    prior: float
    log_evidence: float
    log_evidence_se: float
    weight: float


@dataclass(frozen=True, kw_only=True)
class FitRecord(StepRecord):
    step = "fit"
    random_seed: int
    method: str
    proposal: str | None
    inputs: dict[str, InputRecord]
    independent: bool  # whether every route gives independent draws
    model_weights: list[CandidateRecord]
    checks: list[Check]

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        # Format 1 has an input's observed variables only in its name, which joins theirs.
        inputs = {
            name: InputRecord.from_json({"observed": name.split(", ")} | entry)
            for name, entry in stored["inputs"].items()
        }
        weights = [CandidateRecord.from_json(x) for x in stored["model_weights"]]
        return super().from_json({**stored, "inputs": inputs, "model_weights": weights})


@dataclass(frozen=True, kw_only=True)
class RunsRecord(StepRecord):
    """What is known of any runs that the package laid out, wherever they were made."""

    random_seed: int
    draws: int
    replications: int
    scenarios: dict[str, dict[str, Any]]
    deterministic: bool = False  # as the simulator was marked

    def overridden(self, scenario: str) -> set[str]:
        """The names that a scenario's settings take the place of."""
        return set(self.scenarios.get(scenario, {}))


class Origin(StrEnum):
    """Where the value of a simulator's argument comes from."""

    POSTERIOR = "posterior"
    STREAM = "stream"
    MODEL = "model"  # a pm.Data, or a Deterministic that is computed anew
    SETTING = "setting"
    DEFAULT = "default"


@dataclass(frozen=True, kw_only=True)
class ArgumentRecord(_Entry):
    """An argument of the simulator, or a setting, in the scenarios where it has one origin."""

    name: str
    origin: Origin
    variable: str  # the one that it stands for, if any
    default: str  # as it is written, if it is kept and is a number or text
    unnamed: bool  # it goes to **kwargs, where the simulator may or may not read it
    scenarios: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        typed = {"origin": Origin(stored["origin"]), "scenarios": tuple(stored["scenarios"])}
        return super().from_json({**stored, **typed})


@dataclass(frozen=True, kw_only=True)
class SimulateRecord(RunsRecord):
    step = "simulate"
    parameters: list[str]  # those that the simulator depends on
    settings_digest: dict[str, str]
    simulator: str
    on_error: str
    timeout: float | None
    checks: list[Check]
    names: dict[str, str] = field(default_factory=dict)
    arguments: list[ArgumentRecord] = field(default_factory=list)
    data_digests: dict[str, str] | None = None  # of each pm.Data that reaches the simulator

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        arguments = [ArgumentRecord.from_json(x) for x in stored.get("arguments", [])]
        return super().from_json({**stored, "arguments": arguments})

    def overridden(self, scenario: str) -> set[str]:
        return super().overridden(scenario) - self.names.keys() | {
            x.variable
            for x in self.arguments
            if x.origin is Origin.SETTING and scenario in x.scenarios
        }


@dataclass(frozen=True, kw_only=True)
class ExportRecord(RunsRecord):
    """Of `ppl-sim draws`."""

    step = "design"
    columns: list[str]
    changed: list[str] = field(default_factory=list)  # variables whose columns a scenario changes


@dataclass(frozen=True, kw_only=True)
class AnalyzeRecord(StepRecord):
    step = "analyze"
    random_seed: int
    ci_prob: float
    intervals: str
    performance: str
    batches: int
    metamodel: bool | None = False  # a result without this entry had none
    deterministic: bool = False
    ci_kind: str = "eti"
    common_seeds: bool = False


@dataclass(frozen=True, kw_only=True)
class PrecisionRecord(StepRecord):
    step = "precision"
    precision: float | Mapping[str, float]
    max_runs: int


@dataclass(frozen=True, kw_only=True)
class AnnotateRecord(StepRecord):
    step = "annotate"
    goals: dict[str, str] = field(default_factory=dict)  # "min" or "max", the foremost first
    units: dict[str, str] = field(default_factory=dict)
    title: str = ""


@dataclass(frozen=True, kw_only=True)
class RandomEffectsRecord(StepRecord):
    step = "random_effects"
    sampler: str
    random_seed: int
    output: str = "y"
    priors: list[str] = field(default_factory=list)  # the components that were given one


class Record:
    """The steps that a tree has been through. One that it has not is None."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._stored = self.as_dict(tree)
        self.fit, self.simulate = self._step(FitRecord), self._step(SimulateRecord)
        self.export = self._step(ExportRecord)

    @staticmethod
    def as_dict(tree: xr.DataTree) -> dict[str, dict[str, Any]]:
        """The JSON itself, which is what ``result.settings`` gives to users."""
        return dict(json.loads(tree.attrs.get("settings", "{}")))

    def _step[T: StepRecord](self, kind: type[T]) -> T | None:
        return kind.from_json(self._stored[kind.step]) if kind.step in self._stored else None

    @property
    def analyze(self) -> AnalyzeRecord:
        """Only the tree of a result has this."""
        return AnalyzeRecord.from_json(self._stored[AnalyzeRecord.step])

    @property
    def deterministic(self) -> bool:
        """Whether the last analysis took the runs to have no randomness."""
        return AnalyzeRecord.step in self._stored and self.analyze.deterministic

    @property
    def annotations(self) -> AnnotateRecord:
        return self._step(AnnotateRecord) or AnnotateRecord()

    @property
    def random_effects(self) -> RandomEffectsRecord | None:
        """Only the tree of ``ps.random_effects`` has this."""
        return self._step(RandomEffectsRecord)

    @property
    def common_seeds(self) -> bool:
        """Whether the last analysis took each replication to have one seed at every draw."""
        return AnalyzeRecord.step in self._stored and self.analyze.common_seeds

    @property
    def runs(self) -> RunsRecord | None:
        return self.simulate or self.export

    @property
    def inputs(self) -> dict[str, InputRecord]:
        return self.fit.inputs if self.fit else {}

    @property
    def model_weights(self) -> list[CandidateRecord]:
        return self.fit.model_weights if self.fit else []

    @property
    def checks(self) -> list[Check]:
        """Those made before the analysis."""
        return [check for step in (self.fit, self.simulate) if step for check in step.checks]

    @property
    def seeds(self) -> dict[str, int]:
        """By step."""
        return {step: x["random_seed"] for step, x in self._stored.items() if "random_seed" in x}


def plain(value: Any) -> Any:
    """The value in a form that JSON takes; its repr if there is no other."""
    if isinstance(value, _Entry):
        return value.as_json()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)
