"""The toggling vector R(t) of a pulse: the Pauli components of U†(t) N U(t).

N is σz for dephasing and the drive term for amplitude noise. A time s after the middle of a
segment that turns at the rate W, R = constant + cosine cos(W s) + sine sin(W s).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray, cross
from ..noise_spectra.base import Noise
from ..numerics.quadrature import GaussRule
from ..pulse import Pulse, quick_unit_vectors
from ..rotations import Rotations, multiply, normalized, propagators, scan
from .segment_nodes import peak_detuning

CHUNK = 2**12  # segments at a time, so that temporaries stay in cache


@dataclass(frozen=True)
class Toggling:
    """R(t) in each segment. Every part has shape (3, segments); one that is zero is None."""

    constant: FloatArray | None
    rotating: tuple[FloatArray, FloatArray] | None  # the cosine and the sine part


@dataclass(frozen=True)
class TogglingFrames:
    """Consecutive segments of a pulse, with the qubit's axes as toggled at the middle of each."""

    span: slice
    durations: FloatArray
    rabi_rates: FloatArray
    detunings: FloatArray | None
    turn_rates: FloatArray  # W, signed like the Rabi rate where there is no detuning
    drive_axes: ComplexArray  # exp(iφ)
    transverse: ComplexArray  # (3, segments): the drive's axis, + i the one 90° ahead of it
    z: FloatArray  # (3, segments)
    middles: Rotations  # the propagator up to the middle of each
    halves: Rotations  # that of half of each

    @property
    def end(self) -> Rotations:
        """The propagator from the start of the pulse to the end of these segments."""
        return self.ends(slice(-1, None))

    def ends(self, chosen: slice) -> Rotations:
        """The same to the end of each chosen segment."""
        (a, b), (c, d) = self.middles, self.halves
        return multiply((c[chosen], d[chosen]), (a[chosen], b[chosen]))

    @property
    def axis(self) -> FloatArray:
        """The direction about which each segment turns, at the rate W."""
        if self.detunings is None:
            return self.transverse.real
        tilt = np.arctan2(self.rabi_rates, self.detunings)
        return np.asarray(np.sin(tilt) * self.transverse.real + np.cos(tilt) * self.z)

    @cached_property
    def plane(self) -> ComplexArray:
        """The toggled x + iy axes as constant, cosine and sine parts, each (3, 1, segments)."""
        axis, middle = self.axis, self.transverse * self.drive_axes
        fixed = axis * (axis * middle).sum(axis=0)
        return np.array([fixed, middle - fixed, cross(middle, axis)])[:, :, None]

    def toggling(self, noise: Noise) -> Toggling:
        """The parts of R(t) for one noise."""
        along, ahead = self.transverse.real, self.transverse.imag
        half_rates = self.rabi_rates / 2
        if self.detunings is None:
            if noise == "dephasing":
                return Toggling(None, (self.z, ahead))
            return Toggling(half_rates * along, None)
        tilt = np.arctan2(self.rabi_rates, self.detunings)
        sine, cosine, axis = np.sin(tilt), np.cos(tilt), self.axis
        if noise == "dephasing":
            return Toggling(cosine * axis, (self.z - cosine * axis, sine * ahead))
        rotating = half_rates * (along - sine * axis), -half_rates * cosine * ahead
        return Toggling(half_rates * sine * axis, rotating)

    def at_nodes(self, noise: Noise, rule: GaussRule) -> FloatArray:
        """R at every node, shaped (3, nodes, segments), or (3, 1, segments) if it is constant.

        The nodes must lie symmetrically about the middle.
        """
        toggling = self.toggling(noise)
        if toggling.rotating is None:
            assert toggling.constant is not None
            return toggling.constant[:, None]
        count, half = len(rule.nodes), len(rule.nodes) // 2
        angles = rule.nodes[count - half :, None] * (self.turn_rates * self.durations)
        cosine, sine = np.ones((count, angles.shape[1])), np.zeros((count, angles.shape[1]))
        np.cos(angles, out=cosine[count - half :])
        np.sin(angles, out=sine[count - half :])
        cosine[:half], sine[:half] = cosine[::-1][:half], -sine[::-1][:half]
        values = toggling.rotating[0][:, None] * cosine
        values += np.ascontiguousarray(toggling.rotating[1])[:, None] * sine
        if toggling.constant is not None:
            values += toggling.constant[:, None]
        return values


def frames(pulse: Pulse, chunk: int = CHUNK) -> Iterator[TogglingFrames]:
    """Walk through a pulse, `chunk` segments at a time."""
    detuned = bool(peak_detuning(pulse))
    before: Rotations = np.ones(1, dtype=np.complex128), np.zeros(1, dtype=np.complex128)
    for start in range(0, len(pulse), chunk):
        part = _chunk(pulse, slice(start, min(start + chunk, len(pulse))), before, detuned)
        before = part.end if part.span.stop < len(pulse) else before
        yield part
        del part  # so that the next chunk can have its memory


def _chunk(pulse: Pulse, span: slice, before: Rotations, detuned: bool) -> TogglingFrames:
    durations, rates = pulse.durations[span], pulse.rabi_rates[span]
    detunings = pulse.detunings[span] if detuned else None
    axes, half = quick_unit_vectors(pulse.phases[span]), durations / 2
    c, d = propagators(axes, rates * half, None if detunings is None else detunings * half)
    a, b = multiply(
        (c, d), (np.concatenate((before[0], c[:-1])), np.concatenate((before[1], d[:-1])))
    )
    a, b = normalized(scan((a, b)))
    turn_rates = rates if detunings is None else np.hypot(rates, detunings)
    timing = span, durations, rates, detunings, turn_rates
    return TogglingFrames(*timing, axes, *_axes(a, b, axes), (a, b), (c, d))


def _axes(a: ComplexArray, b: ComplexArray, axes: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The components of U† exp(-iφ)(σx + iσy) U and of U† σz U."""
    transverse, z = np.empty((3, len(a)), dtype=np.complex128), np.empty((3, len(a)))
    first, second, third = transverse
    back, a_bar = axes.conj(), a.conj()
    np.multiply(a, b, out=first)
    np.multiply(first.real, -2, out=z[0])
    np.multiply(first.imag, -2, out=z[1])
    np.multiply(a, a_bar, out=first)
    np.multiply(first.real, 2, out=z[2])
    z[2] -= 1
    np.multiply(a_bar, back, out=second)
    np.multiply(second, b, out=third)
    third += third
    second *= a_bar
    back *= b
    back *= b
    np.subtract(second, back, out=first)
    second += back
    second *= 1j
    return transverse, z
