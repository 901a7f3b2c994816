"""A result's groups as DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.base import Check
from ppl_sim.layout import FAILURE_COLUMNS, settings_of


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    keys = ["scenario", "output", "quantity"]
    group = tree["summary"].to_dataset().variables
    labels = np.meshgrid(*(group[key].values.astype(str) for key in keys), indexing="ij")
    columns = dict(zip(keys, labels, strict=True))
    for name in "estimate", "lower", "upper", "error", "method":
        columns[name] = group[name].transpose(*keys).values
    return pd.DataFrame({name: values.ravel().tolist() for name, values in columns.items()})


def checks_table(tree: xr.DataTree) -> pd.DataFrame:
    group = tree["checks"].to_dataset()
    return pd.DataFrame({name: group[name].values.tolist() for name in Check._fields})


def model_weights_table(tree: xr.DataTree) -> pd.DataFrame:
    columns = ["input", "model", "prior", "log_evidence", "log_evidence_se", "weight"]
    return pd.DataFrame(settings_of(tree).get("fit", {}).get("model_weights", []), columns=columns)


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
