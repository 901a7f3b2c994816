"""The random-effects model of any layout and priors, declared in PyMC. See docs/methods.md."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size

from ppl_sim.errors import PplSimError
from ppl_sim.estimators.grouping import Factor, Grouped
from ppl_sim.estimators.hierarchical import Shape
from ppl_sim.estimators.marginal import Algebra, Marginal, Moments
from ppl_sim.estimators.sample import Array
from ppl_sim.inputs.graph import batch_function, is_constant
from ppl_sim.posterior.samplers import interruptible, whole_chains

PRIOR_FREEDOM, PRIOR_SCALE = 3, 2.5  # of a half-t; the scale is in the data's standard deviations
_TARGETS = 0.95, 0.995  # of acceptance; the second is tried if the first diverges


def _totals(factor: Factor, x: Any) -> Any:
    if factor.levels == 1:
        return x.sum(axis=0, keepdims=True)
    return pt.zeros((factor.levels, x.shape[1]))[factor.codes].inc(x)


_PYTENSOR = Algebra(pt.log, _totals, lambda x: pt.linalg.cholesky(x, on_error="nan"))


class DeclaredModel:
    """It is compiled once, for any measurements in the same groups."""

    def __init__(self, marginal: Marginal, names: Sequence[str], priors: Mapping[str, Any]) -> None:
        self._marginal = marginal
        self._own = np.array([name in priors for name in names])
        with pm.Model(model=None) as model:
            example = marginal.moments(np.arange(len(marginal.finest.codes)) % 2.0)
            moments = Moments(*(pm.Data(x, y, shape=y.shape) for x, y in example._asdict().items()))
            unit = pm.Data("unit", 1.0)
            sds = [
                model.register_rv(_checked(name, priors[name]), f"sd{i}") / unit
                if name in priors
                else pm.HalfStudentT(f"sd{i}", nu=PRIOR_FREEDOM, sigma=PRIOR_SCALE, initval=0.5)
                for i, name in enumerate(names)
            ]
            pm.Potential("data", marginal.log_likelihood(moments, pt.stack(sds) ** 2, _PYTENSOR))
        with interruptible():
            self._compiled = nutpie.compile_pymc_model(model)

    def sample(
        self, data: Grouped, shape: Shape, rng: np.random.Generator
    ) -> tuple[Array, xr.Dataset]:
        """Standardised variances as chains x draws x components, and the sampler's statistics."""
        spread = data.y.std(ddof=1)
        moments = self._marginal.moments((data.y - data.y.mean()) / spread)
        unit = {"unit": spread * data.sample.scale} if self._own.any() else {}
        model = self._compiled.with_data(**moments._asdict(), **unit)
        names = [f"sd{i}" for i in range(len(self._own))]
        for target in _TARGETS:
            tree = whole_chains(
                partial(nutpie.sample, model),
                names,
                chains=shape[0],
                draws=shape[1],
                tune=500,
                target_accept=target,
                seed=int(rng.integers(2**31)),
                cores=1,
                save_warmup=False,
                progress_bar=False,
            )
            if not tree["sample_stats"]["diverging"].any():
                break
        sds = np.stack([np.asarray(tree["posterior"][name]) for name in names], axis=-1)
        units = np.where(self._own, 1 / data.sample.scale, spread)
        return (units * sds) ** 2, tree["sample_stats"].to_dataset()


def _checked(name: str, prior: Any) -> Any:
    """A copy of it, since one distribution may serve several components."""
    problem = ""
    if getattr(prior, "owner", None) is None or prior.name:
        problem = "is no PyMC .dist()"
    elif prior.ndim or not prior.dtype.startswith("float"):
        problem = "is not of one continuous number"
    else:
        value = prior.type()
        try:
            prior = change_dist_size(prior, ())
            density = pm.logp(prior, value, warn_rvs=False)
        except (NotImplementedError, AttributeError, TypeError):
            problem = "is an expression, and no PyMC .dist()"
        else:
            at = np.array([-1e-12, -1e-3, -1.0, -1e3])
            if not is_constant(density):
                problem = "has a random parameter"
            elif np.isfinite(batch_function([value], [density], logp=True)(at)[0]).any():
                problem = "allows negative values"
    if problem:
        raise PplSimError(
            f"The prior of {name} {problem}. Give one for its standard deviation, in the output's "
            "unit, such as pm.HalfNormal.dist(10)."
        )
    return prior
