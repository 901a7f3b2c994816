"""Ready-made input models. To add a family, write it and list it in ``FAMILIES``.

Priors are centred on the data's own scale, so no result depends on the unit. The families for
positive values share one prior on the mean and the coefficient of variation, so that the data,
not the priors, decide between them. docs/inputs.md lists the priors.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ppl_sim.errors import PplSimError, suggestion
from ppl_sim.inputs.builder import PRIOR_SIZE, Builder
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Model, Variable
from ppl_sim.inputs.measurements import Measurements

POSITIVE = ("exponential", "gamma", "lognormal", "weibull")
_CENSORED = WeakKeyDictionary[Model, Builder]()


def input_model(
    name: str,
    data: Any,
    family: str | Sequence[str],
    *,
    censored: Any = None,
    resolution: float | None = None,
    upper: Any = None,
    zeros: bool = False,
    minimum: float | None = None,
    by: Any = None,
) -> Any:
    """A model of one input, from a column of independent observations.

    Parameters
    ----------
    name : str
        Of the observed variable. A simulator's argument of this name gets its input stream.
    data : array_like
    family : str or list of str
        "exponential", "gamma", "lognormal", "weibull", "normal", "poisson", "negative_binomial",
        "bernoulli", "categorical", or "empirical" for the Bayesian bootstrap. Several are averaged.
    censored : array_like of bool, optional
        True where the real value is at least the one recorded.
    resolution : float, optional
        The values were rounded to the nearest multiple of this. The stream is not rounded.
    upper : array_like, optional
        Each real value lies between the one recorded and this. It is the same where the value is
        exact, and inf where there is no upper bound.
    zeros : bool, default False
        Whether a 0 is a true zero, with a chance of its own beside a positive family.
    minimum : float, optional
        The least value possible. The family is then that of the excess over it.
    by : array_like, optional
        A label for each value. Each group gets its own mean, partially pooled with the others, and
        the stream takes ``group=``.

    Returns
    -------
    pymc.Model, or Candidates for a list of families
        The parameters are named after the input, as in ``service_time_mean``.

    Examples
    --------
    >>> import ppl_sim as ps
    >>> ps.input_model("repair", [3.1, 4.7, 2.2, 5.9], "gamma").free_RVs
    [repair_mean, repair_cv]
    """
    measured = Measurements.of(name, data, censored, resolution).extended(by, zeros, minimum, upper)
    if isinstance(family, str):
        return _build(Builder(measured, _family(family), []))
    names = [_family(one) for one in family] if pd.api.types.is_list_like(family) else []
    if not names or len(set(names)) < len(names):
        raise PplSimError(f"family must be a name, or a list of different names; got {family!r}.")
    if len(names) > 1 and (own := {"empirical", "categorical"} & set(names)):
        raise PplSimError(
            f"The {min(own)} family takes its values from the data, so the data cannot weigh it "
            "against others. Fit it on its own, and compare the results."
        )
    return Candidates({one: _build(Builder(measured, one, names)) for one in names})


def _family(name: Any) -> str:
    key = "".join(filter(str.isalpha, str(name).lower()))
    for known in FAMILIES:
        if key == known.replace("_", ""):
            return known
    raise PplSimError(f"There is no family {name!r}. {suggestion(name, FAMILIES)}")


def _build(builder: Builder) -> Model:
    with pm.Model(model=None) as model:
        FAMILIES[builder.family](builder)
    for variable in model.free_RVs:
        variable.tag.ready_made = True
    if builder.data.censored.any() and not builder.naive:
        _CENSORED[model] = builder
    return model


def with_naive_priors(part: Model | Candidates) -> Model | Candidates:
    """A ready-made model of censored data as checkpoint format 1 knows it; any other as it is."""
    if isinstance(part, Candidates):
        if not any(one in _CENSORED for one in part.models.values()):
            return part
        earlier = copy(part)
        earlier.models = {name: with_naive_priors(one) for name, one in part.models.items()}
        return earlier
    return _build(replace(_CENSORED[part], naive=True)) if part in _CENSORED else part


def _exponential(b: Builder) -> None:
    x, mean = b.positive(), b.mean()
    pm.Deterministic(b.named("cv"), pt.constant(1.0, dtype="float64"))
    b.also(rate=1 / mean)
    b.observe(pm.Exponential, x, scale=mean)


def _gamma(b: Builder) -> None:
    x, (mean, cv) = b.positive(), b.mean_and_cv()
    b.also(shape=cv**-2, scale=mean * cv**2)
    b.observe(pm.Gamma, x, alpha=cv**-2, beta=1 / (mean * cv**2))


def _lognormal(b: Builder) -> None:
    x, (mean, cv) = b.positive(), b.mean_and_cv()
    variance = pt.log1p(cv**2)
    parameters = {"mu": pt.log(mean) - variance / 2, "sigma": pt.sqrt(variance)}
    b.also(**parameters)
    b.observe(pm.LogNormal, x, **parameters)


def _weibull(b: Builder) -> None:
    x, (mean, cv) = b.positive(), b.mean_and_cv()
    shape = weibull_shape(cv)
    scale = mean * pt.exp(-pt.gammaln(1 + 1 / shape))
    b.also(shape=shape, scale=scale)
    b.observe(pm.Weibull, x, alpha=shape, beta=scale)


def weibull_shape(cv: Variable) -> Variable:
    """There is no closed form. This rational fit is within 1e-5 of it for shapes above 0.02."""
    s = pt.sqrt(pt.log1p(cv**2))
    above = 1 + s * (1.007125 + s * (0.575085 + s * 0.116288))
    below = np.sqrt(6) / np.pi + s * (1.229512 + s * (0.982723 + s * (0.420899 + s * 0.083764)))
    return above / (s * below)


def _normal(b: Builder) -> None:
    b.only("censored", "upper", "by")
    x = b.data.numbers()
    if set(b.rivals) & set(POSITIVE) and x.min() >= 0:
        mean, cv = b.mean_and_cv()
        sd = mean * cv
    else:
        centre, spread = b.moments(positive=False)[0], b.sd(positive=False)
        if b.doubt:
            variance = pm.LogNormal(b.named("variance"), 2 * np.log(spread), 2 + 2 * b.doubt)
        else:
            variance = pm.InverseGamma(
                b.named("variance"), PRIOR_SIZE / 2, PRIOR_SIZE / 2 * spread**2
            )
        b.also(sd=(sd := pt.sqrt(variance)))
        whole = max(x.std(), spread)
        mean = pm.Normal(b.named("mean"), centre, 10 * (sd if b.data.groups is None else whole))
        mean = b.by_group(mean, lambda m: (m - centre) / whole, lambda z: centre + whole * z)
    b.observe(pm.Normal, x, mu=mean, sigma=sd)


def _poisson(b: Builder) -> None:
    mean = b.mean_count(x := b.counts())
    if "negative_binomial" in b.rivals:
        pm.Deterministic(b.named("dispersion"), pt.constant(0.0, dtype="float64"))
    b.observe(pm.Poisson, x, mu=mean)


def _negative_binomial(b: Builder) -> None:
    """Its variance is mean + dispersion * mean²."""
    mean, (level, sd) = b.mean_count(x := b.counts()), b.moments()
    plain = not b.doubt and b.data.groups is None
    level = max(level, 0.5 / len(x))
    excess = max((x.var() if plain else sd**2) - level, level / 4)
    dispersion = pm.LogNormal(b.named("dispersion"), np.log(excess / level**2), 2)
    b.observe(pm.NegativeBinomial, x, mu=mean, alpha=1 / dispersion)


def _bernoulli(b: Builder) -> None:
    x = b.data.numbers()
    b.data.refuse(
        (x != 0) & (x != 1), "{} other than 0 and 1", '. Recode them, or use "categorical".'
    )
    b.only("by")
    p = b.by_group(pm.Beta(b.named("p"), PRIOR_SIZE, PRIOR_SIZE), pm.math.logit, pt.sigmoid)
    pm.Bernoulli(b.data.name, p, observed=x)


def _categorical(b: Builder) -> None:
    column = b.data.column.astype("category")
    b.outcomes(
        np.array(column.cat.categories.tolist()), column.cat.codes.to_numpy(int), prior_size=1
    )


def _empirical(b: Builder) -> None:
    """Rubin's (1981) Bayesian bootstrap: a Dirichlet prior of next to no weight."""
    x = b.data.numbers()
    values, codes = np.unique(
        x.astype(int) if b.data.column.dtype.kind in "iu" else x, return_inverse=True
    )
    p = b.outcomes(values, codes, prior_size=1e-6)
    mean = pm.Deterministic(b.named("mean"), pt.sum(p * values))
    pm.Deterministic(b.named("sd"), pt.sqrt(pt.sum(p * (values - mean) ** 2)))


FAMILIES: dict[str, Callable[[Builder], None]] = {
    "exponential": _exponential,
    "gamma": _gamma,
    "lognormal": _lognormal,
    "weibull": _weibull,
    "normal": _normal,
    "poisson": _poisson,
    "negative_binomial": _negative_binomial,
    "bernoulli": _bernoulli,
    "categorical": _categorical,
    "empirical": _empirical,
}
