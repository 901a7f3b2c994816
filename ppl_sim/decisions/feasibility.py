"""A choice among the scenarios whose other expected outputs are within bounds."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.requirements import selected
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.estimators.assessment import RARE_EVENT
from ppl_sim.estimators.comparison import Comparison
from ppl_sim.estimators.metamodel.differences import SurfaceComparison, thinning
from ppl_sim.estimators.rare_events import RareEvent
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.metamodels import Metamodels, event_in
from ppl_sim.output_analysis.runs import Runs
from ppl_sim.output_analysis.tables import summary_rows

type Bounds = Mapping[str, tuple[float | None, float | None]]

_LIKELY, _NOTABLE = 0.5, 0.1


class Constraints:
    def __init__(self, study: Runs, bounds: Any) -> None:
        if not isinstance(bounds, Mapping) or not all(map(_is_pair, bounds.values())):
            raise PplSimError(
                "subject_to must map outputs to a lower and an upper bound, of which one may be "
                f'None, as in {{"wait": (None, 10)}}; got {bounds!r}.'
            )
        self._study, self._bounds = study, {}
        for name, (low, high) in bounds.items():
            selected("output", name, study.outputs)
            self._bounds[name] = -np.inf if low is None else low, np.inf if high is None else high
        self._warn_of_rare_events()

    def _warn_of_rare_events(self) -> None:
        """Of one that no run had, and that a bound asks more of than the runs can show."""
        for (scenario, name), own in summary_rows(self._study.tree).items():
            row = own["performance"]
            inside = [x for x in self._bounds.get(name, ()) if row.lower < x < row.upper]
            if inside and row.method == RARE_EVENT:
                warn(
                    f"Too few runs of {output_name(scenario, name)} differ from its usual value to "
                    f"say whether its expected value is within {inside[0]:g}. Its probability of "
                    "being feasible is only a guess: make more runs."
                )
                return

    def _expected(self, scenario: str, name: str) -> Array:
        """At each draw. Those of a rare event take the spread that so few events leave."""
        study, values = self._study, self._study.expected(scenario, name)
        event = (sample := study.sample(scenario, name)) and event_in(study, sample, name)
        if not (sample and event and event.step) or event.deterministic:
            return values
        ends = self._bounds[name]
        if not (event.runs or any(0 < (x - event.usual) / event.step < 1 for x in ends)):
            return values  # a constant, which is bounded as a count is and not as a chance
        order = np.random.default_rng(0).permutation(len(values))
        ranks = np.lexsort([order, values]).argsort()
        spread = RareEvent(sample, event).distribution().quantile((ranks + 0.5) / len(values))
        return np.where(np.isnan(values), np.nan, spread)

    @property
    def have_surfaces(self) -> bool:
        return self._over_population is not None

    @cached_property
    def _over_population(self) -> list[Array] | None:
        """For each scenario, whether it is feasible, at each of its surfaces' values."""
        study, metamodels, found = self._study, Metamodels(self._study), []
        for scenario in study.scenarios:
            feasible = np.ones((1, 1), bool)
            for name, (low, high) in self._bounds.items():
                if (sample := study.sample_of(y := study.array(scenario, name))) is None:
                    return None
                values = np.array(sample.center)
                if event_in(study, sample, name):
                    return None
                if np.ptp(sample.run_range):
                    if not (fitted := metamodels.of(sample, y, scenario).performance):
                        return None
                    values = fitted.inside
                feasible = feasible & (values >= low) & (values <= high)
            found.append(feasible)
        return list(np.broadcast_arrays(*found))

    def _at_draws(self, rows: Array) -> tuple[Array, Array]:
        """The same at simulated draws; and the draws at which that is known."""
        study, feasible, known = self._study, np.ones((), bool), np.ones(len(rows), bool)
        for name, (low, high) in self._bounds.items():
            values = np.array([self._expected(x, name)[rows] for x in study.scenarios])
            known &= ~np.isnan(values).any(axis=0)
            if not known.any():
                empty = np.compress(np.isnan(values).all(axis=1), study.scenarios).tolist()
                raise PplSimError(
                    f"The expected value of {name} is not known in "
                    f"{listing(empty) or 'every scenario at any one draw'}, so it cannot be "
                    "bounded; see result.checks. Where it has no meaning, return a number that is "
                    "inside or outside the bounds, as suits that scenario."
                )
            feasible = feasible & (values >= low) & (values <= high)
        if not known.all():
            warn(
                f"{np.sum(~known):,} draws are left out, because they lack runs of "
                f"{listing(self._bounds)}. The answer is biased if they lack them for a reason."
            )
        return np.broadcast_to(feasible, (len(study.scenarios), len(rows)))[:, None], known

    def choice(
        self, comparison: Comparison | SurfaceComparison, sign: int, rows: Array, fixed: bool
    ) -> dict[str, Array]:
        """With ``fixed``, the differences between the scenarios are the same in every run."""
        losses, weights = sign * comparison.values, comparison.weights
        surfaces = self._over_population
        if surfaces and isinstance(comparison, SurfaceComparison):
            feasible = np.array([x[:, comparison.some] for x in surfaces])
        elif surfaces and fixed:
            some = thinning(len(surfaces), *surfaces[0].shape)
            feasible = np.array([x[:, some] for x in surfaces])
            losses, weights = sign * comparison.means[:, None, None], np.ones(feasible.shape[-1])
        else:
            feasible, known = self._at_draws(rows)
            weights = weights * known
        losses, feasible = np.broadcast_arrays(losses, feasible)

        def mean(x: Array) -> Array:
            return np.asarray(x.mean(axis=-2) @ weights / weights.sum())

        # Breaking a bound earns a scenario nothing, and spares it none of its bad draws.
        regrets = np.maximum(losses - np.where(feasible, losses, np.inf).min(axis=0), 0)
        best = feasible & (regrets <= 1e-13 * np.abs(losses).max(axis=0))
        chances = mean(feasible)
        if (none := mean(~feasible.any(axis=0))) > _NOTABLE:
            warn(
                f"With probability {none:.0%} no scenario is within the bounds on "
                f"{listing(self._bounds)}. Add scenarios, or widen the bounds."
            )
        return {
            "probability_best": mean(best / np.maximum(best.sum(axis=0), 1)),
            "expected_regret": np.where(chances >= _LIKELY, mean(regrets), np.nan),
            "probability_feasible": chances,
        }


def _is_pair(bounds: Any) -> bool:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return False
    given = [x for x in bounds if x is not None]
    numbers = all(isinstance(x, Real) and not np.isnan(float(x)) for x in given)
    return bool(given and numbers and given[0] <= given[-1])
