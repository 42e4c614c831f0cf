"""A job and its lowerings as plain JSON, so that a build stands without the files it came from."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import ComplexArray, finite_array
from ..compiler.diagnosis import Diagnosis
from ..compiler.job import Budget, Job, Options
from ..compiler.result import Lowering, RefitOutcome
from ..compiler.table import Frame, SegmentTable
from ..compiler.verify import Figures, NoiseFigures
from ..errors import InputError
from ..gates.gate import Gate
from ..hardware.device import Device
from ..hardware.line import Line
from ..hardware.measured import FrequencyResponse, StepResponse
from ..pulse import Pulse
from .job import PARAMETRIC_LINES
from .noise_section import noise_from_record, noise_to_record

_LINES = {line.kind: line for line in (*PARAMETRIC_LINES, FrequencyResponse, StepResponse)}


def plain(value: Any) -> Any:
    """Any of the frozen values as JSON: a dataclass by its fields, a complex array by its parts."""
    if dataclasses.is_dataclass(value):
        fields = {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"kind": value.kind, **fields} if isinstance(value, Line) else fields
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, int | float | str) else str(value)


def to_record(job: Job, lowerings: Mapping[str, Lowering]) -> dict[str, Any]:
    """Everything that judging the artifacts again needs."""
    for line in filter(None, (*job.lines, job.options.smooth)):
        if type(line) not in _LINES.values():
            raise InputError(
                f"a build cannot store a line of your own class, {type(line).__name__}. "
                "Describe it as an FIR or a StepResponse."
            )
    return {
        "device": plain(job.device),
        "lines": plain(job.lines),
        "options": plain(job.options),
        "budget": plain(job.budget),
        "noise": noise_to_record(job.noise),
        "gates": plain(lowerings),
    }


def from_record(record: Mapping[str, Any]) -> tuple[Job, dict[str, Lowering]]:
    """What `to_record` stored."""
    lowerings = {name: _lowering(entry) for name, entry in record["gates"].items()}
    options = record["options"]
    job = Job(
        device=Device(**record["device"]),
        gates={name: lowering.gate for name, lowering in lowerings.items()},
        lines=tuple(map(_line, record["lines"])),
        options=Options(**{**options, "smooth": options["smooth"] and _line(options["smooth"])}),
        budget=Budget(**record["budget"]),
        noise=noise_from_record(record["noise"]),
    )
    return job, lowerings


def _line(entry: Mapping[str, Any]) -> Line:
    return _LINES[entry["kind"]](**{key: value for key, value in entry.items() if key != "kind"})


def _lowering(entry: Mapping[str, Any]) -> Lowering:
    gate, refit = entry["gate"], entry["refit"]
    diagnosis = refit["diagnosis"] and Diagnosis(**refit["diagnosis"])
    return Lowering(
        gate=Gate(**{**gate, "pulse": Pulse(**gate["pulse"]), "target": _complex(gate["target"])}),
        orders=entry["orders"],
        frame=Frame(**entry["frame"]),
        plain=_table(entry["plain"]),
        table=_table(entry["table"]),
        stages={name: _figures(figures) for name, figures in entry["stages"].items()},
        refit=RefitOutcome(**{**refit, "diagnosis": diagnosis, "held": tuple(refit["held"])}),
        lost_segments=tuple(entry["lost_segments"]),
        notes=tuple(entry["notes"]),
    )


def _table(entry: Mapping[str, Any]) -> SegmentTable:
    ticks, segments = (np.array(entry[name], dtype=np.int64) for name in ("ticks", "segments"))
    return SegmentTable(ticks, _complex(entry["drive"]), segments)


def _figures(entry: Mapping[str, Any]) -> Figures:
    noises = (NoiseFigures(**entry[noise]) for noise in ("dephasing", "amplitude"))
    return Figures(entry["duration"], entry["gate_error"], *noises)


def _complex(entry: Mapping[str, Any]) -> ComplexArray:
    return finite_array(entry["real"]) + 1j * finite_array(entry["imag"])
