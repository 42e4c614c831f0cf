"""Quantum channels as real matrices on Hermitian operators: Pauli transfer matrices, extended."""

import functools
import math

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..rotations import PAULI


@functools.cache
def hermitian_basis(levels: int) -> ComplexArray:
    """Orthonormal Hermitian operators, each flattened into a row, shaped (levels², levels²).

    The first four are 1, σx, σy and σz on the qubit, over √2. The first n² lie on n levels.
    """
    on_qubit = (np.eye(2), *PAULI)
    operators = [np.pad(operator, (0, levels - 2)) / math.sqrt(2) for operator in on_qubit]
    states = np.eye(levels)
    for high in range(2, levels):
        for low in range(high):
            jump = np.outer(states[high], states[low]) / math.sqrt(2)
            operators += [jump + jump.T, 1j * (jump - jump.T)]
        operators.append(np.diag(states[high]))
    return np.array(operators, dtype=np.complex128).reshape(levels**2, -1)


def in_hermitian_basis(superoperator: FloatArray) -> FloatArray:
    """A map on flattened matrices, such as a Lindblad generator, in the `hermitian_basis`."""
    basis = hermitian_basis(math.isqrt(len(superoperator)))
    return np.asarray((basis.conj() @ superoperator @ basis.T).real)


def channels_of(unitaries: ComplexArray, levels: int) -> FloatArray:
    """The channel ρ → U ρ U† of each unitary, in the `hermitian_basis` of the lowest `levels`.

    It is shaped (..., levels², levels²). Population that leaves those levels is lost.
    """
    kept = unitaries[..., :levels, :levels]
    products = kept[..., :, None, :, None] * kept.conj()[..., None, :, None, :]  # U ⊗ U*
    flat = np.ascontiguousarray(products, dtype=np.complex128).reshape(-1, levels**4)
    channels = flat.view(np.float64) @ _change_of_basis(levels)
    return np.asarray(channels.reshape(*kept.shape[:-2], levels**2, levels**2))


@functools.cache
def _change_of_basis(levels: int) -> FloatArray:
    """The matrix from U ⊗ U* to a channel's entries, shaped (2 levels⁴, levels⁴).

    Each entry of U ⊗ U* comes as its real and then its imaginary part, so the product is real.
    """
    basis = hermitian_basis(levels)
    change = np.kron(basis.conj(), basis)
    return np.ascontiguousarray(change.conj()).view(np.float64).T
