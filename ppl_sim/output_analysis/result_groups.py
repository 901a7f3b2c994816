"""Gather the assessments of all outputs into the groups of a result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.check import Check
from ppl_sim.core.groups import FIGURES
from ppl_sim.estimators.assessment import QUANTITIES, Assessment
from ppl_sim.estimators.hierarchical import VARIABLES
from ppl_sim.estimators.mcse import Errors
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import checks_frame


@dataclass
class ResultGroups:
    study: Runs
    checks: list[Check] = field(default_factory=list)
    assessed: dict[tuple[str, str], tuple[Any, Assessment]] = field(default_factory=dict)

    def add(self, scenario: str, output: str, draws: Any, assessment: Assessment) -> None:
        self.assessed[scenario, output] = draws, assessment

    def groups(self, draws: Any, inherited: Sequence[Check]) -> dict[str, xr.Dataset]:
        coords = {"scenario": self.study.scenarios, "output": self.study.outputs}
        shape, dims = (len(self.study.scenarios), len(self.study.outputs)), tuple(coords)
        quantities = QUANTITIES[:-1] if self.study.families is None else QUANTITIES
        numbers = np.full((4, *shape, len(quantities)), np.nan)
        methods = np.full((*shape, len(quantities)), "unavailable", dtype=object)
        expected = np.full((*shape, len(draws)), np.nan)
        errors = np.full((*shape, len(Errors._fields), len(FIGURES)), np.nan)
        effects = None
        for cell, key in zip(np.ndindex(shape), product(*coords.values()), strict=True):
            if key not in self.assessed:
                continue
            rows, assessment = self.assessed[key]
            for index, quantity in enumerate(quantities):
                row = assessment.rows[quantity]
                numbers[:, *cell, index] = *row.estimate, row.error
                methods[*cell, index] = row.method
            errors[cell] = assessment.errors
            if assessment.expected is not None:
                expected[cell][rows] = assessment.expected
            if assessment.posterior is not None:
                stacked = np.stack([assessment.posterior[name] for name in VARIABLES])
                if effects is None:
                    effects = np.full((*stacked.shape, *shape), np.nan)
                effects[..., *cell] = stacked

        columns = zip(
            ("estimate", "lower", "upper", "error", "method"), (*numbers, methods), strict=True
        )
        groups = {
            "summary": xr.Dataset(
                {name: ((*dims, "quantity"), values) for name, values in columns},
                coords | {"quantity": list(quantities)},
            ),
            "checks": checks_group([*inherited, *self.checks]),
            "performance": xr.Dataset(
                {
                    "expected_output": ((*dims, "draw"), expected),
                    "mcse": ((*dims, "source", "figure"), errors),
                },
                coords | {"draw": draws, "source": list(Errors._fields), "figure": list(FIGURES)},
            ),
        }
        if effects is not None:
            samples = {"chain": np.arange(effects.shape[1]), "draw": np.arange(effects.shape[2])}
            groups["random_effects"] = xr.Dataset(
                {name: ((*samples, *dims), x) for name, x in zip(VARIABLES, effects, strict=True)},
                samples | coords,
                {"sample_dims": list(samples)},
            )
        return groups


def checks_group(checks: Sequence[Check]) -> xr.Dataset:
    table = checks_frame(checks).assign(cause=[check.cause for check in checks])
    return xr.Dataset({name: ("row", column.to_numpy()) for name, column in table.items()})
