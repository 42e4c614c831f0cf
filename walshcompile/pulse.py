"""The one description of a control waveform, ideal or delivered."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .arguments import convert
from .arrays import BoolArray, ComplexArray, FloatArray, IntArray, finite_array
from .errors import InputError, located
from .limits import MAX_SEGMENTS
from .rotations import matrix, product, propagators, unitary_matrix

_CHUNK = 2**14  # segments at a time, so that temporaries stay in cache
_COARSE_BITS = 50  # a few under a float's 53, so that sums of numbers with so many bits are exact


@dataclass(frozen=True, eq=False, init=False)
class Pulse:
    """A drive made of constant segments, each with H = (Ω/2)(cos φ σx + sin φ σy) + (Δ/2) σz.

    A single number stands for every segment.

    Args:
        durations: Each segment's length, in s.
        rabi_rates: Each segment's Ω, in rad/s. It may be zero or negative.
        phases: Each segment's φ, in rad.
        detunings: Each segment's Δ, in rad/s. By default it is zero.

    Example:
        >>> pulse = wc.Pulse(durations=50e-9, rabi_rates=[3e7, -3e7])
        >>> pulse.duration
        1e-07
    """

    durations: FloatArray
    rabi_rates: FloatArray
    phases: FloatArray
    detunings: FloatArray

    def __init__(
        self,
        durations: ArrayLike,
        rabi_rates: ArrayLike,
        phases: ArrayLike = 0.0,
        detunings: ArrayLike | None = None,
    ) -> None:
        given = {
            "durations": durations,
            "rabi_rates": rabi_rates,
            "phases": phases,
            "detunings": 0.0 if detunings is None else detunings,
        }
        for name, values in given.items():
            sized = getattr(values, "ndim", 0) > 0 or isinstance(values, Sequence)
            if sized and len(values) > MAX_SEGMENTS:  # type: ignore[arg-type]
                raise InputError(f"has more than {MAX_SEGMENTS:,} segments. Use fewer.", name)
        arrays = {name: finite_array(values, name) for name, values in given.items()}
        lengths = [len(array) for array in arrays.values() if array.ndim]
        count = lengths[0] if lengths else 1
        for name, array in arrays.items():
            if array.shape not in ((), (count,)):
                raise InputError(
                    f"has shape {array.shape}. Give one value for each of {count} segments.", name
                )
            object.__setattr__(self, name, array if array.ndim else _repeated(array, count))
        if count == 0 or self.durations.min() < 0 or self.durations.max() == 0:
            raise InputError("must not be negative, and one must be above zero.", "durations")

    @classmethod
    def from_drive(cls, durations: ArrayLike, drive: ArrayLike) -> Self:
        """A pulse from the complex drive Ω exp(iφ) of each segment, in rad/s."""
        values = np.asarray(drive)
        if not values.imag.any():
            return cls(durations, values.real)
        return cls(durations, np.abs(values), np.angle(values))

    @classmethod
    def concatenate(cls, pulses: Sequence["PulseLike"]) -> Self:
        """The pulses one after the other."""
        columns = zip(*(as_pulse(pulse)._columns() for pulse in pulses), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    def __len__(self) -> int:
        return len(self.durations)

    @property
    def duration(self) -> float:
        """The whole length τ, in s."""
        return float(self.durations.sum())

    @property
    def edges(self) -> FloatArray:
        """The times at which segments start, then the end, each right to its last bit."""
        # A plain running sum drifts. Multiples of a coarse unit add exactly, and the rest is tiny.
        _, exponent = np.frexp(self.duration)
        unit = 2.0 ** (exponent - _COARSE_BITS)
        coarse = np.rint(self.durations / unit) * unit
        return np.concatenate(([0.0], np.cumsum(coarse) + np.cumsum(self.durations - coarse)))

    @property
    def drive(self) -> ComplexArray:
        """Ω exp(iφ) for each segment, in rad/s."""
        return self.rabi_rates * unit_vectors(self.phases)

    @property
    def peak_rabi_rate(self) -> float:
        """The largest |Ω|, in rad/s."""
        return float(max(self.rabi_rates.max(), -self.rabi_rates.min()))

    def unitary(self) -> ComplexArray:
        """The 2 x 2 propagator of the whole pulse."""
        return self._unitary.copy()

    @cached_property
    def _unitary(self) -> ComplexArray:
        total = np.eye(2, dtype=np.complex128)
        for start in range(0, len(self), _CHUNK):
            span = slice(start, start + _CHUNK)
            durations = self.durations[span]
            detunings = self.detunings[span]
            rabi_angles = self.rabi_rates[span] * durations
            z_angles = detunings * durations if detunings.any() else None
            a, b = product(propagators(unit_vectors(self.phases[span]), rabi_angles, z_angles))
            total = matrix(complex(a), complex(b)) @ total
        return total

    def stretched(self, factor: float) -> Self:
        """The same rotations, taking `factor` times as long."""
        return type(self)(
            self.durations * factor, self.rabi_rates / factor, self.phases, self.detunings / factor
        )

    def part(self, span: slice | BoolArray) -> Self:
        """Some of the segments."""
        return type(self)(*(column[span] for column in self._columns()))

    def subdivided(self, pieces: int | IntArray) -> Self:
        """The same waveform, with each segment cut into that many equal pieces."""
        columns = (self.durations / pieces, self.rabi_rates, self.phases, self.detunings)
        return type(self)(*(np.repeat(column, pieces) for column in columns))

    # The next four serve the functions below. They are methods so that `TiledPulse` can do them
    # tile by tile, and private so that they are no part of the public class.

    def _detuned(self, detuning: float) -> "Pulse":
        return Pulse(self.durations, self.rabi_rates, self.phases, self.detunings + detuning)

    def _followed_by(self, tail: "Pulse") -> "Pulse":
        return Pulse.concatenate([self, tail])

    def _amplified(self, gain: float) -> "Pulse":
        return Pulse(self.durations, self.rabi_rates * gain, self.phases, self.detunings)

    def _opening(self, duration: float) -> "Pulse":
        last = int(np.searchsorted(np.cumsum(self.durations), duration))
        return self.part(slice(last + 1))

    def _columns(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        return self.durations, self.rabi_rates, self.phases, self.detunings


@runtime_checkable
class GateLike(Protocol):
    """A pulse with the rotation that it should make, such as a `Gate`."""

    @property
    def pulse(self) -> Pulse:
        """The waveform."""

    @property
    def target(self) -> ComplexArray:
        """The 2 x 2 rotation."""


PulseLike = Pulse | GateLike


def _repeated(value: FloatArray, count: int) -> FloatArray:
    """What broadcast_to gives for one read-only value, in a fraction of its time."""
    return np.ndarray((count,), np.float64, value, strides=(0,))


def as_pulse(given: PulseLike) -> Pulse:
    """A caller's pulse, or the pulse of a caller's gate."""
    if isinstance(given, Pulse):
        return given
    with located("pulse"):
        pulse: Pulse = convert(given, Pulse)
    return pulse


def as_target(given: PulseLike, target: ArrayLike | None) -> ComplexArray:
    """A caller's `target`, or else a gate's own, or else what the pulse does."""
    if target is not None:
        return unitary_matrix(target, "target")
    return given.target if isinstance(given, GateLike) else as_pulse(given).unitary()


def with_tail(pulse: Pulse, tail: Pulse | None, detuning: float = 0.0) -> Pulse:
    """A window under an extra detuning in rad/s, then its tail, for which no time is charged."""
    if detuning:
        pulse = pulse._detuned(detuning)
    return pulse if tail is None else pulse._followed_by(tail)


def amplified(pulse: Pulse, gain: float) -> Pulse:
    """The pulse with its Rabi rates multiplied by `gain`."""
    return pulse if gain == 1 else pulse._amplified(gain)


def area_of(pulse: Pulse) -> float:
    """∫ |Ω| dt, in rad."""
    return float(np.abs(pulse.rabi_rates) @ pulse.durations)


def opening(pulse: Pulse, duration: float) -> Pulse:
    """The segments that start within that many seconds of the pulse's start."""
    return pulse._opening(duration)


