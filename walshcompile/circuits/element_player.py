"""Playing a circuit's elements through the chain, in one case of the hardware."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import progress
from ..arrays import ComplexArray, IntArray
from ..compiler.plan import chain_for, with_image
from ..compiler.table import BufferParts
from ..errors import DeviceError
from ..hardware.codes import Codes
from ..pulse import Pulse, unit_vectors
from ..qubit.hamiltonian import Hamiltonian
from ..qubit.path import unitaries
from ..signal_path.blocks import Part
from ..signal_path.played import ChainOutput
from ..units import format_time
from ..verdict.cases import Shifts, moved
from .decoded_circuit import DecodedCircuit
from .elements import GAP

_BATCH_SAMPLES = 2**16  # a longer batch takes more memory, and a shorter one more overhead
_MOST_SAMPLES = 2**20  # that can go through the lines at once; this limits the memory
_EDGE_ROUNDING = 1e-3  # of a sample, by which a segment's edge may miss an element's
_LEAK_SAMPLES = 4  # of zeros from which a leak is read; it is steady, so a few will do
_ZERO_WORD = np.zeros((1, 2), np.int64)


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
        start_phase = self.job.options.start_phase or 0.0
        self.model = decoded.model.for_qubit(self.job.qubit).at_phase(start_phase)

    def leaders_and_drives(self) -> Iterator[tuple[int, Pulse | None]]:
        """Each leader, and the drive on the qubit during it."""
        for batch in self.leader_batches():
            progress.step(len(batch) / len(self.decoded.repeats.leaders))
            yield from zip(batch, self.drives(batch), strict=True)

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
        longest = max(_BATCH_SAMPLES, decoded.memory)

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
        first = batch[0]
        last = batch[-1]
        edges = np.append(0, np.cumsum(self.decoded.driven_lengths[first : last + 1]))
        if not edges[-1]:
            return [None] * len(batch)
        pulse = self.play_elements(first, last).pulse
        first_segments = np.searchsorted(pulse.edges * self._sample_rate, edges - _EDGE_ROUNDING)

        drives: list[Pulse | None] = []
        for leader in batch:
            start = first_segments[leader - first]
            stop = first_segments[leader - first + 1]
            drives.append(pulse.part(slice(start, stop)) if start < stop else None)
        return drives

    def play_elements(self, first: int, last: int) -> ChainOutput:
        """The output during the elements from `first` to `last`, and the tail after them.

        The context of the first is played before them. The idle rest of a gap is left out.
        """
        decoded = self.decoded
        context_start = int(decoded.context_starts[first])
        span = slice(context_start, last + 1)
        lengths = decoded.driven_lengths[span]
        pieces = []
        for wave, length in zip(
            decoded.wave_of_element[span].tolist(), lengths.tolist(), strict=True
        ):
            if wave != GAP:
                pieces.append(decoded.waves[wave])
            elif length:
                pieces.append(Codes(np.array([length]), _ZERO_WORD))
        ticks = np.concatenate([piece.ticks for piece in pieces])
        words = np.concatenate([piece.words for piece in pieces])
        window = int(lengths[: first - context_start].sum()), int(lengths.sum())
        return self.play_words(ticks, words, window, int(self._elements.starts[context_start]))

    def play_words(
        self, ticks: IntArray, words: IntArray, window: tuple[int, int], start: int
    ) -> ChainOutput:
        """The output for `words` that are held for `ticks`, from the sample `start` of a run on.

        The `window` is counted from the first word, and ends with the last.
        """
        _, length = window
        if not self.chain.transparent and length > _MOST_SAMPLES:
            ringing = format_time(self.decoded.memory / self._sample_rate, 2)
            raise DeviceError(
                f"cannot be verified: the line rings for {ringing}, so over {_MOST_SAMPLES:,} "
                "samples act together. Shorten the runs."
            )
        if words.any():
            levels = self.decoded.library[0].codebook.levels(words)
        else:  # a circuit that only waits has no gate to take a codebook from
            levels = np.zeros(len(words), dtype=np.complex128)
        # An image turns by -2 rad for each rad of the start phase.
        image_advance = -math.pi * (self.decoded.image_cycles * start % 1)
        chain = replace(self.chain, start_phase=(self.chain.start_phase or 0) + image_advance)
        return chain.play_part(Part(start, start + length, window), ticks, levels)

    @cached_property
    def leak(self) -> complex:
        """A mixer's leak L in rad/s. With all codes zero the drive is L exp(-i ω t).

        ω is the intermediate frequency, and t is counted from the start of a run. L is the
        least-squares fit of that form to the mean drive in each segment.
        """
        if not any(line.leaks for line in self.chain.lines):
            return 0j
        pulse = self.play_words(np.array([_LEAK_SAMPLES]), _ZERO_WORD, (0, _LEAK_SAMPLES), 0).pulse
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
