"""What a random-effects fit of a table says, in the words of its own groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.check import Check, failures
from ppl_sim.core.groups import FIGURES
from ppl_sim.core.record import Record
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.io.grouped import GroupedTable
from ppl_sim.output_analysis.grouped_fit import COMPONENT
from ppl_sim.output_analysis.tables import checks_of
from ppl_sim.reporting.draws import posterior_by_name, summarised
from ppl_sim.reporting.rounding import figures_of
from ppl_sim.reporting.text import aligned, wrapped

_FIGURES = "variance", "sd", "share"
_SIGNIFICANT = 0.05


def shown(found: Estimate, percent: bool = False) -> str:
    """A posterior's long upper tail must not round its median away."""
    error = min(found.half_width, abs(found.value - found.lower) or np.inf) / 3
    if 0 < found.lower < 1e-4 * found.upper:
        found = found._replace(lower=0.0)
    return figures_of(found, max(error, 0.03) if percent else error, percent)


@dataclass(frozen=True)
class GroupedFindings:
    found: GroupedTable
    tree: xr.DataTree
    ci: Credibility

    @cached_property
    def estimates(self) -> dict[tuple[str, str], Estimate]:
        """By component and quantity."""
        draws = {x: posterior_by_name(self.tree, x) for x in _FIGURES}
        mean = summarised(self.tree["posterior"].dataset["grand_mean"].values, self.ci)
        return {("", "grand_mean"): mean} | {
            (name, x): summarised(draws[x][name], self.ci)
            for name in self.found.components
            for x in _FIGURES
        }

    def summary(self) -> pd.DataFrame:
        rows = [(self.found.output, *key, *x) for key, x in self.estimates.items()]
        return pd.DataFrame(rows, columns=["output", COMPONENT, "quantity", *FIGURES])

    @cached_property
    def meanings(self) -> dict[str, str]:
        """Where each component's variance lies."""
        terms, said = [list(map(str, x)) for x in self.found.columns], []
        for term in terms:
            own = [
                x for x in term if not any(x in other for other in terms if set(other) < set(term))
            ]
            outer = " and ".join(x for x in term if x not in own)
            if not own:
                said.append(f"in the interaction of {outer}")
            else:
                inside = f" within the same {outer}" if outer else ""
                said.append(f"from one {' and '.join(own)} to another{inside}")
        columns = " and ".join(dict.fromkeys(x for term in terms for x in term))
        factors = self.found.data.factors
        finest = max(factors, key=lambda x: x.levels)
        if all(map(finest.within, factors)):
            said.append(f"between measurements of the same {columns}")
        else:
            said.append(f"in what the effects of {columns} leave over")
        return dict(zip(self.found.components, said, strict=True))

    @property
    def overview(self) -> str:
        found, record = self.found, Record(self.tree).random_effects
        assert record is not None
        pairs = zip(found.names, found.data.factors, strict=True)
        levels = ", ".join(f"{x.levels:,} levels of {name}" for name, x in pairs)
        size = f"{len(found.rows):,} measurements of {found.output}"
        return f"{size} in {levels}; random_seed={record.random_seed}."

    @property
    def sentences(self) -> list[str]:
        found, output = self.found, self.found.output
        shares = {name: self.estimates[name, "share"] for name in found.components}
        first, *rest = sorted(shares, key=lambda name: -shares[name].value)
        draws = posterior_by_name(self.tree, "share")
        leads = np.mean(draws[first] >= np.max(list(draws.values()), axis=0))
        doubt = "" if leads > 0.99 else f" It is the largest with a probability of {leads:.0%}."
        said = [
            f"The largest part of the variance of {output}, {shown(shares[first], True)}, lies "
            f"{self.meanings[first]}.{doubt}",
            *(f"{shown(shares[name], True)} lies {self.meanings[name]}." for name in rest),
            f"The mean of {output} is {shown(self.estimates['', 'grand_mean'])}.",
        ]
        for name, p in zip(found.names, found.anova.p, strict=False):
            if p > _SIGNIFICANT:
                said.append(
                    f"The data do not rule out that {name} has no effect (F test, p = {p:.2f})."
                )
        return said

    @property
    def table(self) -> list[tuple[str, ...]]:
        rows = [
            (name, *(shown(self.estimates[name, x], x == "share") for x in _FIGURES))
            for name in self.found.components
        ]
        return [("", "variance", "standard deviation", "share"), *rows]

    @property
    def anova(self) -> list[tuple[str, ...]]:
        def cell(x: float, form: str) -> str:
            return "" if np.isnan(x) else f"{x:{form}}"

        forms = ",", ",.6g", ",.6g", ".3g", ".2g", ",.6g"
        rows = [
            (name, *map(cell, row, forms))
            for name, *row in zip(self.found.components, *self.found.anova, strict=True)
        ]
        return [("", "df", "sum of squares", "mean square", "F", "p", "variance"), *rows]

    @property
    def method(self) -> str:
        priors = (
            "flat priors on the mean, on the groups' standard deviation and on the logarithm of "
            "the residual's (Zouaoui and Wilson 2001)"
            if len(self.found.names) == 1
            else "a flat prior on the mean, and on each standard deviation a half-t with 3 degrees "
            f"of freedom whose scale is 2.5 standard deviations of {self.found.output}"
        )
        return (
            f"Figures are posterior medians, each with its {self.ci.name}, so the shares need not "
            f"add up to 100%. The model is normal, with {priors}. The analysis of variance is by "
            "Henderson's method III, whose estimates can be negative."
        )

    @cached_property
    def checks(self) -> list[Check]:
        return checks_of(self.tree)

    def as_text(self) -> str:
        passed = sum(check.passed for check in self.checks)
        blocks = [
            wrapped(self.overview),
            aligned(self.table, "<<<<"),
            wrapped(" ".join(self.sentences), "  "),
            aligned(self.anova, "<>>>>>>"),
            wrapped(f"{self.method} {passed} of {len(self.checks)} checks passed."),
            *(wrapped(f"Warning: {x}") for x in failures(self.checks)),
        ]
        return "\n\n".join(blocks)
