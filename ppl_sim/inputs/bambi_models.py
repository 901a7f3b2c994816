"""Recognise what comes from Bambi, without importing it."""

from typing import Any
from weakref import WeakSet

import numpy as np
from pytensor.graph import ancestors
from pytensor.tensor.variable import TensorConstant

from ppl_sim.errors import PplSimError, warn
from ppl_sim.inputs.graph import Model, value_of

_ROWS = "__obs__"  # the dimension that Bambi gives to the rows of its data
_REMEDY = "Fit it with Bambi, and pass the tree: ps.run(None, simulator, posterior=model.fit())."
_warned: WeakSet[Model] = WeakSet()


def refuse_bambi_model(model: Any) -> None:
    if any(kind.__module__.partition(".")[0] == "bambi" for kind in type(model).__mro__):
        raise PplSimError(f"A Bambi model cannot be passed as the model. {_REMEDY}")


def warn_of_centred_intercept(model: Model) -> None:
    """Once for each model, which every step of a study looks at."""
    if _ROWS not in model.coords or model in _warned:
        return
    if any(v.name.endswith("Intercept") for v in model.free_RVs) and _has_centred_predictors(model):
        warn(
            "This looks like the PyMC model behind a Bambi model. Bambi centres the predictors, "
            "so this model's intercept is the one at their means, not the one at zero that Bambi "
            f"reports, and intercept + slope * x would be wrong. {_REMEDY}"
        )
        _warned.add(model)


def _has_centred_predictors(model: Model) -> bool:
    rows = int(value_of(model.dim_lengths[_ROWS]))
    return any(
        np.any(x) and np.all(np.abs(x.mean(axis=0)) <= 1e-6 * np.abs(x).max(axis=0))
        for variable in ancestors(model.observed_RVs)
        if isinstance(variable, TensorConstant) and (x := variable.data).shape[:1] == (rows,)
    )
