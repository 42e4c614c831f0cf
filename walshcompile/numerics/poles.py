"""Rational transfer functions as sums over simple poles."""

import cmath
import functools
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..arrays import ComplexArray, FloatArray

Prototype = Literal["butterworth", "bessel"]
_APART = 1e-4  # the least distance between two poles, as a share of their size


@functools.cache
def prototype_poles(family: Prototype, order: int) -> ComplexArray:
    """The poles of a low-pass that is 3 dB down at 1 rad/s."""
    if family == "butterworth" or order == 1:
        return np.asarray(-np.exp(1j * np.arange(1 - order, order, 2) * (np.pi / 2 / order)))
    from scipy.signal import besselap

    return np.asarray(besselap(order, norm="mag")[1], dtype=np.complex128)


@dataclass(frozen=True, eq=False)
class PoleSum:
    """H(s) = direct + Σ residue / (s - pole)."""

    direct: complex
    poles: ComplexArray
    residues: ComplexArray

    @classmethod
    def low_pass(cls, poles: ComplexArray) -> Self:
        """The function with these poles, no zeros and H(0) = 1."""
        others = (1 - poles[:, None] / poles) + np.eye(len(poles))
        return cls(0, poles, -poles / others.prod(axis=1))

    @classmethod
    def resonance(cls, frequency: float, quality: float) -> Self:
        """1 / (1 + s / (quality frequency) + (s / frequency)²)."""
        damping = 0.5 / quality
        split = cmath.sqrt(damping**2 - 1) if abs(damping - 1) > _APART**2 else _APART
        return cls.low_pass(-frequency * np.array([damping + split, 1 / (damping + split) + 0j]))

    def __call__(self, s: ComplexArray) -> ComplexArray:
        """H at each s."""
        return np.asarray(self.direct + (1 / (s[:, None] - self.poles)) @ self.residues)

    def impulse_response(self, times: FloatArray) -> ComplexArray:
        """At times from zero on, without the `direct` impulse."""
        return np.asarray(np.exp(times[:, None] * self.poles) @ self.residues)

    def times(self, other: "PoleSum") -> "PoleSum":
        """The product. A double pole is split by a hair, so that every pole stays simple."""
        poles = other.poles
        while (np.abs(poles[:, None] - self.poles) < -_APART * self.poles.real).any():
            poles = poles + 2 * _APART * poles.real
        other = PoleSum(other.direct, poles, other.residues * poles.real / other.poles.real)
        residues = np.append(self.residues * other(self.poles), other.residues * self(poles))
        return PoleSum(self.direct * other.direct, np.append(self.poles, poles), residues)


UNITY = PoleSum(1, np.zeros(0, np.complex128), np.zeros(0, np.complex128))
