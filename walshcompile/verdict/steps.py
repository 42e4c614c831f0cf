"""The steps of a sequence, each played alone through the hardware and held to its own target."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..job import Job
from ..pulse import Pulse
from ..qubit.exposure import Exposure
from ..qubit.parameters import IDEAL_QUBIT, level_keys
from ..signal_path.blocks import Part, envelope_key, rows_within
from ..signal_path.chain import Chain
from ..signal_path.played import ChainOutput
from .carrier import carrier_of


@dataclass(frozen=True, eq=False)
class StepSpan:
    """Step `index` of a sequence takes the buffer's samples from `start` up to `stop`.

    It should make the rotation `target`. It is `idle` if it has no drive.
    """

    index: int
    start: int
    stop: int
    target: ComplexArray
    idle: bool


class StepPlayer:
    """Plays parts of a buffer whose levels are held for `ticks`, each as if it stood alone."""

    def __init__(self, chain: Chain, ticks: IntArray) -> None:
        self._chain = chain
        self._edges = np.append(0, np.cumsum(ticks))

    def rows(self, span: StepSpan) -> tuple[slice, IntArray]:
        """The levels that a step takes, and their ticks."""
        return rows_within(self._edges, span.start, span.stop)

    def play(self, span: StepSpan, levels: ComplexArray) -> ChainOutput:
        """One step, with its tail. Its pullback gives gradients by the levels of its `rows`."""
        rows, ticks = self.rows(span)
        part = Part(span.start, span.stop, (0, span.stop - span.start))
        return self._chain.play_part(part, ticks, levels[rows])


def step_error(job: Job, span: StepSpan, pulse: Pulse, tail: Pulse | None) -> float:
    """The gate error of one step. An idle is meant to precess, so there only drive counts."""
    qubit = IDEAL_QUBIT if span.idle else job.qubit
    exposure = Exposure(qubit, pulse, span.target, tail, carrier_of(job, span.start))
    return float(exposure.coherent[0])


def step_errors(
    job: Job, chain: Chain, spans: Sequence[StepSpan], ticks: IntArray, levels: ComplexArray
) -> FloatArray:
    """The gate error of each step. Steps that must come out alike are played only once."""
    player = StepPlayer(chain, ticks)
    known: dict[Hashable, float] = {}
    qubit_sees_phase = job.options.start_phase is not None and level_keys(job.qubit).carrier > 0
    errors = []
    for span in spans:
        if span.stop > chain.length:  # the decoded buffer is too short to hold it
            errors.append(1.0)
            continue
        kind: Hashable = span
        if chain.steady_turn is not None and not qubit_sees_phase:
            # The carrier's phase does not matter, so equal envelopes play alike.
            rows, step_ticks = player.rows(span)
            envelope = envelope_key(levels[rows], chain.steady_turn * span.start)
            kind = (step_ticks.tobytes(), envelope, span.target.tobytes(), span.idle)
        if kind not in known:
            played = player.play(span, levels)
            known[kind] = step_error(job, span, played.pulse, played.tail)
        errors.append(known[kind])
    return np.array(errors)
