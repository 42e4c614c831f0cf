"""build.json: the job, and how each gate was lowered. docs/file-formats.md gives the schema."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from ..arguments import Number, convert
from ..compiler.job import Job
from ..compiler.metrics import Metrics, NoiseMetrics
from ..compiler.refit.diagnosis import Diagnosis
from ..compiler.result import Lowering, RefitOutcome
from ..compiler.search_record import SearchRecord, Trial
from ..compiler.table import BufferParts, SegmentTable
from ..errors import InputError, WalshCompileError
from ..gate import Gate
from ..limits import MAX_SAMPLES
from ..noise_spectra.base import NOISES
from .folder import FORMAT
from .format_1 import from_format_1
from .job_record import complex_array, gate_record, job_record, read_gate, read_job, to_json

RECORD = "build.json"
_BUFFER = ("lead", "gate", "settle", "padding")
_TRIAL = ("family", "duration_s", "total_error", "is_bound")


def build_record(job: Job, lowerings: Mapping[str, Lowering], version: str) -> dict[str, Any]:
    """Everything that judging the artifacts again needs."""
    gates = job.made_gates
    entries = {name: _lowering_record(gates[name], each) for name, each in lowerings.items()}
    return {"format": FORMAT, "walshcompile": version, "job": job_record(job), "lowerings": entries}


def read_record(content: bytes) -> tuple[Job, dict[str, Lowering], str]:
    """What `build_record` stored, in this format or an earlier one."""
    try:
        record = json.loads(content)
        record = record if "format" in record else from_format_1(record)
        if record.get("format", FORMAT) > FORMAT:
            raise InputError("comes from a later walshcompile. Upgrade.", source=RECORD)
        job, entries = read_job(record["job"]), record["lowerings"]
        lowerings = {name: _lowering(gate, entries[name]) for name, gate in job.made_gates.items()}
        return job, lowerings, str(record["walshcompile"])
    except WalshCompileError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("is not a build's record. Compile again.", source=RECORD) from None


def metrics_json(metrics: Metrics) -> dict[str, Any]:
    """One stage, as build.json and report.json both hold it."""
    noises: dict[str, Any] = {
        noise: {"c2": of.c2, "band_cost": of.band_cost, "infidelity": of.infidelity}
        for noise, of in zip(NOISES, map(metrics.of, NOISES), strict=True)
    }
    return {"duration_s": metrics.duration, "gate_error": metrics.gate_error, **noises}


def buffer_json(parts: BufferParts) -> dict[str, int]:
    """The parts of a buffer, in samples."""
    return dict(zip(_BUFFER, (parts.lead, parts.gate, parts.settle, parts.padding), strict=True))


def refit_json(refit: RefitOutcome) -> dict[str, Any]:
    """How the refit went."""
    return {
        "status": refit.status,
        "orders": refit.orders and dict(refit.orders),
        "pinned": list(refit.pinned),
        "rms_change": refit.distance,
        "binds": refit.diagnosis and refit.diagnosis.binds,
        "working_duration_s": refit.diagnosis and refit.diagnosis.duration,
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
        "trials": [
            dict(zip(_TRIAL, (t.family, t.duration, t.error, t.is_bound), strict=True))
            for t in search.trials
        ],
    }


def _search(entry: Mapping[str, Any]) -> SearchRecord:
    rows = [[trial[key] for key in _TRIAL] for trial in entry["trials"]]
    trials = convert(rows, Sequence[tuple[str, float, float, bool]])
    ticks = convert(entry["bin_ticks"], Sequence[Annotated[int, Number(None, 0, MAX_SAMPLES)]])
    terms = [convert(entry[key], Sequence[float]) for key in ("in_phase", "quadrature")]
    if len(ticks).bit_count() > 1 or any(len(each) != len(ticks) for each in terms):
        raise ValueError
    winner, error, axis = convert(
        [entry["winner"], entry["total_error"], entry["axis_rad"]], tuple[str, float, float]
    )
    made = tuple(Trial(*row) for row in trials)
    return SearchRecord(winner, error, made, axis, ticks, terms[0], terms[1], bool(entry["warm"]))


def _lowering_record(asked: Gate, lowering: Lowering) -> dict[str, Any]:
    tables = {
        name: to_json({"ticks": table.ticks, "drive": table.drive, "segments": table.segments})
        for name, table in (("clocked", lowering.unrefitted), ("delivered", lowering.table))
    }
    return {
        "lengthened": None if lowering.gate is asked else gate_record(lowering.gate),
        "buffer": buffer_json(lowering.buffer),
        "tables": tables,
        "stages": {name: metrics_json(metrics) for name, metrics in lowering.stages.items()},
        "refit": refit_json(lowering.refit),
        "lost_segments": list(lowering.lost_segments),
        "notes": list(lowering.notes),
        "search": lowering.search and search_json(lowering.search),
    }


def _lowering(gate: Gate, entry: Mapping[str, Any]) -> Lowering:
    refit = entry["refit"]
    diagnosis = refit["binds"] and Diagnosis(refit["binds"], refit["working_duration_s"])
    outcome = refit["status"], refit["orders"], convert(refit["rms_change"], float), diagnosis
    return Lowering(
        gate=read_gate(entry["lengthened"]) if entry["lengthened"] else gate,
        buffer=BufferParts(*(convert(entry["buffer"][part], int) for part in _BUFFER)),
        unrefitted=_table(entry["tables"]["clocked"]),
        table=_table(entry["tables"]["delivered"]),
        stages={name: _metrics(metrics) for name, metrics in entry["stages"].items()},
        refit=RefitOutcome(*outcome, tuple(refit["pinned"])),
        lost_segments=tuple(entry["lost_segments"]),
        notes=tuple(entry["notes"]),
        search=entry.get("search") and _search(entry["search"]),
    )


def _table(entry: Mapping[str, Any]) -> SegmentTable:
    ticks, segments = (np.array(entry[name], dtype=np.int64) for name in ("ticks", "segments"))
    return SegmentTable(ticks, complex_array(entry["drive"]), segments)


def _metrics(entry: Mapping[str, Any]) -> Metrics:
    dephasing, amplitude = (
        NoiseMetrics(
            *convert(
                [of["c2"], of["band_cost"], of["infidelity"]], tuple[float, float, float | None]
            )
        )
        for of in (entry[noise] for noise in NOISES)
    )
    return Metrics(
        convert(entry["duration_s"], float),
        convert(entry["gate_error"], float),
        dephasing,
        amplitude,
    )
