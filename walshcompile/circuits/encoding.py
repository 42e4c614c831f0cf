"""From one circuit's scores to what its target holds: a program, or a buffer for each run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..compiler.refusals import check_amplitude_only
from ..compiler.result import Lowering
from ..errors import DeviceError, InputError, located
from ..hardware.backend import Files, Layout
from ..hardware.codes import Cartesian, Codes, Real
from ..hardware.playlist import CircuitProgram, Playlist, TurnedWaves
from ..hardware.registry import backend_for
from ..job import Job
from ..limits import MAX_NAME_LENGTH, MAX_SAMPLES
from ..pulse import unit_vectors
from ..signal_path.mixer_correction import MixerCorrection
from ..units import format_time
from .excerpts import cut, excerpts_of, in_both_quadratures, padding_notes
from .placing import Placement
from .scaling import check_scale, scale_notes, scaled_codes
from .score import Score
from .turning import NOT_CORRECTED, needed_correction, turns_gates, with_gates_turned


@dataclass(frozen=True, eq=False)
class EncodedCircuit:
    """One circuit's `placement`, and its sequencer's `files` or else a buffer for each run."""

    placement: Placement
    files: Files = field(default_factory=dict)
    buffers: Mapping[str, Codes] = field(default_factory=dict)

    def with_notes(self, notes: Sequence[str]) -> Self:
        """The same circuit with more notes on its placement."""
        return replace(self, placement=self.placement.with_notes(notes))


@dataclass(frozen=True, eq=False)
class CircuitEncoder:
    """Encodes the circuit `name` of a job, whose runs have these `scores`.

    `stored_codes` is all that the target holds already: the gates, and earlier circuits' buffers.
    A target that takes play lists gets buffers of at most `most_buffered` samples in all.
    """

    job: Job
    name: str
    scores: Sequence[Score]
    lowerings: Mapping[str, Lowering]
    stored_codes: Mapping[str, Codes]
    most_buffered: int = MAX_SAMPLES

    def encode(self) -> EncodedCircuit:
        """Encode with turned gates corrected for the mixer, or without that if it does not fit."""
        notes = self._readout_notes()
        correction = self._wanted_correction()
        if correction:
            try:
                return self._encode_with(correction).with_notes(notes)
            except InputError as error:
                # The target can still turn the phases itself. The verdict shows what that costs.
                notes.append(f"{NOT_CORRECTED}. With the correction, {error.message}")
        return self._encode_with(None).with_notes(notes)

    def _readout_notes(self) -> list[str]:
        """A sentence on where any readout's marker comes out. A target with none refuses it."""
        if self.job.circuits[self.name].readout is None:
            return []
        device = self.job.device
        with located("readout"):
            line = backend_for(device.model).readout_line(device)
        return [f"The readout's marker is {line}."]

    def _wanted_correction(self) -> MixerCorrection | None:
        """The mixer's correction, if the gates' codes allow for the mixer and a play needs it."""
        job = self.job
        searched = any(lowering.search for lowering in self.lowerings.values())
        if not (job.options.refit or searched):
            return None
        if turns_gates(job, [score.phases for score in self.scores]):
            return needed_correction(job)
        if any(scale != 1 for score in self.scores for scale in score.scales):
            correction = needed_correction(job)
            if correction and correction.null:  # a mixer's other faults scale with the gate
                return correction
        return None

    def _encode_with(self, correction: MixerCorrection | None) -> EncodedCircuit:
        """Place the scores and encode them, with each play turned through any `correction`."""
        job = self.job
        sequencer = backend_for(job.device.model).sequencer(job.device)
        zeros_each_side = correction.margin if correction else 0
        excerpts = excerpts_of(job, self.scores, self.lowerings, zeros_each_side)
        leading_zeros = 0 if sequencer else _buffer_layout(job).lead
        readout = job.circuits[self.name].readout
        placement = Placement.of(
            self.scores, excerpts, job.device, sequencer, leading_zeros, readout
        )
        placement = replace(placement, correction=correction)
        placement = placement.with_notes(padding_notes(job, excerpts, self.lowerings))
        if placement.scales_gates:
            placement = placement.with_notes(scale_notes(job))
        program = circuit_program(job, self.name, placement, self.stored_codes, self.lowerings)
        if sequencer is None:
            return self._encode_as_buffers(placement, program)
        if correction or placement.scales_gates:
            # These make new waveforms, so check that the target plays them as they are judged.
            for wave in program.library:
                self._refuse_obstacles(wave)
        files = sequencer.encode(self.name, program)
        return EncodedCircuit(placement.with_notes(sequencer.notes(files)), files)

    def _refuse_obstacles(self, wave: Codes) -> None:
        """Refuse a waveform that the target would not play as it is judged."""
        device = self.job.device
        obstacles = backend_for(device.model).obstacles({self.name: wave}, device)
        for label, obstacle in obstacles.items():
            raise DeviceError(f"{label} would not play as it is judged: {obstacle}")

    def _encode_as_buffers(self, placement: Placement, program: CircuitProgram) -> EncodedCircuit:
        """A buffer for each run. If they do not fit, a target that takes play lists gets none."""
        device = self.job.device
        backend = backend_for(device.model)
        codebook = backend.codebook(device)
        layout = _buffer_layout(self.job)
        if layout.step * layout.min_steps > 1 or not isinstance(codebook, Cartesian):
            raise DeviceError(f"{device.model!r} cannot play circuits. Use [sequences.NAME].")
        lengths = [
            backend.buffer_length(_samples_needed(run, layout), device) for run in program.runs
        ]
        if not self._buffers_fit(lengths):
            note = (
                "The runs are too long for buffers, so only the gates and playlist.json are "
                "written."
            )
            return EncodedCircuit(placement.with_notes([note]))

        placement = placement.with_notes(_buffer_notes(self.job, program, lengths))
        waves = TurnedWaves(program.library, codebook)
        taken_names = {name.lower() for name in (*self.job.gates, *self.job.circuits)}
        labels = run_buffer_names(self.name, placement)
        buffers = {}
        for label, run, length in zip(labels, program.runs, lengths, strict=True):
            if label.lower() in taken_names or len(label) > MAX_NAME_LENGTH:
                raise InputError(
                    f"needs the name {label} for a run, which is taken or too long. Rename it."
                )
            samples = replace(waves.output(run), length=length).samples(codebook.word_type)
            buffers[label] = Codes.from_samples(samples, (0, run.length), run.readout)
        return EncodedCircuit(replace(placement, buffered=True), buffers=buffers)

    def _buffers_fit(self, lengths: Sequence[int]) -> bool:
        """Whether buffers of these lengths fit beside those that the target holds already.

        If they do not, and the target cannot take a play list instead, that is an error.
        """
        device = self.job.device
        room = min(device.max_samples or MAX_SAMPLES, MAX_SAMPLES)
        total = sum(lengths) + sum(codes.length for codes in self.stored_codes.values())
        if backend_for(device.model).takes_playlists:
            fits = max(lengths) <= room and total <= MAX_SAMPLES
            return fits and sum(lengths) <= self.most_buffered
        if total > room:
            raise DeviceError(
                f"takes the job to {total:,} samples, and the limit is {room:,}: on this target "
                "each run is one buffer, waits included. Use fewer or shorter runs, or a sequencer."
            )
        return True


