"""The toggling vector R(t) of a pulse: the Pauli components of U†(t) N U(t).

N is σz for dephasing and the drive term for amplitude noise. A time s after the middle of a
segment that turns at the rate W, R = constant + cosine cos(W s) + sine sin(W s).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arguments import convert
from ..arrays import ComplexArray, FloatArray
from ..errors import located
from ..pulse import Pulse, unit_vectors
from ..rotations import Rotations, multiply, normalized, propagators, scan

Noise = Literal["dephasing", "amplitude"]
NOISES: tuple[Noise, Noise] = ("dephasing", "amplitude")

CHUNK = 2**12  # segments at a time, so that temporaries stay in cache


@dataclass(frozen=True)
class Toggling:
    """R(t) in each segment. Every part has shape (3, segments); one that is zero is None."""

    constant: FloatArray | None
    rotating: tuple[FloatArray, FloatArray] | None  # the cosine and the sine part


@dataclass(frozen=True)
class Frames:
    """Consecutive segments of a pulse, with the qubit's axes as toggled at the middle of each."""

    span: slice
    durations: FloatArray
    rabi_rates: FloatArray
    detunings: FloatArray | None
    turn_rates: FloatArray  # W, signed like the Rabi rate where there is no detuning
    drive_axes: ComplexArray  # exp(iφ)
    transverse: ComplexArray  # (3, segments): the drive's axis, + i the one 90° ahead of it
    z: FloatArray  # (3, segments)

    def toggling(self, noise: Noise) -> Toggling:
        """The parts of R(t) for one noise."""
        along, ahead = self.transverse.real, self.transverse.imag
        half_rates = self.rabi_rates / 2
        if self.detunings is None:
            if noise == "dephasing":
                return Toggling(None, (self.z, ahead))
            return Toggling(half_rates * along, None)
        tilt = np.arctan2(self.rabi_rates, self.detunings)
        sine, cosine = np.sin(tilt), np.cos(tilt)
        axis = sine * along + cosine * self.z
        if noise == "dephasing":
            return Toggling(cosine * axis, (self.z - cosine * axis, sine * ahead))
        rotating = half_rates * (along - sine * axis), -half_rates * cosine * ahead
        return Toggling(half_rates * sine * axis, rotating)


def noise_names(noises: Sequence[str]) -> list[Noise]:
    """Check a caller's names of noises."""
    with located("noise"):
        return [convert(noise, Noise) for noise in noises]


def frames(pulse: Pulse, chunk: int = CHUNK) -> Iterator[Frames]:
    """Walk through a pulse, `chunk` segments at a time."""
    detuned = bool(pulse.detunings.any())
    before: Rotations = np.ones(1, dtype=np.complex128), np.zeros(1, dtype=np.complex128)
    for start in range(0, len(pulse), chunk):
        span = slice(start, min(start + chunk, len(pulse)))
        durations, rates = pulse.durations[span], pulse.rabi_rates[span]
        detunings = pulse.detunings[span] if detuned else None
        axes = unit_vectors(pulse.phases[span])
        half = durations / 2
        c, d = propagators(axes, rates * half, None if detunings is None else detunings * half)
        earlier = np.concatenate((before[0], c[:-1])), np.concatenate((before[1], d[:-1]))
        a, b = normalized(scan(multiply((c, d), earlier)))
        if span.stop < len(pulse):
            before = multiply((c[-1:], d[-1:]), (a[-1:], b[-1:]))
        turn_rates = rates if detunings is None else np.hypot(rates, detunings)
        yield Frames(span, durations, rates, detunings, turn_rates, axes, *_axes(a, b, axes))


def _axes(a: ComplexArray, b: ComplexArray, axes: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The components of U† exp(-iφ)(σx + iσy) U and of U† σz U."""
    a_bar = a.conj()
    turned_a, turned_b = a_bar * axes.conj(), b * axes.conj()
    aa, bb, ab = turned_a * a_bar, turned_b * b, a * b
    transverse = np.empty((3, len(a)), dtype=np.complex128)
    np.subtract(aa, bb, out=transverse[0])
    np.multiply(aa + bb, 1j, out=transverse[1])
    np.multiply(turned_a, 2 * b, out=transverse[2])
    z = np.empty((3, len(a)))
    np.multiply(ab.real, -2, out=z[0])
    np.multiply(ab.imag, -2, out=z[1])
    np.subtract(1, 2 * (b.real**2 + b.imag**2), out=z[2])
    return transverse, z
