"""Finding a waveform in a record whose delay, gain and offsets are unknown.

The delay comes from a normalised cross-correlation, and is then refined by least squares. At each
delay, the gain and the offsets follow from linear least squares.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import ComplexArray, FloatArray
from ..numerics.resampling import cell_means
from ..pulse import Pulse
from ..signal_path.fitting.data import unit_factors
from ..signal_path.fitting.noise import rough_noise
from .recording import Recording

# So much of the record before and after a waveform counts as part of it, in its durations.
_LEAD = 0.1
_TRAIL = 0.25

# The rough search for the delay has an even grid. A finer one takes more time and memory.
_MOST_POINTS = 2**22  # in all
_MOST_WAVEFORM_POINTS = 2048
_LEAST_OVERLAP = 0.5  # of the waveform's energy; a smaller overlap at an end must not win by chance
_LEAST_ENERGY = 1e-300  # only keeps a quotient finite

# The fine search counts in steps of that grid.
_SCAN_REACH = 1.5  # on each side of a scan's middle
_SCAN_SPACING = 0.25
_MOST_SCANS = 8
_DELAY_TOLERANCE = 1e-4
_FEWEST_NEAR_POINTS = 9  # with fewer near the rough delay, the whole record is used

# Other pulses are looked for in the record's means over short cells.
_CELLS_IN_WAVEFORM = 16
_OTHER_PULSE = 0.4  # of this waveform's peak; a cell that far from the idle level holds one
_CELLS_AFTER_PULSE = 4  # that are left out after an earlier pulse, for its tail
_CELLS_BEFORE_PULSE = 2  # that are left out before a later pulse, for its gentle start


@dataclass(frozen=True, eq=False)
class ScopeWaveform:
    """A drive in rad/s that holds its `levels` between `edges` in s, and is zero outside them.

    It is `duration` s long, apart from its tail. `blur` is the time over which to average it, so
    that the steps by which a smooth waveform is stored do not show. If it `has_true_steps`, as a
    DAC with no line does, it is averaged for no longer than a record's points are apart.
    """

    edges: FloatArray
    levels: ComplexArray
    duration: float
    blur: float
    has_true_steps: bool = False

    @classmethod
    def of(cls, pulse: Pulse, tail: Pulse | None, period: float) -> Self:
        """From what a chain played, for a sample `period` in s."""
        whole = Pulse.concatenate([pulse, tail]) if tail else pulse
        cell = 2 * float(pulse.durations.min())  # a chain gives two segments for each cell
        return cls(whole.edges, whole.drive, pulse.duration, blur=min(cell, period / 2))

    def at(self, times: FloatArray, blur: float = 0.0) -> ComplexArray:
        """The drive at those times, averaged over `blur` s if that is longer than its own."""
        width = max(blur, self.blur)
        area_after = np.interp(times + width / 2, self.edges, self._areas)
        area_before = np.interp(times - width / 2, self.edges, self._areas)
        return np.asarray((area_after - area_before) / width)

    @cached_property
    def _areas(self) -> ComplexArray:
        """The integral of the drive up to each edge, in rad."""
        return np.append(0, np.cumsum(self.levels * np.diff(self.edges)))

    def changed(self, change: Callable[[ComplexArray], ComplexArray]) -> Self:
        """With other levels."""
        return replace(self, levels=change(self.levels))

    def stretched(self, factor: float) -> Self:
        """As played so many times more slowly."""
        return replace(self, edges=self.edges * factor, duration=self.duration * factor)

    def reversed(self) -> Self:
        """Backwards in time."""
        return replace(self, edges=self.duration - self.edges[::-1], levels=self.levels[::-1])


class _LinearFit(NamedTuple):
    gain: complex
    misses: FloatArray


@dataclass(frozen=True, eq=False)
class Match:
    """A `waveform` that starts at `delay` on the time axis of a `recording`."""

    recording: Recording
    waveform: ScopeWaveform
    delay: float

    @classmethod
    def best(cls, recording: Recording, waveform: ScopeWaveform) -> Self:
        """At the delay that fits best. Without a carrier the gain may be negative."""
        from scipy.optimize import minimize_scalar

        delay, step = _rough_delay(recording, waveform)
        near = recording.between(delay - waveform.duration, delay + 2 * waveform.duration)
        if len(near.times) < _FEWEST_NEAR_POINTS:
            near = recording

        def cost(steps: float, points: Recording) -> float:
            return cls(points, waveform, delay + steps * step).cost

        rough_cost = partial(cost, points=near.thinned(_SCAN_SPACING * step))
        scan = np.arange(-_SCAN_REACH, _SCAN_REACH + _SCAN_SPACING, _SCAN_SPACING)
        best = 0.0
        for _ in range(_MOST_SCANS):
            middle = best
            best = min((middle + scan).tolist(), key=rough_cost)
            # A record that ends with the gate misleads the rough search, so go on downhill.
            if abs(best - middle) < _SCAN_REACH:
                break
        bounds = (best - _SCAN_SPACING, best + _SCAN_SPACING)
        minimum = minimize_scalar(
            partial(cost, points=near), bounds=bounds, options={"xatol": _DELAY_TOLERANCE}
        )
        return cls(recording, waveform, delay + float(minimum.x) * step)

    @cached_property
    def expected(self) -> ComplexArray:
        """The waveform at the record's times, in rad/s."""
        waveform = self.waveform
        if waveform.has_true_steps:
            waveform = replace(waveform, blur=min(waveform.blur, self.recording.interval))
        return waveform.at(self.recording.times - self.delay)

    @cached_property
    def _linear_fit(self) -> _LinearFit:
        """The record as gain · expected + offsets. On a carrier the gain is complex.

        Taking out each channel's mean fits the offsets. The normal equations then give the gain.
        """
        recording = self.recording
        units = unit_factors(bool(recording.carrier))
        rows = recording.centred(recording.observed(units[:, None] * self.expected))
        values = recording.centred_values
        factors = np.linalg.lstsq(rows @ rows.T, rows @ values)[0]
        return _LinearFit(complex(factors @ units), values - factors @ rows)

    @property
    def gain(self) -> complex:
        """The factor from the waveform's rad/s to the record's unit."""
        return self._linear_fit.gain

    @property
    def misses(self) -> FloatArray:
        """The record's values less the waveform."""
        return self._linear_fit.misses

    @property
    def channel_misses(self) -> FloatArray:
        """The misses, shaped (channels, points)."""
        return self.misses.reshape(self.recording.channels.shape)

    @property
    def cost(self) -> float:
        """The sum of the squared misses."""
        return float(self.misses @ self.misses)

    @cached_property
    def noise(self) -> float:
        """The rms noise of one value, on the noisier channel."""
        return max(rough_noise(row) for row in self.channel_misses)

    @property
    def misfit(self) -> float:
        """The rms of the misses beyond their noise, as a share of the record.

        A negative gain fits nothing, and gives 1.
        """
        if not self.recording.carrier and self.gain.real <= 0:
            return 1.0
        beyond_noise = self.cost - self.noise**2 * len(self.misses)
        return float(np.sqrt(max(beyond_noise, 0) / self.recording.energy))

    @property
    def start(self) -> float:
        """The time from which the record is taken for this waveform."""
        return self.delay - _LEAD * self.waveform.duration

    @property
    def stop(self) -> float:
        """The time up to which the record is taken for this waveform."""
        return self.delay + (1 + _TRAIL) * self.waveform.duration

    def alone(self, before: float, after: float) -> Self:
        """On the record from so many durations before to so many after, but no other pulse."""
        duration = self.waveform.duration
        near = self.recording.between(self.start - before * duration, self.stop + after * duration)
        width = max(duration / _CELLS_IN_WAVEFORM, near.interval)
        edges = np.arange(near.times[0], near.times[-1], width)
        if len(edges) < 2:
            return self
        cell_starts = edges[:-1]
        outside = (edges[1:] < self.start) | (cell_starts > self.stop)
        if not outside.any():
            return replace(self, recording=near)

        sizes = np.abs(cell_means(near.times, near.rough_envelope()[:-1], edges))
        nearest_to_start = np.abs(cell_starts[outside] - self.start).argmin()
        idle_size = sizes[outside][nearest_to_start]
        threshold = _OTHER_PULSE * abs(self.gain) * np.abs(self.expected).max()
        pulses = cell_starts[outside & (np.abs(sizes - idle_size) > threshold)]
        last_before = pulses[pulses < self.start].max(initial=-math.inf)
        first_after = pulses[pulses > self.start].min(initial=math.inf)
        first = min(last_before + _CELLS_AFTER_PULSE * width, self.start)
        last = max(first_after - _CELLS_BEFORE_PULSE * width, self.stop)
        return replace(self, recording=near.between(first, last))


