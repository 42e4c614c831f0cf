"""A gate's residuals on more than two levels, from its error operator E = V† U.

The *computational states* come first among the levels: |0⟩ and |1⟩, and with a neighbour those two
again with the neighbour in |1⟩. What E makes of them is an array of *states*, shaped
(..., levels, computational states).
"""

import math

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..pulse import unit_vectors
from ..rotations import PAULI

QUBIT_ROWS = 6  # residuals: the real and the imaginary part of the error vector
ROWS_PER_LEVEL = 4  # residuals: the complex amplitudes that |0⟩ and |1⟩ leave in a higher level

# From a flattened 2 x 2 matrix E to its error vector i Tr(σ E) / 2.
_ERROR_VECTOR = 0.5j * PAULI.swapaxes(1, 2).reshape(3, 4).T
_COFACTOR_SIGNS = np.array([[1, -1], [-1, 1]])
_SINGULAR = 1e-15  # a determinant of a block of a unitary that is zero but for rounding


def residual_count(levels: int) -> int:
    """The residuals of so many levels: six within the qubit, and four for each level above."""
    return QUBIT_ROWS + ROWS_PER_LEVEL * (levels - 2)


def residuals_of(states: ComplexArray) -> FloatArray:
    """The residuals along a last axis, of states shaped (..., levels, 2).

    They are the real and the imaginary part of the error vector, and then those of each amplitude
    above the qubit, over √2.
    """
    vector = states[..., :2, :].reshape(*states.shape[:-2], 4) @ _ERROR_VECTOR
    above = real_rows(states[..., 2:, :]) / math.sqrt(2)
    return np.concatenate((vector.real, vector.imag, above), axis=-1)


def real_rows(states: ComplexArray) -> FloatArray:
    """The real and the imaginary part of each amplitude in turn, along one last axis."""
    *leading, levels, columns = states.shape
    flat = np.ascontiguousarray(states).reshape(*leading, levels * columns)
    return flat.view(np.float64)


class ErrorOperators:
    """E for propagators U shaped (..., levels, levels), with its global phase taken out.

    `free_phases` are the phases in rad that the levels lose by their free precession, which is no
    error. The qubit's `target` V acts on each pair of the `computational` states. So E is the
    identity on those states if the gate is perfect.
    """

    def __init__(
        self,
        propagators: ComplexArray,
        target: ComplexArray,
        free_phases: FloatArray,
        computational: int = 2,
    ) -> None:
        self._computational = computational
        operators = unit_vectors(free_phases)[..., None] * propagators
        for first in range(0, computational, 2):
            pair = slice(first, first + 2)
            operators[..., pair, :] = target.conj().T @ operators[..., pair, :]
        on_qubit = self._on_qubit(operators)
        phase_factors = unit_vectors(-np.angle(_determinants(on_qubit)) / 2)
        # The determinant leaves a sign open. Take the one that makes the trace positive.
        traces = (on_qubit[..., 0, 0] + on_qubit[..., 1, 1]) * phase_factors
        self._operators = operators * (phase_factors * np.copysign(1, traces.real))[..., None, None]

    @property
    def states(self) -> ComplexArray:
        """What E makes of the computational states."""
        return np.asarray(self._operators[..., : self._computational])

    def changes(self, raising: ComplexArray) -> ComplexArray:
        """The derivatives of `states` by each segment's I and Q, shaped (2, segments, ...).

        `raising` has X = ∫ U† A U dt over each segment, shaped (segments, ..., levels, levels). A
        change δd of the drive there gives δE = -i E (δd X + δd* X†) / 2.
        """
        columns = slice(self._computational)
        upward = self._operators @ raising[..., columns]
        downward = self._operators @ raising[..., columns, :].conj().swapaxes(-1, -2)
        changes = np.array([-0.5j * (upward + downward), 0.5 * (upward - downward)])
        # The global phase that was taken out moves too, by half of Im Tr(E⁻¹ δE) on the qubit.
        inverses = _transposed_inverses(self._on_qubit(self._operators))
        phase_changes = (inverses * self._on_qubit(changes)).sum(axis=(-1, -2)).imag / 2
        return np.asarray(changes - 1j * phase_changes[..., None, None] * self.states)

    def _on_qubit(self, operators: ComplexArray) -> ComplexArray:
        """The 2 x 2 block on the qubit. With a neighbour it is the mean over its two states."""
        if self._computational == 2:
            return operators[..., :2, :2]
        return np.asarray((operators[..., :2, :2] + operators[..., 2:4, 2:4]) / 2)


def _determinants(matrices: ComplexArray) -> ComplexArray:
    """Of 2 x 2 matrices, for which the formula is far quicker than a general method."""
    diagonal = matrices[..., 0, 0] * matrices[..., 1, 1]
    return np.asarray(diagonal - matrices[..., 0, 1] * matrices[..., 1, 0])


def _transposed_inverses(matrices: ComplexArray) -> ComplexArray:
    """Of 2 x 2 matrices, by Cramer's rule. A singular matrix gives zeros."""
    determinants = _determinants(matrices)
    reciprocals = determinants.conj() / (np.abs(determinants) ** 2 + _SINGULAR**2)
    cofactors = matrices[..., ::-1, ::-1] * _COFACTOR_SIGNS
    return np.asarray(cofactors * reciprocals[..., None, None])


def as_gradients(changes: FloatArray) -> ComplexArray:
    """From derivatives shaped (2, segments, gates, rows) to ∂/∂I + i ∂/∂Q.

    Those are shaped (gates, rows, segments).
    """
    by_i, by_q = changes
    return np.asarray((by_i + 1j * by_q).transpose(1, 2, 0))


def in_blocks(by_phase: FloatArray) -> FloatArray:
    """From residuals shaped (..., phases, gates, rows) to (..., gates, phases x rows).

    Block k has the Fourier coefficient Σ r (cos kθ + sin kθ) / n over the n phases θ, which is a
    Hartley transform. So the first block is the mean, and all squares add up to the mean error.
    """
    count = by_phase.shape[-3]
    by_gate = by_phase.swapaxes(-3, -2)
    if count > 1:
        angles = math.tau / count * np.outer(np.arange(count), np.arange(count))
        by_gate = (np.cos(angles) + np.sin(angles)) / count @ by_gate
    return by_gate.reshape(*by_gate.shape[:-2], -1)
