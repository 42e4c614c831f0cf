"""build.json: the job, and how each gate was lowered. docs/file-formats.md gives the schema."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arguments import convert
from ..compiler.job import Job
from ..compiler.metrics import Metrics, NoiseMetrics
from ..compiler.refit.diagnosis import Diagnosis
from ..compiler.result import Lowering, RefitOutcome
from ..compiler.table import BufferParts, SegmentTable
from ..gate import Gate
from ..noise_spectra.base import NOISES
from .folder import FORMAT
from .format_1 import from_format_1
from .job_record import complex_array, gate_record, job_record, read_gate, read_job, to_json

_BUFFER = ("lead", "gate", "settle", "padding")


def build_record(job: Job, lowerings: Mapping[str, Lowering], version: str) -> dict[str, Any]:
    """Everything that judging the artifacts again needs."""
    entries = {name: _lowering_record(job.gates[name], each) for name, each in lowerings.items()}
    return {"format": FORMAT, "walshcompile": version, "job": job_record(job), "lowerings": entries}


def read_build(record: Any) -> tuple[Job, dict[str, Lowering], str]:
    """What `build_record` stored, in this format or an earlier one."""
    record = record if "format" in record else from_format_1(record)
    job = read_job(record["job"])
    lowerings = {name: _lowering(g, record["lowerings"][name]) for name, g in job.gates.items()}
    return job, lowerings, str(record["walshcompile"])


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