def unit_vectors(phases: FloatArray) -> ComplexArray:
    """exp(i phases), faster than the complex exponential."""
    vectors = np.empty(phases.shape, dtype=np.complex128)
    np.cos(phases, out=vectors.real)
    np.sin(phases, out=vectors.imag)
    return vectors


def quick_unit_vectors(phases: FloatArray) -> ComplexArray:
    """exp(i phases) to an absolute 3e-16, from one tangent, which is faster than a sine.

    With t = tan(φ/2) and s = 2 / (1 + t²), cos φ = s - 1 and sin φ = s t.
    """
    tangents = np.tan(phases / 2)
    scales = tangents * tangents
    scales += 1
    np.divide(2, scales, out=scales)
    vectors = np.empty(phases.shape, dtype=np.complex128)
    np.subtract(scales, 1, out=vectors.real)
    np.multiply(scales, tangents, out=vectors.imag)
    return vectors


def tone(step: float, first: float, count: int) -> ComplexArray:
    """exp(i step (first + k)) for k below `count`. A long one is made from two short ones."""
    if count <= _CHUNK:
        return unit_vectors(step * (first + np.arange(count)))
    starts = unit_vectors(step * np.arange(0, count, _CHUNK))
    return np.outer(starts, tone(step, first, _CHUNK)).ravel()[:count]
