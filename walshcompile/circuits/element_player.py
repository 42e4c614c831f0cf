"""Playing a circuit's elements through the chain, in one case of the hardware."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import progress
from ..arrays import ComplexArray, IntArray
from ..compiler.memory import tell_need
from ..compiler.plan import chain_for, with_image
from ..compiler.table import BufferParts
from ..errors import DeviceError
from ..pulse import Pulse, unit_vectors
from ..qubit.hamiltonian import Hamiltonian
from ..qubit.path import unitaries
from ..signal_path.blocks import Part
from ..signal_path.chain import Chain
from ..units import format_time
from ..verdict.cases import Shifts, moved
from .decoded_circuit import ZERO_WORD, DecodedCircuit
from .streamed_runs import Drive, StreamedRuns, has_long_memory

_BATCH_SAMPLES = 2**16  # a longer batch takes more memory, and a shorter one more overhead
# These two limit the memory that is taken.
_MOST_SAMPLES = 2**20  # that can go through the lines at once
_MOST_STREAMED_RINGING = 2**21  # samples after a gate, if the lines' state is carried
_BYTES_PER_REPLAYED_CELL = 2e3  # of a long context, with the ringing after it
_EDGE_ROUNDING = 1e-3  # of a sample, by which a segment's edge may miss an element's
_LEAK_SAMPLES = 4  # of zeros from which a leak is read; it is steady, so a few will do


class ElementPlayer:
    """Plays the elements of a `decoded` circuit, with the hardware moved by some `shifts`.

    Attributes:
        job: The job with those shifts.
        chain: Its chain, from which a chain for each part of a run is made.
        model: Its qubit alone, at the start of a run.
    """

    def __init__(self, decoded: DecodedCircuit, shifts: Shifts) -> None:
        self.decoded = decoded
        self._elements = decoded.placement.elements
        self._sample_rate = decoded.job.device.sample_rate

        gate_chains = [gate.judgement.delivery.chain for gate in decoded.library]
        substeps = max((chain.substeps for chain in gate_chains), default=1)
        one_sample = BufferParts(lead=0, gate=1, settle=0, padding=0)
        nominal = replace(with_image(chain_for(decoded.job, one_sample, 1)), substeps=substeps)
        self.job, chain = moved(decoded.job, nominal, shifts)
        self.chain = decoded.shared_lines.put_into(chain, shifts)
        self._streamed = StreamedRuns.of(decoded, self._chain_at)
        if self._streamed and decoded.memory > _MOST_STREAMED_RINGING:
            raise self._rings_too_long(_MOST_STREAMED_RINGING)
        start_phase = self.job.options.start_phase or 0.0
        self.model = decoded.model.for_qubit(self.job.qubit).at_phase(start_phase)

    def leaders_and_drives(self) -> Iterator[tuple[int, Pulse | None]]:
        """Each leader, and the drive on the qubit during it."""
        for batch in self.counted_batches():
            yield from zip(batch, self.drives(batch), strict=True)

    def counted_batches(self) -> Iterator[list[int]]:
        """The `leader_batches`, which take all the progress that is left."""
        batches = list(self.leader_batches())
        return progress.each(batches, map(len, batches))

    def leader_batches(self) -> Iterator[list[int]]:
        """All leaders in order, in batches that can go through the chain in one piece.

        A leader joins a batch if its context touches the batch, no run ends and no idle time lies
        between the two, and the batch is not too long yet.
        """
        decoded = self.decoded
        elements = self._elements
        context_starts = decoded.context_starts.tolist()
        starts = elements.starts.tolist()
        ends_idle = decoded.driven_lengths < elements.lengths
        break_follows = ends_idle[:-1] | (np.diff(elements.runs) > 0)
        breaks_before = np.cumsum(np.append(0, break_follows)).tolist()
        longest = _BATCH_SAMPLES if self._streamed else max(_BATCH_SAMPLES, decoded.memory)

        batch: list[int] = []
        for leader in decoded.repeats.leaders.tolist():
            if batch:
                touches = context_starts[leader] <= batch[-1] + 1
                unbroken = breaks_before[leader] == breaks_before[batch[-1]]
                fits = starts[leader] - starts[batch[0]] <= longest
                if not (touches and unbroken and fits):
                    yield batch
                    batch = []
            batch.append(leader)
        yield batch

    def drives(self, batch: list[int]) -> list[Pulse | None]:
        """The drive on the qubit during each leader of a batch, or None if it is all idle."""
        pulse, starts, stops = self.joined_drives(batch)
        parts = zip(starts.tolist(), stops.tolist(), strict=True)
        return [pulse.part(slice(start, stop)) if start < stop else None for start, stop in parts]

    def joined_drives(self, batch: list[int]) -> tuple[Pulse, IntArray, IntArray]:
        """The drive during a batch, and the segments at which each leader's starts and stops."""
        first = batch[0]
        last = batch[-1]
        edges = np.append(0, np.cumsum(self.decoded.driven_lengths[first : last + 1]))
        if not edges[-1]:
            pulse = Pulse(1 / self._sample_rate, 0.0)  # of which no leader has a part
        elif self._streamed:
            pulse = self._streamed.pulse(first, last)
        else:
            pulse = self._play_elements(first, last).pulse
        first_segments = np.searchsorted(pulse.edges * self._sample_rate, edges - _EDGE_ROUNDING)
        places = np.array(batch) - first
        return pulse, first_segments[places], first_segments[places + 1]

    def tail_after(self, last: int) -> Pulse | None:
        """The drive that comes after the run that ends with that element."""
        if self._streamed:
            return self._streamed.tail_after(last)
        return self._play_elements(last, last).tail

    def _play_elements(self, first: int, last: int) -> Drive:
        """The output during the elements from `first` to `last`, and the tail after them.

        The context of the first is played before them. The idle rest of a gap is left out.
        """
        decoded = self.decoded
        context_start = int(decoded.context_starts[first])
        span = slice(context_start, last + 1)
        lengths = decoded.driven_lengths[span]
        codes = decoded.codes_of(span, lengths)
        window = int(lengths[: first - context_start].sum()), int(lengths.sum())
        start = int(self._elements.starts[context_start])
        return self.play_words(codes.ticks, codes.words, window, start)

    def play_words(
        self, ticks: IntArray, words: IntArray, window: tuple[int, int], start: int
    ) -> Drive:
        """The output for `words` that are held for `ticks`, from the sample `start` of a run on.

        The `window` is counted from the first word, and ends with the last.
        """
        if words.any():
            levels = self.decoded.library[0].codebook.levels(words)
        else:  # a circuit that only waits has no gate to take a codebook from
            levels = np.zeros(len(words), dtype=np.complex128)
        skipped, length = window
        if self._streamed:
            return self._streamed.play_levels(ticks, levels, skipped, start)
        if not self.chain.transparent and length > _MOST_SAMPLES:
            raise self._rings_too_long(_MOST_SAMPLES)
        if has_long_memory(self.decoded):
            tell_need(_BYTES_PER_REPLAYED_CELL * length * self.chain.substeps, "Shorten the runs")
        output = self._chain_at(start).play_part(Part(start, start + length, window), ticks, levels)
        return Drive(output.pulse, output.tail)

    def _chain_at(self, start: int) -> Chain:
        """The chain for a part of a run that begins at that sample."""
        # An image turns by -2 rad for each rad of the start phase.
        image_advance = -math.pi * (self.decoded.image_cycles * start % 1)
        return replace(self.chain, start_phase=(self.chain.start_phase or 0) + image_advance)

    def _rings_too_long(self, most_samples: int) -> DeviceError:
        ringing = format_time(self.decoded.memory / self._sample_rate, 2)
        return DeviceError(
            f"cannot be verified: the line rings for {ringing}, so over {most_samples:,} "
            "samples act together. Shorten the runs."
        )

    @cached_property
    def leak(self) -> complex:
        """A mixer's leak L in rad/s. With all codes zero the drive is L exp(-i ω t).

        ω is the intermediate frequency, and t is counted from the start of a run. L is the
        least-squares fit of that form to the mean drive in each segment.
        """
        if not any(line.leaks for line in self.chain.lines):
            return 0j
        pulse = self.play_words(np.array([_LEAK_SAMPLES]), ZERO_WORD, (0, _LEAK_SAMPLES), 0).pulse
        middles = pulse.edges[1:] - pulse.durations / 2
        carrier = self.chain.device.intermediate_frequency
        unit_leak = unit_vectors(-carrier * middles) * np.sinc(carrier * pulse.durations / math.tau)
        return complex(pulse.drive @ unit_leak.conj()) / float(np.sum(np.abs(unit_leak) ** 2))

    def idle_unitary(
        self, element: int, detuning: float, hamiltonian: Hamiltonian | None = None
    ) -> ComplexArray:
        """The propagator over the idle rest of a long gap, shaped (levels, levels).

        It is that of the qubit, unless another `hamiltonian` is given. Only the `detuning` in rad/s
        and a mixer's leak act there. In the frame of the local oscillator the leak holds still, so
        the whole time is one segment. For an element with no idle rest this is the identity.
        """
        hamiltonian = hamiltonian or self._rotating_hamiltonian
        driven = self.decoded.driven_lengths[element]
        length = self._elements.lengths[element]
        duration = (length - driven) / self._sample_rate
        if not (duration and self.leak):
            energies = hamiltonian.offsets - detuning * hamiltonian.numbers
            return np.diag(unit_vectors(-energies * duration))

        frame_rates = self.chain.device.intermediate_frequency * hamiltonian.photons
        at_oscillator = replace(hamiltonian, offsets=hamiltonian.offsets - frame_rates)
        steady_leak = Pulse(duration, abs(self.leak), np.angle(self.leak), detuning)
        [unitary] = unitaries(at_oscillator, steady_leak)
        times = (self._elements.starts[element] + np.array([driven, length])) / self._sample_rate
        frame_before, frame_after = unit_vectors(-np.outer(times, frame_rates))
        return np.asarray(frame_after[:, None] * unitary * frame_before.conj())

    @cached_property
    def _rotating_hamiltonian(self) -> Hamiltonian:
        """A leak is far too weak for its counter-rotating terms to matter."""
        return self.model.in_rotating_frame().hamiltonian
