"""A result's groups as DataFrames."""

import pandas as pd
import xarray as xr

from ppl_sim.checks.base import Check


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    keys = ["scenario", "output", "quantity"]
    table = tree["summary"].to_dataset().to_dataframe(dim_order=keys).reset_index()
    return table[[*keys, "estimate", "lower", "upper", "error", "method"]].astype(
        dict.fromkeys([*keys, "method"], str)
    )


def checks_table(tree: xr.DataTree) -> pd.DataFrame:
    group = tree["checks"]
    return pd.DataFrame({name: group[name].values.tolist() for name in Check._fields})