def _rough_delay(recording: Recording, waveform: ScopeWaveform) -> tuple[float, float]:
    """The delay at the peak of their correlation, and the step to which that is known, in s."""
    times = recording.times
    length = float(np.ptp(times))
    step = max(
        recording.interval,
        waveform.duration / _MOST_WAVEFORM_POINTS,
        (length + waveform.duration) / _MOST_POINTS,
    )
    edges = times[0] + np.arange(math.floor(length / step) + 2) * step
    point_edges = np.append(times, times[-1] + recording.interval)
    record = cell_means(point_edges, recording.rough_envelope(), edges)

    # Zeros on both sides let the edges count, so that an offset in the record does no harm.
    margin = math.ceil(_LEAD * waveform.duration / step)
    template_times = np.arange(-margin, math.ceil(waveform.duration / step) + margin) * step
    template = waveform.at(template_times, step)
    if not recording.shows_q:
        template = template.real + 0j

    scores = _correlation_scores(record, template, with_offset=not recording.carrier)
    template_start = scores.argmax() - len(template) + 1
    return float(times[0] + (template_start + margin) * step), step


def _correlation_scores(
    record: ComplexArray, template: ComplexArray, *, with_offset: bool
) -> FloatArray:
    """How much of the record's energy the template explains: |Σ x t*|² / Σ |t|².

    There is a score for each place of the template's last point, and the sums run over the
    overlap. `with_offset` takes the means over that overlap out of both.
    """
    from scipy.fft import fft, ifft, next_fast_len

    backwards = template[::-1].conj()
    places = len(record) + len(template) - 1
    size = next_fast_len(places)
    products = ifft(fft(record, size) * fft(backwards, size))[:places]
    energies = _moving_sums(np.abs(backwards) ** 2, len(record))
    if with_offset:
        counts = _moving_sums(np.ones(len(template)), len(record))
        template_means = _moving_sums(backwards, len(record)) / counts
        products -= _moving_sums(record, len(template)) * template_means
        energies -= counts * np.abs(template_means) ** 2
    least_energy = _LEAST_OVERLAP * energies.max() + _LEAST_ENERGY
    return np.asarray(np.abs(products) ** 2 / np.maximum(energies, least_energy))


def _moving_sums(values: NDArray[Any], width: int) -> NDArray[Any]:
    """The sum within a window of that `width`, at each place where it overlaps the values."""
    totals = np.cumsum(np.pad(values, (width, width - 1)))
    return np.asarray(totals[width:] - totals[:-width])
