"""The result of a study."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from ppl_sim.api.annotations import annotated
from ppl_sim.core.record import Record
from ppl_sim.decisions import comparison, data_value, plans, sensitivity
from ppl_sim.decisions.contributions import attributions, contributions_table
from ppl_sim.decisions.feasibility import Bounds
from ppl_sim.decisions.information_value import information_value
from ppl_sim.decisions.inputs import Groups
from ppl_sim.decisions.more_data import ByInput
from ppl_sim.decisions.requirements import only_output
from ppl_sim.io.results import PathLike, read_result, write_tree
from ppl_sim.output_analysis import probabilities
from ppl_sim.output_analysis.metamodels import mcse_table
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import (
    checks_frame,
    failures_table,
    model_weights_table,
    shown_checks,
    summary_table,
)
from ppl_sim.reporting.text import as_text

if TYPE_CHECKING:
    from ppl_sim.reporting.dashboard.page import Page


class Result:
    """The findings of a study, as `run`, `analyze` and `load` return them. Print it to read them.

    Parameters
    ----------
    tree : DataTree
        The tree of another result. To make a result from runs, call `analyze`.

    Attributes
    ----------
    tree : DataTree
        Everything in the result. docs/files.md lists its groups.

    Examples
    --------
    >>> import numpy as np, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
    >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
    >>> result = ps.analyze(y, random_seed=0)
    >>> result.tree["simulation"]["y"].dims
    ('scenario', 'draw', 'replication')
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    def annotate(
        self,
        *,
        goals: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        title: str | None = None,
    ) -> "Result":
        """Say which outputs matter and which way is better, so that the findings lead with them.

        Parameters
        ----------
        goals : mapping of str to {"min", "max"}, optional
            Whether less or more of each output is better, with the foremost output first.
        units : mapping of str to str, optional
            The unit of each output, or of all the elements of an array output.
        title : str, optional
            The heading of the printout and the report.

        Returns
        -------
        Result
            A new one, which keeps them when it is saved. What is not given stays as it was.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0).annotate(units={"y": "days"}, title="Repairs")
        >>> str(result).splitlines()[0]
        'Repairs'
        """
        return Result(annotated(self.tree, goals, units, title))

    def derive(self, /, **outputs: Callable[[xr.Dataset], Any]) -> "Result":
        """Add outputs that are computed from the others, run by run. It takes no new runs.

        Parameters
        ----------
        **outputs : callable
            For each new output, a function of the ``simulation`` Dataset, whose variables have the
            dimensions ``scenario, draw, replication``. An array output is there whole too, with its
            own dimensions. A function may use the outputs that are named before it.

        Returns
        -------
        Result
            A new one, analyzed with the same settings.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0).derive(late=lambda runs: runs["y"] > 10)
        >>> means = result.summary().query("quantity == 'mean'").set_index("output")
        >>> print(f"{means.estimate['late']:.1f}")
        0.5
        """
        from ppl_sim.api.derive import derived  # which needs this class

        return Result(derived(self.tree, outputs))

    def summary(self) -> pd.DataFrame:
        """Estimates and intervals, unrounded, with one row for each scenario, output and quantity.

        The first three quantities answer different questions:

        - ``mean``: the posterior mean of the output. Its interval is Monte Carlo error only.
        - ``performance``: the true expected output, with its credible interval.
        - ``prediction``: one future run, with its prediction interval.

        The others split the variance of a run. docs/results.md explains each.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, quantity, estimate, lower, upper, method``.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> row = result.summary().set_index("quantity").loc["performance"]
        >>> print(f"{row.estimate:.0f}, from {row.lower:.0f} to {row.upper:.0f}")
        10, from 7 to 13
        """
        return summary_table(self.tree).drop(columns="error")

    def mcse(self) -> pd.DataFrame:
        """The Monte Carlo standard errors of the three figures of ``performance``.

        They say how far those may be from what unlimited runs would give. If they are small beside
        the interval's width, only more data can narrow it.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, estimate, lower, upper``, in the output's unit. They are
            NaN for an output that has no ``performance``.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> print(f"{ps.analyze(y, random_seed=0).mcse().upper[0]:.1f}")
        0.2
        """
        return mcse_table(self.tree)

    @property
    def checks(self) -> pd.DataFrame:
        """The checks of the study, one in each row. docs/results.md says what each one tests.

        Returns
        -------
        DataFrame
            Columns ``check, scenario, output, passed, value, message, status``. ``scenario`` and
            ``output`` are empty for a check of the whole study. ``status`` is one of:

            - "passed": the check was made, and found nothing wrong.
            - "failed": it found a reason to doubt the result.
            - "noted": an assumption does not hold, but no reported interval rests on it.
            - "skipped": there was too little to test.
            - "crashed": the test itself raised an exception.

            ``passed`` is False only for "failed", so it does not say that a check was made. An
            array of more than ten elements has one row for each check and scenario, at its worst.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> result.checks.set_index("check").status["missing_runs"]
        'passed'
        >>> result.checks.query("status == 'failed'").message.tolist()
        []
        """
        return checks_frame(shown_checks(self.tree))

    @property
    def failures(self) -> pd.DataFrame:
        """The runs that raised, timed out or crashed in a study run with ``on_error="record"``.

        Returns
        -------
        DataFrame
            Columns ``scenario, draw, replication, seed, message``. It is empty if no run failed.
            To make one of these runs again, pass its draw, replication and scenario to `replay`.

        Examples
        --------
        >>> import warnings, pandas as pd, ppl_sim as ps
        >>> posterior = pd.DataFrame({"servers": [2, 3, 0, 1]})
        >>> with warnings.catch_warnings(action="ignore", category=ps.PplSimWarning):
        ...     result = ps.run(
        ...         None,
        ...         lambda servers, rng: rng.exponential(12 / int(servers)),
        ...         posterior=posterior,
        ...         replications=2,
        ...         on_error="record",
        ...         random_seed=0,
        ...         progressbar=False,
        ...     )
        >>> result.failures[["draw", "replication"]].values.tolist()
        [[2, 0], [2, 1]]
        """
        return failures_table(self.tree)

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The options and the seed of each step that made this result.

        Returns
        -------
        dict
            A dictionary for each of "fit", "simulate", "analyze" and "annotate" that was done.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> ps.analyze(y, ci_prob=0.9, random_seed=0).settings["analyze"]["ci_prob"]
        0.9
        """
        return Record.as_dict(self.tree)

    def quantile(self, q: float | Iterable[float]) -> pd.DataFrame:
        """Quantiles of one future run, allowing for both chance and the uncertain inputs.

        Parameters
        ----------
        q : float or iterable of float
            The probabilities, each strictly between 0 and 1.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, q, estimate, lower, upper``. The interval is Monte Carlo
            error only.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> result.quantile([0.5, 0.85]).estimate.round().tolist()
        [10.0, 13.0]
        """
        return probabilities.quantiles(self.tree, q)

    def probability(
        self, output: str, *, above: float | None = None, below: float | None = None
    ) -> pd.DataFrame:
        """The probability that an output is above a value, below one, or between two.

        Parameters
        ----------
        output : str
            The name of the output.
        above, below : float, optional
            The bounds, of which at least one is required. Both are strict.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, quantity, estimate, lower, upper``. The ``performance``
            row is for the true expected output, and the ``prediction`` row for one future run.
            The intervals are Monte Carlo error.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> found = result.probability("y", above=12.3)
        >>> found.set_index("quantity").estimate.round(1).to_dict()
        {'performance': 0.1, 'prediction': 0.2}
        """
        return probabilities.probabilities(self.tree, output, above, below)

    def compare(
        self,
        output: str | None = None,
        *,
        best: str | None = None,
        baseline: str | None = None,
        subject_to: Bounds | None = None,
    ) -> pd.DataFrame:
        """Compare the scenarios' true expected outputs, with the simulation noise taken out.

        Parameters
        ----------
        output : str, optional
            The output to choose on. By default it is the first goal.
        best : {"min", "max"}, optional
            Whether less or more of it is better. It is required unless the output is a goal.
        baseline : str, optional
            The scenario that differences are taken from. By default it is the one named "base",
            or else the first.
        subject_to : mapping, optional
            A lower and an upper bound on the expected value of each of some outputs, as in
            ``{"wait": (None, 10)}``. Only a scenario within them can be best.

        Returns
        -------
        DataFrame
            Columns ``scenario, difference, lower, upper, probability_best, expected_regret``. The
            difference is a posterior mean, with a paired credible interval. A scenario's regret
            is the expected loss from choosing it, compared with choosing once the inputs are known
            exactly. The smallest regret is also in ``attrs["value_of_perfect_information"]``.
            A warning says if simulation noise could explain that value. ``subject_to`` adds
            ``probability_feasible``. A regret is then the shortfall from the best feasible
            scenario, and NaN for one that is probably not feasible.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
        >>> usage = rng.normal(10, 2, 1000).repeat(3)
        >>> draws = pd.DataFrame({"draw": np.arange(3000) // 3, "usage": usage})
        >>> metered = draws.assign(scenario="metered", cost=rng.normal(usage))
        >>> plan = draws.assign(scenario="plan", cost=rng.normal(4.5 + usage / 2))
        >>> runs = pd.concat([metered, plan])
        >>> result = ps.analyze(
        ...     runs, draw="draw", outputs="cost", parameters="usage", random_seed=0
        ... )
        >>> found = result.compare("cost", best="min").set_index("scenario")
        >>> found.probability_best.round(1).to_dict()
        {'metered': 0.3, 'plan': 0.7}
        """
        return comparison.compare(self.tree, output, best, baseline, subject_to)

    def information_value(
        self,
        output: str | None = None,
        *,
        best: str | None = None,
        extra: ByInput | None = None,
        groups: Groups | None = None,
        observations: ByInput | None = None,
    ) -> pd.DataFrame:
        """What knowing each input would be worth to the choice of a scenario, in the output's unit.

        Parameters
        ----------
        output : str, optional
            The output to choose on. By default it is the first goal.
        best : {"min", "max"}, optional
            Whether less or more of it is better. It is required unless the output is a goal.
        extra : number or mapping of str to number, optional
            Also give the value of so many more observations of each input.
        groups : mapping, optional
            The parameters that make up each input, as in `contributions`.
        observations : number or mapping of str to number, optional
            With ``extra``: how many observations each input has now, as in `data_value`.

        Returns
        -------
        DataFrame
            Columns ``input, evppi, lower, upper``. ``evppi`` is the expected gain from choosing
            once that input is known exactly, and its interval is Monte Carlo error. The row "all"
            is for all the inputs: the value of perfect information. With ``extra``, ``evsi`` is
            the expected gain from the new observations.

        Examples
        --------
        >>> import pymc as pm, ppl_sim as ps
        >>> with pm.Model() as model:
        ...     _ = pm.Normal("background", 100, 10), pm.Normal("effect", 0, 1)
        >>> def health(background, effect, rng, dose=0):
        ...     return rng.normal(background + dose * effect)
        >>> scenarios = {"usual": {}, "treat": {"dose": 1}}
        >>> result = ps.run(model, health, scenarios=scenarios, random_seed=0, progressbar=False)
        >>> result.information_value("y", best="max").set_index("input").evppi.round(1).to_dict()
        {'background': 0.0, 'effect': 0.4, 'all': 0.4}
        """
        return information_value(self.tree, output, best, extra, groups, observations)

    def contributions(
        self,
        groups: Groups | None = None,
        *,
        output: str | None = None,
        baseline: str | None = None,
    ) -> pd.DataFrame:
        """Each input's share of the parametric variance: its first-order Sobol index.

        With candidates, the shares are of the parametric and the model variance together.

        Parameters
        ----------
        groups : mapping, optional
            The parameters that make up each input, as in ``{"service": ["shape", "scale"]}``. By
            default each independent block of a fitted model is an input, and so is each forecast.
            For a table or a supplied posterior, each parameter is an input. A group may name an
            element of a vector, as in ``"rate[north]"``.
        output : str, optional
            The output to report on. By default all are.
        baseline : str, optional
            Split each other scenario's difference from this one, in place of its own output.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, share, lower, upper``. The row "interactions" is the
            share that no input explains alone.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
        >>> travel, repair = rng.normal([20, 10], [2, 1], (1000, 2)).repeat(3, axis=0).T
        >>> runs = pd.DataFrame({"draw": np.arange(3000) // 3, "travel": travel, "repair": repair})
        >>> runs["time"] = rng.normal(travel + repair)
        >>> result = ps.analyze(
        ...     runs, draw="draw", outputs="time", parameters=["travel", "repair"], random_seed=0
        ... )
        >>> result.contributions().set_index("input").share[:2].round(1).to_dict()
        {'travel': 0.8, 'repair': 0.2}
        """
        return contributions_table(attributions(self.tree, groups, output, baseline))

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
        extra : number or mapping of str to number
            How many more observations each input would get. An input that a mapping leaves out
            gets none.
        output : str, optional
            The output to report on. By default all are.
        groups : mapping, optional
            The parameters that make up each input, as in `contributions`.
        observations : number or mapping of str to number, optional
            How many observations each input has now. A fitted model knows this. For a table or a
            supplied posterior, you must give it.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, observations, variance_reduction``, where
            ``observations`` is the present number. An input without data has NaN.
            ``attrs["observation"]`` says what one observation of each input is.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
        >>> travel, repair = rng.normal([20, 10], [2, 1], (1000, 2)).repeat(3, axis=0).T
        >>> runs = pd.DataFrame({"draw": np.arange(3000) // 3, "travel": travel, "repair": repair})
        >>> runs["time"] = rng.normal(travel + repair)
        >>> result = ps.analyze(
        ...     runs, draw="draw", outputs="time", parameters=["travel", "repair"], random_seed=0
        ... )
        >>> found = result.data_value(50, observations=50)  # twice the data halves each share
        >>> found.set_index("input").variance_reduction.round(1).to_dict()
        {'travel': 0.4, 'repair': 0.1}
        """
        found = attributions(self.tree, groups, output)
        return data_value.data_value(self.tree, found, extra, observations)

    def data_needed(
        self,
        width: float,
        *,
        output: str | None = None,
        groups: Groups | None = None,
        observations: ByInput | None = None,
    ) -> pd.DataFrame:
        """How many more observations of one input would narrow ``performance`` to a given width.

        Each row supposes that only that input gets more data.

        Parameters
        ----------
        width : float
            The width wanted, from the interval's lower end to its upper, in the output's unit.
        output : str, optional
            The output to plan for. With several, it is the first goal by default.
        groups : mapping, optional
            The parameters that make up each input, as in `contributions`.
        observations : number or mapping of str to number, optional
            How many observations each input has now. A fitted model knows this. For a table or a
            supplied posterior, you must give it.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, observations, extra, lower, upper, narrowest``.
            ``extra`` is the number needed. ``lower`` and ``upper`` bound it, allowing for the
            errors of the input's share and of the present width. ``narrowest`` is the width after
            unlimited observations. Where that exceeds ``width``, ``extra`` is infinite.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
        >>> travel, repair = rng.normal([20, 10], [2, 1], (1000, 2)).repeat(3, axis=0).T
        >>> runs = pd.DataFrame({"draw": np.arange(3000) // 3, "travel": travel, "repair": repair})
        >>> runs["time"] = rng.normal(travel + repair)
        >>> result = ps.analyze(
        ...     runs, draw="draw", outputs="time", parameters=["travel", "repair"], random_seed=0
        ... )
        >>> found = result.data_needed(5, observations=50).set_index("input")
        >>> print(f"{round(found.extra['travel'], -2):.0f}", found.extra["repair"])
        100 inf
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

        Parameters
        ----------
        budget : float
            The amount to spend, in the unit of ``costs``.
        costs : number or mapping of str to number, default 1
            The price of one observation of each input. An input that a mapping leaves out gets no
            new observations.
        output : str, optional
            The output to report on. By default each gets a split of its own.
        groups : mapping, optional
            The parameters that make up each input, as in `contributions`.
        observations : number or mapping of str to number, optional
            How many observations each input has now. A fitted model knows this. For a table or a
            supplied posterior, you must give it.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, observations, extra, cost, variance_reduction``.
            ``extra`` is the number of observations to collect, and ``cost`` their total price.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 3 replications
        >>> travel, repair = rng.normal([20, 10], [2, 1], (1000, 2)).repeat(3, axis=0).T
        >>> runs = pd.DataFrame({"draw": np.arange(3000) // 3, "travel": travel, "repair": repair})
        >>> runs["time"] = rng.normal(travel + repair)
        >>> result = ps.analyze(
        ...     runs, draw="draw", outputs="time", parameters=["travel", "repair"], random_seed=0
        ... )
        >>> found = result.data_budget(100, {"travel": 2, "repair": 5}, observations=50)
        >>> found.set_index("input").extra.to_dict()
        {'travel': 50, 'repair': 0}
        """
        found = attributions(self.tree, groups, output)
        return data_value.data_budget(self.tree, found, budget, costs, observations)

    def plan(
        self, budget: int, *, target: str, output: str | None = None, scenario: str | None = None
    ) -> plans.Plan:
        """Choose the draws and replications that best spend a number of runs.

        This result serves as the pilot study.

        Parameters
        ----------
        budget : int
            The number of runs in each scenario, at least 60.
        target : {"mean", "parametric_variance", "performance"}
            The quantity whose Monte Carlo error should be least.
        output : str, optional
            The output to plan for. With several, it is the first goal by default.
        scenario : str, optional
            The scenario to plan for. By default the plan minimises the widest of all the
            scenarios' intervals.

        Returns
        -------
        Plan
            It has ``draws``, ``replications``, and the ``half_width`` to expect of the interval.
            For "performance", that is the margin of Monte Carlo error at its ends, on average.

        Examples
        --------
        >>> import numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> plan = result.plan(10_000, target="mean")
        >>> plan.draws, plan.replications
        (10000, 1)
        """
        return plans.plan(self.tree, budget, target, output, scenario)

    def prior_sensitivity(
        self, *, output: str | None = None, power: float | None = None
    ) -> pd.DataFrame:
        """Whether another prior would change the expected output. It takes no new runs.

        Each input's prior and likelihood are power-scaled, as by ``arviz.psense_summary``.

        Parameters
        ----------
        output : str, optional
            The output to report on. By default all are.
        power : float, optional
            Also give the answer with each input's prior in turn raised to this power. At 0.5 a
            prior has half its strength, and at 2 twice.

        Returns
        -------
        DataFrame
            Columns ``scenario, output, input, prior, likelihood, diagnosis``. A sensitivity over
            0.05 is notable. With ``power`` there are also the ``mean``, and the ``estimate, lower,
            upper`` of ``performance``. Those are NaN, with a warning, where the draws' weights
            would be too uneven.

        Examples
        --------
        >>> import pymc as pm, ppl_sim as ps
        >>> with pm.Model() as model:  # the prior expects 10 orders, and the data are simulated
        ...     _ = pm.Poisson("orders", pm.Gamma("rate", 50, 5), observed=[18, 23, 21, 16])
        >>> result = ps.run(model, lambda orders: orders(), random_seed=0, progressbar=False)
        >>> result.prior_sensitivity().diagnosis[0]
        'potential prior-data conflict'
        """
        return sensitivity.prior_sensitivity(self.tree, output, power)

    def model_weights(self) -> pd.DataFrame:
        """The posterior probability of each candidate model of an input.

        Returns
        -------
        DataFrame
            Columns ``input, model, prior, log_evidence, log_evidence_se, weight``. ``weight`` is
            the posterior probability. The table is empty if the study had no candidates.

        Examples
        --------
        >>> import pymc as pm, ppl_sim as ps
        >>> models = {"fair": pm.Model(), "biased": pm.Model()}
        >>> for name, prior in {"fair": (50, 50), "biased": (8, 2)}.items():
        ...     with models[name]:  # the tosses are simulated
        ...         _ = pm.Bernoulli("toss", pm.Beta("p", *prior), observed=[1, 1, 0, 1, 1, 1])
        >>> result = ps.run(
        ...     ps.Candidates(models), lambda toss: toss(20).sum(), random_seed=0, progressbar=False
        ... )
        >>> result.model_weights().set_index("model").weight.round(2).to_dict()
        {'fair': 0.24, 'biased': 0.76}
        """
        return model_weights_table(self.tree)

    def save(self, path: PathLike) -> None:
        """Write the result as one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file to write. An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> import pathlib, tempfile, numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(path := pathlib.Path(folder, "result.nc"))
        ...     path.exists()
        True
        """
        write_tree(self.tree, path)

    def report(self, path: PathLike) -> None:
        """Write the dashboard, as one HTML file that needs no network.

        Parameters
        ----------
        path : str or Path
            The file to write. An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> import pathlib, tempfile, numpy as np, ppl_sim as ps
        >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
        >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
        >>> result = ps.analyze(y, random_seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.report(path := pathlib.Path(folder, "report.html"))
        ...     path.exists()
        True
        """
        self._dashboard().write(path)

    def _dashboard(self) -> "Page":
        from ppl_sim.reporting.dashboard.study import dashboard  # whose libraries are slow to load

        return dashboard(self.tree)

    def __repr__(self) -> str:
        return as_text(self.tree)

    def _repr_html_(self) -> str:
        return self._dashboard().inline()


def load(path: PathLike) -> Result:
    """Open a saved result. No code in the file is run.

    Parameters
    ----------
    path : str or Path
        A file written by `Result.save`, or the ``result.nc`` that the command line writes.

    Returns
    -------
    Result

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, ppl_sim as ps
    >>> rng = np.random.default_rng(0)  # simulated: 1000 draws x 5 replications
    >>> y = rng.normal(10, 2, (1000, 1)) + rng.normal(0, 2, (1000, 5))
    >>> result = ps.analyze(y, random_seed=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(path := pathlib.Path(folder, "result.nc"))
    ...     ps.load(path).summary().equals(result.summary())
    True
    """
    return Result(read_result(path))
