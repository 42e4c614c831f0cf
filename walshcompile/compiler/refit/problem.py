"""The smallest change of a table that meets the conditions at the far end of the chain.

    minimise |x|² + Σ (r_j(x) / s_j)²   subject to   r_i(x) = 0 and the rate limits

Here x are the parameterization's unknowns, r_j the residuals that have a slack s_j, and r_i those
that have none. Each u_j = r_j / s_j is made one more unknown, with the equation r_j - s_j u_j = 0.
What remains is to find the shortest solution z = (x, u) of fewer equations than unknowns.

The method is Gauss-Newton with a minimum-norm step, damped as in Levenberg-Marquardt. That finds a
solution. It then *slides* along the solutions towards z = 0: it jumps to the shortest solution of
the linearised equations, and converges again from there.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...numerics.bounds import DiscBounds
from ...numerics.least_squares import Point, descend
from ..table import SegmentTable
from .conditions import Conditions
from .evaluator import Evaluation, Evaluator
from .parameterization import Parameterization

_GOAL = 1e-10  # the length of the residuals at which to stop
_MET = 1e-7  # the length that counts as a solution, if no smaller one is reached
_MOST_STEPS = 60  # of one descent, which bounds the time spent on conditions that cannot be met
_LEAST_GAIN = 0.1  # a descent that gains less of its cost in each step is going nowhere
_MOST_DENSE_ENTRIES = 2**17  # up to this size a dense Jacobian is used, to save sparse overhead


class _Sliding(NamedTuple):
    """How hard to slide. More effort gives a smaller change, and takes longer.

    Up to `most_slides` are made, and only while each promises to shrink |z| to less than the share
    `worthwhile`. A slide goes the first of these `fractions` of the way that helps.
    """

    most_slides: int
    worthwhile: float
    fractions: tuple[float, ...]


_SLIDING_FOR_GATES = _Sliding(most_slides=4, worthwhile=0.99, fractions=(1,))
_SLIDING_FOR_STEPS = _Sliding(most_slides=4, worthwhile=0.99, fractions=(1, 0.4))
# Only slides lower the residuals that have slack, and leakage is far from linear in the levels.
_SLIDING_FOR_LEAKAGE = _Sliding(most_slides=16, worthwhile=0.998, fractions=(1, 0.4, 0.1))


@dataclass(frozen=True)
class Solution:
    """A table that meets the conditions.

    Attributes:
        table: The new table.
        distance: |x|, the rms change of the drive over the drive's rms value.
        left: The residuals that are left, which are zero where there is no slack.
        size: |z|, which also counts each of those residuals over its slack.
    """

    table: SegmentTable
    distance: float
    left: FloatArray
    size: float


class Problem:
    """Meet an evaluator's conditions by one parameterization. `limits` is in rad/s for each row."""

    def __init__(
        self, evaluator: Evaluator, parameterization: Parameterization, limits: FloatArray
    ) -> None:
        self._evaluator = evaluator
        self._parameterization = parameterization
        self._count = parameterization.unknown_count  # of x; the u follow them in z
        self._slack = evaluator.conditions.slack
        self._slack_rows = np.flatnonzero(self._slack)

        discs = parameterization.bounds(limits)
        centres = np.zeros(self._count + len(self._slack_rows))
        radii = np.full(len(centres), math.inf)
        centres[: self._count] = discs.centres
        radii[: self._count] = discs.radii
        self._bounds = DiscBounds(centres, radii)

    def start(self, unchanged: Evaluation) -> Point:
        """The table as it is, whose evaluation is `unchanged`, or the nearest within the limits."""
        zeros = np.zeros(self._count + len(self._slack_rows), np.complex128)
        unknowns = self._bounds.within(zeros)
        if unknowns.any():
            return self._point_at(unknowns)
        return self._point_from(unknowns, unchanged)

    def linear_size(self, point: Point) -> float:
        """The least |z| that meets the conditions, were they linear around `point`."""
        return _length(self._linear_solution(point))

    def solve(self, start: Point) -> Solution | None:
        """Converge from `start`, and then slide. None if the conditions cannot be met."""
        point = self._converged(start)
        if point is None:
            return None
        sliding = _sliding_for(self._evaluator.conditions)
        for _ in range(sliding.most_slides):
            shorter = self._slid(point, sliding)
            if shorter is None:
                break
            point = shorter

        changes = point.unknowns[: self._count]
        over_slack = point.unknowns[self._count :].real
        left = np.zeros(len(self._slack))
        left[self._slack_rows] = over_slack * self._slack[self._slack_rows]
        table = self._parameterization.table.with_drive(self._drive(point.unknowns))
        return Solution(table, _length(changes), left, _length(point.unknowns))

    def _converged(self, start: Point) -> Point | None:
        """A solution near `start`, if the descent reaches one."""
        point = descend(
            self._point_at,
            start,
            self._bounds,
            steps=_MOST_STEPS,
            goal=_GOAL,
            least_gain=_LEAST_GAIN,
        )
        return point if point.cost <= _MET**2 else None

    def _slid(self, solution: Point, sliding: _Sliding) -> Point | None:
        """A solution with a shorter z, if one is found.

        A descent's shortest steps add up to the shortest change only if the problem is linear.
        """
        size = _length(solution.unknowns)
        aim = self._linear_solution(solution)
        if _length(aim) >= sliding.worthwhile * size:
            return None
        for fraction in sliding.fractions:
            unknowns = solution.unknowns + fraction * (aim - solution.unknowns)
            trial = self._converged(self._point_at(unknowns))
            if trial is not None and _length(trial.unknowns) < size:
                return trial
        return None

    def _linear_solution(self, point: Point) -> ComplexArray:
        """The shortest z within the bounds that solves r + Re(conj(J) (z - z₀)) = 0."""
        residuals_at_zero = point.residuals - (point.jacobian @ point.unknowns.conj()).real
        return self._bounds.step(0 * point.unknowns, residuals_at_zero, point.jacobian, 0.0)

    def _drive(self, unknowns: ComplexArray) -> ComplexArray:
        """The drive of each row of the table, in rad/s."""
        change = self._parameterization.patterns @ unknowns[: self._count]
        return np.asarray(self._parameterization.table.drive + change)

    def _point_at(self, unknowns: ComplexArray) -> Point:
        return self._point_from(unknowns, self._evaluator(self._drive(unknowns)))

    def _point_from(self, unknowns: ComplexArray, evaluation: Evaluation) -> Point:
        """Each u is set to r / s, so the equations of the residuals with slack hold exactly."""
        over_slack = evaluation.residuals[self._slack_rows] / self._slack[self._slack_rows]
        unknowns = np.append(unknowns[: self._count], over_slack)
        residuals = np.where(self._slack, 0.0, evaluation.residuals)
        return Point(unknowns, residuals, lambda: self._jacobian(evaluation.find_gradients()))

    def _jacobian(self, gradients: Any) -> Any:
        """From gradients shaped (residuals, rows) to the Jacobian, shaped (residuals, len(z))."""
        from scipy.sparse import csr_array, hstack, issparse

        by_change = (self._parameterization.patterns.T @ gradients.conj().T).conj().T
        rows = self._slack_rows
        if not len(rows):
            return by_change
        columns = np.arange(len(rows))
        by_slack = csr_array((-self._slack[rows], (rows, columns)), (len(self._slack), len(rows)))
        if not issparse(by_change):
            return np.hstack((by_change, by_slack.toarray()))
        jacobian = hstack(cast(Any, (by_change, by_slack)), format="csr")
        if math.prod(jacobian.shape) > _MOST_DENSE_ENTRIES:
            return jacobian
        return jacobian.toarray()


def _sliding_for(conditions: Conditions) -> _Sliding:
    if conditions.qubit.transitions or conditions.rotation_slack:
        return _SLIDING_FOR_LEAKAGE
    if conditions.steps:
        return _SLIDING_FOR_STEPS
    return _SLIDING_FOR_GATES


def _length(unknowns: ComplexArray) -> float:
    return float(np.linalg.norm(unknowns))
