"""A job as plain JSON in SI units, so that it stands without the files that it came from.

A device, a line, the qubit, the options and the budget are stored by their public keywords.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ...arguments import hints
from ...arrays import ComplexArray, finite_array
from ...circuit import Circuit, Readout
from ...errors import InputError
from ...gate import Gate, Step
from ...hardware.device import Device
from ...job import Budget, Job, Options
from ...pulse import Pulse
from ...qubit.pair import Neighbour
from ...qubit.parameters import BASIC_KEYS, Qubit
from ...rotations import unitary_matrix
from ...signal_path.chain import bare_grid
from ...signal_path.kinds.measured import line_without_fit
from ...signal_path.kinds.registry import LINE_KINDS
from ...signal_path.line import Line
from ...tolerance import RelativeWidth
from .fit_record import fit_record, line_with_record
from .noise_record import noise_from_record, noise_to_record

# The keys of a circuit and of its steps that a record of format 2 can hold.
_FORMAT_2_CIRCUIT_KEYS = {"steps", "rb", "qasm", "x90", "x180", "shots", "pause", "source"}
_FORMAT_2_STEP_KEYS = {"gate", "wait", "z", "phase", "repeat", "steps", "cpmg", "xy8"}


def to_json(value: Any) -> Any:
    """Arrays, tables and lists as plain values, with a complex array as its two parts."""
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    if isinstance(value, RelativeWidth) and value:
        # Moving the decimal point changes no digit, as multiplying a float by 100 could.
        percent = Decimal(repr(value.share)).scaleb(2)
        return f"{percent:f}%"
    if isinstance(value, Line):
        return _line_record(value)
    if isinstance(value, Readout | Neighbour):
        return keywords(value)
    if value is None or isinstance(value, int | float | str):
        return value
    return str(value)


def keywords(instance: Any) -> dict[str, Any]:
    """The keywords that make an instance of a public dataclass again, as plain values."""
    return {name: to_json(getattr(instance, name)) for name in hints(instance.__class__)}


def complex_array(entry: Mapping[str, Any]) -> ComplexArray:
    """Read a complex array that `to_json` stored."""
    return finite_array(entry["real"]) + 1j * finite_array(entry["imag"])


def job_record(job: Job) -> dict[str, Any]:
    """The whole job."""
    return {
        "device": keywords(job.device),
        "lines": [_job_line_record(line, job.device) for line in job.lines],
        "options": keywords(job.options),
        "budget": keywords(job.budget),
        "qubit": _qubit_record(job.qubit),
        "noise": noise_to_record(job.noise),
        "gates": {name: gate_record(gate) for name, gate in job.made_gates.items()},
        "circuits": {name: _circuit_record(circuit) for name, circuit in job.circuits.items()},
    }


def _qubit_record(qubit: Qubit) -> dict[str, Any]:
    """The qubit's keywords. Those that format 2 lacks are left out unless they are given."""
    record = keywords(qubit)
    return {key: value for key, value in record.items() if key in BASIC_KEYS or value}


def qubit_fits_format_2(qubit: Qubit) -> bool:
    """Whether a version that reads only format 2 understands the qubit's record."""
    return _qubit_record(qubit).keys() <= BASIC_KEYS


def _read_qubit(entry: Mapping[str, Any]) -> Qubit:
    neighbours = tuple(Neighbour(**keys) for keys in entry.get("neighbours", ()))
    return Qubit(**{**entry, "neighbours": neighbours})


def _circuit_record(circuit: Circuit) -> dict[str, Any]:
    """A circuit's keywords. Those that format 2 lacks are left out unless they are given."""
    record = keywords(circuit)
    return {
        key: value
        for key, value in record.items()
        if key in _FORMAT_2_CIRCUIT_KEYS or value is not None
    }


