"""Damped least squares under linear limits, for residuals that differ in size by many decades.

A filter of high order lies at the bottom of a narrow, curved valley. A plain damped step leaves
such a valley at once, so each step here is pulled back to the residuals that it predicted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray

Linearised = Callable[[FloatArray], tuple[FloatArray, FloatArray]]  # residuals and their Jacobian

_CORRECTIONS = 4
_STALLED = 1e-7  # the relative gain under which a step counts for nothing


@dataclass(frozen=True)
class Point:
    """Where a descent has got to. `damping` lets it go on from there."""

    unknowns: FloatArray
    cost: float = np.inf
    damping: float = np.inf


def descend(function: Linearised, start: Point, limits: FloatArray, steps: int) -> Point:
    """Lower |residuals|² in at most so many steps, keeping |limits @ unknowns| ≤ 1."""
    unknowns = start.unknowns
    residuals, jacobian = function(unknowns)
    cost, steepest = float(residuals @ residuals), float(np.linalg.norm(jacobian))
    damping, stalls = min(start.damping, 0.3 * np.sqrt(cost)), 0
    for _ in range(steps):
        if np.sqrt(cost) <= 1e-16 * steepest:
            break
        damping = max(damping, 1e-16 * steepest)
        trial = _step(unknowns, residuals, jacobian, damping, limits)
        predicted = residuals + jacobian @ (trial - unknowns)
        promised = cost - float(predicted @ predicted)
        if promised < _STALLED * cost:
            if (stalls := stalls + 1) == 3:
                break
            damping /= 10
            continue
        for corrections in range(_CORRECTIONS + 1):
            reached, slopes = function(trial)
            gain = cost - float(reached @ reached)
            if gain > 0.5 * promised or corrections == _CORRECTIONS:
                break
            trial = _step(trial, reached - predicted, slopes, damping, limits)
        if gain > 0:
            unknowns, residuals, jacobian = trial, reached, slopes
            cost, stalls = float(reached @ reached), 0
        if gain < 0.25 * promised:
            damping *= 3
        elif gain > 0.5 * promised:
            damping /= 3 if corrections < 2 else 1.4
    return Point(unknowns, cost, damping)


def within(unknowns: FloatArray, limits: FloatArray) -> FloatArray:
    """The unknowns, with those that the limits concern scaled down until they fit."""
    excess = max(float(np.abs(limits @ unknowns).max()), 1.0)
    return np.where(limits.any(axis=0), unknowns / excess, unknowns)


def _step(
    unknowns: FloatArray,
    residuals: FloatArray,
    jacobian: FloatArray,
    damping: float,
    limits: FloatArray,
) -> FloatArray:
    """The point within the limits that minimises |residuals + jacobian step|² + |damping step|²."""
    from scipy.linalg import lapack
    from scipy.optimize import nnls

    rows, count = jacobian.shape
    system = np.zeros((rows + count, count + 1), order="F")
    system[:rows, :count], system[:rows, count] = jacobian, residuals
    np.fill_diagonal(system[rows:], damping)
    triangle = lapack.dgeqrf(system, overwrite_a=True)[0][:count]
    inverse = np.triu(lapack.dtrtri(triangle[:, :count])[0])
    free: FloatArray = unknowns - inverse @ triangle[:, count]
    reach = limits @ free
    if np.abs(reach).max() <= 1:
        return free
    # Lawson and Hanson's least-distance problem: the shortest way back, as the cost measures it.
    normals = limits @ inverse
    lengths = np.tile(np.linalg.norm(normals, axis=1), 2)
    depths = np.concatenate((reach - 1, -reach - 1)) / lengths
    unit = depths.max()
    dual = np.vstack((np.vstack((-normals, normals)).T / lengths, depths / unit))
    aim = np.eye(count + 1)[count]
    try:
        miss = dual @ nnls(dual, aim, maxiter=20 * len(depths))[0] - aim
    except RuntimeError:  # it cycled; scaling back will do for this one step
        return within(free, limits)
    return within(free + inverse @ miss[:count] * (unit / max(miss @ miss, 1e-30)), limits)
