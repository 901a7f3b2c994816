"""Rival models of the same data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymc.model.core import BaseModel

from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.bambi_models import refuse_bambi_model
from ppl_sim.inputs.graph import Array, Model, has_flat_prior
from ppl_sim.inputs.likelihood import Observed, observed_in


class Candidates:
    """Rival models of one input, to be averaged by their posterior probabilities (Muñoz 2003).

    Each draw comes from one of the models, and the input's stream follows that model. So one
    simulator serves them all.

    Parameters
    ----------
    models : mapping of str to pymc.Model
        All must observe the same data under the same names, and have proper priors. The priors
        sway the weights, so give all the same prior on the mean and the spread.
    prior : mapping or sequence of float, optional
        Each model's prior probability. The values are scaled to sum to 1, and are equal by default.

    Examples
    --------
    >>> import ppl_sim as ps
    >>> times = [3.1, 4.7, 2.2, 5.9, 3.8]  # simulated
    >>> models = {name: ps.input_model("repair", times, name) for name in ("gamma", "lognormal")}
    >>> ps.Candidates(models, prior=[3, 1])
    Candidates for repair: gamma (75%), lognormal (25%)
    """

    def __init__(
        self,
        models: Mapping[str, Model],
        prior: Mapping[str, float] | Sequence[float] | None = None,
    ) -> None:
        form = 'Candidates takes names and PyMC models, as in {"gamma": m1, "lognormal": m2}'
        if not isinstance(models, Mapping) or not models:
            raise PplSimError(f"{form}; got a {type(models).__name__} with no names.")
        for name, model in models.items():
            refuse_bambi_model(model)
            if not isinstance(name, str) or not isinstance(model, BaseModel):
                raise PplSimError(f"{form}; got {name!r}: a {type(model).__name__}.")
            _check_proper(name, model)
        self.models = dict(models)
        self.prior = dict(zip(models, _probabilities(prior, list(models)).tolist(), strict=True))
        first, *others = self.models
        for name in others:
            _check_comparable(first, name, *(observed_in(models[key]) for key in (first, name)))
        self.name = ", ".join(variable.name for variable in models[first].observed_RVs)

    def __repr__(self) -> str:
        chances = ", ".join(f"{name} ({chance:.0%})" for name, chance in self.prior.items())
        return f"Candidates for {self.name}: {chances}"


def _probabilities(prior: Any, names: list[str]) -> Array:
    given: Any = np.ones(len(names)) if prior is None else prior
    if hasattr(given, "keys"):
        given = [given[name] for name in names] if set(given.keys()) == set(names) else []
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or not (np.all(values >= 0) and 0 < values.sum() < np.inf):
        raise PplSimError(
            f"prior needs a probability for each of {listing(names)}, none negative and not all "
            f"zero; got {prior!r}."
        )
    return np.asarray(values / values.sum())


def _check_proper(name: str, model: Model) -> None:
    if not model.observed_RVs:
        raise PplSimError(f"The candidate {name!r} has no data to be judged by. Pass observed=.")
    if flat := [v.name for v in model.free_RVs if has_flat_prior(v)]:
        raise PplSimError(
            f"The candidate {name!r} has an improper prior on {listing(flat)}, which makes its "
            "evidence, and so every weight, arbitrary. Give it a proper prior."
        )
    if model.potentials:
        raise PplSimError(
            f"The candidate {name!r} has a Potential, so its prior may be improper and its "
            "evidence arbitrary. Use distributions in its place, such as Truncated or Censored."
        )
    if any(getattr(v.tag, "empirical", False) for v in model.observed_RVs):
        raise PplSimError(
            f"The candidate {name!r} is empirical: it is made from the data, so the data cannot "
            "judge it. Fit it on its own, and compare the results."
        )


def _check_comparable(a: str, b: str, ours: list[Observed], theirs: list[Observed]) -> None:
    both = f"The candidates {a!r} and {b!r}"
    others = {observed.name: observed for observed in theirs}
    if others.keys() != {observed.name for observed in ours}:
        raise PplSimError(
            f"{both} observe different data: {listing(o.name for o in ours)} and "
            f"{listing(others)}. Give the same data the same name in each."
        )
    for one in ours:
        other = others[one.name]
        if _measure(one) != _measure(other):
            raise PplSimError(
                f"{both} cannot be weighed against each other: for {one.name}, one gives "
                f"{_measure(one)} and the other {_measure(other)}. Make both discrete, or both "
                "continuous with the same resolution=."
            )
        if not np.array_equal(_sorted(one), _sorted(other)):
            raise PplSimError(
                f"{both} are fitted to different data for {one.name}, or censor them differently, "
                "so their evidence cannot be compared. Give each the same values, untransformed."
            )


def _measure(observed: Observed) -> str:
    step = observed.resolution or (0 if observed.variable.dtype.startswith("float") else 1)
    return f"probabilities in steps of {step:g}" if step else "densities"


def _sorted(observed: Observed) -> Array:
    values, censored = observed.data.ravel(), observed.censored.ravel()
    more = censored if observed.upper is None else observed.upper.ravel()
    return np.stack([values, more])[:, np.lexsort([more, values])]
