"""Hashes of a model's data and structure, by which a checkpoint knows it again."""

import hashlib
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.type import RandomType

from ppl_sim.inputs.candidates import Candidates
from ppl_sim.inputs.graph import Model, Variable, value_of
from ppl_sim.inputs.study_models import parts_of


def model_fingerprint(model: Any) -> dict[str, str]:
    data, structure = {}, {}
    for part in parts_of(model):
        models = part.models if isinstance(part, Candidates) else {"": part}
        if isinstance(part, Candidates):
            structure[f"the candidates for {part.name}"] = _hash(list(part.prior.items()))
        for candidate, one in models.items():
            for variable in one.observed_RVs:
                data[f"the data of {variable.name}"] = _hash(value_of(one.rvs_to_values[variable]))
            for variable in *one.basic_RVs, *one.deterministics, *one.potentials:
                name = f"the model's {variable.name}" + (f" ({candidate})" if candidate else "")
                structure[name] = _variable_hash(one, variable)
            structure |= {f"the coords of {dim}": _hash(x) for dim, x in one.coords.items()}
    return data | structure


def _variable_hash(model: Model, variable: Variable) -> str:
    others = {v: v.name for v in model.basic_RVs if v is not variable}
    transform = type(model.rvs_to_transforms.get(variable)).__name__
    return _hash([transform, *_graph_hash([variable], others)])


def _graph_hash(outputs: list[Variable], known: dict[Variable, str]) -> list[str]:
    def of(variable: Variable) -> str:
        if variable in known:
            return known[variable]
        if isinstance(variable, Constant):
            return _hash(variable.data)
        shared = isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType)
        return _hash(variable.get_value()) if shared else ""

    for node in toposort(outputs, blockers=list(known)):
        op = node.op
        inner = []
        if hasattr(op, "inner_outputs"):
            inner = _graph_hash(
                op.inner_outputs, {v: str(i) for i, v in enumerate(op.inner_inputs)}
            )
        whole = _hash([type(op).__name__ if inner else str(op), *inner, *map(of, node.inputs)])
        known |= {output: f"{whole}.{index}" for index, output in enumerate(node.outputs)}
    return [of(output) for output in outputs]


def _hash(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return hashlib.sha256(str(value.shape).encode() + value.astype("<f8").tobytes()).hexdigest()
    return hashlib.sha256(repr(value).encode()).hexdigest()
