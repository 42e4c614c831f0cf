"""Lines known by measurement: a step response, or a transmission over frequency."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arguments import FrequencyOrZero
from ..arrays import ComplexArray, FloatArray
from ..errors import DeviceError, InputError
from ..pulse import unit_vectors
from ..units import format_frequency
from .line import Impulses, LinearLine, sampled_impulses
from .operations import Convolution, Grid, Operation

_ONSET = 1e-4  # the share of a step that may arrive before the line's delay is over
_MAX_POINTS = 2**16
_LEAST_GAIN = 0.03  # at the carrier, relative to the highest measured


@dataclass(frozen=True, kw_only=True, eq=False)
class StepResponse(LinearLine):
    """`values` against `times` in s, joined by straight lines, in any unit and with any offset.

    The record starts before the edge and ends settled. The time before the edge is removed.
    """

    kind: ClassVar[str] = "step_response"
    times: FloatArray
    values: FloatArray

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_table(self.times, "times", self.values)
        self._step  # noqa: B018 (so that a bad record is refused now)

    @functools.cached_property
    def _step(self) -> tuple[FloatArray, FloatArray]:
        """The record from the edge's onset, rising from 0 to 1."""
        times, values = self.times, self.values
        last, before_last = (self._mean(start, start + 0.1) for start in (0.9, 0.8))
        if abs(last - values[0]) <= 0.2 * np.ptp(values):
            raise InputError("shows no step: it ends where it began. Give one edge, not a pulse.")
        middle = int(np.argmax((values - values[0]) / (last - values[0]) >= 0.5))
        # The record is flat until as long before the edge as the edge takes to rise.
        foot = int(np.argmax((values - values[0]) / (last - values[0]) >= 0.1))
        quiet = values[: max(foot - 4 * (middle - foot + 1), 1)]
        step = (values - quiet.mean()) / (last - quiet.mean())
        if abs(last - before_last) > 0.01 * abs(last - quiet.mean()):
            raise InputError("has not settled by its end. Record for longer.")
        floor = max(_ONSET, float(step[: len(quiet)].std()))
        onset = int(np.flatnonzero(step[:middle] <= floor).max(initial=0))
        return times[onset:], np.concatenate(([0.0], step[onset + 1 : -1], [1.0]))

    def _mean(self, start: float, stop: float) -> float:
        times = self.times[0] + np.linspace(start, stop, len(self.times)) * np.ptp(self.times)
        return float(np.interp(times, self.times, self.values).mean())

    def removed_delay(self, grid: Grid) -> float:
        """The time of the edge's onset, on the record's own axis."""
        return float(self._step[0][0])

    def scatter(self, grid: Grid) -> float:
        """From the roughness of the record."""
        return _scatter(self._step[1])

    def memory(self, grid: Grid) -> float:
        """The rest of the record."""
        return float(np.ptp(self._step[0]))

    def gain(self, grid: Grid) -> complex:
        """The response at the carrier, from the whole record."""
        times, step = self._step
        widths = np.diff(times)
        phases = unit_vectors(-grid.carrier * (times[:-1] - times[0] + widths / 2))
        return complex(np.diff(step) * np.sinc(grid.carrier * widths / (2 * np.pi)) @ phases)

    def impulses(self, grid: Grid) -> Impulses:
        """The slope of the step response."""
        times, step = self._step
        knots, slopes = times - times[0], np.diff(step) / np.diff(times)
        return sampled_impulses(lambda t: slopes[np.searchsorted(knots[1:-1], t)], knots, grid)


@dataclass(frozen=True, kw_only=True, eq=False)
class FrequencyResponse(LinearLine):
    """A transmission, `magnitudes` exp(i `phases`), at rising `frequencies` in rad/s.

    `center` is the carrier. At 0 the data describe the I and Q paths themselves. A delay makes
    the phase fall with frequency, as network analysers show it, and is removed.
    """

    kind: ClassVar[str] = "frequency_response"
    frequencies: FloatArray
    magnitudes: FloatArray
    phases: FloatArray
    center: FrequencyOrZero = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_table(self.frequencies, "frequencies", self.magnitudes, self.phases)
        if self.frequencies[0] < 0:
            raise InputError("must not be negative.", "frequencies")

    def coverage(self, grid: Grid) -> tuple[float, float]:
        """The measured range about the carrier."""
        frequencies, _ = self._table(grid)
        return float(frequencies[0]), float(frequencies[-1])

    def removed_delay(self, grid: Grid) -> float:
        """The time before a step starts to arrive."""
        return self._impulses(grid).delay

    def memory(self, grid: Grid) -> float:
        """As long as the spacing of the frequencies can tell."""
        return float(self._impulses(grid).times[-1])

    def impulses(self, grid: Grid) -> Impulses:
        """The impulse response in the qubit's frame, with unit sum."""
        return self._impulses(grid).times, self._impulses(grid).weights

    def gain(self, grid: Grid) -> complex:
        """The response at the carrier, without the delay."""
        return self._impulses(grid).gain

    def scatter(self, grid: Grid) -> float:
        """From the roughness of the data near the carrier."""
        return self._impulses(grid).scatter

    def stage(self, grid: Grid) -> Operation:
        """The filter as the qubit sees it."""
        return Convolution.from_impulses(*self.impulses(grid), grid)

    def _table(self, grid: Grid) -> tuple[FloatArray, ComplexArray]:
        """The response against the offset from the carrier."""
        frequencies, response = self.frequencies, self.magnitudes * unit_vectors(self.phases)
        carrier = self.center or grid.carrier
        # A real line mirrors its response at negative frequencies. That bridges the gap at zero
        # if the sweep starts within a few of its own steps, or far below anything in the signal.
        reach = max(3 * (frequencies[1] - frequencies[0]), 1e-4 * frequencies[-1])
        if self.center == 0 and frequencies[0] <= reach:
            mirrored = slice(None, 0 if frequencies[0] == 0 else None, -1)
            frequencies = np.concatenate((-frequencies[mirrored], frequencies))
            response = np.concatenate((response[mirrored].conj(), response))
        elif carrier < 0:
            frequencies, response = -frequencies[::-1], response[::-1].conj()
        if not frequencies[0] < carrier < frequencies[-1]:
            low, high = (format_frequency(self.frequencies[end]) for end in (0, -1))
            raise DeviceError(
                f"the data cover {low} to {high}, which leaves out the carrier at "
                f"{format_frequency(carrier)}. Set it to the carrier, or measure a wider band.",
                "center",
            )
        return frequencies - carrier, response

    def _impulses(self, grid: Grid) -> "_InTime":
        return _inverse_transform(self, Grid(grid.period, 0, 1, grid.carrier))


