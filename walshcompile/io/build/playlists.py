"""<circuit>/playlist.json: which gate each run plays, when, and at which phase.

docs/circuit-targets.md gives the schema.
"""

import json
from typing import Annotated, Any

import numpy as np

from ...arguments import Number, convert
from ...arrays import finite_array
from ...circuit import Readout, Scale
from ...circuits.placing import PlacedRun, Placement
from ...errors import InputError
from ...job import Job
from ...limits import MAX_ANGLE, MAX_SAMPLES
from ...signal_path.mixer_correction import MixerCorrection, can_be_undone

# Format 2 adds `first_sample`, `scale`, `mixer`, `readout` and the value `gate`. A list without
# them keeps format 1.
_FORMATS = (1, 2)
_MAX_LEVEL = 1e6  # in full scales; far above any real level, and far below an overflow
_MAX_COUNT = 2**53  # a float holds every whole number up to this

_FirstSample = Annotated[int, Number(None, -MAX_SAMPLES, MAX_SAMPLES)]
_Delay = Annotated[float, Number(None, -MAX_SAMPLES, MAX_SAMPLES)]
_Level = Annotated[float, Number(None, -_MAX_LEVEL, _MAX_LEVEL)]
_Phase = Annotated[float, Number(None, -MAX_ANGLE, MAX_ANGLE)]
_Samples = Annotated[int, Number(None, 1, _MAX_COUNT)]


def playlist_path(name: str) -> str:
    """The place in a build of the play list of the circuit with that name."""
    return f"{name}/playlist.json"


def playlist_json(placement: Placement) -> bytes:
    """The content of a circuit's playlist.json."""
    library = []
    for gate, length in zip(placement.gates, placement.lengths, strict=True):
        library.append({"gate": gate, "samples": length})
    document = {
        "format": 1,
        "library": library,
        "buffered": placement.buffered,
        "notes": list(placement.notes),
        "runs": [_run_entry(run) for run in placement.runs],
    }
    changes_plays = any(placement.first_samples) or placement.correction or placement.scales_gates
    if changes_plays or placement.runs[0].readout or "gate" in placement.runs[0].values:
        document["format"] = 2
        document["mixer"] = _mixer_entry(placement.correction)
        for entry, first_sample in zip(library, placement.first_samples, strict=True):
            entry["first_sample"] = first_sample
    if placement.scales_gates:
        for entry, scale in zip(library, placement.scales, strict=True):
            entry["scale"] = scale
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _run_entry(run: PlacedRun) -> dict[str, Any]:
    entry = {
        "values": dict(run.values),
        "samples": run.length,
        "final_z_rad": run.frame,
        "gates": run.gates.tolist(),
        "starts": run.starts.tolist(),
        "phase_turns": run.phases.tolist(),
    }
    if run.readout:
        entry["readout"] = list(run.readout)
    return entry


def _mixer_entry(correction: MixerCorrection | None) -> dict[str, Any] | None:
    if correction is None:
        return None
    return {
        "matrix": correction.matrix.tolist(),
        "null": [correction.null.real, correction.null.imag],
        "delay_samples": correction.delay,
        "start_phase_rad": correction.start_phase,
    }


def read_playlist(content: bytes, name: str, job: Job) -> Placement:
    """Read what `playlist_json` stored for the circuit of that name in that job."""
    try:
        document = json.loads(content, parse_constant=int)  # int refuses NaN and Infinity
        return _read_placement(document, job, job.circuits[name].readout)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        message = "is not a play list that this version can read. Compile the job again."
        raise InputError(message, source=playlist_path(name)) from None


def _read_placement(document: dict[str, Any], job: Job, readout: Readout | None) -> Placement:
    if document["format"] not in _FORMATS:
        raise ValueError("unknown format")
    library = document["library"]
    gates = tuple(entry["gate"] for entry in library)
    if any(gate not in job.gates for gate in gates):
        raise ValueError("a gate is not in the job")
    lengths = tuple(convert(entry["samples"], _Samples) for entry in library)
    runs = tuple(_read_run(entry, lengths) for entry in document["runs"])
    if not runs:
        raise ValueError("no runs")
    if any((run.readout is None) != (readout is None) for run in runs):
        raise ValueError("the runs and the circuit disagree on the readout")
    first_samples = (0,) * len(gates)
    correction = None
    if document["format"] == 2:
        first_samples = tuple(convert(entry["first_sample"], _FirstSample) for entry in library)
        correction = _read_mixer(document["mixer"])
    scales = tuple(convert(entry.get("scale", 1.0), Scale) for entry in library)
    notes = tuple(str(note) for note in document["notes"])
    buffered = bool(document["buffered"])
    return Placement(gates, scales, lengths, first_samples, runs, notes, buffered, correction)


def _read_mixer(entry: dict[str, Any] | None) -> MixerCorrection | None:
    if entry is None:
        return None
    matrix = finite_array(entry["matrix"]).reshape(2, 2)
    if not can_be_undone(matrix):
        raise ValueError("the mixer's matrix has no inverse")
    null_parts = [convert(part, _Level) for part in entry["null"]]
    delay = convert(entry["delay_samples"], _Delay)
    start_phase = convert(entry["start_phase_rad"], _Phase)
    return MixerCorrection(matrix, complex(*null_parts), delay, start_phase)


def _read_run(entry: dict[str, Any], gate_lengths: tuple[int, ...]) -> PlacedRun:
    """One run. `gate_lengths` has the samples of each gate in the library."""
    gates = np.array(entry["gates"], dtype=np.int64)
    starts = np.array(entry["starts"], dtype=np.int64)
    phases = finite_array(entry["phase_turns"])
    length = convert(entry["samples"], _Samples)
    if (gates < 0).any() or phases.shape != gates.shape:
        raise ValueError("a play lacks its gate or its phase")
    ends = starts + np.array(gate_lengths, dtype=np.int64)[gates]
    gap_starts = np.append(0, ends)
    gap_ends = np.append(starts, length)
    if (gap_starts > gap_ends).any():
        raise ValueError("plays overlap, or lie outside the run")
    if np.abs(phases).max(initial=0) > MAX_ANGLE:
        raise ValueError("a phase is too large")
    values = {}
    for key, value in entry["values"].items():
        number_type = int if type(value) is int else float  # a count stays a whole number
        values[str(key)] = convert(value, str if key == "gate" else number_type)
    final_z = convert(entry["final_z_rad"], float)
    readout = None
    if "readout" in entry:
        rise, fall = (convert(edge, _Samples) for edge in entry["readout"])
        if not length <= rise < fall:
            raise ValueError("the readout does not follow the run")
        readout = (rise, fall)
    return PlacedRun(gates, phases, starts, length, final_z, values, readout)
