"""The steps of a sequence, each played alone through the hardware and held to its own target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..gate import Gate
from ..hardware.blocks import Part, envelope_key, rows_within
from ..hardware.chain import Chain
from ..hardware.operations import Grid
from ..hardware.played import Played
from ..qubit.exposure import Exposure
from ..qubit.parameters import IDEAL_QUBIT, Qubit
from .job import Job
from .table import BufferParts, SegmentTable


@dataclass(frozen=True, eq=False)
class StepSpan:
    """Step `index` of a sequence takes the buffer's samples from `start` up to `stop`."""

    index: int
    start: int
    stop: int
    target: ComplexArray
    idle: bool


def step_edges(gate: Gate, table: SegmentTable) -> IntArray:
    """The tick of the table at which each step starts, then the end."""
    pieces = np.array(gate.pieces or np.ones(len(gate.pulse)), dtype=np.int64)
    firsts = np.cumsum(pieces) - pieces
    clocked = firsts[np.add.reduceat(gate.pulse.durations, firsts) > 0]
    before = np.searchsorted(clocked, np.cumsum([0, *(step.segments for step in gate.steps)]))
    return np.asarray(np.append(0, np.cumsum(table.segment_ticks))[before])


def step_spans(job: Job, gate: Gate, table: SegmentTable, buffer: BufferParts) -> list[StepSpan]:
    """The steps that could go wrong. An idle can, if a mixer leaks into it."""
    if len(gate.steps) < 2:
        return []
    edges = step_edges(gate, table) + buffer.lead
    firsts = np.cumsum([0, *(step.segments for step in gate.steps[:-1])])
    idle = np.add.reduceat(np.abs(gate.pulse.rabi_rates), firsts) == 0
    if (smooth := job.options.smooth) is not None:
        # Smoothing is in the samples. A step keeps what rings into an idle after it, and two steps
        # that touch are parted where the smoothed edge is half done.
        grid = Grid(1 / job.device.sample_rate, min(table.length, 2**16), 1, 0.0)
        rise = np.abs(smooth.stage(grid).apply(np.outer([1 + 0j, 0], np.ones(grid.cells)))[0, :-1])
        ringing, half = (
            math.ceil(smooth.memory(grid) / grid.period),
            int(np.argmax(rise > rise[-1] / 2)),
        )
        room = np.append(np.diff(edges)[1:], buffer.settle)
        edges[1:] += np.minimum(np.where(np.append(idle[1:], True), ringing, half) * ~idle, room)
    leaks = any(line.leaks or (line.mixes and line.tolerance) for line in job.lines)
    return [
        StepSpan(index, int(edges[index]), int(edges[index + 1]), step.target, bool(idle[index]))
        for index, step in enumerate(gate.steps)
        if edges[index] < edges[index + 1] and (leaks or not idle[index])
    ]


class StepPlayer:
    """Plays parts of a buffer whose levels are held for `ticks`, each as if it stood alone."""

    def __init__(self, chain: Chain, ticks: IntArray) -> None:
        self._chain, self._edges = chain, np.append(0, np.cumsum(ticks))

    def rows(self, span: StepSpan) -> tuple[slice, IntArray]:
        """The levels that a step takes, and their ticks."""
        return rows_within(self._edges, span.start, span.stop)

    def play(self, span: StepSpan, levels: ComplexArray) -> Played:
        """One step, with its tail. Its pullback gives gradients by the levels of its `rows`."""
        rows, ticks = self.rows(span)
        part = Part(span.start, span.stop, (0, span.stop - span.start))
        return self._chain.play_part(part, ticks, levels[rows])


def step_errors(
    qubit: Qubit, chain: Chain, spans: Sequence[StepSpan], ticks: IntArray, levels: ComplexArray
) -> FloatArray:
    """The gate error of each step. An idle is meant to precess, so there only drive counts."""
    player, errors, known = StepPlayer(chain, ticks), [], dict[object, float]()
    for span in spans:
        if span.stop > chain.length:  # the decoded buffer is too short to hold it
            errors.append(1.0)
            continue
        rows, own = player.rows(span)
        envelope = envelope_key(levels[rows], (chain.steady_turn or 0) * span.start)
        alike = own.tobytes(), envelope, span.target.tobytes(), span.idle
        if (key := span if chain.steady_turn is None else alike) not in known:
            played, on = player.play(span, levels), IDEAL_QUBIT if span.idle else qubit
            known[key] = Exposure(on, played.pulse, span.target, played.tail).coherent[0]
        errors.append(known[key])
    return np.array(errors)
