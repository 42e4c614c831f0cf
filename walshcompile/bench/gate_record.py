"""A record of a gate, made ready for the fit of its line."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..hardware.device import Device
from ..line_fit.data import ACCURACY, Data, Reach, last_digit
from ..line_fit.model import LineModel
from ..pulse import unit_vectors
from .matching import Match
from .mistakes import noise_of
from .recording import Recording

_MOST_POINTS = 3000


@dataclass(frozen=True, eq=False)
class GateRecord(Data):
    """What became of `levels` that each lasted `period` s, and that hold a `carrier` in rad/s."""

    recording: Recording
    levels: ComplexArray
    period: float
    carrier: float

    @classmethod
    def of(cls, match: Match, levels: ComplexArray, period: float, device: Device) -> Self:
        """From a rough match. `levels` start where its waveform does, and end with a zero."""
        recording, noise = match.recording, noise_of(match)
        size = float(np.ptp(recording.channels, axis=1).max())
        digit = last_digit(recording.values) / math.sqrt(12)
        floor = max(ACCURACY * size, min(digit, 0.01 * size) if noise < 2 * digit else 0)
        if (count := len(recording.times) // _MOST_POINTS) > 1:
            recording = _averaged(
                recording, min(count, max(int(0.5 / device.sample_rate / recording.interval), 1))
            )
            noise = noise_of(replace(match, recording=recording))
        tick = min(max(recording.interval, 0.25 / device.sample_rate), match.waveform.duration / 32)
        after = recording.times[-1] - match.delay
        span = min(0.7 * after, 2 * match.waveform.duration)
        bandwidth = max(0.3 / tick, 2 * abs(device.intermediate_frequency))
        floors = np.full(len(recording.values), floor)
        reach = Reach(tick, span, bandwidth, match.delay)
        carrier = device.intermediate_frequency
        return cls(
            recording.values,
            np.hypot(noise, floors),
            floors,
            reach,
            recording,
            levels,
            period,
            carrier,
        )

    @property
    def free_phase(self) -> bool:
        """On a carrier the phase is not known."""
        return bool(self.recording.carrier)

    @property
    def two_paths(self) -> bool:
        """Whether the record has I and Q. On a carrier a real echo's delay sets its phase."""
        return self.recording.paired and not self.recording.carrier

    @property
    def offsets(self) -> FloatArray:
        """One for each channel."""
        return self.recording.offsets

    def signal(self, model: LineModel) -> ComplexArray:
        """The envelope of the line's output."""
        times = self.recording.times
        return model.held(self.levels, self.period, times) * unit_vectors(
            -self.carrier * (times - model.delay)
        )

    def observed(self, signals: ComplexArray) -> FloatArray:
        """As the oscilloscope shows it."""
        return self.recording.observed(signals)

    def delayed(self, signal: ComplexArray, delays: FloatArray) -> ComplexArray:
        """By interpolation."""
        times, turns = self.recording.times, unit_vectors(-self.carrier * delays)[:, None]
        return np.asarray(np.interp(times - delays[:, None], times, signal) * turns)


def _averaged(recording: Recording, count: int) -> Recording:
    """The mean of so many points at a time, unless that would blur a carrier."""
    if abs(recording.carrier) * recording.interval * count > 0.3:
        return recording
    rows = np.vstack((recording.times, recording.channels))
    means = rows[:, : rows.shape[1] // count * count].reshape(len(rows), -1, count).mean(axis=2)
    return replace(recording, times=means[0], channels=means[1:])
