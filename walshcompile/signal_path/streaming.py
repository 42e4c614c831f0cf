"""Playing a long signal through lines with a long memory, block after block.

A slow line's past is carried from each block to the next as the state of its `slow_poles`. All
that is quick is played again instead: each block starts with a *lead* of earlier samples. So the
time grows in proportion to the signal's length, and the lines' memory costs nothing.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..arrays import ComplexArray
from ..pulse import Pulse
from .blocks import Part
from .chain import Chain, bare_grid
from .line import DECAYS, Line, LinearLine
from .operations import Grid
from .played import ChainOutput
from .slow_poles import Resumption, SlowPoles

States = Sequence[ComplexArray | None]  # one for each slow line, as in a `Resumption`
ChainAt = Callable[[int], Chain]  # for a block that begins at that sample, with its image's phase

_SLOW = 512  # samples in which a pole dies away, from which on it is carried and not played again
_BLOCK_CELLS = 2**14  # a shorter block has more overhead, and a longer one slower FFTs
_LEADS_IN_BLOCK = 4  # at least, so that most of the work is not done twice
_LONGEST_LEAD = 2**13  # samples; this limits the memory that a block takes
_EDGE_SAMPLES = 2  # at each end of a block, where a DAC's image sees an edge that is not there
_MOST_QUIET_TURN = 0.4  # rad in a cell while only slow poles ring; they are then right to 1e-4


class Streamed(NamedTuple):
    """The `pulse` in a window, the area in rad that is `still_to_come`, and the `states` then."""

    pulse: Pulse
    still_to_come: complex
    states: States


@dataclass(frozen=True, eq=False)
class Stream:
    """The chain that `chain_at` gives, whose blocks have a `lead` of so many samples.

    `slow_lines` is as `Chain.resumptions`, but has no states yet.
    """

    chain_at: ChainAt
    slow_lines: Mapping[int, Resumption]
    lead: int

    @classmethod
    def of(cls, chain_at: ChainAt) -> Self | None:
        """None if no line has slow poles, or if the chain cannot be played in such blocks."""
        chain = chain_at(0)
        grid = bare_grid(chain.device)
        slow_lines = {}
        right_from = _EDGE_SAMPLES  # the first sample of a block at which the next input is right
        for place, line in enumerate(chain.lines, start=-len(chain.lines)):
            slow = _slow_poles_of(line, grid)
            if slow is None:
                right_from += math.ceil(line.memory(grid) / grid.period)
            else:
                slow_lines[place] = Resumption(slow, cut=right_from, advance=0, state=None)
                right_from += slow.onset
        if not slow_lines or right_from > _LONGEST_LEAD or not _can_be_cut(chain):
            return None
        return cls(chain_at, slow_lines, right_from)

    @cached_property
    def chain(self) -> Chain:
        """The chain at the first sample."""
        return self.chain_at(0)

    @property
    def leaks(self) -> bool:
        """Whether it has an output with no input."""
        return any(line.leaks for line in self.chain.lines)

    @property
    def margins(self) -> tuple[int, int]:
        """How many samples `play` needs before the first one that it plays, and after the last."""
        return self.lead, _EDGE_SAMPLES

    def play(
        self, levels: ComplexArray, start: int, skipped: int, states: States | None
    ) -> Streamed:
        """Play one level for each sample, from the sample `start` on, and with the `margins`.

        The window leaves out the first `skipped` samples. `states` are those at the start. With
        none, only a mixer's leak has played before the lead.
        """
        count = len(levels) - sum(self.margins)
        edges = [*range(0, skipped, self._block), *range(skipped, count, self._block), count]
        states = states or self._idle_states(start)
        pulses = []
        for first, stop in pairwise(edges):
            with_margins = levels[first : stop + sum(self.margins)]
            output = self._play_block(with_margins, start + first, stop - first, states)
            states = output.states
            if first >= skipped:
                pulses.append(output.pulse)

        still_to_come = _area_after(output)
        if self.leaks:  # which never ends, and is no part of the signal
            silence = np.zeros_like(with_margins)
            idle = self._play_block(silence, start + first, stop - first, self._no_states)
            still_to_come -= _area_after(idle)
        return Streamed(Pulse.concatenate(pulses), still_to_come, states)

    def _idle_states(self, start: int) -> States:
        """The states at that sample after endless silence."""
        if not self.leaks:
            return [np.zeros_like(line.slow.poles) for line in self.slow_lines.values()]
        return self._play_block(np.zeros(1, np.complex128), start - 1, 1, self._no_states).states

    def _play_block(
        self, levels: ComplexArray, start: int, count: int, states: States
    ) -> ChainOutput:
        """The output for `count` samples from `start` on. The `levels` begin with the lead.

        Every block is padded to one length, so that the lines can keep their responses.
        """
        resumptions = {
            place: line._replace(advance=count, state=state)
            for (place, line), state in zip(self.slow_lines.items(), states, strict=True)
        }
        first = start - self.lead
        chain = replace(self.chain_at(first), resumptions=resumptions)
        if not (levels.any() or self.leaks):
            chain = replace(chain, substeps=self._quiet_substeps)
        length = self._block + sum(self.margins)
        part = Part(first, first + length, (self.lead, self.lead + count))
        padded = np.pad(levels, (0, length - len(levels)))
        return chain.play_part(part, np.ones(length, np.int64), padded)

    @property
    def _block(self) -> int:
        """The most samples in the window of a block."""
        return max(_BLOCK_CELLS // self.chain.substeps, _LEADS_IN_BLOCK * self.lead)

    @property
    def _no_states(self) -> States:
        return [None] * len(self.slow_lines)

    @property
    def _quiet_substeps(self) -> int:
        """The cells in a sample that will do for a block with no input."""
        fastest = max(np.abs(line.slow.poles).max() for line in self.slow_lines.values())
        enough = math.ceil(fastest / self.chain.device.sample_rate / _MOST_QUIET_TURN)
        return min(enough, self.chain.substeps)


def _can_be_cut(chain: Chain) -> bool:
    """Whether the DAC does to a block just what it does to that part of the whole signal.

    A phase that leads the amplitude depends on how each stretch of drive began. An image near the
    carrier puts its first kick before the signal's start, and so outside every block.
    """
    if chain.phase_lead:
        return False
    peak = chain.device.full_scale_rabi
    return chain.image is None or chain.image.is_far(peak, chain.leakage_offset)


def _slow_poles_of(line: Line, grid: Grid) -> SlowPoles | None:
    """A line's slow poles in the qubit's frame, from the time when its other poles have died."""
    late = line.late_response(grid) if isinstance(line, LinearLine) else None
    if late is None:
        return None
    lifetimes = DECAYS / -late.poles.real
    is_slow = lifetimes > _SLOW * grid.period
    if not is_slow.any():
        return None
    last_echo = line.echo_time(grid)
    onset = math.ceil((last_echo + lifetimes[~is_slow].max(initial=0)) / grid.period)
    poles = late.poles[is_slow]
    time = onset * grid.period
    residues = late.residues[is_slow] * np.exp(
        poles * (time - last_echo) - 1j * grid.carrier * time
    )
    return SlowPoles(poles - 1j * grid.carrier, residues / line.gain(grid), onset)


def _area_after(output: ChainOutput) -> complex:
    """All that arrives after the window, in rad."""
    tail = output.tail
    return complex(tail.drive @ tail.durations) if tail else 0j
