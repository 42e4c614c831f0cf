"""The toggling vector R(t) of a pulse: the Pauli components of U†(t) N U(t).

U(t) is the pulse's propagator. N is σz for dephasing, and the drive term for amplitude noise. So R
has no unit for dephasing, and is in rad/s for amplitude noise. To *toggle* any vector v is to take
the components of U† (v·σ) U. See Green et al., New J. Phys. 15, 095004 (2013).

Each segment turns the qubit about a fixed axis, at the rate W. So a time s after its middle,

    R = constant + cosine cos(W s) + sine sin(W s).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray, cross
from ..noise_spectra.base import Noise
from ..numerics.quadrature import GaussRule
from ..pulse import Pulse, quick_unit_vectors
from ..rotations import Rotations, identities, multiply, normalized, propagators, scan
from .segment_nodes import peak_detuning

CHUNK = 2**12  # segments at a time, so that temporaries stay in cache


@dataclass(frozen=True)
class Toggling:
    """R(t) in each segment. Every part has shape (3, segments); one that is zero is None."""

    constant: FloatArray | None
    rotating: tuple[FloatArray, FloatArray] | None  # the cosine and the sine part


@dataclass(frozen=True)
class TogglingFrames:
    """Consecutive segments of a pulse, with the qubit's axes as toggled at the middle of each.

    Arrays are shaped (segments,) unless a comment says otherwise. Times are in s, rates in rad/s.
    """

    span: slice  # where these segments are in the pulse
    durations: FloatArray
    rabi_rates: FloatArray
    detunings: FloatArray | None  # None if the whole pulse has none
    turn_rates: FloatArray  # W, signed like the Rabi rate where there is no detuning
    drive_axes: ComplexArray  # exp(iφ), for the drive's phase φ
    transverse: ComplexArray  # (3, segments): the toggled drive axis, + i the one 90° ahead of it
    z: FloatArray  # (3, segments): the toggled z axis
    middles: Rotations  # the propagator from the pulse's start to the middle of each segment
    halves: Rotations  # the propagator of half of each segment

    @property
    def end(self) -> Rotations:
        """The propagator from the start of the pulse to the end of these segments."""
        return self.ends(slice(-1, None))

    def ends(self, chosen: slice) -> Rotations:
        """The propagators from the start of the pulse to the end of each chosen segment."""
        middle_a, middle_b = self.middles
        half_a, half_b = self.halves
        return multiply((half_a[chosen], half_b[chosen]), (middle_a[chosen], middle_b[chosen]))

    @cached_property
    def axis(self) -> FloatArray:
        """The toggled direction about which each segment turns, shaped (3, segments)."""
        if self.detunings is None:
            return self.transverse.real
        tilt = np.arctan2(self.rabi_rates, self.detunings)  # from the z axis
        return np.asarray(np.sin(tilt) * self.transverse.real + np.cos(tilt) * self.z)

    @cached_property
    def middle_plane(self) -> tuple[ComplexArray, ComplexArray]:
        """The toggled x + iy axes at each middle, and their part along `axis`, shaped as it is."""
        at_middle = self.transverse * self.drive_axes
        return at_middle, self.axis * (self.axis * at_middle).sum(axis=0)

    @cached_property
    def plane(self) -> ComplexArray:
        """The toggled x + iy axes as constant, cosine and sine parts, each (3, 1, segments)."""
        # Rodrigues' rotation formula: the part along the axis stays, and the rest turns about it.
        at_middle, constant = self.middle_plane
        return np.array([constant, at_middle - constant, cross(at_middle, self.axis)])[:, :, None]

    def toggling(self, noise: Noise) -> Toggling:
        """The parts of R(t) for one noise."""
        along = self.transverse.real  # the drive's axis
        ahead = self.transverse.imag
        half_rates = self.rabi_rates / 2
        if self.detunings is None:
            if noise == "dephasing":
                return Toggling(None, (self.z, ahead))
            return Toggling(half_rates * along, None)

        tilt = np.arctan2(self.rabi_rates, self.detunings)
        sin_tilt = np.sin(tilt)
        cos_tilt = np.cos(tilt)
        axis = self.axis
        if noise == "dephasing":
            constant = cos_tilt * axis
            return Toggling(constant, (self.z - constant, sin_tilt * ahead))
        cosine_part = half_rates * (along - sin_tilt * axis)
        sine_part = -half_rates * cos_tilt * ahead
        return Toggling(half_rates * sin_tilt * axis, (cosine_part, sine_part))

    def at_nodes(self, noise: Noise, rule: GaussRule) -> FloatArray:
        """R at every node, shaped (3, nodes, segments), or (3, 1, segments) if it is constant.

        The nodes must lie symmetrically about the middle.
        """
        toggling = self.toggling(noise)
        if toggling.rotating is None:
            assert toggling.constant is not None
            return toggling.constant[:, None]

        # Sines and cosines are slow, so those before the middle are mirrored from those after it.
        node_count = len(rule.nodes)
        half = node_count // 2
        after_middle = slice(node_count - half, None)
        angles = rule.nodes[after_middle, None] * (self.turn_rates * self.durations)
        cosines = np.ones((node_count, angles.shape[1]))
        sines = np.zeros((node_count, angles.shape[1]))
        np.cos(angles, out=cosines[after_middle])
        np.sin(angles, out=sines[after_middle])
        cosines[:half] = cosines[::-1][:half]
        sines[:half] = -sines[::-1][:half]

        cosine_part, sine_part = toggling.rotating
        values = cosine_part[:, None] * cosines
        values += np.ascontiguousarray(sine_part)[:, None] * sines
        if toggling.constant is not None:
            values += toggling.constant[:, None]
        return values


def frames(pulse: Pulse, chunk: int = CHUNK) -> Iterator[TogglingFrames]:
    """Walk through a pulse, `chunk` segments at a time."""
    detuned = bool(peak_detuning(pulse))
    before = identities(1)
    for start in range(0, len(pulse), chunk):
        stop = min(start + chunk, len(pulse))
        part = _frames_of_span(pulse, slice(start, stop), before, detuned)
        if stop < len(pulse):
            before = part.end
        yield part
        del part  # so that the next chunk can have its memory


def _frames_of_span(pulse: Pulse, span: slice, before: Rotations, detuned: bool) -> TogglingFrames:
    """The frames of some segments. `before` is the propagator up to the first of them."""
    durations = pulse.durations[span]
    rabi_rates = pulse.rabi_rates[span]
    drive_axes = quick_unit_vectors(pulse.phases[span])
    half_durations = durations / 2
    if detuned:
        detunings = pulse.detunings[span]
        turn_rates = np.hypot(rabi_rates, detunings)
        halves = propagators(drive_axes, rabi_rates * half_durations, detunings * half_durations)
    else:
        detunings = None
        turn_rates = rabi_rates
        halves = propagators(drive_axes, rabi_rates * half_durations)

    middles = normalized(scan(_middle_to_middle(halves, before)))
    transverse, z = _toggled_axes(middles, drive_axes)
    return TogglingFrames(
        span,
        durations,
        rabi_rates,
        detunings,
        turn_rates,
        drive_axes,
        transverse,
        z,
        middles,
        halves,
    )


def _middle_to_middle(halves: Rotations, before: Rotations) -> Rotations:
    """The step to the middle of each segment: half of the one before it, and then half of it."""
    half_a, half_b = halves
    before_a, before_b = before
    earlier_a = np.concatenate((before_a, half_a[:-1]))
    earlier_b = np.concatenate((before_b, half_b[:-1]))
    return multiply(halves, (earlier_a, earlier_b))


def _toggled_axes(middles: Rotations, drive_axes: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The components of U† exp(-iφ)(σx + iσy) U and of U† σz U, each shaped (3, segments).

    For U = (a, b) they are exp(-iφ) (a*² - b², i (a*² + b²), 2 a* b) and
    (-2 Re ab, -2 Im ab, 2 |a|² - 1). The work is done in place, since temporaries would cost more
    than the arithmetic. The row `x` serves as scratch space until it is filled last.
    """
    a, b = middles
    a_conj = a.conj()
    transverse = np.empty((3, len(a)), dtype=np.complex128)
    x, y, z = transverse

    z_axis = np.empty((3, len(a)))
    np.multiply(a, b, out=x)
    np.multiply(x.real, -2, out=z_axis[0])
    np.multiply(x.imag, -2, out=z_axis[1])
    np.multiply(a, a_conj, out=x)
    np.multiply(x.real, 2, out=z_axis[2])
    z_axis[2] -= 1

    b_term = drive_axes.conj()
    np.multiply(a_conj, b_term, out=y)
    np.multiply(y, b, out=z)
    z += z  # 2 exp(-iφ) a* b
    y *= a_conj  # exp(-iφ) a*²
    b_term *= b
    b_term *= b  # exp(-iφ) b²
    np.subtract(y, b_term, out=x)
    y += b_term
    y *= 1j
    return transverse, z_axis
