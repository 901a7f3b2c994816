"""A result's groups as DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.check import Check, Status, stored_status
from ppl_sim.core.groups import FAILURE_COLUMNS
from ppl_sim.core.record import CandidateRecord, Record
from ppl_sim.output_analysis.arrays import arrays_of, folded


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    keys = ["scenario", "output", "quantity"]
    group = tree["summary"].to_dataset().variables
    labels = np.meshgrid(*(group[key].values.astype(str) for key in keys), indexing="ij")
    columns = dict(zip(keys, labels, strict=True))
    for name in "estimate", "lower", "upper", "error", "method":
        columns[name] = group[name].transpose(*keys).values
    return pd.DataFrame({name: values.ravel().tolist() for name, values in columns.items()})


def checks_of(tree: xr.DataTree) -> list[Check]:
    group = tree["checks"].to_dataset()
    columns = {str(name): variable.values.tolist() for name, variable in group.items()}
    if "status" not in columns:
        stored = columns["check"], columns["passed"], columns["value"]
        columns |= {"status": list(map(stored_status, *stored)), "cause": [""] * len(stored[0])}
    columns["status"] = list(map(Status, columns["status"]))
    return list(map(Check, *(columns[name] for name in Check._fields)))


def shown_checks(tree: xr.DataTree) -> list[Check]:
    """Those of a result, with a long array's as one output's."""
    return folded(checks_of(tree), arrays_of(tree).values())


def checks_frame(checks: Sequence[Check]) -> pd.DataFrame:
    return pd.DataFrame(
        [(*x[:3], x.passed, x.value, x.message, x.status.value) for x in checks],
        columns=["check", "scenario", "output", "passed", "value", "message", "status"],
    )


def model_weights_table(tree: xr.DataTree) -> pd.DataFrame:
    columns = [field.name for field in fields(CandidateRecord)]
    return pd.DataFrame(list(map(astuple, Record(tree).model_weights)), columns=columns)


def failures_table(tree: xr.DataTree) -> pd.DataFrame:
    if "failures" not in tree.children:
        return pd.DataFrame(columns=list(FAILURE_COLUMNS))
    group = tree["failures"].to_dataset()
    return pd.DataFrame({name: group[name].values.tolist() for name in FAILURE_COLUMNS})


def summary_rows(tree: xr.DataTree) -> dict[tuple[str, str], dict[str, Any]]:
    """The summary's rows by scenario and output, and then by quantity."""
    found: dict[tuple[str, str], dict[str, Any]] = {}
    for row in summary_table(tree).itertuples():
        found.setdefault((row.scenario, row.output), {})[row.quantity] = row
    return found


def detects_inputs(rows: Mapping[str, Any]) -> bool:
    """Whether one output's rows of the summary rule out that the inputs have no effect."""
    return any(rows[x].lower > 0 for x in ("parametric_variance", "model_variance") if x in rows)
