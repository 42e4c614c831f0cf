"""What comes out of a chain, and how it is made from the cells of a signal."""

import cmath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..pulse import Pulse
from ..tiled import TiledGradient
from .line import Line
from .operations import Grid, Operation
from .slow_poles import Resumed, Resumption

Gradient = ComplexArray | TiledGradient
_FAINT = 1e-7  # rad; the end of a tail that holds less than this is played as one segment
# Two halves at mean ∓ this times the rise have the same first moment as the straight line.
_HALF_STEP = 2 / 3


@dataclass(frozen=True)
class ChainOutput:
    """The drive in the window, the `tail` that arrives after it, and how to trace a gradient back.

    `remaining[k]` is the rotation in rad still to come k samples after the window. `pullback`
    takes gradients by the drive of each of the pulse's segments, shaped (rows, segments), to
    gradients by the levels. The tail's segments may follow the pulse's. `unresolved` bounds, in
    rad, the effect of detail that was too fine for the cells. `states` are those of any
    resumed lines, for the next block.
    """

    pulse: Pulse
    tail: Pulse | None
    remaining: FloatArray
    pullback: Callable[[Any], ComplexArray]
    unresolved: float = 0.0
    states: Sequence[ComplexArray] = ()

    @property
    def spill(self) -> float:
        """The rotation still to come when the window ends, in rad."""
        return float(self.remaining[0])


@dataclass(frozen=True, eq=False)
class Stages:
    """The operations `first`, then the `lines`, and then the operations `last`, on a `grid`.

    The cells `inside` are the window. Full scale is `scale` rad/s, and the output can last for
    `memory` samples after its input. `resumptions` are as in a `Chain`.
    """

    grid: Grid
    first: Sequence[Operation]
    lines: Sequence[Line]
    inside: slice
    scale: float
    memory: float
    last: Sequence[Operation] = ()
    resumptions: Mapping[int, Resumption] = field(default_factory=dict)

    def play(self, signal: ComplexArray) -> ChainOutput:
        """The output for a signal shaped (2, cells), with two segments for each cell.

        Its `remaining` counts cells, and its pullback gives gradients by the signal.
        """
        step = self.grid.step
        signals = self._through(signal)
        output = signals[-1]
        pulse = Pulse.from_drive(step / 2, _two_levels(output[:, self.inside] * self.scale))

        after = (output[:, self.inside.stop :] - self._idle) * self.scale
        # The last cell stands for all later time, and always belongs to the faint end.
        area_from_end = np.cumsum(np.abs(after[0, -2::-1])) * step
        tail_cells = int((area_from_end > _FAINT).sum())
        faint_drive = after[0, tail_cells:].sum() * (step / self._faint_duration)
        durations = np.append(np.full(2 * tail_cells, step / 2), self._faint_duration)
        drive = np.append(_two_levels(after[:, :tail_cells]), faint_drive)
        tail = Pulse.from_drive(durations, drive)

        def pullback(gradient: ComplexArray) -> ComplexArray:
            by_cells = self._by_output(gradient, tail_cells)
            for index in reversed(range(len(self._operations))):
                by_cells = self._operations[index].pullback(signals[index], by_cells)
            return by_cells

        states = [
            operation.next_state(its_input)
            for operation, its_input in zip(self._operations, signals, strict=False)
            if isinstance(operation, Resumed)
        ]
        return ChainOutput(pulse, tail, still_to_come(after[0]) * step, pullback, states=states)

    def _by_output(self, gradient: ComplexArray, tail_cells: int) -> ComplexArray:
        """From gradients by the segments' drive to those by the output, shaped (rows, 2, cells)."""
        by_cells = np.zeros((len(gradient), 2, self.grid.cells), dtype=np.complex128)
        cell_count, has_faint_end = divmod(gradient.shape[1], 2)
        by_halves = gradient[:, : 2 * cell_count] * self.scale
        early = by_halves[:, ::2]
        late = by_halves[:, 1::2]
        cells = slice(self.inside.start, self.inside.start + cell_count)
        by_cells[:, 0, cells] = early + late
        by_cells[:, 1, cells] = (late - early) * _HALF_STEP
        if has_faint_end:
            faint_scale = self.scale * self.grid.step / self._faint_duration
            by_cells[:, 0, self.inside.stop + tail_cells :] = gradient[:, -1:] * faint_scale
        return by_cells

    @property
    def _faint_duration(self) -> float:
        """How long the one segment lasts that holds the faint end of the tail, in s."""
        return self.memory * self.grid.period + self.grid.step

    @cached_property
    def _operations(self) -> list[Operation]:
        grid = self.grid
        operations = list(self.first)
        for place, line in enumerate(self.lines, start=-len(self.lines)):
            operation = line.stage(grid)
            if place in self.resumptions:
                operation = Resumed(operation, grid, *self.resumptions[place])
            operations.append(operation)
            carrier_phase = cmath.phase(line.gain(grid.for_impulses()))
            grid = replace(grid, turned=grid.turned + carrier_phase)
        return [*operations, *self.last]

    def _through(self, signal: ComplexArray) -> list[ComplexArray]:
        """The input of each operation, and then the output of the last."""
        signals = [signal]
        for operation in self._operations:
            signals.append(operation.apply(signals[-1]))
        return signals

    @cached_property
    def _idle(self) -> ComplexArray | float:
        """What a mixer leaks after the window. That is there before the gate too, so is no tail."""
        if self.resumptions or not any(line.leaks for line in self.lines):
            return 0.0
        silence = np.zeros((2, self.grid.cells), dtype=np.complex128)
        output = self._through(silence)[-1]
        return output[:, self.inside.stop :].copy()  # a view would keep the whole output alive


def _two_levels(cells: ComplexArray) -> ComplexArray:
    """Two levels for each cell, from the shape (2, cells) to (2 · cells,).

    They have the cell's mean and first moment, and so turn the qubit alike to fourth order.
    """
    means, rises = cells
    return np.column_stack((means - rises * _HALF_STEP, means + rises * _HALF_STEP)).ravel()


def still_to_come(levels: ComplexArray) -> FloatArray:
    """The sum from each entry on, or the most it ever is again: ringing passes through zero."""
    sums_from_end = np.abs(np.cumsum(levels[::-1]))
    return np.maximum.accumulate(sums_from_end)[::-1]
