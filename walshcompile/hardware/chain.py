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
from .device import Device
from .line import Line
from .operations import Convolution, Grid, Operation, Rotation

Window = tuple[int, int]  # the first sample, and the one after the last


@dataclass(frozen=True)
class Played:
    """The drive in the window, and how to trace a gradient back from it.

    `tail[k]` is the rotation in rad still to come k samples after the window. `pullback` takes
    gradients with respect to the complex drive of each of the pulse's segments, shaped
    (rows, segments), to gradients with respect to the levels.
    """

    pulse: Pulse
    tail: FloatArray
    pullback: Callable[[ComplexArray], ComplexArray]

    @property
    def spill(self) -> float:
        """The rotation still to come when the window ends, in rad."""
        return float(self.tail[0])


@dataclass(frozen=True)
class Chain:
    """A device and its lines, for buffers of `length` samples cut into `substeps` cells each."""

    device: Device
    lines: Sequence[Line]
    length: int
    window: Window
    substeps: int = 1

    @property
    def transparent(self) -> bool:
        """Whether the qubit sees the held levels as they are."""
        return not self.lines and not self.device.intermediate_frequency

    @cached_property
    def memory(self) -> float:
        """How many samples the output can last after the input ends."""
        period = 1 / self.device.sample_rate
        bare = Grid(period, self.length, self.substeps, self.device.intermediate_frequency)
        return sum(line.memory(bare) for line in self.lines) / period

    @cached_property
    def grid(self) -> Grid:
        """The buffer, and enough time after it to see the lines ring down."""
        ringing = math.ceil(min(self.memory, self.length))
        # A leak has been on for ever, so the lines behind it start out settled.
        early = ringing if any(line.leaks for line in self.lines[:-1]) else 0
        period, carrier = 1 / self.device.sample_rate, self.device.intermediate_frequency
        return Grid(period, early + self.length + ringing, self.substeps, carrier, early)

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

    def play(self, ticks: IntArray, levels: ComplexArray) -> Played:
        """Hold each level, a fraction of full scale, for its ticks."""
        if self.transparent:
            return self._held(ticks, levels)
        changing = np.minimum(ticks, self.memory + 2).sum()
        if not self.device.intermediate_frequency and changing < self.length / 2:
            return self._abridged(ticks, levels)
        return self._filtered(ticks, levels)

    def _held(self, ticks: IntArray, levels: ComplexArray) -> Played:
        edges = np.concatenate(([0], np.cumsum(ticks)))
        lengths = np.diff(np.clip(edges, *self.window))
        later = np.diff(np.maximum(edges, self.window[1])) * (levels != 0)
        after = np.append(np.repeat(levels, later), 0)
        inside, scale = lengths > 0, self.device.full_scale_rabi

        def pullback(gradient: ComplexArray) -> ComplexArray:
            rows = np.zeros((len(gradient), len(levels)), dtype=np.complex128)
            rows[:, inside] = gradient * scale
            return rows

        pulse = Pulse.from_drive(lengths[inside] / self.device.sample_rate, levels[inside] * scale)
        return Played(pulse, _still_to_come(after) * (scale / self.device.sample_rate), pullback)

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
        return Played(pulse, played.tail, pullback)

    def _filtered(self, ticks: IntArray, levels: ComplexArray) -> Played:
        if self.length > MAX_FILTERED_SAMPLES:
            raise DeviceError(
                f"has {self.length:,} changing samples; through a line or on a carrier the limit "
                f"is {MAX_FILTERED_SAMPLES:,}. Shorten it, or lower device.sample_rate."
            )
        grid, scale = self.grid, self.device.full_scale_rabi
        held = np.zeros((2, grid.cells), dtype=np.complex128)
        buffer, inside = (
            slice(*((grid.early + edge) * self.substeps for edge in span))
            for span in ((0, self.length), self.window)
        )
        held[0, buffer] = np.repeat(levels, ticks * self.substeps)
        signals, beyond = self._through(held)
        means, rises = signals[-1][:, inside] * scale
        # Two levels with a cell's mean and first moment turn the qubit alike to fourth order.
        drive = np.column_stack((means - rises * (2 / 3), means + rises * (2 / 3))).ravel()

        def pullback(gradient: ComplexArray) -> ComplexArray:
            cells: ComplexArray = np.zeros((len(gradient), 2, grid.cells), dtype=np.complex128)
            early, late = gradient[:, ::2] * scale, gradient[:, 1::2] * scale
            cells[:, 0, inside], cells[:, 1, inside] = early + late, (late - early) * (2 / 3)
            for operation, signal in zip(self.operations[::-1], signals[-2::-1], strict=True):
                cells = operation.pullback(signal, cells)
            starts = (np.cumsum(ticks) - ticks) * self.substeps
            return np.add.reduceat(cells[:, 0, buffer], starts, axis=1)

        idle, idle_beyond = self._idle
        after = np.append((signals[-1][0] - idle)[inside.stop :], beyond - idle_beyond)
        tail = _still_to_come(after) * (scale * grid.step)
        return Played(Pulse.from_drive(grid.step / 2, drive), tail[:: self.substeps], pullback)

    def _through(self, signal: ComplexArray) -> tuple[list[ComplexArray], complex]:
        """The signal before and after each operation, and its sum beyond the end of the grid."""
        signals, beyond = [signal], 0j
        for operation in self.operations:
            signals.append(operation.apply(signals[-1]))
            if isinstance(operation, Convolution):  # unit gain: what goes in comes out in the end
                beyond += signals[-2][0].sum() - signals[-1][0].sum()
        return signals, beyond

    @cached_property
    def _idle(self) -> tuple[ComplexArray, complex]:
        """What a mixer leaks with no input. That is there before the gate too, so is no spill."""
        signals, beyond = self._through(np.zeros((2, self.grid.cells), dtype=np.complex128))
        return signals[-1][0], beyond


def _still_to_come(levels: ComplexArray) -> FloatArray:
    """The sum from each entry on, or the most it ever is again: ringing passes through zero."""
    return np.maximum.accumulate(np.abs(np.cumsum(levels[::-1])))[::-1]
