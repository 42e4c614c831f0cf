"""A refit's conditions at the far end of the chain, as a function of the table's drives."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import progress
from ...arrays import ComplexArray, FloatArray
from ...pulse import Pulse, with_tail
from ...qubit.model import QubitModel
from ...signal_path.chain import Chain
from ...signal_path.played import ChainOutput
from ...verdict.steps import StepPlayer, StepSpan
from ..synthesis import Synthesis
from .conditions import ROTATION_ROWS, Conditions

_COLOURS = 3  # a step reaches only its two neighbours, so steps this far apart share no row
_SMALL_SINE = 1e-6  # below this, a sine is as good as its angle
_LARGEST_SINE = 1 - 1e-9  # the slope of the arcsine is infinite at 1


class Evaluation(NamedTuple):
    """The `residuals` for some drives, and a function that works out their gradients on demand.

    The gradients are by the drive of each row of the table, shaped (residuals, rows). They are a
    sparse matrix if the conditions have steps.
    """

    residuals: FloatArray
    find_gradients: Callable[[], Any]


class _PlayedStep(NamedTuple):
    """A step that was `played` alone. `whole` is its pulse and its tail, on the detuned qubit.

    `qubit` is the qubit's model at that step's time.
    """

    span: StepSpan
    qubit: QubitModel
    played: ChainOutput
    whole: Pulse


@dataclass(frozen=True)
class Evaluator:
    """Drives -> `synthesis` -> levels -> `chain` -> pulse -> `conditions` -> residuals.

    Gradients travel the same way backwards (reverse-mode differentiation), since there are few
    residuals and many drives. Each stage's `pullback` carries them from its output to its input.
    """

    synthesis: Synthesis
    chain: Chain
    conditions: Conditions

    def __call__(self, drive: ComplexArray) -> Evaluation:
        """For the drive of each row of the table, in rad/s."""
        progress.step()
        conditions = self.conditions
        levels = self.synthesis.levels(drive)
        played = self.chain.play(self.synthesis.ticks, levels)
        steps = [self._play_step(span, levels) for span in conditions.steps]

        gate_residuals = conditions.residuals(played.pulse, played.tail)
        if steps:
            # The errors of a train add up to a large angle, whose sine is far from linear.
            angles, angle_slopes = _sine_to_angle(gate_residuals[:ROTATION_ROWS])
            gate_residuals[:ROTATION_ROWS] = angles

        @functools.cache
        def find_gradients() -> Any:
            gradients = self._gate_gradients(drive, played)
            if not steps:
                return gradients
            from scipy.sparse import csr_array, vstack

            gradients[:ROTATION_ROWS] = angle_slopes @ gradients[:ROTATION_ROWS]
            return vstack((csr_array(gradients), self._step_gradients(drive, steps)), format="csr")

        step_residuals = [s.qubit.residuals(s.whole, s.span.target) for s in steps]
        return Evaluation(np.concatenate([gate_residuals, *step_residuals]), find_gradients)

    @cached_property
    def _player(self) -> StepPlayer:
        return StepPlayer(self.chain, self.synthesis.ticks)

    def _play_step(self, span: StepSpan, levels: ComplexArray) -> _PlayedStep:
        played = self._player.play(span, levels)
        whole = with_tail(played.pulse, played.tail, self.conditions.detuning)
        window_start, _ = self.chain.window
        delay = (span.start - window_start) / self.chain.device.sample_rate
        qubit = self.conditions.qubit.for_window(played.pulse.duration, delay)
        return _PlayedStep(span, qubit, played, whole)

    def _gate_gradients(self, drive: ComplexArray, played: ChainOutput) -> ComplexArray:
        """Those of the whole gate's residuals, shaped (residuals, rows)."""
        blocks = []
        for by_segment in self.conditions.gradients(played.pulse, played.tail):
            by_level = played.pullback(by_segment)
            blocks.append(self.synthesis.pullback(drive, by_level))
        return np.concatenate(blocks)

    def _step_gradients(self, drive: ComplexArray, steps: Sequence[_PlayedStep]) -> Any:
        """Those of the steps' residuals, as a sparse matrix shaped (residuals, rows).

        A step depends on its own rows and, if it is smoothed, on its neighbours' rows. So every
        third step can share one pass back through the synthesis. This is the colouring of a sparse
        Jacobian by Curtis, Powell and Reid, J. Inst. Math. Appl. 13, 117 (1974).
        """
        from scipy.sparse import csr_array

        synthesis = self.synthesis
        count = self.conditions.qubit.residual_count
        by_level = np.zeros((_COLOURS, count, len(synthesis.ticks)), dtype=np.complex128)
        for index, step in enumerate(steps):
            by_segment = step.qubit.gradients(step.whole, step.span.target)
            step_levels, _ = self._player.rows(step.span)
            by_level[index % _COLOURS, :, step_levels] = step.played.pullback(by_segment)
        by_row = synthesis.pullback(drive, by_level.reshape(_COLOURS * count, -1))
        by_row = by_row.reshape(_COLOURS, count, -1)

        # Each step keeps the rows from the start of the step before it to the end of the next.
        row_ends = np.cumsum(synthesis.table_ticks) + synthesis.buffer.lead
        row_count = len(row_ends)
        first_rows = np.searchsorted(row_ends, [step.span.start for step in steps], side="right")
        lows = np.append(0, first_rows[:-1])
        highs = np.append(first_rows, [row_count, row_count])[2:]
        columns = []
        entries = []
        for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
            columns.append(np.tile(np.arange(low, high), count))
            entries.append(by_row[index % _COLOURS, :, low:high].ravel())
        pointers = np.append(0, np.cumsum(np.repeat(highs - lows, count)))
        shape = (len(steps) * count, row_count)
        return csr_array((np.concatenate(entries), np.concatenate(columns), pointers), shape)


def _sine_to_angle(error: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The error vector e stretched to the length arcsin|e|, and the (3, 3) Jacobian of that map."""
    sine = min(float(np.linalg.norm(error)), _LARGEST_SINE)
    if sine < _SMALL_SINE:
        return error, np.eye(3)
    stretch = math.asin(sine) / sine
    along = np.outer(error, error) / sine**2
    across = np.eye(3) - along
    jacobian = stretch * across + along / math.sqrt(1 - sine**2)
    return error * stretch, np.asarray(jacobian)
