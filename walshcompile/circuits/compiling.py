"""A job's circuits: write their scores, place and encode them, and judge what decodes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..circuit import Circuit, plan_of
from ..compiler.result import CompiledGate, Lowering
from ..errors import located
from ..hardware.backend import Files
from ..hardware.codes import Codes
from ..hardware.playlist import RunOutput, TurnedWaves
from ..hardware.registry import backend_for
from ..job import Job
from .calibration_encoding import encode_calibration
from .cliffords import write_benchmarking
from .decoded_circuit import DecodedCircuit
from .decoding import Aligner
from .encoding import CircuitEncoder, circuit_program, run_buffer_names
from .excerpts import as_played, gate_widths
from .placing import Placement
from .qasm import write_qasm
from .result import CompiledCircuit
from .scaling import as_scaled
from .score import Composer, Score
from .steps import has_total, write_steps


def scores_of(job: Job) -> dict[str, list[Score]]:
    """Every run of every circuit. This needs no compiled gate, so a mistake shows at once.

    The waits of a train with a `total` are not final, since the gates' widths are not known yet.
    A circuit whose runs the compiler chooses has none until its probes are compiled.
    """
    targets = {name: gate.target for name, gate in job.gates.items()}
    scores = {}
    for name, circuit in job.circuits.items():
        with located(f"circuits.{name}"):
            backend_for(job.device.model).sequencer(job.device)  # a target with none may refuse
            composer = Composer(circuit, targets)
            if circuit.steps is not None:
                write_steps(composer, circuit.steps)
            elif circuit.qasm is not None:
                with located("qasm"):
                    write_qasm(composer, circuit.qasm, circuit.source, job.device.sample_rate)
            elif circuit.rb is not None:
                write_benchmarking(composer, circuit.rb)
        scores[name] = composer.scores
    return scores


def encode_with_circuits(
    job: Job,
    scores: Mapping[str, Sequence[Score]],
    lowerings: Mapping[str, Lowering],
    codes: Mapping[str, Codes],
) -> tuple[dict[str, Placement], Files]:
    """Each circuit's placement, and the target's files for them and for the gates' `codes`."""
    placements = {}
    buffers = dict(codes)
    circuit_files: dict[str, bytes] = {}
    # A calibration comes last, since it adapts to the memory that is left.
    for name in sorted(scores, key=lambda name: bool(plan_of(job.circuits[name]))):
        with located(f"circuits.{name}"):
            if plan_of(job.circuits[name]):
                encoded = encode_calibration(job, name, lowerings, buffers)
            else:
                timed_scores = _with_widths(job, job.circuits[name], scores[name], lowerings)
                encoded = CircuitEncoder(job, name, timed_scores, lowerings, buffers).encode()
        placements[name] = encoded.placement
        buffers |= encoded.buffers
        circuit_files |= encoded.files
    buffer_files = backend_for(job.device.model).encode(buffers, job.device)
    return {name: placements[name] for name in scores}, {**buffer_files, **circuit_files}


def _with_widths(
    job: Job, circuit: Circuit, scores: Sequence[Score], lowerings: Mapping[str, Lowering]
) -> Sequence[Score]:
    """A circuit's scores, written again if any wait depends on how long the compiled gates are."""
    if circuit.steps is None or not has_total(circuit.steps):
        return scores
    targets = {name: gate.target for name, gate in job.gates.items()}
    composer = Composer(circuit, targets, gate_widths(job, scores, lowerings))
    write_steps(composer, circuit.steps)
    return composer.scores


def buffer_names(placements: Mapping[str, Placement]) -> list[str]:
    """The names, such as "rb-0", of all runs that are stored as one waveform each.

    A target with no sequencer stores runs so. They are decoded by these names, like gates.
    """
    names = []
    for name, placement in placements.items():
        if placement.buffered:
            names += run_buffer_names(name, placement)
    return names


def judge_circuit(
    job: Job,
    name: str,
    placement: Placement,
    gates: Mapping[str, CompiledGate],
    files: Files,
    codes: Mapping[str, Codes],
) -> CompiledCircuit:
    """Decode a circuit from the target's `files`, and judge it.

    `codes` are the buffers that decode from those files: the gates, and any runs held like gates.
    """
    aligner = Aligner(placement.lengths)
    with located(f"circuits.{name}"):
        if placement.buffered:
            buffers = {label: codes[label] for label in run_buffer_names(name, placement)}
            obstacle = _first_obstacle(job, buffers)
            outputs = list(map(aligner.align_buffer, placement.runs, buffers.values()))
        else:
            pieces = _decode_runs(job, name, placement, gates, files, codes)
            outputs = [
                aligner.align_pieces(run, output)
                for run, output in zip(placement.runs, pieces, strict=True)
            ]
            obstacle = next((output.obstacle for output in outputs if output.obstacle), "")
        library = _played_gates(placement, gates)
        wave_of_play = np.concatenate([output.index for output in outputs])
        decoded = DecodedCircuit(job, placement, library, aligner.waves, wave_of_play)
        return CompiledCircuit.of(job.circuits[name], decoded, outputs, obstacle)


def _played_gates(placement: Placement, gates: Mapping[str, CompiledGate]) -> list[CompiledGate]:
    """Each gate of the placement's library, as one play delivers it."""
    library = []
    for name, scale, first, length in placement.entries():
        if scale == 1:
            library.append(as_played(gates[name], first, length))
        else:
            library.append(as_scaled(gates[name], first, length, scale, placement.correction))
    return library


def _first_obstacle(job: Job, buffers: Mapping[str, Codes]) -> str:
    """Why the target would not play one of these buffers as it is judged, or an empty text."""
    obstacles = backend_for(job.device.model).obstacles(buffers, job.device)
    for label, obstacle in obstacles.items():
        return f"{label}: {obstacle}"
    return ""


def _decode_runs(
    job: Job,
    name: str,
    placement: Placement,
    gates: Mapping[str, CompiledGate],
    files: Files,
    codes: Mapping[str, Codes],
) -> Iterator[RunOutput]:
    """What is put out in each run of a circuit that is not held in buffers.

    A sequencer's program is decoded. Without one the user plays the play list, so the runs are put
    together from the decoded gates.
    """
    backend = backend_for(job.device.model)
    sequencer = backend.sequencer(job.device)
    if sequencer:
        return sequencer.decode(files, name, len(placement.runs))
    lowerings = {gate_name: gate.lowering for gate_name, gate in gates.items()}
    program = circuit_program(job, name, placement, codes, lowerings)
    waves = TurnedWaves(program.library, backend.codebook(job.device))
    return map(waves.output, program.runs)
