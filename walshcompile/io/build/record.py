"""build.json: the job, and how each gate was lowered. docs/file-formats.md gives the schema."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...arguments import Number, convert
from ...compiler.refit.diagnosis import Binding, Diagnosis
from ...compiler.result import Lowering, RefitOutcome, RefitStatus
from ...compiler.search_record import FamilyTrial, SearchRecord
from ...compiler.table import BufferParts, SegmentTable
from ...errors import InputError, WalshCompileError
from ...gate import Gate
from ...job import Job
from ...limits import MAX_SAMPLES
from ...noise_spectra.base import NOISES, Noise
from ...qubit.models import model_of
from ...verdict.metrics import Metrics, NoiseMetrics
from .folder import FORMAT
from .format_1 import from_format_1
from .job_record import (
    circuits_fit_format_2,
    complex_array,
    gate_record,
    job_record,
    qubit_fits_format_2,
    read_gate,
    read_job,
    to_json,
)
from .noise_record import noise_fits_format_2

RECORD = "build.json"
_LATEST_FORMAT = 3  # only a record that needs it has it, so earlier versions open the others
_STAGES = ("ideal", "clocked", "quantized", "filtered")
_MIRRORED_LADDER_VERSION = "0.1.0"  # it put the 1-2 transition on the wrong side of the carrier

# Only a damaged record reaches these limits. They keep later arithmetic from overflowing.
_MAX_RABI_RATE = 1e30  # rad/s
_MAX_FIGURE = 1e100

_Count = Annotated[int, Number(None, 0, MAX_SAMPLES)]
_Figure = Annotated[float, Number(None, 0, _MAX_FIGURE)]


class BuildRecord(NamedTuple):
    """What a build.json holds. `version` is that of the walshcompile that wrote it."""

    job: Job
    lowerings: dict[str, Lowering]
    version: str


def build_record(job: Job, lowerings: Mapping[str, Lowering], version: str) -> dict[str, Any]:
    """Everything that is needed to judge the artifacts again."""
    gates = job.made_gates
    entries = {name: _lowering_json(gates[name], lowerings[name]) for name in lowerings}
    stored_job = job_record(job)
    has_fits = any("fit" in line for line in stored_job["lines"])
    fits_format_2 = qubit_fits_format_2(job.qubit) and circuits_fit_format_2(job)
    fits_format_2 &= noise_fits_format_2(job.noise)
    number = FORMAT if fits_format_2 and not has_fits else _LATEST_FORMAT
    return {"format": number, "walshcompile": version, "job": stored_job, "lowerings": entries}


def _lowering_json(job_gate: Gate, lowering: Lowering) -> dict[str, Any]:
    """One gate's lowering. Its ideal gate is stored only if that differs from the job's."""
    tables = {"clocked": _table_json(lowering.unrefitted), "delivered": _table_json(lowering.table)}
    return {
        "lengthened": None if lowering.gate is job_gate else gate_record(lowering.gate),
        "buffer": buffer_json(lowering.buffer),
        "tables": tables,
        "stages": {name: metrics_json(metrics) for name, metrics in lowering.stages.items()},
        "refit": refit_json(lowering.refit),
        "lost_segments": list(lowering.lost_segments),
        "notes": list(lowering.notes),
        "search": None if lowering.search is None else search_json(lowering.search),
    }


def _table_json(table: SegmentTable) -> Any:
    return to_json({"ticks": table.ticks, "drive": table.drive, "segments": table.segments})


def metrics_json(metrics: Metrics) -> dict[str, Any]:
    """One stage, as build.json and report.json both hold it."""
    entry: dict[str, Any] = {"duration_s": metrics.duration, "gate_error": metrics.gate_error}
    for noise in NOISES:
        figures = metrics.of(noise)
        entry[noise] = {
            "c2": figures.c2,
            "band_cost": figures.band_cost,
            "infidelity": figures.infidelity,
        }
    return entry


def buffer_json(parts: BufferParts) -> dict[str, int]:
    """The parts of a buffer, in samples."""
    return {
        "lead": parts.lead,
        "gate": parts.gate,
        "settle": parts.settle,
        "padding": parts.padding,
    }


def refit_json(refit: RefitOutcome) -> dict[str, Any]:
    """How the refit went."""
    diagnosis = refit.diagnosis
    return {
        "status": refit.status,
        "orders": None if refit.orders is None else dict(refit.orders),
        "pinned": list(refit.pinned),
        "rms_change": refit.distance,
        "binds": None if diagnosis is None else diagnosis.binds,
        "working_duration_s": None if diagnosis is None else diagnosis.duration,
    }


def search_json(search: SearchRecord) -> dict[str, Any]:
    """How the search for an optimal gate went."""
    return {
        "winner": search.winner,
        "total_error": search.error,
        "warm": search.warm,
        "axis_rad": search.axis,
        "bin_ticks": list(search.ticks),
        "in_phase": list(search.in_phase),
        "quadrature": list(search.quadrature),
        "trials": [_trial_json(trial) for trial in search.trials],
    }


def _trial_json(trial: FamilyTrial) -> dict[str, Any]:
    return {
        "family": trial.family,
        "duration_s": trial.duration,
        "total_error": trial.error,
        "is_bound": trial.is_bound,
    }


def read_record(content: bytes) -> BuildRecord:
    """Read what `build_record` stored, in this format or an earlier one."""
    try:
        record = json.loads(content, parse_constant=int)  # int refuses NaN and Infinity
        if "format" not in record:
            record = from_format_1(record)
        elif record["format"] > _LATEST_FORMAT:
            raise InputError("comes from a later walshcompile. Upgrade.", source=RECORD)
        return _read_current_format(record)
    except WalshCompileError as error:
        error.source = error.source or RECORD
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, OverflowError):
        raise InputError("is not a build's record. Compile again.", source=RECORD) from None


def _read_current_format(record: Mapping[str, Any]) -> BuildRecord:
    job = read_job(record["job"])
    entries = record["lowerings"]
    lowerings = {name: _read_lowering(gate, entries[name]) for name, gate in job.made_gates.items()}
    version = str(record["walshcompile"])
    if version == _MIRRORED_LADDER_VERSION and model_of(job.qubit).can_leak:
        for name, lowering in lowerings.items():
            lowerings[name] = replace(lowering, mirrored_ladder=True)
    return BuildRecord(job, lowerings, version)


def _read_lowering(job_gate: Gate, entry: Mapping[str, Any]) -> Lowering:
    buffer = _read_buffer(entry["buffer"])
    stages = {name: _read_metrics(entry["stages"][name]) for name in _STAGES}
    return Lowering(
        gate=job_gate if entry["lengthened"] is None else read_gate(entry["lengthened"]),
        buffer=buffer,
        unrefitted=_read_table(entry["tables"]["clocked"], buffer.gate),
        table=_read_table(entry["tables"]["delivered"], buffer.gate),
        stages=stages,
        refit=_read_refit(entry["refit"]),
        lost_segments=tuple(convert(entry["lost_segments"], Sequence[_Count])),
        notes=tuple(convert(entry["notes"], Sequence[str])),
        search=None if entry.get("search") is None else _read_search(entry["search"]),
    )


def _read_buffer(entry: Mapping[str, Any]) -> BufferParts:
    return BufferParts(
        lead=convert(entry["lead"], _Count),
        gate=convert(entry["gate"], _Count),
        settle=convert(entry["settle"], _Count),
        padding=convert(entry["padding"], _Count),
    )


def _read_table(entry: Mapping[str, Any], gate_ticks: int) -> SegmentTable:
    ticks = np.array(entry["ticks"])
    segments = np.array(entry["segments"])
    drive = complex_array(entry["drive"])
    if ticks.dtype.kind != "i" or segments.dtype.kind != "i":
        raise ValueError("ticks and segments must be whole numbers")
    if not ticks.shape == segments.shape == drive.shape == (len(drive),):
        raise ValueError("the columns must be lists of one length")
    if ticks.min() < 0 or ticks.sum() != gate_ticks:
        raise ValueError("the rows must fill the gate")
    if (np.diff(segments, prepend=0) < 0).any():
        raise ValueError("the segments must be in order")
    if not np.abs(drive).max() < _MAX_RABI_RATE:
        raise ValueError("the drive is too strong")
    return SegmentTable(ticks.astype(np.int64), drive, segments.astype(np.int64))


def _read_metrics(entry: Mapping[str, Any]) -> Metrics:
    dephasing = _read_noise_metrics(entry["dephasing"])
    amplitude = _read_noise_metrics(entry["amplitude"])
    duration = convert(entry["duration_s"], _Figure)
    gate_error = convert(entry["gate_error"], float)
    return Metrics(duration, gate_error, dephasing, amplitude)


def _read_noise_metrics(entry: Mapping[str, Any]) -> NoiseMetrics:
    figures = [entry["c2"], entry["band_cost"], entry["infidelity"]]
    return NoiseMetrics(*convert(figures, tuple[float, float, float | None]))


def _read_refit(entry: Mapping[str, Any]) -> RefitOutcome:
    working_duration = convert(entry["working_duration_s"], float | None)
    binds = convert(entry["binds"], Binding | None)
    outcome = RefitOutcome(
        status=convert(entry["status"], RefitStatus),
        orders=convert(entry["orders"], Mapping[Noise, _Count] | None),
        distance=convert(entry["rms_change"], _Figure),
        diagnosis=None if binds is None else Diagnosis(binds, working_duration),
        pinned=tuple(convert(entry["pinned"], Sequence[Noise])),
    )
    if outcome.status in ("mended", "partial") and set(outcome.orders or ()) != set(NOISES):
        raise ValueError("a refit must give its order for each noise")
    return outcome


def _read_search(entry: Mapping[str, Any]) -> SearchRecord:
    rows = []
    for trial in entry["trials"]:
        rows.append([trial["family"], trial["duration_s"], trial["total_error"], trial["is_bound"]])
    checked_rows = convert(rows, Sequence[tuple[str, float, float, bool]])
    trials = tuple(FamilyTrial(*row) for row in checked_rows)
    bin_ticks = convert(entry["bin_ticks"], Sequence[_Count])
    in_phase = convert(entry["in_phase"], Sequence[float])
    quadrature = convert(entry["quadrature"], Sequence[float])
    if len(bin_ticks).bit_count() > 1:
        raise ValueError("the number of Walsh bins must be zero or a power of two")
    if not len(in_phase) == len(quadrature) == len(bin_ticks):
        raise ValueError("there must be as many Walsh terms as bins")
    summary = [entry["winner"], entry["total_error"], entry["axis_rad"]]
    winner, error, axis = convert(summary, tuple[str, float, float])
    warm = bool(entry["warm"])
    return SearchRecord(winner, error, trials, axis, bin_ticks, in_phase, quadrature, warm)
