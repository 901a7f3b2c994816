"""Ready-made input models. To add a family, write it and list it in ``FAMILIES``.

Priors are centred on the data's own scale, so no result depends on the unit. The families for
positive values share one prior on the mean and the coefficient of variation, so that the data,
not the priors, decide between them. docs/inputs.md lists the priors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ppl_sim.errors import PplSimError, suggestion
from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Array, Model, Variable
from ppl_sim.inputs.measurements import Measurements
from ppl_sim.inputs.recorded import Recorded
from ppl_sim.inputs.streams.sources import labels_dim

PRIOR_SIZE = 0.5  # the priors' effective sample size, in observations
MOST_VALUES = 20_000  # distinct ones, each with a probability at every draw
POSITIVE = ("exponential", "gamma", "lognormal", "weibull")


def input_model(
    name: str,
    data: Any,
    family: str | Sequence[str],
    *,
    censored: Any = None,
    resolution: float | None = None,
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
    measured = Measurements.of(name, data, censored, resolution)
    if isinstance(family, str):
        return _build(measured, _family(family), [])
    names = [_family(one) for one in family] if pd.api.types.is_list_like(family) else []
    if not names or len(set(names)) < len(names):
        raise PplSimError(f"family must be a name, or a list of different names; got {family!r}.")
    if len(names) > 1 and (own := {"empirical", "categorical"} & set(names)):
        raise PplSimError(
            f"The {min(own)} family takes its values from the data, so the data cannot weigh it "
            "against others. Fit it on its own, and compare the results."
        )
    return Candidates({one: _build(measured, one, names) for one in names})


def _family(name: Any) -> str:
    key = "".join(filter(str.isalpha, str(name).lower()))
    for known in FAMILIES:
        if key == known.replace("_", ""):
            return known
    raise PplSimError(f"There is no family {name!r}. {suggestion(name, FAMILIES)}")


def _build(measured: Measurements, family: str, rivals: list[str]) -> Model:
    with pm.Model(model=None) as model:
        FAMILIES[family](_Builder(measured, family, rivals))
    for variable in model.free_RVs:
        variable.tag.ready_made = True
    return model


@dataclass(frozen=True)
class _Builder:
    """What the families have in common."""

    data: Measurements
    family: str
    rivals: list[str]

    def named(self, parameter: str) -> str:
        return f"{self.data.name}_{parameter}"

    def also(self, **parameters: Variable) -> None:
        """A family's usual parameters. Among rivals, one name would mean different things."""
        for name, value in parameters.items() if not self.rivals else ():
            pm.Deterministic(self.named(name), value)

    def _cannot(self, remedy: str) -> str:
        article = "an" if self.family[0] == "e" else "a"
        return f", which {article} {self.family.replace('_', ' ')} cannot produce. {remedy}"

    def positive(self) -> Array:
        x = self.data.numbers()
        self.data.refuse(x < 0, "{} < 0", self._cannot('Correct them, or use "normal".'))
        if not self.data.resolution and self.family != "exponential":
            step = np.diff(np.unique(np.round(x, 10))).min(initial=1 if x.max() == 0 else np.inf)
            remedy = f"If they are rounded, pass resolution={step:g}."
            self.data.refuse((x == 0) & ~self.data.censored, "{} <= 0", self._cannot(remedy))
        if not x.any() and not self.data.resolution:
            raise PplSimError(
                f"Every value of {self.data.name} is 0. If rounded, pass resolution=."
            )
        return x

    def counts(self) -> Array:
        x = self.data.numbers()
        remedy = self._cannot("Correct them, or use a continuous family.")
        self.data.refuse((x < 0) | (x % 1 != 0), "negative or fractional {}", remedy)
        if self.data.resolution not in (0, 1):
            raise PplSimError(f"Counts are exact: leave out resolution= for {self.data.name}.")
        return x.astype(int)

    def sd(self, x: Array) -> float:
        sd = np.hypot(x.std() if np.ptp(x) else 0, self.data.resolution / np.sqrt(12))
        if sd == 0:
            raise PplSimError(
                f"The values of {self.data.name} do not vary, so a {self.family} has no spread to "
                "fit. If they are rounded, pass resolution=; if it is fixed, make it a setting."
            )
        return float(sd)

    def _level(self, x: Array) -> float:
        return float(x.mean() or self.data.resolution / 4)

    def mean(self, x: Array) -> Variable:
        return pm.InverseGamma(self.named("mean"), PRIOR_SIZE, PRIOR_SIZE * self._level(x))

    def mean_and_cv(self, x: Array) -> tuple[Variable, Variable]:
        centre = np.log(self.sd(x) / self._level(x))
        return self.mean(x), pm.LogNormal(self.named("cv"), centre, 1)

    def mean_count(self, x: Array) -> Variable:
        level = max(x.sum(), 0.5) / len(x)
        return pm.Gamma(self.named("mean"), PRIOR_SIZE, PRIOR_SIZE / max(level, 1))

    def observe(self, kind: Any, x: Array, **parameters: Any) -> None:
        resolution = self.data.resolution if x.dtype.kind == "f" else 0.0
        if not resolution and not self.data.censored.any():
            kind(self.data.name, **parameters, observed=x)
            return
        limit = np.where(self.data.censored, x, np.inf)
        if np.all((x == x.max()) == self.data.censored):  # then all had that limit
            limit[:] = x.max()
        Recorded(self.data.name, kind.dist(**parameters), resolution, limit, observed=x)

    def outcomes(self, values: Array, codes: Array, prior_size: float) -> Variable:
        if self.data.censored.any():
            raise PplSimError(f"The {self.family} family cannot take censored values. Use another.")
        if len(values) > MOST_VALUES:
            raise PplSimError(
                f"{self.data.name} has {len(values):,} distinct values, and the {self.family} "
                f"family takes at most {MOST_VALUES:,}. Round them first."
            )
        dim = labels_dim(self.data.name)
        pm.modelcontext(None).add_coord(dim, values)
        p = pm.Dirichlet(self.named("p"), np.full(len(values), prior_size / len(values)), dims=dim)
        pm.Categorical(self.data.name, p, observed=codes).tag.empirical = self.family == "empirical"
        return p


