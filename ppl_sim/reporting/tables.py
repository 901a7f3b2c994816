"""A result's groups as DataFrames."""

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.base import Check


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
