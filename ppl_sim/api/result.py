"""The result of a study."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from ppl_sim.core.record import Record
from ppl_sim.decisions import comparison, data_value, plans
from ppl_sim.decisions.contributions import attributions, contributions_table
from ppl_sim.decisions.data_value import ByInput
from ppl_sim.decisions.inputs import Groups
from ppl_sim.decisions.requirements import only_output
from ppl_sim.io.results import PathLike, read_result, write_tree
from ppl_sim.output_analysis import probabilities
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import (
    checks_frame,
    checks_of,
    failures_table,
    model_weights_table,
    summary_table,
)
from ppl_sim.reporting.html import as_html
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
        """A row for each check: ``check, scenario, output, passed, value, message, status``."""
        return checks_frame(checks_of(self.tree))

    @property
    def failures(self) -> pd.DataFrame:
        """The recorded failures: ``scenario, draw, replication, seed, message``."""
        return failures_table(self.tree)

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """What each of the steps "fit", "simulate" and "analyze" was given, seeds included."""
        return Record.as_dict(self.tree)

    def quantile(self, q: float | Iterable[float]) -> pd.DataFrame:
        """Quantiles of one future run, with their Monte Carlo error.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, q, estimate, lower, upper``.
        """
        return probabilities.quantiles(self.tree, q)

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
        return probabilities.probabilities(self.tree, output, above, below)

    def compare(self, output: str, *, best: str, baseline: str | None = None) -> pd.DataFrame:
        """Compare the scenarios' true expected outputs, with the simulation noise taken out.

        Parameters
        ----------
        output : str
        best : {"min", "max"}
        baseline : str, optional
            By default the scenario named "base", or else the first.

        Returns
        -------
        DataFrame
            Columns ``scenario, difference, lower, upper, probability_best, expected_regret``. The
            difference from the baseline is a posterior mean, with a paired credible interval. The
            regret is what choosing a scenario is expected to lose against knowing the inputs, so
            the smallest is the value of perfect information, which ``attrs`` holds too.
        """
        return comparison.compare(self.tree, output, best, baseline)

    def contributions(
        self, groups: Groups | None = None, *, output: str | None = None
    ) -> pd.DataFrame:
        """Each input's share of the parametric variance, and of the model variance if any.

        Parameters
        ----------
        groups : mapping, optional
            ``{name: [parameter, ...]}``. By default an input is an independent block of a fitted
            model, a forecast, or one parameter of a table or a supplied posterior.
        output : str, optional
            By default all.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, share, lower, upper``. The input "interactions" is
            what no input explains alone.
        """
        return contributions_table(attributions(self.tree, groups, output))

    def data_value(
        self,
        extra: ByInput,
        *,
        output: str | None = None,
        groups: Groups | None = None,
        observations: ByInput | None = None,
    ) -> pd.DataFrame:
        """The fraction of the parametric variance that more observations of an input would remove.

        Parameters
        ----------
        extra : number, or a mapping from inputs to numbers
        output, groups : optional
            As for `contributions`.
        observations : number or mapping, optional
            How many each input has now. A fitted model knows; a table does not.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, observations, variance_reduction``, where
            ``observations`` is the present number. An input without data has NaN.
        """
        return data_value.data_value(attributions(self.tree, groups, output), extra, observations)

    def data_needed(
        self,
        width: float,
        *,
        output: str | None = None,
        groups: Groups | None = None,
        observations: ByInput | None = None,
    ) -> pd.DataFrame:
        """The observations of each input alone that would narrow ``performance`` to a width.

        ``output`` is needed if there are several. The other keywords are those of `data_value`.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, observations, extra, lower, upper, narrowest``.
            ``narrowest`` is the width with that input known exactly; if it is too wide, ``extra``
            is infinite. Its interval allows for the errors of the share and of the present width.
        """
        found = attributions(self.tree, groups, only_output(Runs(self.tree), output))
        return data_value.data_needed(self.tree, found, width, observations)

    def data_budget(
        self,
        budget: float,
        costs: ByInput = 1,
        *,
        output: str | None = None,
        groups: Groups | None = None,
        observations: ByInput | None = None,
    ) -> pd.DataFrame:
        """The split of a budget for new data that removes the most parametric variance.

        ``costs`` is the price of one observation; an input that a mapping leaves out gets none.
        The other keywords are those of `data_value`.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, observations, extra, cost, variance_reduction``.
        """
        found = attributions(self.tree, groups, output)
        return data_value.data_budget(found, budget, costs, observations)

    def plan(
        self, budget: int, *, target: str, output: str | None = None, scenario: str | None = None
    ) -> plans.Plan:
        """With this result as a pilot, the design that best spends a number of runs.

        Parameters
        ----------
        budget : int
            Runs in each scenario.
        target : {"mean", "parametric_variance"}
        output : str, optional
            Needed if there are several.
        scenario : str, optional
            By default the plan keeps the widest of the scenarios' intervals least.

        Returns
        -------
        An object with ``draws``, ``replications`` and the ``half_width`` to expect.
        """
        return plans.plan(self.tree, budget, target, output, scenario)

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
        write_tree(self.tree, path)

    def report(self, path: PathLike) -> None:
        """Write the findings, plots and diagnostics as one HTML file that needs no network."""
        from ppl_sim.reporting.page import write_page

        write_page(self.tree, path)

    def __repr__(self) -> str:
        return as_text(self.tree)

    def _repr_html_(self) -> str:
        return as_html(self.tree)


def load(path: PathLike) -> Result:
    """Open a file written by `Result.save`. No code in the file is run."""
    return Result(read_result(path))
