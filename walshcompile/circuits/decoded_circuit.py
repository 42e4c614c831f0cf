"""A circuit as its files play it, and which of its elements have equal contexts.

An element's *context* is itself and all earlier elements that still ring when it starts. Elements
with equal contexts share a *slot*, whose first element is its *leader*. See `signal_path.repeats`.
Nothing here depends on the case of the hardware.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import FloatArray, IntArray
from ..compiler.result import CompiledGate
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..job import Job
from ..qubit.model import QubitModel
from ..qubit.models import model_of
from ..qubit.neighbourhood import Neighbourhood
from ..signal_path.line import may_leak
from ..signal_path.repeats import Repeats, find_repeats, labels_of_rows
from .elements import GAP
from .line_memory import line_memory
from .placing import Placement
from .shared_lines import SharedLines

# Phases that round to the same step count as equal. These are the steps in one turn.
_GATE_PHASE_STEPS = 2**30
_CARRIER_PHASE_STEPS = 2**24  # fewer, since rounding in the carrier's phase grows along a run

ZERO_WORD = np.zeros((1, 2), np.int64)  # what a gap plays


@dataclass(frozen=True, eq=False)
class DecodedCircuit:
    """A placed circuit as decoded: play k of all runs in a row is `waves[wave_of_play[k]]`.

    The `library` has the gates as they are played: the window of each is one play.
    """

    job: Job
    placement: Placement
    library: Sequence[CompiledGate]
    waves: Sequence[Codes]
    wave_of_play: IntArray

    @cached_property
    def model(self) -> QubitModel:
        """The model of the qubit alone, with enough for every gate, at the start of a run."""
        return self._full_model.alone.at_phase(self.job.options.start_phase or 0.0)

    @property
    def neighbours(self) -> Neighbourhood | None:
        """The qubit's neighbours, if it has any."""
        return self._full_model.neighbours

    @cached_property
    def added_by_neighbours(self) -> FloatArray:
        """What they add to the error and the leakage of each gate alone, and then 0 for `GAP`.

        It is shaped (gates + 1, 2). A wait is not held to its ZZ, just as it is not to a detuning.
        """
        by_gate = [gate.judgement.exposure.by_neighbours({}) for gate in self.library]
        return np.array([*(added.sum(axis=0)[:, 0] for added in by_gate), np.zeros(2)])

    @cached_property
    def _full_model(self) -> QubitModel:
        models = [gate.judgement.exposure.model for gate in self.library]
        if not models:
            return model_of(self.job.qubit)
        return functools.reduce(lambda first, second: first.covering(second), models)

    @cached_property
    def memory(self) -> int:
        """The samples for which a gate matters after its end, up to the longest run."""
        return line_memory(self.job, self.placement, self.library)

    @cached_property
    def shared_lines(self) -> SharedLines:
        """The filters that the cases of the hardware have in common."""
        return SharedLines(len(self.job.lines))

    @cached_property
    def image_cycles(self) -> float:
        """The turns that a DAC's image makes in a sample, if the job fixes its phase. Else 0.

        Without `compile.start_phase`, each context is judged at every phase of the image anyway.
        """
        device = self.job.device
        image = backend_for(device.model).converter(device).image
        if image is None or self.job.options.start_phase is None:
            return 0.0
        return image.offset / (math.tau * device.sample_rate)

    @cached_property
    def wave_of_element(self) -> IntArray:
        """For each element, the index of its wave, or `GAP`."""
        elements = self.placement.elements
        waves = np.full(len(elements), GAP)
        waves[~elements.is_gap] = self.wave_of_play
        return waves

    @cached_property
    def driven_lengths(self) -> IntArray:
        """For each element, the samples in which a gate may drive the qubit.

        That is all of a play, and the first `memory` samples of a gap. The rest of a gap is idle.
        """
        elements = self.placement.elements
        ringing = np.minimum(elements.lengths, self.memory)
        return np.where(elements.is_gap, ringing, elements.lengths)

    @cached_property
    def context_starts(self) -> IntArray:
        """For each element, the index of the first element of its context.

        That is the first one to end less than `memory` samples before the element starts. No
        context reaches back past the start of its run, or past a gap in which all ringing ends.
        """
        elements = self.placement.elements
        indices = np.arange(len(elements))
        ends = np.cumsum(self.driven_lengths)
        starts = ends - self.driven_lengths
        first_remembered = np.searchsorted(ends, starts - self.memory, side="right")

        is_long_gap = elements.is_gap & (elements.lengths >= self.memory)
        follows_long_gap = np.append(True, is_long_gap[:-1])
        starts_afresh = follows_long_gap | (elements.starts == 0)
        last_fresh_start = np.maximum.accumulate(np.where(starts_afresh, indices, 0))
        return np.asarray(np.clip(first_remembered, last_fresh_start, indices))

    @cached_property
    def repeats(self) -> Repeats:
        """The slot of each element, and the leader of each slot."""
        elements = self.placement.elements
        gate_phases = np.rint(elements.phases * _GATE_PHASE_STEPS)
        carrier_phases = np.rint(self._carrier_turns() * _CARRIER_PHASE_STEPS)
        carrier_phases %= _CARRIER_PHASE_STEPS
        labels = labels_of_rows(
            [self.wave_of_element, elements.gates, elements.lengths, gate_phases, carrier_phases]
        )
        depths = np.arange(len(elements)) - self.context_starts
        return find_repeats(labels, depths)

    @cached_property
    def phased_repeats(self) -> Repeats:
        """The same, with a slot for each phase of the carrier if that matters to the qubit.

        Such slots share their drive, so `repeats` still says what must go through the lines.
        """
        if not self.model.depends_on_phase:
            return self.repeats
        turns = self.carrier_advances(self.placement.elements.starts) / math.tau
        phases = np.rint(turns * _CARRIER_PHASE_STEPS) % _CARRIER_PHASE_STEPS
        return find_repeats(labels_of_rows([self.repeats.slots, phases]))

    def carrier_advances(self, samples: IntArray) -> FloatArray:
        """The phase in rad that the qubit's carrier gains in so many samples, less whole turns."""
        cycles = self.model.hamiltonian.carrier / (math.tau * self.job.device.sample_rate)
        return np.asarray(math.tau * (cycles * samples % 1))

    def codes_of(self, span: slice, lengths: IntArray) -> Codes:
        """The codes of some elements in a row. Each gap among them lasts for its `lengths`."""
        ticks = []
        words = []
        for wave, length in zip(self.wave_of_element[span].tolist(), lengths.tolist(), strict=True):
            if wave != GAP:
                ticks.append(self.waves[wave].ticks)
                words.append(self.waves[wave].words)
            elif length:
                ticks.append(np.array([length]))
                words.append(ZERO_WORD)
        return Codes(np.concatenate(ticks), np.concatenate(words))

    def _carrier_turns(self) -> FloatArray:
        """The carrier's phase at the start of each element in turns, or 0 where it has no effect.

        In a gap it has an effect only if a mixer leaks, in any case of the hardware.
        """
        elements = self.placement.elements
        device = self.job.device
        cycles = device.intermediate_frequency / (math.tau * device.sample_rate)
        if not cycles:  # a target with an image makes its own carrier
            cycles = self.image_cycles
        turns = np.asarray(cycles * elements.starts % 1, dtype=np.float64)
        if not may_leak(self.job.lines):
            turns[elements.is_gap] = 0
        return turns
