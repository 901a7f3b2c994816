"""Fit the random-effects model to measurements in groups, and lay it out as an ArviZ tree."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.checks.random_effects import level_checks, predictive_checks
from ppl_sim.core.check import Check
from ppl_sim.core.groups import SAMPLE_DIMS, variable_name
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.grouping import Factor
from ppl_sim.estimators.hierarchical import VARIABLES, Shape, hierarchical_posterior
from ppl_sim.estimators.marginal import Marginal
from ppl_sim.estimators.sample import Array
from ppl_sim.io.grouped import GroupedTable
from ppl_sim.output_analysis.random_effects import SAMPLERS

COMPONENT = "component"
_PREDICTIVE_DRAWS, _MOST_ROWS = 400, 5000


class GroupedFit:
    """One factor without ``priors`` is Zouaoui and Wilson's model, and any of their samplers'."""

    def __init__(
        self,
        found: GroupedTable,
        priors: Mapping[str, Any],
        sampler: str,
        shape: Shape,
        rng: np.random.Generator,
    ) -> None:
        data, self._found, self._rng, self._priors = found.data, found, rng, priors
        self._marginal, self._sample = Marginal(data.factors), data.sample
        self._moments, self._coords = (
            self._marginal.moments(data.y),
            dict(zip(SAMPLE_DIMS, map(np.arange, shape), strict=True)),
        )
        self.statistics, self._effects = None, dict[tuple[int, ...], list[Array]]()
        if len(data.factors) == 1 and not priors:
            own = hierarchical_posterior(data.by_first_factor(), rng, SAMPLERS[sampler], shape)
            self._mean, self._variances = (
                own[VARIABLES[0]],
                np.stack([own[x] for x in VARIABLES[1:3]], -1),
            )
            return
        from ppl_sim.output_analysis.declared import DeclaredModel

        if found.anova.sum_sq[-1] <= 1e-20 * found.anova.sum_sq.sum():
            raise PplSimError(
                f"The groups explain {found.output} exactly, so it has no residual variance to "
                "fit. Look for rows that are copies; or use ps.anova."
            )
        model = DeclaredModel(self._marginal, found.components, priors)
        variances, self.statistics = model.sample(data, shape, rng)
        self._mean, self._variances = np.empty(shape), data.sample.spread(variances)
        for place in np.ndindex(shape):
            mean, self._effects[place] = self._marginal.effects(
                self._moments, variances[place], rng
            )
            self._mean[place] = data.sample.level(mean)

    def _effects_at(self, draws: Array) -> list[Array]:
        """Each factor's as chains x draws x levels, in the output's units."""
        sample, places = self._sample, list(product(range(len(self._mean)), draws.tolist()))
        for place in places:
            if place not in self._effects:
                variances = np.maximum(self._variances[place] / sample.spread(1.0), 1e-200)
                mean = (self._mean[place] - sample.center) / sample.scale
                self._effects[place] = self._marginal.effects(
                    self._moments, variances, self._rng, mean
                )[1]
        by_factor = zip(*(self._effects[place] for place in places), strict=True)
        return [sample.scale * np.reshape(x, (len(self._mean), len(draws), -1)) for x in by_factor]

    def posterior(self, effects: bool) -> xr.Dataset:
        found, variances = self._found, self._variances
        total = variances.sum(axis=-1, keepdims=True)
        shares = np.divide(variances, total, out=np.zeros_like(variances), where=total > 0)
        coords: dict[str, Any] = dict(self._coords)
        variables: dict[str, Any] = {"grand_mean": (SAMPLE_DIMS, self._mean)}
        if found.from_table:
            coords[COMPONENT] = found.components
            figures = {"variance": variances, "sd": np.sqrt(variances), "share": shares}
            variables |= {name: ((*SAMPLE_DIMS, COMPONENT), x) for name, x in figures.items()}
        else:
            columns = variances[..., 0], variances[..., 1], shares[..., 0]
            variables |= {x: (SAMPLE_DIMS, y) for x, y in zip(VARIABLES[1:], columns, strict=True)}
        if effects:
            drawn = self._effects_at(self._coords["draw"])
            for name, labels, x in zip(found.names, found.labels, drawn, strict=True):
                # ArviZ keeps these two names for its own dimensions.
                dim = f"{name}_level" if name in (*SAMPLE_DIMS, "sample", COMPONENT) else name
                dim = variable_name(dim, [*coords, *variables])
                coords[dim] = labels
                variables[variable_name(f"{name}_effect", [*coords])] = (*SAMPLE_DIMS, dim), x
        return xr.Dataset(variables, coords, {"sample_dims": list(SAMPLE_DIMS)})

    def predictive(self) -> tuple[dict[str, xr.Dataset], list[Check]]:
        """New measurements in the same groups, at some of the draws, and the checks they serve."""
        found, rng, (chains, length) = self._found, self._rng, self._mean.shape
        draws = np.arange(0, length, max(1, chains * length // _PREDICTIVE_DRAWS))
        finest, factors = self._marginal.finest, found.data.factors
        rows = np.flatnonzero(finest.codes % -(-len(finest.codes) // _MOST_ROWS) == 0)[
            : 2 * _MOST_ROWS
        ]
        effects, sds = self._effects_at(draws), np.sqrt(self._variances[:, draws])
        fitted = self._mean[:, draws, None] + np.sum(
            [x[..., factor.codes[rows]] for x, factor in zip(effects, factors, strict=True)], axis=0
        )
        y, name = self._sample.runs[rows, 0], variable_name(found.output, [*SAMPLE_DIMS, "row"])
        coords = {"row": found.rows[rows]}
        groups = {
            "observed_data": xr.Dataset({name: ("row", y)}, coords),
            "posterior_predictive": xr.Dataset(
                {name: ((*SAMPLE_DIMS, "row"), rng.normal(fitted, sds[..., -1:]))},
                coords | self._coords | {"draw": draws},
                {"sample_dims": list(SAMPLE_DIMS)},
            ),
        }
        named = dict(zip(found.names, factors, strict=True))
        checks = level_checks(found.output, named, set(self._priors))
        if sds.all():
            some = {
                n: Factor(np.unique(x.codes[rows], return_inverse=True)[1])
                for n, x in named.items()
            }
            standard = {
                name: np.vstack(list(x / sds[..., [i]]))
                for i, (name, x) in enumerate(zip(found.names, effects, strict=True))
            }
            flat = (np.vstack(list(x)) for x in (fitted, (y - fitted) / sds[..., -1:]))
            checks += predictive_checks(found.output, some, next(flat), next(flat), standard, rng)
        return groups, checks
