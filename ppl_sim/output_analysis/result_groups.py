"""Gather the assessments of all outputs into the groups of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.check import Check
from ppl_sim.core.groups import COMPONENT_DRAWS, FIGURES, SAMPLE_DIMS
from ppl_sim.estimators.assessment import QUANTITIES, Assessment
from ppl_sim.estimators.component_draws import SHAPE
from ppl_sim.estimators.mcse import Errors
from ppl_sim.estimators.sample import Array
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
        found = {key: assessment for key, (_, assessment) in self.assessed.items()}
        if effects := self._draws_group({key: x.posterior or {} for key, x in found.items()}):
            fits = [
                bool(key in found and (fit := found[key].normal_fit) and fit.holds)
                for key in product(*coords.values())
            ]
            groups["random_effects"] = effects.assign_coords(fits=(dims, np.reshape(fits, shape)))
        if components := self._draws_group({key: x.draws for key, x in found.items()}):
            source = methods[..., quantities.index("mean")]
            groups[COMPONENT_DRAWS] = components.assign_coords(method=(dims, source))
        return groups

    def _draws_group(self, cells: Mapping[tuple[str, str], Mapping[str, Array]]) -> xr.Dataset:
        """NaN where an output lacks a variable that another has."""
        scenarios, outputs = self.study.scenarios, self.study.outputs
        coords: dict[str, Any] = dict(zip(SAMPLE_DIMS, map(np.arange, SHAPE), strict=True))
        coords |= {"scenario": scenarios, "output": outputs}
        variables: dict[str, Any] = {}
        for i, j in np.ndindex(len(scenarios), len(outputs)):
            for name, draws in cells.get((scenarios[i], outputs[j]), {}).items():
                if name not in variables:
                    shape = *SHAPE, len(scenarios), len(outputs)
                    variables[name] = tuple(coords), np.full(shape, np.nan)
                variables[name][1][..., i, j] = draws
        return xr.Dataset(variables, coords, {"sample_dims": list(SAMPLE_DIMS)})


def checks_group(checks: Sequence[Check]) -> xr.Dataset:
    table = checks_frame(checks).assign(cause=[check.cause for check in checks])
    return xr.Dataset({name: ("row", column.to_numpy()) for name, column in table.items()})
