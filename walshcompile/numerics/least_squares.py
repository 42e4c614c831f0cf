"""Damped least squares within bounds: the Levenberg-Marquardt method.

It minimises the cost |r(x)|², where r are real residuals and x are the unknowns. Each step δ
minimises |r + J δ|² + λ² |δ|², where J is the Jacobian of r and λ is the damping. See Marquardt,
J. Soc. Indust. Appl. Math. 11, 431 (1963). Here λ = μ |r|, so the damping fades as the residuals
do. The number μ is the *damping factor*, and it follows how well each step was predicted.

Unknowns may be complex. A Jacobian J then stands for the change Re(conj(J) δ) of the residuals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from numpy.typing import NDArray

from ..arrays import FloatArray

Unknowns = NDArray[Any]

_FIRST_DAMPING_FACTOR = 0.3  # empirical; less is quicker near a solution, and more is safer
_NO_GAIN = 1e-7  # the share of the cost under which a step is not worth trying
_MOST_STALLS = 4  # steps in a row that gain almost nothing; the descent then ends
_FAST_CONVERGENCE = 4e-4  # if a step leaves this share of the cost, the old Jacobian still serves

# The gain ratio is the fall in the cost, over the fall that the Jacobian predicted.
_POOR_GAIN_RATIO = 0.25  # up to this, the damping rises
_GOOD_GAIN_RATIO = 0.5  # above this, the damping falls

# How the damping factor changes. These are empirical: larger ones adapt sooner, and overshoot more.
_RISE_AFTER_POOR_STEP = 3
_FALL_AFTER_GOOD_STEP = 2.5
_FALL_AFTER_CORRECTED_STEP = 1.4  # for a step that was good only after two or more corrections
_FALL_AFTER_TINY_STEP = 10


@dataclass(frozen=True)
class Point:
    """Unknowns, their residuals, and a function that gives their Jacobian when it is needed.

    `damping_factor` is μ. A point keeps it, so that a later descent can go on from here.
    """

    unknowns: Unknowns
    residuals: FloatArray
    find_jacobian: Callable[[], Any]
    damping_factor: float = _FIRST_DAMPING_FACTOR

    @cached_property
    def cost(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @cached_property
    def jacobian(self) -> Any:
        """A dense or a sparse matrix, shaped (residuals, unknowns)."""
        return self.find_jacobian()


class Bounds(Protocol):
    """Where the unknowns must stay."""

    def step(
        self, start: Unknowns, residuals: FloatArray, jacobian: Any, damping: float
    ) -> Unknowns:
        """The allowed `start` + δ that minimises |residuals + jacobian δ|² + |damping δ|²."""


def descend(
    evaluate: Callable[[Unknowns], Point],
    point: Point,
    bounds: Bounds,
    *,
    steps: int,
    goal: float,
    least_gain: float = _NO_GAIN,
    patience: int = _MOST_STALLS,
    corrections: int = 0,
) -> Point:
    """Take Levenberg-Marquardt steps from `point`, and return the best point.

    Args:
        evaluate: Gives the residuals and the Jacobian at any unknowns.
        point: Where to start.
        bounds: Where the unknowns must stay.
        steps: The most steps to take.
        goal: The descent ends when the residuals are no longer than this.
        least_gain: A step that gains under this share of the cost has stalled.
        patience: The descent also ends when so many steps in a row have stalled.
        corrections: The most second-order corrections of one step. Each moves a poor step back
            towards the residuals that it predicted. A filter of high order needs them: it lies at
            the bottom of a narrow, curved valley, which a straight step leaves at once.
    """
    damping_factor = point.damping_factor
    stalls = 0
    linearized = point  # the point whose Jacobian is in use
    for _ in range(steps):
        if point.cost <= goal**2 or stalls == patience:
            break
        damping = damping_factor * math.sqrt(point.cost)
        unknowns = bounds.step(point.unknowns, point.residuals, linearized.jacobian, damping)
        step = unknowns - point.unknowns
        predicted = point.residuals + (linearized.jacobian @ step.conj()).real
        predicted_gain = point.cost - float(predicted @ predicted)
        if 0 <= predicted_gain < _NO_GAIN * point.cost:
            damping_factor /= _FALL_AFTER_TINY_STEP
            stalls += 1
            linearized = point
            continue

        for corrections_made in range(corrections + 1):
            trial = evaluate(unknowns)
            gain = point.cost - trial.cost
            if gain > _GOOD_GAIN_RATIO * predicted_gain or corrections_made == corrections:
                break
            unknowns = bounds.step(unknowns, trial.residuals - predicted, trial.jacobian, damping)

        if not gain > _POOR_GAIN_RATIO * abs(predicted_gain):  # a gain of NaN is poor too
            if linearized is point:  # otherwise the old Jacobian may be at fault, and is renewed
                damping_factor *= _RISE_AFTER_POOR_STEP
        elif gain > _GOOD_GAIN_RATIO * predicted_gain:
            if corrections_made < 2:
                damping_factor /= _FALL_AFTER_GOOD_STEP
            else:
                damping_factor /= _FALL_AFTER_CORRECTED_STEP

        keep_jacobian = trial.cost < _FAST_CONVERGENCE * point.cost
        if gain > 0:
            stalls = stalls + 1 if gain < least_gain * point.cost else 0
            point = trial
        if not keep_jacobian:
            linearized = point
    return replace(point, find_jacobian=lambda: linearized.jacobian, damping_factor=damping_factor)
