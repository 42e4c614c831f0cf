"""Rational transfer functions as sums over simple poles."""

import cmath
import functools
import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..arrays import ComplexArray, FloatArray

Prototype = Literal["butterworth", "bessel"]
# The least distance between two poles, as a share of their size. Closer ones have huge residues
# that cancel, and lose digits.
_LEAST_SEPARATION = 1e-4
_NEWTON_STEPS = 8  # which are enough to converge to rounding


@functools.cache
def prototype_poles(family: Prototype, order: int) -> ComplexArray:
    """The poles of a low-pass that is 3 dB down at 1 rad/s."""
    if family == "butterworth" or order == 1:
        # They lie evenly on the left half of the unit circle.
        return np.asarray(-np.exp(1j * np.arange(1 - order, order, 2) * (np.pi / 2 / order)))
    return _bessel_poles(order)


def _bessel_poles(order: int) -> ComplexArray:
    """The roots of the reverse Bessel polynomial, over the frequency at which it is 3 dB down.

    SciPy has them too, but importing `scipy.signal` takes half as long as a whole compile.
    """
    coefficients = [
        math.perm(order + k, 2 * k) / 2**k / math.factorial(k) for k in range(order + 1)
    ]
    poles = np.roots(coefficients).astype(np.complex128)
    # Newton's method for Σ ln |1 - iω/p|² = ln 2, from the Gaussian that a high order tends to.
    cutoff = math.sqrt((2 * order - 1) * math.log(2))
    for _ in range(_NEWTON_STEPS):
        excess = np.log(np.abs(1 - 1j * cutoff / poles) ** 2).sum() - math.log(2)
        slope = 2 * (1 / (cutoff + 1j * poles)).real.sum()
        cutoff -= excess / slope
    return np.asarray(poles / cutoff)


@dataclass(frozen=True, eq=False)
class PoleSum:
    """A transfer function in partial fractions: H(s) = direct + Σ residue / (s - pole).

    `poles` and `residues` are shaped (poles,), and are in rad/s, as s is.
    """

    direct: complex
    poles: ComplexArray
    residues: ComplexArray

    @classmethod
    def low_pass(cls, poles: ComplexArray) -> Self:
        """H(s) = Π 1 / (1 - s / p) over these poles p. It has no zeros, and H(0) = 1."""
        # The residue at p_j is -p_j / Π (1 - p_j / p_k) over k ≠ j. The identity fills in k = j.
        factors = (1 - poles[:, None] / poles) + np.eye(len(poles))
        return cls(0, poles, -poles / factors.prod(axis=1))

    @classmethod
    def resonance(cls, frequency: float, quality: float) -> Self:
        """1 / (1 + s / (quality frequency) + (s / frequency)²)."""
        damping = 0.5 / quality
        if abs(damping - 1) > _LEAST_SEPARATION**2:
            split = cmath.sqrt(damping**2 - 1)
        else:  # critical damping would give a double pole
            split = _LEAST_SEPARATION
        root = damping + split  # the product of the two roots is 1
        return cls.low_pass(-frequency * np.array([root, 1 / root + 0j]))

    def __call__(self, s: ComplexArray) -> ComplexArray:
        """H at each s."""
        return np.asarray(self.direct + (1 / (s[:, None] - self.poles)) @ self.residues)

    def impulse_response(self, times: FloatArray) -> ComplexArray:
        """Σ residue exp(pole t) at times in s from zero on, without the `direct` impulse."""
        return np.asarray(np.exp(times[:, None] * self.poles) @ self.residues)

    def times(self, other: "PoleSum") -> "PoleSum":
        """The product. A double pole is split slightly, so that every pole stays simple."""
        least_distances = -_LEAST_SEPARATION * self.poles.real
        poles = other.poles
        while (np.abs(poles[:, None] - self.poles) < least_distances).any():
            poles = poles + 2 * _LEAST_SEPARATION * poles.real
        # The residues move with the poles, so that each term keeps its height on resonance.
        moved = PoleSum(other.direct, poles, other.residues * poles.real / other.poles.real)
        # At a pole of one factor, its residue is multiplied by the value of the other factor.
        residues = np.append(self.residues * moved(self.poles), moved.residues * self(poles))
        return PoleSum(self.direct * moved.direct, np.append(self.poles, poles), residues)


UNITY = PoleSum(1, np.zeros(0, np.complex128), np.zeros(0, np.complex128))
