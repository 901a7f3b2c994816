"""The posterior of a model with one or two numbers to fit, on a grid."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import node_rewriter, rewrite_graph, vectorize_graph
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.tensor.blockwise import Blockwise
from scipy import special

from tests.helpers import Z


def build(declare):
    with pm.Model() as model:
        declare()
    return model


@node_rewriter([Blockwise])
def unlooped(_, node):
    """An inner graph, such as a simplex's softmax, would be evaluated one point at a time."""
    if not isinstance(node.op.core_op, OpFromGraph):
        return None
    inner = node.op.core_op.fgraph.unfreeze()
    return vectorize_graph(inner.outputs, dict(zip(inner.inputs, node.inputs, strict=True)))


class Quadrature:
    def __init__(self, model):
        start = model.initial_point()
        shapes = [start[value.name].shape for value in model.value_vars]
        sizes = [int(np.prod(shape)) for shape in shapes]
        points = pt.matrix()
        parts = {
            value: points[:, end - size : end].reshape((-1, *shape))
            for value, shape, size, end in zip(
                model.value_vars, shapes, sizes, np.cumsum(sizes), strict=True
            )
        }
        graphs = vectorize_graph(
            [model.logp(), *model.replace_rvs_by_values(model.free_RVs)], parts
        )
        graphs = rewrite_graph(
            graphs, include=[], custom_rewrite=dfs_rewriter(unlooped), clone=True
        )
        with pytensor.config.change_flags(cxx=""):
            function = pytensor.function(
                [points], graphs, mode=pytensor.compile.mode.Mode("py", None)
            )

        ends = [(-15, 15)] * sum(sizes)
        for count in 61, 61, (1001 if len(ends) == 1 else 121):  # close in on the mass
            axes = [np.linspace(*pair, count) for pair in ends]
            grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
            with np.errstate(all="ignore"):
                logs, *values = function(grid)
            logs = np.nan_to_num(logs, nan=-np.inf)
            inside, steps = grid[logs > logs.max() - 16], np.array([a[1] - a[0] for a in axes])
            ends = list(zip(inside.min(axis=0) - steps, inside.max(axis=0) + steps, strict=True))
        self.log_evidence = special.logsumexp(logs) + np.log(steps).sum()
        self.mass = special.softmax(logs)
        self.values = {v.name: x for v, x in zip(model.free_RVs, values, strict=True)}

    def assert_matches(self, tree):
        """In the mean of two bounded functions: one for the location, one for the spread."""
        for name, values in self.values.items():
            draws = tree["posterior"][name].values
            pairs = zip(
                values.reshape(len(values), -1).T,
                np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0),
                strict=True,
            )
            for known, found in pairs:
                for feature in np.tanh, lambda z: np.exp(-(z**2)):
                    middle, width = np.median(found), np.ptp(np.quantile(found, [0.1, 0.9]))
                    seen = feature((found - middle) / width)
                    truth = self.mass @ feature((known - middle) / width)
                    size = float(az.ess(seen, method="mean"))
                    assert size > 150
                    assert abs(seen.mean() - truth) < Z * seen.std() / np.sqrt(size), name
