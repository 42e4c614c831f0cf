"""An oscilloscope's record of I and Q, or of one channel, and how a waveform would show on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..hardware.device import Device
from ..io.instruments.time_axis import TimeOptions
from ..io.instruments.traces import Traces, read_traces
from ..progress import each, share
from ..pulse import unit_vectors
from ..units import format_frequency

_FEWEST_POINTS = 32  # fewer cannot show a gate's shape
# One channel cannot tell I from Q if its carrier turns by nearly a multiple of π between points.
_LEAST_SINE = 0.1  # of that turn
_SLOW_TURN = 1  # rad; a carrier that turns by less is followed point by point
_FEWEST_THINNED = 2**12  # points; a search on fewer would hardly be quicker
_TABLE_SHARE = 0.7  # of the time that reading takes; it only steers the display of progress


@dataclass(frozen=True, eq=False)
class Recording:
    """`channels`, shaped (1 or 2, points), at `times` in s, on a `carrier` in rad/s."""

    times: FloatArray
    channels: FloatArray
    carrier: float

    @classmethod
    def read(
        cls,
        path: Path,
        device: Device,
        columns: Sequence[str | int] | None,
        keys: TimeOptions,
        carrier: float | None,
    ) -> Self:
        """The columns named I and Q, or the only trace, unless `columns` names others."""
        with share(_TABLE_SHARE):
            traces = read_traces(path, keys)
        if columns is None:
            positions = _default_positions(traces)
        else:
            positions = _chosen_positions(traces, columns)
        if len(positions) not in (1, 2):
            raise InputError("must name I and then Q, or one channel.", "columns")
        if len(set(positions)) < len(positions):
            message = f"must name I and then Q, but names one trace twice. Choose: {traces.listed}."
            raise InputError(message, "columns")
        channels = np.array([traces.read(position) for position in each(positions)])
        if len(traces.times) < _FEWEST_POINTS or not np.ptp(channels, axis=1).any():
            message = f"is flat, or has under {_FEWEST_POINTS} points. Record the gate."
            raise InputError(message, source=str(path))
        if carrier is None:
            carrier = device.intermediate_frequency
        recording = cls(traces.times, channels / np.abs(channels).max(), carrier)
        turn = abs(carrier) * recording.interval
        if not recording.paired and turn > _SLOW_TURN and abs(math.sin(turn)) < _LEAST_SINE:
            raise InputError(
                f"samples the carrier of {format_frequency(carrier)} at almost the same phases "
                "throughout. Record at another rate.",
                source=str(path),
            )
        return recording

    @cached_property
    def interval(self) -> float:
        """The usual time between points, in s."""
        return float(np.median(np.diff(self.times)))

    @property
    def paired(self) -> bool:
        """Whether it has both I and Q."""
        return len(self.channels) == 2

    @property
    def shows_q(self) -> bool:
        """Whether it shows both quadratures of a drive. One channel does so on a carrier."""
        return self.paired or bool(self.carrier)

    @property
    def values(self) -> FloatArray:
        """All of I, and then all of Q."""
        return self.channels.ravel()

    @cached_property
    def centred_values(self) -> FloatArray:
        """The values less each channel's mean."""
        return self.centred(self.values)

    def centred(self, values: FloatArray) -> FloatArray:
        """Any values, shaped (..., values), less their mean on each channel."""
        by_channel = values.reshape(-1, len(self.times))
        return np.asarray(by_channel - by_channel.mean(axis=1, keepdims=True)).reshape(values.shape)

    @property
    def energy(self) -> float:
        """The sum of the squared values about each channel's mean. It is 1 for a flat record."""
        return float((self.channels.var(axis=1) * len(self.times)).sum()) or 1.0

    @property
    def offsets(self) -> FloatArray:
        """What an offset on each channel adds to the values, shaped (channels, values)."""
        return np.repeat(np.eye(len(self.channels)), len(self.times), axis=1)

    @cached_property
    def _phasors(self) -> ComplexArray:
        """The carrier at each point, with the phase zero at the first."""
        if not self.carrier:
            return np.ones(len(self.times), dtype=np.complex128)
        return unit_vectors(self.carrier * (self.times - self.times[0]))

    def observed(self, envelopes: ComplexArray) -> FloatArray:
        """The values that envelopes would give: from the shape (..., points) to (..., values)."""
        signals = envelopes * self._phasors if self.carrier else envelopes
        if self.paired:
            return np.concatenate((signals.real, signals.imag), axis=-1)
        return signals.real

    def envelope(self, values: FloatArray) -> ComplexArray:
        """Values off the carrier. From one channel this also has a part at twice the carrier."""
        if self.paired:
            in_phase, quadrature = values.reshape(2, -1)
            return np.asarray((in_phase + 1j * quadrature) * self._phasors.conj())
        if self.carrier:  # a cosine has half of its amplitude at the positive frequency
            values = 2 * values
        return np.asarray(values * self._phasors.conj())

    def rough_envelope(self) -> ComplexArray:
        """The record's own envelope. With no carrier, each channel's median serves as its zero."""
        if self.carrier:
            return self.envelope(self.values)
        centred = self.channels - np.median(self.channels, axis=1, keepdims=True)
        return self.envelope(centred.ravel())

    def between(self, start: float, stop: float) -> Self:
        """The part between two times."""
        inside = slice(*np.searchsorted(self.times, [start, stop]))
        return replace(self, times=self.times[inside], channels=self.channels[:, inside])

    def thinned(self, interval: float) -> Self:
        """With fewer points for a quick search, if they can be up to `interval` s apart.

        One is picked at random from each group of neighbours, so no carrier can fall into step.
        """
        group = min(int(interval / self.interval), len(self.times) // _FEWEST_THINNED)
        if group < 2:
            return self
        firsts = np.arange(len(self.times) // group) * group
        picked = firsts + np.random.default_rng(0).integers(group, size=len(firsts))
        return replace(self, times=self.times[picked], channels=self.channels[:, picked])


def _chosen_positions(traces: Traces, columns: Sequence[str | int]) -> list[int]:
    """The positions of the traces that the user names."""
    try:
        return [traces.position_of(column) for column in columns]
    except InputError as error:
        if error.key == "column":
            error.key = "columns"
        raise


def _default_positions(traces: Traces) -> list[int]:
    """The positions of the traces named I and Q, or else of the only one."""
    if traces.named("I"):
        return [*traces.named("I"), *traces.named("Q")]
    if len(traces.headers) > 1:
        message = f"must name I and Q, or one channel, among the traces: {traces.listed}."
        raise InputError(message, "columns")
    return [traces.position_of(None)]
