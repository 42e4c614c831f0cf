"""Many noisy copies of one pulse, propagated in time. Each constant step is exact."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray, IntArray
from ..pulse import Pulse
from ..rotations import Rotations, multiply, normalized, product, unitary_matrix

_AT_ONCE = 2**14  # steps x copies, so that temporaries stay in cache
_SERIES_REACH = 0.04  # the squared half angle up to which the series below are exact to rounding
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(6)]
_SINC = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]


def propagate(
    pulse: Pulse, cells: IntArray, dephasing: FloatArray | None, amplitude: FloatArray | None
) -> Rotations:
    """The unitary of each copy. Segment k of a copy sees the β in row `cells[k]` of its column."""
    copies = max(beta.shape[1] for beta in (dephasing, amplitude) if beta is not None)
    total: Rotations = np.ones(copies, dtype=np.complex128), np.zeros(copies, dtype=np.complex128)
    count = max(_AT_ONCE // copies, 1)
    for start in range(0, len(pulse), count):
        span = slice(start, start + count)
        durations = pulse.durations[span, None]
        x = pulse.rabi_rates[span, None] * durations / 2
        z = pulse.detunings[span, None] * durations / 2
        if amplitude is not None:
            x = x + x * amplitude[cells[span]]
        if dephasing is not None:
            z = z + durations * dephasing[cells[span]]
        cosine, sinc = _cosine_and_sinc(x * x + z * z)
        a = np.empty(sinc.shape, dtype=np.complex128)
        a.real, a.imag = cosine, -sinc * z
        b = (sinc * x) * (-1j * np.exp(1j * pulse.phases[span, None]))
        total = multiply(product((a.T, b.T)), total)
    return normalized(total)


def _cosine_and_sinc(squares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """cos(h) and sin(h) / h from h². Steps are mostly small, and a series is then much faster."""
    if squares.max() > _SERIES_REACH:
        angles = np.sqrt(squares)
        return np.cos(angles), np.sinc(angles / np.pi)
    return _polynomial(squares, _COSINE), _polynomial(squares, _SINC)


def _polynomial(x: FloatArray, coefficients: list[float]) -> FloatArray:
    """Horner's rule in place, which numpy's own does not offer."""
    values = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        values += coefficient
        values *= x
    values += coefficients[0]
    return values


def gate_errors(rotations: Rotations, target: ComplexArray) -> FloatArray:
    """1 - |Tr(V†U)|² / 4 for each unitary, from the vector part of V†U."""
    special = target / np.sqrt(np.linalg.det(target))
    a, b = multiply((special[:1, 0].conj(), -special[1:, 0]), rotations)
    return a.imag**2 + b.real**2 + b.imag**2


def reference(pulse: Pulse, target: ArrayLike | None) -> ComplexArray:
    """A caller's target, checked, or else the pulse's own unitary."""
    return pulse.unitary() if target is None else unitary_matrix(target, "target")
