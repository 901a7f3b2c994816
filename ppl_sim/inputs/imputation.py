"""The values that PyMC imputes where data are missing."""

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.distribution import PartialObservedRV

from ppl_sim.core.naming import OBSERVED, UNOBSERVED
from ppl_sim.inputs.graph import Model, Variable, parents, value_of


def imputed_in(model: Model) -> list[Variable]:
    """PyMC splits data ``y`` with gaps into ``y_observed`` and ``y_unobserved``, and joins them."""
    return [
        missing
        for whole in model.deterministics
        if model.named_vars.get(whole.name + OBSERVED) in model.observed_RVs
        and (missing := model.named_vars.get(whole.name + UNOBSERVED)) in model.free_RVs
    ]


def ignorable_in(model: Model) -> list[Variable]:
    """Imputed values that say nothing of any parameter, because nothing else depends on them.

    They integrate to 1, so they are left out of the fit and drawn afterwards.
    """
    if not (imputed := imputed_in(model)):
        return []
    arguments = [x for variable in model.basic_RVs for x in variable.owner.inputs]
    needed = parents([*arguments, *model.potentials], model.basic_RVs)
    return [
        variable
        for variable in imputed
        if variable not in needed
        and _follows_from_parameters(variable)
        and set(parents(variable.owner.inputs, model.basic_RVs)) & set(model.free_RVs)
    ]


def _follows_from_parameters(variable: Variable) -> bool:
    """Not if it is part of a vector whose other parts were seen, or has only a density."""
    op = variable.owner.op
    return not (
        isinstance(op, CustomDistRV) or (isinstance(op, PartialObservedRV) and op.ndim_supp)
    )


def filler_for(model: Model, ignorable: Variable) -> Variable | None:
    """A value for it, if PyMC cannot write the density of the rest of its data without one.

    That density takes nothing from the value. An observed one keeps the gradient defined.
    """
    node = ignorable.owner
    if not isinstance(node.op, PartialObservedRV):
        return None
    seen, gaps = value_of(model.rvs_to_values[node.outputs[0]]), value_of(node.inputs[1])
    return pt.as_tensor(np.resize(seen, gaps.sum()).astype(ignorable.dtype))
