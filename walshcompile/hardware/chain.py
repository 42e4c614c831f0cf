"""From DAC levels to the pulse that the qubit sees: hold, carrier and lines."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..errors import DeviceError
from ..limits import MAX_FILTERED_SAMPLES
from ..pulse import Pulse
from .converter import Image, ImageLine, Skewed
from .device import Device
from .line import Line
from .operations import Grid, Operation, Rotation

Window = tuple[int, int]  # the first sample, and the one after the last

_LEAST_RINGING, _LONGEST_ECHO = 256, 2**16  # samples; of what comes later only the area is kept
_FAINT = 1e-7  # rad; the end of a tail that holds less than this is played as one segment


@dataclass(frozen=True)
class Played:
    """The drive in the window, the `tail` that arrives after it, and how to trace a gradient back.

    `remaining[k]` is the rotation in rad still to come k samples after the window. `pullback`
    takes gradients by the drive of each of the pulse's segments, shaped (rows, segments), to
    gradients by the levels. The tail's segments may follow the pulse's.
    """

    pulse: Pulse
    tail: Pulse | None
    remaining: FloatArray
    pullback: Callable[[ComplexArray], ComplexArray]

    @property
    def spill(self) -> float:
        """The rotation still to come when the window ends, in rad."""
        return float(self.remaining[0])


@dataclass(frozen=True)
class Chain:
    """A device and its lines, for buffers of `length` samples cut into `substeps` cells each.

    `start_phase` is that of the carrier where the buffer starts, as the first line sees it.
    None stands for the mean over all phases. `gain` multiplies the levels. `image` and
    `phase_lead` are as in a `Converter`; no gradient passes through an image.
    """

    device: Device
    lines: Sequence[Line]
    length: int
    window: Window
    substeps: int = 1
    start_phase: float | None = 0.0
    gain: float = 1.0
    image: Image | None = None
    phase_lead: int = 0

    @property
    def transparent(self) -> bool:
        """Whether the qubit sees the held levels as they are."""
        return not (self.lines or self.device.intermediate_frequency or self.image)

    @cached_property
    def memory(self) -> float:
        """How many samples the output can last after the input ends."""
        period = 1 / self.device.sample_rate
        bare = Grid(period, self.length, self.substeps, self.device.intermediate_frequency)
        return sum(line.memory(bare) for line in self.lines) / period

    @cached_property
    def grid(self) -> Grid:
        """The buffer, and enough time after it to see the lines ring down."""
        period, carrier = 1 / self.device.sample_rate, self.device.intermediate_frequency
        bare = Grid(period, self.length, self.substeps, carrier)
        echoes = min(sum(line.echo_time(bare) for line in self.lines) / period, _LONGEST_ECHO)
        ringing = math.ceil(min(self.memory, max(self.length, _LEAST_RINGING) + echoes))
        # A leak has been on for ever, so the lines behind it start out settled.
        early = ringing if any(line.leaks for line in self.lines[:-1]) else 0
        samples = early + self.length + ringing
        return Grid(
            period,
            samples,
            self.substeps,
            carrier,
            early,
            (self.start_phase or 0) * bool(carrier),
            self.start_phase is None,
        )

    @cached_property
    def operations(self) -> list[Operation]:
        """Demodulation of the held samples, then each line."""
        grid = self.grid
        operations: list[Operation] = [Rotation(-grid.carrier, grid)] if grid.carrier else []
        for line in self.lines:
            operations.append(line.stage(grid))
            grid = replace(grid, turned=grid.turned + cmath.phase(line.gain(grid)))
        return operations

    @cached_property
    def finer(self) -> "Chain":
        """The same chain with cells half as long."""
        return replace(self, substeps=2 * self.substeps)

    @property
    def mixes(self) -> bool:
        """Whether the result depends on `start_phase`."""
        mixer = self.device.intermediate_frequency and any(line.mixes for line in self.lines)
        return bool(mixer or self.image) and self.start_phase is not None

    def play(self, ticks: IntArray, levels: ComplexArray) -> Played:
        """Hold each level, a fraction of full scale, for its ticks."""
        if self.phase_lead:
            skewed = Skewed.of(ticks, self.phase_lead).with_sources(levels != 0)
            played = self._unskewed.play(skewed.ticks, skewed.levels(levels))
            return replace(played, pullback=lambda g: skewed.pullback(levels, played.pullback(g)))
        if self.image:
            return self._with_image(self.image, ticks, levels)
        if self.transparent:
            return self._held(ticks, levels)
        changing = np.minimum(ticks, self.memory + 2).sum()
        ends_in_window = not levels[np.cumsum(ticks) > self.window[1]].any()
        if not self.device.intermediate_frequency and changing < self.length / 2 and ends_in_window:
            return self._abridged(ticks, levels)
        return self._filtered(ticks, levels)

    @cached_property
    def _unskewed(self) -> "Chain":
        return replace(self, phase_lead=0)

    def _with_image(self, image: Image, ticks: IntArray, levels: ComplexArray) -> Played:
        phase, period = -2 * (self.start_phase or 0), 1 / self.device.sample_rate
        far = image.is_far(float(np.abs(levels).max()) * self.device.full_scale_rabi)
        kicked = image.with_kicks(
            ticks, levels, period, phase, image.edge_time(others_only=not far)
        )
        if far:
            played = replace(self, image=None).play(*kicked)
            passed = image.passed_by(self.lines, bare_grid(self.device))
            played = replace(played, pulse=image.with_shift(played.pulse, passed))
        else:
            lines = (ImageLine(image=image, phase=phase), *self.lines)
            played = replace(self, image=None, lines=lines)._filtered(*kicked)
        return replace(played, pullback=lambda g: np.zeros((len(g), len(levels)), np.complex128))

    def _held(self, ticks: IntArray, levels: ComplexArray) -> Played:
        edges, rate = np.concatenate(([0], np.cumsum(ticks))), self.device.sample_rate
        lengths = np.diff(np.clip(edges, *self.window))
        later = np.diff(np.maximum(edges, self.window[1])) * (levels != 0)
        drive, rows = levels * self.device.full_scale_rabi, np.nonzero([lengths, later])[1]

        def pullback(gradient: ComplexArray) -> ComplexArray:
            total = np.zeros((len(gradient), len(levels)), dtype=np.complex128)
            np.add.at(total.T, rows[: gradient.shape[1]], gradient.T * self.device.full_scale_rabi)
            return total

        pulse = Pulse.from_drive(lengths[lengths > 0] / rate, drive[lengths > 0])
        tail = Pulse.from_drive(later[later > 0] / rate, drive[later > 0]) if later.any() else None
        remaining = _still_to_come(np.append(np.repeat(drive, later), 0)) / rate
        return Played(pulse, tail, remaining, pullback)

    def _abridged(self, ticks: IntArray, levels: ComplexArray) -> Played:
        """Hold each level only until the lines have settled, then stretch its last instant."""
        firsts = np.cumsum(ticks) - ticks
        edges = np.union1d(firsts, [*self.window, self.length])
        lengths = np.diff(edges)
        kept = np.minimum(lengths, math.ceil(self.memory) + 2)
        places = np.concatenate(([0], np.cumsum(kept)))
        start, stop = np.searchsorted(edges, self.window)
        short = replace(
            self, length=int(places[-1]), window=(int(places[start]), int(places[stop]))
        )
        played = short._filtered(
            kept, levels[np.searchsorted(firsts, edges[:-1], side="right") - 1]
        )
        durations = played.pulse.durations.copy()
        lasts = (places[start + 1 : stop + 1] - places[start]) * 2 * self.substeps - 1
        durations[lasts] += (lengths - kept)[start:stop] / self.device.sample_rate

        def pullback(gradient: ComplexArray) -> ComplexArray:
            return np.add.reduceat(
                played.pullback(gradient), np.searchsorted(edges, firsts), axis=1
            )

        pulse = Pulse(durations, played.pulse.rabi_rates, played.pulse.phases)
        return replace(played, pulse=pulse, pullback=pullback)

    def _filtered(self, ticks: IntArray, levels: ComplexArray) -> Played:
        if self.length > MAX_FILTERED_SAMPLES:
            raise DeviceError(
                f"has {self.length:,} changing samples; through a line or on a carrier the limit "
                f"is {MAX_FILTERED_SAMPLES:,}. Shorten it, or lower device.sample_rate."
            )
        grid, scale = self.grid, self.device.full_scale_rabi * self.gain
        held = np.zeros((2, grid.cells), dtype=np.complex128)
        buffer, inside = (
            slice(*((grid.early + edge) * self.substeps for edge in span))
            for span in ((0, self.length), self.window)
        )
        held[0, buffer] = np.repeat(levels, ticks * self.substeps)
        signals = self._through(held)
        after = (signals[-1][:, inside.stop :] - self._idle[:, inside.stop :]) * scale
        ahead = np.cumsum(np.abs(after[0, -2::-1])) * grid.step
        count, lasting = int((ahead > _FAINT).sum()), self.memory * grid.period + grid.step
        faint = after[0, count:].sum() * (grid.step / lasting)
        span = slice(inside.start, inside.stop + count)

        def pullback(gradient: ComplexArray) -> ComplexArray:
            cells: ComplexArray = np.zeros((len(gradient), 2, grid.cells), dtype=np.complex128)
            pairs = gradient[:, : gradient.shape[1] // 2 * 2] * scale
            early, late = pairs[:, ::2], pairs[:, 1::2]
            known = slice(span.start, span.start + early.shape[1])
            cells[:, 0, known], cells[:, 1, known] = early + late, (late - early) * (2 / 3)
            if gradient.shape[1] % 2:
                cells[:, 0, span.stop :] = gradient[:, -1:] * (scale * grid.step / lasting)
            for operation, signal in zip(self.operations[::-1], signals[-2::-1], strict=True):
                cells = operation.pullback(signal, cells)
            starts = (np.cumsum(ticks) - ticks) * self.substeps
            return np.add.reduceat(cells[:, 0, buffer], starts, axis=1)

        pulse = Pulse.from_drive(grid.step / 2, _two_levels(signals[-1][:, inside] * scale))
        durations = np.append(np.full(2 * count, grid.step / 2), lasting)
        tail = Pulse.from_drive(durations, np.append(_two_levels(after[:, :count]), faint))
        return Played(pulse, tail, _still_to_come(after[0])[:: self.substeps] * grid.step, pullback)

    def _through(self, signal: ComplexArray) -> list[ComplexArray]:
        """The signal before and after each operation."""
        signals = [signal]
        for operation in self.operations:
            signals.append(operation.apply(signals[-1]))
        return signals

    @cached_property
    def _idle(self) -> ComplexArray:
        """What a mixer leaks with no input. That is there before the gate too, so is no tail."""
        silence = np.zeros((2, self.grid.cells), dtype=np.complex128)
        return self._through(silence)[-1] if any(line.leaks for line in self.lines) else silence


def _two_levels(cells: ComplexArray) -> ComplexArray:
    """Two levels with a cell's mean and first moment turn the qubit alike to fourth order."""
    return np.column_stack((cells[0] - cells[1] * (2 / 3), cells[0] + cells[1] * (2 / 3))).ravel()


def _still_to_come(levels: ComplexArray) -> FloatArray:
    """The sum from each entry on, or the most it ever is again: ringing passes through zero."""
    return np.maximum.accumulate(np.abs(np.cumsum(levels[::-1])))[::-1]


def bare_grid(device: Device) -> Grid:
    """A few samples of a device, on which to ask a line about itself."""
    return Grid(1 / device.sample_rate, 4, 1, device.intermediate_frequency)
