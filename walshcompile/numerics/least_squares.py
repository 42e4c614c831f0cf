"""Damped least squares within bounds, for the refit and for gate design.

Unknowns may be complex. A Jacobian J then stands for the change Re(conj(J) δx) of the residuals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from numpy.typing import NDArray

from ..arrays import FloatArray

Unknowns = NDArray[Any]

_NO_GAIN = 1e-7  # the share of the cost under which a step is not worth trying
_STALLS = 4


@dataclass(frozen=True)
class Point:
    """Unknowns, their residuals, and a function that gives their Jacobian when it is needed.

    `caution` is the damping over the length of the residuals. It lets a descent go on from here.
    """

    unknowns: Unknowns
    residuals: FloatArray
    find_jacobian: Callable[[], Any]
    caution: float = 0.3

    @cached_property
    def cost(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @cached_property
    def jacobian(self) -> Any:
        """Shaped (residuals, unknowns)."""
        return self.find_jacobian()


class Bounds(Protocol):
    """Where the unknowns must stay."""

    def step(
        self, start: Unknowns, residuals: FloatArray, jacobian: Any, damping: float
    ) -> Unknowns:
        """The allowed unknowns that minimise |residuals + jacobian step|² + |damping step|²."""


def descend(
    evaluate: Callable[[Unknowns], Point],
    point: Point,
    bounds: Bounds,
    *,
    steps: int,
    goal: float,
    least_gain: float = _NO_GAIN,
    corrections: int = 0,
) -> Point:
    """Levenberg-Marquardt from `point`, until the residuals are shorter than `goal`.

    It also ends after so many `steps`, or when four in a row gain under `least_gain` of the cost.
    A filter of high order lies at the bottom of a narrow, curved valley, which a damped step leaves
    at once. So a poor step can be pulled back, up to `corrections` times, to what it predicted.
    """
    caution, stalls, linear = point.caution, 0, point
    for _ in range(steps):
        if point.cost <= goal**2 or stalls == _STALLS:
            break
        damping = caution * math.sqrt(point.cost)
        unknowns = bounds.step(point.unknowns, point.residuals, linear.jacobian, damping)
        predicted = point.residuals + (linear.jacobian @ (unknowns - point.unknowns).conj()).real
        promised = point.cost - float(predicted @ predicted)
        if 0 <= promised < _NO_GAIN * point.cost:
            caution, stalls, linear = caution / 10, stalls + 1, point
            continue
        for corrected in range(corrections + 1):
            trial = evaluate(unknowns)
            if (gain := point.cost - trial.cost) > 0.5 * promised or corrected == corrections:
                break
            unknowns = bounds.step(unknowns, trial.residuals - predicted, trial.jacobian, damping)
        if not gain > 0.25 * abs(promised):
            caution *= 3 if linear is point else 1
        elif gain > 0.5 * promised:
            caution /= 2.5 if corrected < 2 else 1.4
        if gain > 0:
            stalls = stalls + 1 if gain < least_gain * point.cost else 0
        # Once the cost falls this fast, the old Jacobian still serves.
        converging = trial.cost < 4e-4 * point.cost
        point = trial if gain > 0 else point
        linear = linear if converging else point
    return replace(point, find_jacobian=lambda: linear.jacobian, caution=caution)