def run_buffer_names(name: str, placement: Placement) -> list[str]:
    """The name of each run of the circuit `name`, for a target that holds runs like gates."""
    return [f"{name}-{index}" for index in range(len(placement.runs))]


def circuit_program(
    job: Job,
    name: str,
    placement: Placement,
    codes: Mapping[str, Codes],
    lowerings: Mapping[str, Lowering],
) -> CircuitProgram:
    """A placed circuit for its target: waveforms cut from the gates' `codes`, and play lists."""
    codebook = backend_for(job.device.model).codebook(job.device)
    has_carrier = bool(job.device.intermediate_frequency)
    runs = placement.playlists(job.device)
    if isinstance(codebook, Real) and not has_carrier:
        turns = np.concatenate([run.turns for run in runs])
        signs = np.sign(placement.scales)[np.concatenate([run.gates for run in runs])]
        check_amplitude_only(signs * unit_vectors(2 * np.pi * turns), codebook)

    library = _library(job, placement, codes, lowerings)
    circuit = job.circuits[name]
    program = CircuitProgram(library, runs, circuit.shots, circuit.pause)
    if placement.correction:
        return with_gates_turned(program, placement.correction, job)
    return program


def _library(
    job: Job, placement: Placement, codes: Mapping[str, Codes], lowerings: Mapping[str, Lowering]
) -> list[Codes]:
    """The waveform of each gate in the placement's library, cut from its `codes` and scaled."""
    codebook = backend_for(job.device.model).codebook(job.device)
    buffers = {gate: codes[gate].merged() for gate in dict.fromkeys(placement.gates)}
    if isinstance(codebook, Real):
        if job.device.intermediate_frequency:
            for gate, buffer in buffers.items():
                buffers[gate] = _with_quadrature(job, lowerings[gate], buffer, codebook)
        codebook = Cartesian(codebook.full_scale)  # the library keeps Q and the sign

    library = []
    for gate, scale, first, length in placement.entries():
        wave = cut(buffers[gate], first, length)
        if scale != 1:
            check_scale(gate, wave, scale, codebook, placement.correction)
            wave = scaled_codes(wave, scale, codebook, placement.correction)
        library.append(wave)
    return library


def _with_quadrature(job: Job, lowering: Lowering, codes: Codes, codebook: Real) -> Codes:
    """One channel's codes with the Q that is never put out. Turning their phase needs it."""
    both = in_both_quadratures(job, lowering, Cartesian(codebook.full_scale))
    in_phase = codes.samples()[:, 0]
    quadrature = both.samples()[:, 1]
    return Codes.from_samples(np.column_stack((in_phase, quadrature)))


def _buffer_layout(job: Job) -> Layout:
    """How a target with no sequencer holds a run, which is as it holds any gate."""
    gate = next(iter(job.made_gates.values()))
    return backend_for(job.device.model).layout(gate, job.device)


def _samples_needed(run: Playlist, layout: Layout) -> int:
    """The samples of a run's buffer before it is padded. Any marker must be low in the last."""
    needed = run.length + layout.tail
    if run.readout is None:
        return needed
    _, fall = run.readout
    return max(needed, fall + 1)


def _buffer_notes(job: Job, program: CircuitProgram, lengths: Sequence[int]) -> list[str]:
    """Sentences on what differs from the circuit when its runs are buffers of these lengths."""
    notes = []
    if program.shots > 1 or program.pause:
        notes.append("Each trigger plays a run once, so shots and pause are left to your trigger.")
    layout = _buffer_layout(job)
    buffers = zip(lengths, program.runs, strict=True)
    padding = max(length - _samples_needed(run, layout) for length, run in buffers)
    if padding >= job.device.granularity:
        most = format_time((padding + layout.tail) / job.device.sample_rate, 3)
        notes.append(
            f"Up to {most} of zeros follow a run, to fill the target's shortest buffer. The run's "
            "duration and errors leave them out."
        )
    return notes
