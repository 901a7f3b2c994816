"""The result of a study."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from ppl_sim import forecasts
from ppl_sim.io.results import PathLike, read_result, write_result
from ppl_sim.layout import settings_of
from ppl_sim.reporting.html import as_html
from ppl_sim.reporting.tables import (
    checks_table,
    failures_table,
    model_weights_table,
    summary_table,
)
from ppl_sim.reporting.text import as_text


class Result:
    """What `run`, `analyze` and `load` return. Print it for the findings.

    Attributes
    ----------
    tree : DataTree
        Everything in the result. docs/files.md lists its groups.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    def summary(self) -> pd.DataFrame:
        """One row for each scenario, output and quantity, unrounded.

        The first three quantities answer different questions:

        - ``mean``: the posterior mean of the output. Its interval is Monte Carlo error only.
        - ``performance``: the true expected output, with its credible interval.
        - ``prediction``: one future run, with its prediction interval.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, quantity, estimate, lower, upper, method``.
        """
        return summary_table(self.tree).drop(columns="error")

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check: ``check, scenario, output, passed, value, message``."""
        return checks_table(self.tree)

    @property
    def failures(self) -> pd.DataFrame:
        """The recorded failures: ``scenario, draw, replication, seed, message``."""
        return failures_table(self.tree)

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """What each of the steps "fit", "simulate" and "analyze" was given, seeds included."""
        return settings_of(self.tree)

    def quantile(self, q: float | Iterable[float]) -> pd.DataFrame:
        """Quantiles of one future run, with their Monte Carlo error.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, q, estimate, lower, upper``.
        """
        return forecasts.quantiles(self.tree, q)

    def probability(
        self, output: str, *, above: float | None = None, below: float | None = None
    ) -> pd.DataFrame:
        """The probability that an output is strictly above a value, below one, or between two.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, quantity, estimate, lower, upper``. The ``performance``
            row is for the true expected output, and the ``prediction`` row for one future run.
            The intervals are Monte Carlo error.
        """
        return forecasts.probabilities(self.tree, output, above, below)

    def model_weights(self) -> pd.DataFrame:
        """The posterior probability of each candidate. It is empty if there were none.

        Returns
        -------
        DataFrame
            Columns ``input, model, prior, log_evidence, log_evidence_se, weight``.
        """
        return model_weights_table(self.tree)

    def save(self, path: PathLike) -> None:
        """Write the result as one netCDF file. An earlier file stays until the new one is whole."""
        write_result(self.tree, path)

    def __repr__(self) -> str:
        return as_text(self.tree)

    def _repr_html_(self) -> str:
        return as_html(self.tree)


def load(path: PathLike) -> Result:
    """Open a file written by `Result.save`. No code in the file is run."""
    return Result(read_result(path))