def _exponential(b: _Builder) -> None:
    mean = b.mean(x := b.positive())
    pm.Deterministic(b.named("cv"), pt.constant(1.0, dtype="float64"))
    b.also(rate=1 / mean)
    b.observe(pm.Exponential, x, scale=mean)


def _gamma(b: _Builder) -> None:
    mean, cv = b.mean_and_cv(x := b.positive())
    b.also(shape=cv**-2, scale=mean * cv**2)
    b.observe(pm.Gamma, x, alpha=cv**-2, beta=1 / (mean * cv**2))


def _lognormal(b: _Builder) -> None:
    mean, cv = b.mean_and_cv(x := b.positive())
    variance = pt.log1p(cv**2)
    parameters = {"mu": pt.log(mean) - variance / 2, "sigma": pt.sqrt(variance)}
    b.also(**parameters)
    b.observe(pm.LogNormal, x, **parameters)


def _weibull(b: _Builder) -> None:
    mean, cv = b.mean_and_cv(x := b.positive())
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


def _normal(b: _Builder) -> None:
    x = b.data.numbers()
    if set(b.rivals) & set(POSITIVE) and x.min() >= 0:
        mean, cv = b.mean_and_cv(x)
        sd = mean * cv
    else:
        variance = pm.InverseGamma(
            b.named("variance"), PRIOR_SIZE / 2, PRIOR_SIZE / 2 * b.sd(x) ** 2
        )
        b.also(sd=(sd := pt.sqrt(variance)))
        mean = pm.Normal(b.named("mean"), x.mean(), 10 * sd)
    b.observe(pm.Normal, x, mu=mean, sigma=sd)


def _poisson(b: _Builder) -> None:
    mean = b.mean_count(x := b.counts())
    if "negative_binomial" in b.rivals:
        pm.Deterministic(b.named("dispersion"), pt.constant(0.0, dtype="float64"))
    b.observe(pm.Poisson, x, mu=mean)


def _negative_binomial(b: _Builder) -> None:
    """Its variance is mean + dispersion * mean²."""
    mean, level = b.mean_count(x := b.counts()), max(x.mean(), 0.5 / len(x))
    excess = max(x.var() - level, level / 4)
    dispersion = pm.LogNormal(b.named("dispersion"), np.log(excess / level**2), 2)
    b.observe(pm.NegativeBinomial, x, mu=mean, alpha=1 / dispersion)


def _bernoulli(b: _Builder) -> None:
    x = b.data.numbers()
    b.data.refuse(
        (x != 0) & (x != 1), "{} other than 0 and 1", '. Recode them, or use "categorical".'
    )
    if b.data.censored.any():
        raise PplSimError("The bernoulli family cannot take censored values. Leave out censored=.")
    pm.Bernoulli(b.data.name, pm.Beta(b.named("p"), PRIOR_SIZE, PRIOR_SIZE), observed=x)


def _categorical(b: _Builder) -> None:
    column = b.data.column.astype("category")
    b.outcomes(
        np.array(column.cat.categories.tolist()), column.cat.codes.to_numpy(int), prior_size=1
    )


def _empirical(b: _Builder) -> None:
    """Rubin's (1981) Bayesian bootstrap: a Dirichlet prior of next to no weight."""
    x = b.data.numbers()
    values, codes = np.unique(
        x.astype(int) if b.data.column.dtype.kind in "iu" else x, return_inverse=True
    )
    p = b.outcomes(values, codes, prior_size=1e-6)
    mean = pm.Deterministic(b.named("mean"), pt.sum(p * values))
    pm.Deterministic(b.named("sd"), pt.sqrt(pt.sum(p * (values - mean) ** 2)))


FAMILIES: dict[str, Callable[[_Builder], None]] = {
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
