"""Solve for the time-symmetric amplitude modulation that filters dephasing to a given order.

About one axis the toggling vector is exp(iψ(t)) in a plane, with ψ the angle turned since the
middle of the gate. By symmetry each Legendre moment is one real number, an integral over the
second half. The unknowns are the angles of that half's segments, from the middle outwards.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..analysis.moments import legendre_basis
from ..arrays import FloatArray
from ..errors import InputError
from .shapes import Shape

_SEARCH_RESOLUTION = 12  # pieces in a shaped segment, until the answer is polished
_STARTS = {2: 8, 3: 14}  # for each total angle
_LARGEST_SEGMENT_ANGLE = 9.0
_SOLVED = 1e-13


class _Conditions:
    """The moments that must vanish, then the miss in the total angle."""

    def __init__(self, order: int, shape: Shape, total: float) -> None:
        self.count = count = 2**order
        self.total = total
        pieces = len(shape.lengths)
        nodes = shape.nodes(14 if pieces == 1 else 3 if pieces <= _SEARCH_RESOLUTION + 1 else 5)
        segment = np.arange(count)[:, None]
        turned = (segment + nodes.areas.ravel()).reshape(-1, 1)
        self.shares = np.clip(turned - segment.T, 0, 1)  # of each segment's angle, at each node
        basis = legendre_basis((segment + nodes.times.ravel()).ravel() / count, order)
        self.weights = basis * np.tile(nodes.weights.ravel(), count) / count
        self.weights = self.weights * (-1j) ** np.arange(order)[:, None]

    def values(self, angles: FloatArray) -> FloatArray:
        moments = self.weights @ np.exp(1j * (self.shares @ angles))
        return np.append(moments.real, angles.sum() - self.total / 2)

    def jacobian(self, angles: FloatArray) -> FloatArray:
        slopes = -(self.weights * np.exp(1j * (self.shares @ angles))).imag @ self.shares
        return np.vstack((slopes, np.ones(self.count)))


def rising_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function that is at most 0 at `low` and above 0 at `high` crosses zero."""
    # Bisection, because importing a faster method would cost far more than it saves.
    if function(low) > -1e-15:
        return low
    for _ in range(56):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return (low + high) / 2


@functools.lru_cache(4096)
def first_order_x3(total: float, shape: Shape) -> float:
    """X3 for X0 = `total`, from 2π up to 4π. The root between 0 and X0 keeps the rate positive."""
    conditions = _Conditions(1, shape, total)
    weights = conditions.weights[0].real
    plain, modulation = (conditions.shares @ [[total, -1], [total, 1]] / 4).T
    return rising_root(lambda x3: weights @ np.cos(plain + x3 * modulation), 0.0, total)


@functools.lru_cache(1024)
def lowest_peak_levels(angle: float, order: int, shape: Shape) -> tuple[float, ...]:
    """Ω τ in each of 2^(order + 1) segments, for a turn by `angle`, from 0 to π.

    The solutions form a curve or a surface for each number of extra turns. This is the lowest
    peak that a fixed set of starting points reaches.
    """
    turns = (1,) if order == 2 else (1, -2, 2, 0)
    rough = replace(shape, resolution=_SEARCH_RESOLUTION)
    random = np.random.default_rng(0)
    found = []
    for total in (angle + math.tau * turn for turn in turns):
        conditions = _Conditions(order, rough, total)
        for _ in range(_STARTS[order]):
            start = random.uniform(-1, 1, conditions.count) * random.uniform(0.5, 3)
            angles = _lowest_peak(conditions, start - start.mean() + total / (2 * len(start)))
            if angles is not None:
                found.append((total, angles))
    # Rounded, so that the last bits of a peak never choose between equally good gates.
    for total, start in sorted(found, key=lambda pair: round(np.abs(pair[1]).max(), 7)):
        angles = _lowest_peak(_Conditions(order, shape, total), start)
        if angles is not None:
            return tuple((np.concatenate((angles[::-1], angles)) * 2 * len(angles)).tolist())
    raise InputError("has no solution for this angle and shape. Try a lower order.", "order")


def _lowest_peak(conditions: _Conditions, start: FloatArray) -> FloatArray | None:
    """The nearest solution whose largest segment angle is least, or None if there is none."""
    from scipy.optimize import minimize

    count = conditions.count
    # The last unknown is a bound on all the others, and it is what is minimised.
    gradient = np.eye(count + 1)[count]
    margins = np.column_stack((np.vstack((np.eye(count), -np.eye(count))), np.ones(2 * count)))
    padding = np.eye(count, count + 1)
    constraints = [
        {
            "type": "eq",
            "fun": lambda unknowns: conditions.values(unknowns[:count]),
            "jac": lambda unknowns: conditions.jacobian(unknowns[:count]) @ padding,
        },
        {"type": "ineq", "fun": lambda unknowns: margins @ unknowns, "jac": lambda _: margins},
    ]
    result = minimize(  # type: ignore[call-overload, unused-ignore]
        lambda unknowns: float(unknowns[count]),
        np.append(start, np.abs(start).max()),
        jac=lambda _: gradient,
        method="SLSQP",
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 50},
    )
    angles: FloatArray = result.x[:count]
    if not np.abs(angles).max() < _LARGEST_SEGMENT_ANGLE:
        return None
    for _ in range(3):
        step = np.linalg.lstsq(conditions.jacobian(angles), conditions.values(angles), rcond=None)
        angles = angles - step[0]
    return angles if np.abs(conditions.values(angles)).max() < _SOLVED else None
