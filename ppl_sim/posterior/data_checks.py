"""For each observed variable: does the model fit it, and is it in no particular order?"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors
from scipy import special

from ppl_sim.checks import inputs as tests
from ppl_sim.core.check import Check, Status
from ppl_sim.core.groups import variable_name
from ppl_sim.inputs.graph import Array, Model, Variable, plain_model, value_of
from ppl_sim.inputs.likelihood import Observed, observed_in
from ppl_sim.inputs.lineage import named_parents
from ppl_sim.inputs.streams.iid import is_iid
from ppl_sim.posterior.assembly import fit_group
from ppl_sim.posterior.blocks import is_refittable, split
from ppl_sim.posterior.fitted import Fitted
from ppl_sim.posterior.salvage import attempted

_MOST_COLUMNS = 20  # of one covariate
_MOST_VALUES = 50_000  # that are scored; all of them are needed to see neighbours' dependence


def check_data(model: Model, fitted: Fitted, rng: np.random.Generator) -> list[Check]:
    """Some of the simulated data sets are added to the groups, for plots."""
    if is_refittable(model):  # its data are simulated, and nobody would read these
        return []
    size = fitted.draws.sizes["chain"] * fitted.draws.sizes["draw"]
    chances = None if fitted.log_weights is None else special.softmax(fitted.log_weights)
    rows = rng.choice(size, tests.REPLICATES, p=chances)
    draws = {
        str(name): variable.values.reshape(size, *variable.shape[2:])[rows]
        for name, variable in fitted.draws.data_vars.items()
    }
    checks, partial = [], set()
    for block in split(model) if model.potentials else ():
        if holders := [x.name for x in block.potentials if _holds_data(x, model)]:
            checks.append(tests.potential_check(block.name, holders[0]))
            partial |= {variable.name for variable in block.observed}
    for observed in observed_in(plain_model(model, model.basic_RVs)):
        if observed.data.size and (name := observed.name) not in partial:
            judge = _Judge(observed, draws, fitted.groups, rng)
            checks += attempted("input_fit", f"The fit to {name}", judge.fit)
            checks += attempted("input_independence", f"The order of {name}", judge.order)
        if doubt := getattr(observed.variable.tag, "doubt", ""):
            checks.append(Check("input_days", "", "", Status.FAILED, 1.0, doubt))
    return checks


def _holds_data(potential: Variable, model: Model) -> bool:
    """It takes a distribution's density, or an array of numbers. A constraint takes neither."""
    for x in ancestors([potential], model.basic_RVs):
        if x.owner and isinstance(x.owner.op, CheckParameterValue):
            return True
        if (
            isinstance(x, Constant | SharedVariable)
            and hasattr(x, "ndim")
            and np.ptp(1.0 * value_of(x))
        ):
            return True
    return False


class _Judge:
    """Observations of one distribution are judged as they are, and others by their scores."""

    def __init__(
        self,
        observed: Observed,
        draws: Mapping[str, Array],
        groups: dict[str, xr.Dataset],
        rng: np.random.Generator,
    ) -> None:
        self._observed, self._draws, self._groups, self._rng = observed, draws, groups, rng
        self._support = getattr(observed.variable.owner.op, "ndim_supp", 0) or 0

    @cached_property
    def _alike(self) -> bool:
        return self._observed.upper is None and is_iid(self._observed, self._draws)

    @cached_property
    def _tries(self) -> tuple[Array, list[Array]]:
        """The data, and replicates at each of a few draws."""
        observed, count = self._observed, tests.REPLICATES // tests.TRIES
        draws = {name: x[: tests.TRIES].repeat(count, axis=0) for name, x in self._draws.items()}
        most = (
            None
            if observed.upper is not None
            else _MOST_VALUES * len(np.atleast_1d(observed.data)) // observed.data.size + 1
        )
        data, replicates = observed.replicates(draws, tests.REPLICATES, self._rng, most)
        return data, np.split(replicates, tests.TRIES)

    def fit(self) -> list[Check]:
        observed, key = self._observed, f"input_fit/{variable_name(self._observed.name)}"
        if self._alike:
            found = observed.replicates(self._draws, tests.REPLICATES, self._rng, tests.MOST_ROWS)
            self._groups[key] = fit_group(observed, *found)
            return [tests.fit_check(observed.name, *found)]
        data, tries = self._tries
        some = np.sort(self._rng.permutation(data.size)[: tests.MOST_ROWS])
        upper = None if observed.upper is None else observed.upper[some]
        scores = np.array(
            [
                tests.normal_scores(
                    data.ravel()[some], upper, x.reshape(len(x), -1)[:, some], self._rng
                )
                for x in tries
            ]
        )
        self._groups[key] = fit_group(observed, scores[0, 0], scores[0, 1:], scored=True)
        pattern = None
        if not self._support:  # the parts of one value go together by design
            level = np.mean(tries, axis=(0, 1)).ravel()
            axes = {"its fitted value": level, **self._covariates(data)}
            pattern = tests.pattern_check(
                observed.name, scores[:, 0], {n: x[some] for n, x in axes.items()}
            )
        whole = tests.fit_check(
            observed.name, scores[:, 0], np.vstack(list(scores[:, 1:])), scored=True
        )
        return [pattern if pattern and whole.passed else whole]

    def _covariates(self, data: Array) -> dict[str, Array]:
        """The columns of each pm.Data that has a row for each of the data."""
        observed, found = self._observed, {}
        for name, variable in named_parents(observed.model, observed.variable).items():
            if (
                variable in observed.model.data_vars
                and (x := value_of(variable)).shape[:1] == data.shape
            ):
                for index, column in enumerate(x.reshape(len(x), -1).T[:_MOST_COLUMNS]):
                    found[name if x.ndim == 1 else f"column {index} of {name}"] = column
        return found

    def order(self) -> list[Check]:
        observed = self._observed
        if self._alike and observed.data.ndim == 1:
            return [tests.order_check(observed.name, observed.data[~observed.censored])]
        if not observed.data.ndim or (self._support and observed.data.ndim != 2):
            return []
        data, (replicates, *_) = self._tries
        if (
            self._support
        ):  # a row's values go together by design, so only the rows' totals are tested
            data, replicates = data.sum(axis=-1), replicates.sum(axis=-1)
        scores = tests.normal_scores(data, observed.upper, replicates, self._rng)[0]
        return [tests.order_check(observed.name, scores.ravel()[: tests.MOST_ROWS], scored=True)]