def circuits_fit_format_2(job: Job) -> bool:
    """Whether a version that reads only format 2 understands the record of every circuit."""
    gate_names = [name.lower() for name in job.gates]
    for circuit in job.circuits.values():
        if not _circuit_record(circuit).keys() <= _FORMAT_2_CIRCUIT_KEYS:
            return False
        if not _steps_fit_format_2(circuit.steps or ()):
            return False
        interleaved = (circuit.rb or {}).get("interleaved")
        if interleaved is not None and str(interleaved).strip().lower() not in gate_names:
            return False
    return True


def _steps_fit_format_2(steps: Sequence[Mapping[str, Any]]) -> bool:
    for step in steps:
        if not step.keys() <= _FORMAT_2_STEP_KEYS or isinstance(step.get("gate"), tuple):
            return False
        if not _steps_fit_format_2(step.get("steps", ())):
            return False
    return True


def read_job(record: Mapping[str, Any]) -> Job:
    """Read a job that `job_record` stored."""
    circuits = record.get("circuits", {})  # format 1 has none
    device = Device(**record["device"])
    return Job(
        device=device,
        gates={name: read_gate(entry) for name, entry in record["gates"].items()},
        lines=tuple(_read_job_line(entry, device) for entry in record["lines"]),
        options=_read_options(record["options"]),
        budget=Budget(**record["budget"]),
        qubit=_read_qubit(record["qubit"]),
        noise=noise_from_record(record["noise"]),
        circuits={name: Circuit(**entry) for name, entry in circuits.items()},
    )


def _read_options(entry: Mapping[str, Any]) -> Options:
    arguments = {**entry}
    if entry["smooth"]:
        arguments["smooth"] = read_line(entry["smooth"])
    return Options(**arguments)


def _job_line_record(line: Line, device: Device) -> dict[str, Any]:
    """A line, and for a measured one also its `fit`."""
    record = _line_record(line)
    fit = fit_record(line, bare_grid(device))
    if fit is not None:
        record["fit"] = fit
    return record


def _read_job_line(entry: Mapping[str, Any], device: Device) -> Line:
    arguments = dict(entry)
    line_class = LINE_KINDS[arguments.pop("kind")]
    fit = arguments.pop("fit", None)
    if fit is None:  # before format 3, not even a measured line has one
        return line_without_fit(line_class, arguments, bare_grid(device))
    return line_with_record(line_class, arguments, fit, bare_grid(device))


def _line_record(line: Line) -> dict[str, Any]:
    if type(line) not in LINE_KINDS.values():
        raise InputError(
            f"a build cannot store a line of your own class, {type(line).__name__}. "
            "Describe it as an FIR or a StepResponse."
        )
    return {"kind": line.kind, **keywords(line)}


def read_line(entry: Mapping[str, Any]) -> Line:
    """Read a line that `to_json` stored."""
    line_class = LINE_KINDS[entry["kind"]]
    arguments = {key: value for key, value in entry.items() if key != "kind"}
    return line_class(**arguments)


def gate_record(gate: Gate) -> dict[str, Any]:
    """An ideal gate. Each step lists its segment count, target, rate limit and parameters."""
    steps = [[step.segments, step.target, step.max_rabi, step.parameters] for step in gate.steps]
    return {
        "pulse": keywords(gate.pulse),
        "steps": to_json(steps),
        "target": to_json(gate.target),
        "pieces": to_json(gate.pieces),
        "max_rabi": to_json(gate.max_rabi),
        "family": to_json(gate.family),
        "parameters": to_json(gate.parameters),
    }


def read_gate(entry: dict[str, Any]) -> Gate:
    """Read a gate that `gate_record` stored."""
    steps = []
    for segment_count, stored_target, *rate_limit_and_parameters in entry["steps"]:
        target = unitary_matrix(complex_array(stored_target), "target")
        steps.append(Step(segment_count, target, *rate_limit_and_parameters))
    arguments = dict(entry)
    arguments["steps"] = steps
    arguments["pulse"] = Pulse(**entry["pulse"])
    arguments["target"] = complex_array(entry["target"])
    return Gate(**arguments)
