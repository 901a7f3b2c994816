"""Find the maximum of a log density that can be evaluated at many points at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ppl_sim.inputs.graph import Array

type Function = Callable[[Array], Array]  # points x dimensions -> points

_STEP = 1e-3  # of a finite difference, in standard deviations
_ITERATIONS = 200


class Peak(NamedTuple):
    point: Array
    root: Array  # point + root @ z, with z standard normal, is the normal approximation there
    converged: bool
    curved: bool  # whether that approximation exists: false on a ridge, an edge or a kink


def find_peak(f: Function, start: Array) -> Peak:
    """Climb, rescale to the curvature found there, and repeat until neither changes anything."""
    point, root = start, np.eye(len(start))
    for _ in range(12):
        root = _rescaled(f, point, root)
        (z,), (converged,) = climb(partial(_shifted, f, point, root), 1, len(start))
        point = point + root @ z
        root = _rescaled(f, point, root)
        curvature = _curvature(f, point, root)
        if not np.isfinite(curvature).all():
            return Peak(point, root, bool(converged), False)
        values, vectors = np.linalg.eigh(curvature)
        root = root @ (vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))) @ vectors.T
        # A long climb was made on the wrong scale, and may have stalled just short.
        if converged and np.all(np.abs(z) < 0.05) and np.all(np.abs(values - 1) < 0.3):
            return Peak(point, root, True, True)
    return Peak(point, root, bool(converged), False)


def _shifted(f: Function, point: Array, root: Array, z: Array, _: Array) -> Array:
    return f(point + z @ root.T)


def climb(f: Callable[[Array, Array], Array], count: int, size: int) -> tuple[Array, Array]:
    """Maximise many functions side by side, from zero, by BFGS; and say which converged.

    ``f(z, which)`` evaluates function ``which[i]`` at ``z[i]``. Each should be on the scale of a
    standard normal's log density. SciPy's optimisers take one function at a time, which for a
    bootstrap is hundreds of times slower.
    """
    z, active = np.zeros((count, size)), np.arange(count)
    inverse = np.tile(np.eye(size), (count, 1, 1))
    height = f(z, active)
    slope = _gradient(f, z, active, height)
    for _ in range(_ITERATIONS):
        step = np.einsum("bij,bj->bi", inverse[active], slope[active])
        gain = np.sum(step * slope[active], axis=1)
        active, step, gain = (x[gain > 1e-9] for x in (active, step, gain))
        pending = np.arange(len(active))
        for _ in range(40):
            if not len(pending):
                break
            rows = active[pending]
            found = f(z[rows] + step[pending], rows)
            good = found > height[rows] + 1e-4 * gain[pending]
            height[rows[good]] = found[good]
            pending = pending[~good]
            step[pending] /= 4
            gain[pending] /= 4
        active, step = np.delete(active, pending), np.delete(step, pending, axis=0)  # no way up
        if not len(active):
            break
        z[active] += step
        before, slope[active] = slope[active], _gradient(f, z[active], active, height[active])
        inverse[active] = _updated(inverse[active], step, before - slope[active])
    return z, np.isfinite(height) & ~np.isin(np.arange(count), active)


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    product = np.sum(step * change, axis=1)[:, None, None]
    outer = step[:, :, None] / np.where(product > 0, product, np.inf)
    left = np.eye(step.shape[1]) - outer * change[:, None, :]
    new = left @ inverse @ left.transpose(0, 2, 1) + outer * step[:, None, :]
    return np.where(product > 0, new, 4 * inverse)  # where it bends upward, stride out


def _gradient(f: Callable[[Array, Array], Array], z: Array, which: Array, height: Array) -> Array:
    count, size = z.shape
    points = z[:, None] + _STEP * np.vstack([np.eye(size), -np.eye(size)])
    found = f(points.reshape(-1, size), np.repeat(which, 2 * size)).reshape(count, 2, size)
    with np.errstate(invalid="ignore"):
        sides = (found - height[:, None, None]) * np.array([[1], [-1]]) / _STEP
    finite = np.isfinite(sides)  # at an edge, only one side is
    return np.asarray(np.where(finite, sides, 0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1))


def _drop(f: Function, point: Array, steps: Array) -> Array:
    """Second differences, negated: each step's squared length in standard deviations."""
    found = f(np.vstack([point, point + steps, point - steps]))
    with np.errstate(invalid="ignore"):
        return np.asarray(2 * found[0] - found[1:].reshape(2, -1).sum(axis=0))


def _rescaled(f: Function, point: Array, root: Array) -> Array:
    """Stretch each column to about one standard deviation, whatever the parameter's units."""
    for _ in range(12):
        drop = np.abs(np.nan_to_num(_drop(f, point, root.T / 10), nan=np.inf, posinf=np.inf)) * 100
        factor = np.clip(1 / np.sqrt(np.maximum(drop, 1e-300)), 0.3 * (drop > 1e300) + 0.03, 20)
        root = root * factor
        if np.all(np.abs(np.log(factor)) < 0.2):
            break
    return root


def _curvature(f: Function, point: Array, root: Array, step: float = 0.03) -> Array:
    rows, columns = np.triu_indices(len(point))
    pairs = np.zeros((len(point), len(point)))
    pairs[rows, columns] = pairs[columns, rows] = (
        _drop(f, point, step * (root.T[rows] + root.T[columns])) / step**2
    )
    own = np.diag(pairs) / 4
    with np.errstate(invalid="ignore"):
        return np.asarray((pairs - own - own[:, None]) / 2)
