"""Playing a circuit through lines with a long memory, with their state in place of the context."""

import math
from typing import NamedTuple, Self

import numpy as np

from ..arrays import ComplexArray, IntArray
from ..pulse import Pulse
from ..signal_path.blocks import rows_within
from ..signal_path.streaming import ChainAt, States, Stream, Streamed
from .decoded_circuit import DecodedCircuit

_LONG_MEMORY = 2**11  # samples; a shorter context is soon played again


class Drive(NamedTuple):
    """The `pulse` in a window, and any `tail` that arrives after it."""

    pulse: Pulse
    tail: Pulse | None


def has_long_memory(decoded: DecodedCircuit) -> bool:
    """Whether the lines ring for long, and for longer than any gate plays."""
    return decoded.memory > max((_LONG_MEMORY, *decoded.placement.lengths))


class StreamedRuns:
    """The runs of a `decoded` circuit through a `stream`. They are quickest if played in order."""

    def __init__(self, decoded: DecodedCircuit, stream: Stream) -> None:
        self._decoded = decoded
        self._elements = decoded.placement.elements
        self._stream = stream
        self._states_after: dict[int, States] = {}  # by element

    @classmethod
    def of(cls, decoded: DecodedCircuit, chain_at: ChainAt) -> Self | None:
        """None if the lines' memory is short, or is not that of a few poles."""
        if not has_long_memory(decoded):
            return None
        stream = Stream.of(chain_at)
        return None if stream is None else cls(decoded, stream)

    def pulse(self, first: int, last: int) -> Pulse:
        """The drive during the elements from `first` to `last`, less the idle rest of a gap."""
        elements = self._elements
        origin = int(self._decoded.context_starts[first])
        states = None
        if origin < first and first - 1 in self._states_after:
            origin = first
            states = self._states_after[first - 1]
        start = int(elements.starts[origin])
        stop = int(elements.starts[last] + self._decoded.driven_lengths[last])
        skipped = int(elements.starts[first]) - start
        played = self._stream.play(self._levels(first, start, stop), start, skipped, states)
        self._states_after[last] = played.states
        return played.pulse

    def tail_after(self, last: int) -> Pulse:
        """The drive after the run that ends with that element, without a mixer's leak.

        As for a gate, it is followed for as long as the context lasts. The rest is one segment.
        """
        if last not in self._states_after:
            self.pulse(last, last)
        elements = self._elements
        end = int(elements.starts[last] + elements.lengths[last])
        context = end - int(elements.starts[self._decoded.context_starts[last]])
        ringing = math.ceil(min(max(context, *self._stream.margins), self._stream.chain.memory))
        levels = self._levels(last, end, end + ringing)
        played = self._stream.play(levels, end, 0, self._states_after[last])
        pulse = played.pulse
        if self._stream.leaks:
            leak = self._stream.play(np.zeros_like(levels), end, 0, None).pulse
            pulse = Pulse.from_drive(pulse.durations, pulse.drive - leak.drive)
        return Pulse.concatenate([pulse, self._faint_end(played)])

    def play_levels(self, ticks: IntArray, levels: ComplexArray, skipped: int, start: int) -> Drive:
        """For levels alone, from the sample `start` on. The window begins `skipped` samples in."""
        by_sample = np.pad(np.repeat(levels, ticks), self._stream.margins)
        played = self._stream.play(by_sample, start, skipped, None)
        return Drive(played.pulse, self._faint_end(played))

    def _faint_end(self, played: Streamed) -> Pulse:
        """All that is still to come, as one segment that lasts for the lines' memory."""
        chain = self._stream.chain
        duration = chain.memory / chain.device.sample_rate
        return Pulse.from_drive(duration, played.still_to_come / duration)

    def _levels(self, element: int, start: int, stop: int) -> ComplexArray:
        """The level in each of those samples of an element's run, and in the stream's margins."""
        elements = self._elements
        run = elements.spans[elements.runs[element]]
        before, after = self._stream.margins
        first_sample = max(start - before, 0)
        run_length = self._decoded.placement.runs[elements.runs[element]].length
        stop_sample = min(stop + after, run_length)

        first = run.start + int(elements.starts[run].searchsorted(first_sample, "right")) - 1
        span = slice(first, run.start + int(elements.starts[run].searchsorted(stop_sample)))
        codes = self._decoded.codes_of(span, elements.lengths[span])
        edges = elements.starts[first] + np.append(0, np.cumsum(codes.ticks))
        rows, ticks = rows_within(edges, first_sample, stop_sample)
        levels = np.repeat(self._decoded.library[0].codebook.levels(codes.words[rows]), ticks)
        return np.pad(levels, (first_sample - (start - before), stop + after - stop_sample))
