"""What the ready-made families have in common: their checks, priors and ways of being observed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ppl_sim.errors import PplSimError
from ppl_sim.inputs.centring import reliabilities, rough_moments
from ppl_sim.inputs.graph import Array, Variable
from ppl_sim.inputs.hurdle import Hurdle
from ppl_sim.inputs.likelihood import labels_dim
from ppl_sim.inputs.measurements import Measurements
from ppl_sim.inputs.recorded import Bracketed, Recorded

PRIOR_SIZE = 0.5  # the priors' effective sample size, in observations
MOST_VALUES = 20_000  # distinct ones, each with a probability at every draw


@dataclass(frozen=True)
class Builder:
    data: Measurements
    family: str
    rivals: list[str]
    naive: bool = False  # whether the priors take censored values for exact ones

    def named(self, parameter: str) -> str:
        return f"{self.data.name}_{parameter}"

    def also(self, **parameters: Variable) -> None:
        """A family's usual parameters. Among rivals or groups, a name would mean several things."""
        for name, value in (
            parameters.items() if not self.rivals and self.data.groups is None else ()
        ):
            pm.Deterministic(self.named(name), value)

    def _cannot(self, remedy: str) -> str:
        article = "an" if self.family[0] == "e" else "a"
        return f", which {article} {self.family.replace('_', ' ')} cannot produce. {remedy}"

    def only(self, *allowed: str) -> None:
        """Refuse the other keywords."""
        data = self.data
        given = {
            "zeros": data.zeros or None,
            "minimum": data.minimum,
            "upper": data.upper,
            "by": data.groups,
        }
        given["censored"] = data.censored.any() or None
        if wrong := [name for name, x in given.items() if x is not None and name not in allowed]:
            raise PplSimError(
                f"The {self.family} family cannot take "
                f"{'censored values' if wrong[0] == 'censored' else wrong[0] + '='}. "
                f"Leave out {wrong[0]}=, or use another family."
            )

    def positive(self) -> Array:
        x, data = self.data.numbers(), self.data
        least, free = data.minimum or 0, ~(data.zeros & (x == 0))
        remedy = (
            'Correct them, or use "normal".'
            if data.minimum is None
            else "Correct them, or lower minimum=."
        )
        data.refuse(
            (x + data.resolution / 2 < least) & free | (x < min(least, 0)),
            f"{{}} < {least:g}",
            self._cannot(remedy),
        )
        if not data.resolution and self.family != "exponential":
            step = np.diff(np.unique(np.round(x, 10))).min(initial=1 if x.max() == 0 else np.inf)
            other = (
                "otherwise lower minimum=" if least else "if they are true zeros, pass zeros=True"
            )
            remedy = f"If they are rounded, pass resolution={step:g}; {other}."
            data.refuse(
                (x == least) & free & ~data.inexact, f"{{}} <= {least:g}", self._cannot(remedy)
            )
        if (
            not (x[free] - least).any()
            and data.upper is None
            and (data.zeros or not data.resolution)
        ):
            raise PplSimError(
                f"Every value of {data.name} is {least:g}{' or 0' * (data.zeros and bool(least))}. "
                f"If rounded, pass resolution=."
            )
        return x

    def counts(self) -> Array:
        self.only("censored", "minimum", "upper", "by")
        x, least = self.data.numbers(), self.data.minimum or 0
        if least % 1:
            raise PplSimError(f"The minimum of counts is a whole number; got {least:g}.")
        remedy = self._cannot("Correct them, or use a continuous family.")
        self.data.refuse(
            x < least if least else 0 * x > 0,
            f"{{}} < {least:g}",
            self._cannot("Correct them, or lower minimum=."),
        )
        self.data.refuse((x < 0) | (x % 1 != 0), "negative or fractional {}", remedy)
        if self.data.resolution not in (0, 1):
            raise PplSimError(f"Counts are exact: leave out resolution= for {self.data.name}.")
        return x.astype(int)

    def moments(self, positive: bool = True) -> tuple[float, float]:
        return self._moments(positive)

    @cached_property
    def _moments(self) -> Callable[[bool], tuple[float, float]]:
        exact = replace(self.data, censored=np.zeros_like(self.data.censored))
        return cache(partial(rough_moments, exact if self.naive else self.data))

    def sd(self, positive: bool = True) -> float:
        sd = np.hypot(self.moments(positive)[1], self.data.resolution / np.sqrt(12))
        if sd == 0:
            raise PplSimError(
                f"The values of {self.data.name} do not vary, so a {self.family} has no spread to "
                "fit. If they are rounded, pass resolution=; if it is fixed, make it a setting."
            )
        return float(sd)

    @property
    def _level(self) -> float:
        return float(self.moments()[0] or self.data.resolution / 4)

    @property
    def doubt(self) -> float:
        """The share of the values that are bounds. It makes the priors' centres rough."""
        return 0.0 if self.naive else float(self.data.inexact.mean())

    def mean(self) -> Variable:
        if self.doubt:
            return self._by_log(
                pm.LogNormal(self.named("mean"), np.log(self._level), 2 + 2 * self.doubt),
                self._level,
            )
        return self._by_log(
            pm.InverseGamma(self.named("mean"), PRIOR_SIZE, PRIOR_SIZE * self._level), self._level
        )

    def mean_and_cv(self) -> tuple[Variable, Variable]:
        centre = np.log(self.sd() / self._level)
        return self.mean(), pm.LogNormal(
            self.named("cv"), centre, 1 + self.doubt if self.doubt else 1
        )

    def mean_count(self, x: Array) -> Variable:
        if self.doubt:
            return self.mean()
        level = max(x.sum() - len(x) * (self.data.minimum or 0), 0.5) / len(x)
        return self._by_log(
            pm.Gamma(self.named("mean"), PRIOR_SIZE, PRIOR_SIZE / max(level, 1)), level
        )

    def _by_log(self, mean: Variable, level: float) -> Variable:
        return self.by_group(mean, lambda m: pt.log(m / level), lambda z: level * pt.exp(z))

    def by_group(
        self,
        typical: Variable,
        link: Callable[..., Any],
        back: Callable[..., Any],
        of_zeros: bool = False,
    ) -> Variable:
        """Each observation's mean, or chance of 0. On the link's scale the groups are normal.

        A group is centred as far as its own values tell (Papaspiliopoulos, Roberts and Sköld 2007).
        """
        if (groups := self.data.groups) is None:
            return typical
        dim, codes = labels_dim(self.named("group")), groups.codes.astype(int)
        model, x = pm.modelcontext(None), self.data.numbers()
        if not of_zeros:
            model.add_coord(dim, groups.categories.tolist())
            pm.Data(self.named("group"), codes)
        prefix, x = ("p_zero_", 1.0 * (x == 0)) if of_zeros else ("", x)
        own, level = reliabilities(np.log(x) if x.min() > 0 else x, codes), link(typical)
        spread = pm.HalfStudentT(self.named(f"{prefix}spread"), nu=4, sigma=1)
        spread.tag.target_accept = 0.97  # a few groups leave it too much in doubt for any centring
        offsets = pm.Normal(self.named(f"{prefix}offsets"), own * level, spread**own, dims=dim)
        each = back(level + spread ** (1 - own) * (offsets - own * level))
        means = pm.Deterministic(self.named(f"{prefix}means"), each, dims=dim)
        return means[model[self.named("group")]]

    def observe(self, kind: Any, x: Array, **parameters: Any) -> None:
        data, arguments = self.data, list[Any]()
        if data.zeros or data.minimum:
            chance = 0.0
            if data.zeros:
                typical = pm.Beta(self.named("p_zero"), PRIOR_SIZE, PRIOR_SIZE)
                chance = self.by_group(typical, pm.math.logit, pt.sigmoid, of_zeros=True)
            arguments = [kind.dist(**parameters), chance, data.minimum or 0]
            kind, parameters = Hurdle, {}
        if data.zeros and data.upper is not None and not data.upper.all():
            # True zeros were told apart, so a value that is only below a limit is above 0.
            x = np.where((x == 0) & (data.upper > 0), 1e-12 * data.upper.clip(max=x.max() or 1), x)
        resolution = data.resolution if x.dtype.kind == "f" else 0.0
        if data.upper is not None:
            Bracketed(data.name, kind.dist(*arguments, **parameters), data.upper, observed=x)
        elif resolution or data.censored.any():
            limit = np.where(data.censored, x, np.inf)
            if np.all((x == x.max()) == data.censored):  # then all had that limit
                limit[:] = x.max()
            Recorded(data.name, kind.dist(*arguments, **parameters), resolution, limit, observed=x)
        else:
            kind(data.name, *arguments, **parameters, observed=x)

    def outcomes(self, values: Array, codes: Array, prior_size: float) -> Variable:
        self.only()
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
