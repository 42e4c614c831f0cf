"""The one interface through which the compiler, the refit and the simulations see a qubit."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..analysis.derivatives import Linearization
from ..analysis.propagation import Betas, propagate
from ..arrays import ComplexArray, FloatArray, IntArray
from ..pulse import Pulse
from ..rotations import error_vector, error_vectors


class QubitModel(Protocol):
    """How a qubit responds to a pulse. Every `target` is a 2 x 2 rotation."""

    def residuals(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        """Numbers whose squares add up to the gate error. The first three are the error vector."""

    def gradients(self, pulse: Pulse, target: ComplexArray) -> ComplexArray:
        """Their gradients by each segment's drive, shaped (residuals, segments)."""

    def noisy_errors(
        self, pulse: Pulse, cells: IntArray, betas: Betas, targets: Sequence[ComplexArray]
    ) -> FloatArray:
        """The gate error of noisy copies of a pulse, shaped (targets, copies).

        Segment k of a copy sees the β in row `cells[k]` of that copy's column.
        """


class TwoLevels:
    """The ideal qubit, in fast SU(2) arithmetic."""

    def residuals(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        """The error vector."""
        return error_vector(pulse.unitary(), target)

    def gradients(self, pulse: Pulse, target: ComplexArray) -> ComplexArray:
        """Those of the error vector."""
        return Linearization(pulse).error_vector(target)[1]

    def noisy_errors(
        self, pulse: Pulse, cells: IntArray, betas: Betas, targets: Sequence[ComplexArray]
    ) -> FloatArray:
        """From an exact rotation for each segment of each copy."""
        rotations = propagate(pulse, cells, betas)
        return np.array([(error_vectors(rotations, v) ** 2).sum(axis=0) for v in targets])


TWO_LEVELS: QubitModel = TwoLevels()
