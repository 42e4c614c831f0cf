"""The drive that a record shows, as a pulse for the qubit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..numerics.resampling import cell_means
from ..pulse import Pulse
from ..signal_path.fitting.noise import long_run_variance
from ..signal_path.played import ChainOutput, still_to_come
from .matching import Match
from .recorded_tail import RecordedTail

_MOST_CELLS = 4096  # of a window, and of a tail; more would only slow the verdict down
_ENOUGH_IDLE = 64  # points, from which idle time gives the offsets and the noise
_IDLE_BATCHES = 16  # into which those are cut, to see whether neighbours err together
_LEAST_BASELINE = 8  # points before the gate, under which the record's end must serve as its zero
_LEAST_IDLE_SHARE = 0.1  # of a short record's points, which serve as its zero even if they are few
_FEWEST_ZERO_POINTS = 5  # with fewer, the offsets of the match are better than their mean
_UNDRIVEN = 1e-3  # of the peak; a point with less drive can serve as a zero
_LEAST_NET_AREA = 0.6  # of ∫ |Ω| dt; with less, the gate's area says too little about the gain
_SHORTEST_TAIL = 1e-6  # of the record's interval; a shorter tail is only rounding
_SAME_EDGE = 1e-9  # of a cell; edges that lie closer are one


@dataclass(frozen=True, eq=False)
class MeasuredGate:
    """All by which the record of a `match` differs from its model, to be added to that model.

    Only that difference is read between the points, so a coarse record costs little. It lasts
    until the time `tail_end` of the record, which `recorded_tail` finds. If the record shows
    another line than the model has, `gain_correction` is the gain that fits best through that
    line, over the gain of the match. `drawn_areas` replace those of the record's difference.
    """

    match: Match
    tail_end: float = -math.inf
    gain_correction: complex = 1
    drawn_areas: ComplexArray | None = None

    @property
    def _stop(self) -> float:
        """The time up to which the record is taken for this gate."""
        return max(self.match.stop, min(self.tail_end, float(self.match.recording.times[-1])))

    @cached_property
    def _idle(self) -> BoolArray:
        """Which points lie before the gate, or after its tail."""
        times = self.match.recording.times
        return np.asarray((times < self.match.start) | (times > self._stop))

    @cached_property
    def _baseline(self) -> BoolArray:
        """The points that give the offsets: the idle time, if there is enough of it."""
        if self._idle.sum() > min(_LEAST_IDLE_SHARE * len(self._idle), _LEAST_BASELINE):
            return self._idle
        sizes = np.abs(self.match.expected)
        return np.asarray(sizes < _UNDRIVEN * sizes.max())

    @cached_property
    def _without_offsets(self) -> FloatArray:
        """The record's values. On a carrier, the match has found the offsets already."""
        match = self.match
        misses = match.channel_misses
        if self._baseline.sum() >= _FEWEST_ZERO_POINTS and not match.recording.carrier:
            misses = misses - misses[:, self._baseline].mean(axis=1, keepdims=True)
        return np.asarray(match.recording.observed(match.gain * match.expected) + misses.ravel())

    @cached_property
    def gain(self) -> complex:
        """The gain that gives the record the gate's area, as a calibrated line would.

        A gate whose parts cancel much of their area takes the gain that fits best.
        """
        match = self.match
        inside = ~self._idle
        expected = match.expected if match.recording.shows_q else match.expected.real
        area = complex(expected[inside].sum())
        if abs(area) < _LEAST_NET_AREA * np.abs(expected[inside]).sum():
            return match.gain * self.gain_correction
        ratio = 1 + complex(self._differences_at(match.gain)[inside].sum()) / area
        if not match.recording.carrier:  # then the gain is real
            return match.gain * ratio.real
        return match.gain * ratio

    def _differences_at(self, gain: complex) -> ComplexArray:
        """The record over that gain, less the model, at each point in rad/s."""
        recording = self.match.recording
        misses = self._without_offsets - recording.observed(gain * self.match.expected)
        return recording.envelope(misses) / gain

    @cached_property
    def _differences(self) -> ComplexArray:
        """The record less the model at each point, in rad/s."""
        return self._differences_at(self.gain)

    @cached_property
    def _borders(self) -> FloatArray:
        """The times between the points, counted from the window's start."""
        times = self.match.recording.times - self.match.delay
        half = self.match.recording.interval / 2
        middles = (times[1:] + times[:-1]) / 2
        return np.concatenate(([times[0] - half], middles, [times[-1] + half]))

    @cached_property
    def _areas(self) -> ComplexArray:
        """The difference's area in rad up to each of the borders."""
        if self.drawn_areas is not None:
            return self.drawn_areas
        return np.append(0, np.cumsum(self._differences * np.diff(self._borders)))

    def _areas_between(self, times: FloatArray) -> ComplexArray:
        """The difference's area in rad from each of these times of the window to the next."""
        return np.diff(np.interp(times, self._borders, self._areas))

    def _staircase(self, start: float, stop: float) -> tuple[FloatArray, ComplexArray]:
        """The difference between two times of the window: edges from 0, and levels in rad/s."""
        count = min(math.ceil((stop - start) / self.match.recording.interval), _MOST_CELLS)
        edges = np.linspace(0, stop - start, count + 1)
        return edges, self._areas_between(start + edges) / np.diff(edges)

    def pulses(
        self, played: ChainOutput, scale: float = 1.0, start: float = 0.0, stop: float | None = None
    ) -> tuple[Pulse, Pulse]:
        """The window and the tail of what a model `played`, each with the difference added.

        Args:
            played: The gate, or one step of it.
            scale: What multiplies the difference, for a model with another Rabi rate.
            start: When it begins, in s from the start of the gate's window. What came just before
                that window is put at its start.
            stop: When the next step begins. By default the tail takes all that is left.
        """
        window_end = start + played.pulse.duration
        edges, levels = self._staircase(start, window_end)
        if start <= 0:
            lead = self.match.start - self.match.delay
            (early_area,) = self._areas_between(np.array([lead, start]))
            levels[0] += early_area / edges[1]
        if stop is None:
            stop = self._stop - self.match.delay
        window = _added(played.pulse, edges, scale * levels)
        return window, self._tail(played, scale, window_end, stop)

    def _tail(self, played: ChainOutput, scale: float, start: float, stop: float) -> Pulse:
        """The model's tail, plus the difference between two times of the window."""
        interval = self.match.recording.interval
        tail = played.tail or Pulse(interval, 0.0)
        if stop - start < _SHORTEST_TAIL * interval:
            return tail
        edges, levels = self._staircase(start, stop)
        return _added(tail, edges, scale * levels)

    def spill(self, played: ChainOutput, scale: float = 1.0) -> float:
        """The rotation after the window in rad, with the difference as far as it is not noise."""
        stop = min(self.tail_end, self._stop) - self.match.delay
        if stop <= played.pulse.duration:
            return played.spill
        tail = self._tail(played, scale, played.pulse.duration, stop)
        return float(still_to_come(tail.drive * tail.durations)[0])

    def recorded_tail(self, drive_end: float) -> RecordedTail:
        """What the record shows after the drive's end, which is a time of the record."""
        # Until the tail is known, only the time before the gate is sure to be idle.
        cautious = replace(self, tail_end=math.inf)
        recording = self.match.recording
        after = recording.times > drive_end
        differences = cautious._differences[after]
        # On a carrier no points are needed for the zero, so that has no error.
        baseline = math.inf if recording.carrier else float(cautious._idle.sum())
        if baseline <= _LEAST_BASELINE and after.any():
            last_third = differences[2 * len(differences) // 3 :]
            differences = differences - last_third.mean()
            baseline = len(last_third)
        return RecordedTail.of(recording.times[after], differences, cautious.drive_noise, baseline)

    @cached_property
    def noise(self) -> float:
        """The rms of white noise that would move the gate as much as the record's noise does."""
        estimates = [self.match.noise]
        if self._idle.sum() >= _ENOUGH_IDLE:
            idle = self.match.channel_misses[:, self._idle]
            centred = idle - idle.mean(axis=1, keepdims=True)
            estimates += [math.sqrt(long_run_variance(row, _IDLE_BATCHES)) for row in centred]
        return max(estimates)

    @property
    def drive_noise(self) -> float:
        """That noise in rad/s, for the I and for the Q of the drive at each point."""
        recording = self.match.recording
        noise = self.noise / abs(self.gain)
        if recording.carrier and not recording.paired:  # one channel serves both in turn
            return math.sqrt(2) * noise
        return noise

    def with_more_noise(self, random: np.random.Generator) -> "MeasuredGate":
        """This gate with the pulses and the spill of a record that has as much noise again.

        Only that record's areas are kept, since all else of a long record takes much memory.
        """
        recording = self.match.recording
        channels = recording.channels + random.normal(0, self.noise, recording.channels.shape)
        noisier = replace(recording, channels=channels)
        drawn = replace(self, match=replace(self.match, recording=noisier))
        return replace(self, drawn_areas=drawn._areas)


def _added(pulse: Pulse, edges: FloatArray, levels: ComplexArray) -> Pulse:
    """A pulse plus a staircase, which holds `levels` in rad/s between `edges` in s."""
    joined = np.union1d(pulse.edges, edges)
    joined = joined[np.diff(joined, prepend=-np.inf) > _SAME_EDGE * edges[1]]
    drive = cell_means(pulse.edges, pulse.drive, joined) + cell_means(edges, levels, joined)
    detunings = cell_means(pulse.edges, pulse.detunings + 0j, joined).real
    return Pulse(np.diff(joined), np.abs(drive), np.angle(drive), detunings)
