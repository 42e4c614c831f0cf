"""One run of damped least squares (Levenberg-Marquardt) on an error model."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...numerics.bounds import AmplitudeBounds
from ...numerics.least_squares import Point, descend
from .error_model import ErrorModel

_STRETCH_STEP = 1e-5  # for the finite difference by the stretch
_RENEWING_MOVE = 0.15  # of the terms' length; after such a move that difference is taken again
_STEP_SLACK = 0.2  # of a step's gain; the next step wins it back sooner than a better bounded step
_PATIENCE = 2  # stalled steps in a row; most descents start near their end, and would wait there
# How `ErrorModel.work` is divided between the residuals and their Jacobian.
_RESIDUALS_WORK = 0.4
_JACOBIAN_WORK = 0.6


class Stopping(NamedTuple):
    """Stop after so many `steps`, or when steps keep gaining under `least_gain` of the cost."""

    steps: int
    least_gain: float


@dataclass(frozen=True, eq=False)
class TikhonovPenalty:
    """Σ `weights` (terms - `centre`)², which is added to the cost. Weights are error per rad²."""

    weights: FloatArray
    centre: FloatArray


class _StaticSlopes(NamedTuple):
    """The `slopes` of the residuals by the stretch, without the drive's part, at some `terms`."""

    terms: FloatArray
    slopes: FloatArray


class Descent:
    """A run from some `terms` that can be taken further, within the model's amplitude bounds.

    Only the terms that are `used` change, and the others are zero. The run may also *stretch* the
    gate, which holds the same levels for longer, by a factor within `stretch_range`. Its unknowns
    are the used terms, and then one for the stretch if that can change.

    `work` counts what the run has done, in the units of `ErrorModel.work`.
    """

    def __init__(
        self,
        model: ErrorModel,
        terms: FloatArray,
        used: BoolArray | None = None,
        stretch_range: tuple[float, float] = (1.0, 1.0),
        penalty: TikhonovPenalty | None = None,
    ) -> None:
        self.model = model
        self.work = 0.0
        self._used = np.ones(len(terms), dtype=np.bool_) if used is None else used
        self._used_count = int(self._used.sum())
        self._penalty_roots: FloatArray = np.zeros(0)
        self._penalty_centre: FloatArray = np.zeros(0)
        if penalty is not None:
            self._penalty_roots = np.sqrt(penalty.weights[self._used])
            self._penalty_centre = penalty.centre[self._used]

        # The stretch's unknown is the angle that it adds, so that one damping suits all unknowns.
        least_stretch, most_stretch = stretch_range
        self._may_stretch = most_stretch != least_stretch
        self._middle_stretch = (least_stretch + most_stretch) / 2
        self._angle_per_stretch = max(float(np.linalg.norm(terms)), 1.0)
        self._static_slopes: _StaticSlopes | None = None

        bound_rows = model.bound_rows[:, self._used]
        unknowns = terms[self._used]
        if self._may_stretch:
            half_range = (most_stretch - least_stretch) / 2
            bound_rows = np.pad(bound_rows, (0, 1))  # one more bound, on one more unknown
            bound_rows[-1, -1] = 1 / (half_range * self._angle_per_stretch)
            unstretched = (1 - self._middle_stretch) * self._angle_per_stretch
            unknowns = np.append(unknowns, unstretched)
        self._bounds = AmplitudeBounds(bound_rows, _STEP_SLACK)
        self._point = self._point_at(self._bounds.within(unknowns))

    @property
    def terms(self) -> FloatArray:
        """The terms that the run has reached."""
        return self._terms_in(self._point.unknowns)

    @property
    def stretch(self) -> float:
        """How many times as long the levels of those terms should be held."""
        return self._stretch_in(self._point.unknowns)

    @property
    def cost(self) -> float:
        """The error that the run has reached, with any penalty."""
        return self._point.cost

    def advance(self, stopping: Stopping) -> Self:
        """Take this run further, and return it."""
        self._point = descend(
            self._point_at,
            self._point,
            self._bounds,
            steps=stopping.steps,
            goal=0,
            least_gain=stopping.least_gain,
            patience=_PATIENCE,
            corrections=1,
        )
        return self

    def _terms_in(self, unknowns: FloatArray) -> FloatArray:
        """All the terms, with zeros for those that are not used."""
        terms = np.zeros(len(self._used))
        terms[self._used] = unknowns[: self._used_count]
        return terms

    def _stretch_in(self, unknowns: FloatArray) -> float:
        """The factor by which these unknowns stretch the gate."""
        if not self._may_stretch:
            return self._middle_stretch
        return self._middle_stretch + float(unknowns[-1]) / self._angle_per_stretch

    def _point_at(self, unknowns: FloatArray) -> Point:
        """The model's residuals and then the penalty's, with their Jacobian by the unknowns."""
        terms = self._terms_in(unknowns)
        stretch = self._stretch_in(unknowns)
        residuals = self.model.residuals(terms, stretch)
        self.work += _RESIDUALS_WORK * self.model.work

        def jacobian() -> FloatArray:
            by_terms = residuals.jacobian()
            self.work += _JACOBIAN_WORK * self.model.work
            slopes = by_terms[:, self._used]
            if not self._may_stretch:
                return slopes
            by_stretch = self._stretch_slopes(terms, stretch, residuals.values, by_terms)
            return np.column_stack((slopes, by_stretch / self._angle_per_stretch))

        if not len(self._penalty_roots):
            return Point(unknowns, residuals.values, jacobian)
        penalties = self._penalty_roots * (terms[self._used] - self._penalty_centre)
        penalty_slopes = self._penalty_roots[:, None] * np.eye(self._used_count, len(unknowns))
        values = np.append(residuals.values, penalties)
        return Point(unknowns, values, lambda: np.vstack((jacobian(), penalty_slopes)))

    def _stretch_slopes(
        self, terms: FloatArray, stretch: float, values: FloatArray, by_terms: FloatArray
    ) -> FloatArray:
        """The derivative of the residuals by the stretch, from their `values` and their Jacobian.

        A longer drive acts as a stronger one does, and the Jacobian gives that part. The rest comes
        from the detunings and the decay. It takes a finite difference, which serves for as long as
        the terms stay near.
        """
        by_drive = by_terms @ terms / stretch
        known = self._static_slopes
        near = _RENEWING_MOVE * np.linalg.norm(terms)
        if known is None or np.linalg.norm(terms - known.terms) > near:
            longer = self.model.residuals(terms, stretch + _STRETCH_STEP)
            self.work += _RESIDUALS_WORK * self.model.work
            known = _StaticSlopes(terms, (longer.values - values) / _STRETCH_STEP - by_drive)
            self._static_slopes = known
        return np.asarray(by_drive + known.slopes)