@dataclass(frozen=True)
class _InTime:
    """Weights with unit sum at times from the onset, which comes after `delay`."""

    times: FloatArray
    weights: ComplexArray
    delay: float
    gain: complex
    scatter: float


@functools.lru_cache(maxsize=16)
def _inverse_transform(line: FrequencyResponse, grid: Grid) -> _InTime:
    from scipy.interpolate import CubicSpline
    from scipy.special import erfc

    offsets, response = line._table(grid)
    above = int(np.searchsorted(offsets, 0.0))
    if np.interp(0, offsets, np.abs(response)) < _LEAST_GAIN * np.abs(response).max():
        best = format_frequency(line.frequencies[line.magnitudes.argmax()])
        raise DeviceError(
            f"the carrier lies in the line's stop band; it passes most at {best}. "
            "Set it to the carrier frequency.",
            "center",
        )
    near = slice(max(above - 4, 0), above + 4)
    bulk = -float(np.median(np.diff(np.unwrap(np.angle(response[near]))) / np.diff(offsets[near])))
    if not -0.3 < bulk * np.diff(offsets[near]).max() < 2:
        raise DeviceError(
            "its phase turns too far from one frequency to the next to be followed, or rises with "
            "frequency. Measure in finer steps, or take the cable's delay out on the analyser."
        )
    spacing = np.diff(offsets[near]).min() / 2
    # Far beyond the sample rate the held signal has nothing that moves a qubit.
    fine, rate = spacing * _MAX_POINTS / 8, 2 * np.pi / grid.period
    measured = min(max(-offsets[0], offsets[-1]), np.clip(fine, 4 * rate, 32 * rate))
    reach = max(measured, min(fine, 4 * rate))
    count = 2 ** math.ceil(math.log2(np.clip(8 * reach / spacing, 256, _MAX_POINTS)))
    omega = np.fft.fftfreq(count) * (8 * reach)
    prompt = response * unit_vectors(bulk * offsets)
    values = CubicSpline(offsets, prompt)(
        np.clip(omega, max(offsets[0], -reach), min(offsets[-1], reach))
    )
    # Past the data the last value is held, then faded out smoothly so that nothing rings.
    fade = erfc((np.abs(omega) / reach - 2.25) * 3) / 2
    weights = np.fft.fftshift(np.fft.ifft(values * fade))
    step = np.cumsum(weights / weights.sum())
    # What arrives long before the main response is the measurement's noise.
    floor = max(10 * _ONSET, 2 * float(np.abs(step[: 3 * count // 8]).max()))
    onset = int(np.argmax(np.abs(step) > min(floor, 0.1)))
    interval = np.pi / (4 * reach)
    delay = bulk + (onset - count // 2) * interval
    return _InTime(
        times=np.arange(count - onset) * interval,
        weights=np.diff(step[onset:], prepend=0),
        delay=delay,
        gain=complex(values[0] * np.exp(1j * grid.carrier * delay)),
        scatter=_scatter(prompt[max(above - 32, 0) : above + 32] / values[0]),
    )


def _scatter(values: FloatArray | ComplexArray) -> float:
    """The rms of white noise on a smooth curve, from its fourth differences."""
    return float(np.median(np.abs(np.diff(values, 4)))) / 5.6 if len(values) > 16 else 0.0


def _check_table(axis: FloatArray, name: str, *columns: FloatArray) -> None:
    if axis.ndim != 1 or len(axis) < 4 or any(c.shape != axis.shape for c in columns):
        raise InputError("needs at least 4 points, with one value in each column.", name)
    if (np.diff(axis) <= 0).any():
        point = int(np.argmax(np.diff(axis) <= 0)) + 2
        raise InputError(f"must rise from each point to the next; point {point} does not.", name)
