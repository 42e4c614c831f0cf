"""A `Job` as the tables of a job file, so that a sweep can name its values and send it anywhere.

A gate or a line that no table describes, such as a pulse of the user's own, travels as its record:
the JSON in which a build would store it.
"""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from ..arguments import call, hints, number_of
from ..circuit import Circuit, Readout
from ..errors import InputError, located
from ..families.registry import FAMILIES
from ..families.sequences import sequence
from ..gate import Gate, GateRequest
from ..hardware.device import Device
from ..hardware.registry import backend_for
from ..io.build.job_record import gate_record, keywords, read_gate, read_line, to_json
from ..io.build.noise_record import noise_to_record
from ..io.job.document import JOB_FAMILIES
from ..job import Job
from ..noise_spectra.base import RMS_HINTS
from ..noise_spectra.kinds import KINDS
from ..qubit.parameters import Qubit, Uncertain
from ..ranges import with_si_unit
from ..signal_path.kinds.registry import PARAMETRIC_LINES
from ..signal_path.line import Line
from .places import dotted, leaves, value_at, with_value

_Table = dict[str, Any]
_RECORD_KEY = "stored"  # the only key of a table that holds a record


def job_tables(job: Job) -> _Table:
    """Tables that give the same job again, once they have been through `with_objects`."""
    tables: _Table = {
        "device": _device_table(job.device),
        "line": [_line_table(line) for line in job.lines],
        "compile": _changed_fields(job.options),
        "budget": _changed_fields(job.budget),
        "noise": _noise_tables(job),
        "qubit": _qubit_table(job.qubit),
    }
    if job.options.smooth is not None:
        tables["compile"]["smooth"] = _line_table(job.options.smooth)
    earlier: dict[str, Gate] = {}
    for name, gate in job.gates.items():
        if isinstance(gate, GateRequest):
            with located(job.key(name)):
                table = _request_table(gate, job)
        else:
            table = _gate_table(gate, earlier)
            earlier[name] = gate
        section = "sequences" if "steps" in table else "gates"
        tables.setdefault(section, {})[name] = table
    if job.circuits:
        tables["circuits"] = {name: _circuit_table(job.circuits[name]) for name in job.circuits}
    return tables


def with_objects(document: Any) -> Any:
    """The tables with each record turned into its gate or line."""
    record_places = [place for place in leaves(document) if place[-1:] == (_RECORD_KEY,)]
    for place in record_places:
        table_place = place[:-1]
        other_keys = value_at(document, table_place).keys() - {_RECORD_KEY}
        if other_keys:
            message = "cannot be varied: this entry was given as data. Make a job for each value."
            raise InputError(message, dotted((*table_place, min(other_keys))))
        try:
            record = json.loads(value_at(document, place))
            line_or_gate = read_line(record) if "kind" in record else read_gate(record)
        except (KeyError, TypeError, ValueError):
            raise InputError("unknown key. Remove it.", dotted(place)) from None
        document = with_value(document, table_place, line_or_gate)
    return document


def _device_table(device: Device) -> _Table:
    """In a job file, the model's own options stand beside the common keys."""
    options = backend_for(device.model).Options(**device.options)
    table = _changed_fields(device)
    table.pop("options", None)
    return table | _changed_fields(options)


def _qubit_table(qubit: Qubit) -> _Table:
    table = _changed_fields(qubit)
    if qubit.tolerance:
        table["tolerance"] = _with_units(to_json(qubit.tolerance), hints(Uncertain))
    if qubit.neighbours:
        table["neighbours"] = list(map(_changed_fields, qubit.neighbours))
    return table


def _line_table(line: Line) -> _Table:
    if type(line) in PARAMETRIC_LINES:
        return {"kind": line.kind} | _changed_fields(line)
    return {_RECORD_KEY: json.dumps(to_json(line))}


def _noise_tables(job: Job) -> _Table:
    record = noise_to_record(job.noise)
    tables: _Table = {}
    for noise in job.noise:
        tables[noise] = []
        for term in record[noise]:
            term_hints = {**hints(KINDS[term["kind"]]), "rms": RMS_HINTS[noise]}
            if "rms" in term:
                term_hints["upper"] = RMS_HINTS[noise]
            tables[noise].append({"kind": term["kind"]} | _with_units(term, term_hints))
    return tables


def _circuit_table(circuit: Circuit) -> _Table:
    table = _changed_fields(circuit)
    table.pop("source", None)
    if "steps" in table:
        table["steps"] = [_circuit_step(step) for step in table["steps"]]
    if "readout" in table:
        table["readout"] = _with_units(table["readout"], hints(Readout))
    if "spectroscopy" in table:
        band = table["spectroscopy"]["band"]
        table["spectroscopy"]["band"] = [with_si_unit(edge, "frequency") for edge in band]
    if isinstance(table.get("rb", {}).get("interleaved"), dict):
        table["rb"]["interleaved"] = _circuit_step(table["rb"]["interleaved"])
    return table


def _circuit_step(step: _Table) -> _Table:
    """A circuit's step, with a unit on each time in it."""
    step = dict(step)
    for key in step.keys() & {"wait", "total"}:
        if isinstance(step[key], list):
            step[key] = [with_si_unit(time, "time") for time in step[key]]
        else:
            step[key] = with_si_unit(step[key], "time")
    if "steps" in step:
        step["steps"] = [_circuit_step(inner) for inner in step["steps"]]
    return step


def _request_table(request: GateRequest, job: Job) -> _Table:
    """The table of a gate or a sequence that has no pulse yet."""
    if not request.steps:
        table = _with_units(request.parameters, hints(JOB_FAMILIES[request.family]))
        table["family"] = request.family
        start = getattr(request, "start", None)
        if start:
            table["start"] = start.as_posix()
        return table
    names = {gate: name for name, gate in job.gates.items()}
    steps = []
    for step in request.steps:
        if isinstance(step, float):
            steps.append(with_si_unit(step, "time"))
        elif step in names:
            steps.append(names[step])
        else:
            raise InputError("can be swept only if each step is a gate of the job. Add them to it.")
    return {"steps": steps}


def _gate_table(gate: Gate, earlier: Mapping[str, Gate]) -> _Table:
    """The table that a gate's parameters suggest if it makes exactly this gate, else its record.

    A sequence's table can name the `earlier` gates of the job.
    """
    try:
        table, remade = _remake_sequence(gate, earlier) if gate.steps else _remake_gate(gate)
    except (InputError, LookupError, TypeError, AttributeError):
        pass
    else:
        if isinstance(remade, Gate) and _substance(remade) == _substance(gate):
            return table
    return {_RECORD_KEY: json.dumps(gate_record(gate))}


def _remake_gate(gate: Gate) -> tuple[_Table, Gate | GateRequest]:
    """The table that the gate's parameters suggest, and the gate that this table makes."""
    parameters = dict(gate.parameters)
    if "max_rabi" in parameters:  # then these two were results, and not arguments
        parameters.pop("duration", None)
        parameters.pop("rabi", None)
    family = FAMILIES[gate.family]
    table = _with_units(parameters, hints(family))
    remade = call(family, table, Path())
    return table | {"family": gate.family}, remade


def _remake_sequence(gate: Gate, earlier: Mapping[str, Gate]) -> tuple[_Table, Gate | GateRequest]:
    """As `_remake_gate`. Each step is looked up among the earlier gates by its parameters."""
    names = {}
    for name, candidate in earlier.items():
        names[json.dumps({"family": candidate.family, **candidate.parameters})] = name
    written_steps = []
    steps = []
    for parameters in gate.parameters["steps"]:
        idle = parameters.get("idle")
        if idle:
            written_steps.append(with_si_unit(idle, "time"))
            steps.append(idle)
        else:
            name = names[json.dumps(parameters)]
            written_steps.append(name)
            steps.append(earlier[name])
    return {"steps": written_steps}, sequence(steps)


def _substance(gate: Gate) -> _Table:
    """A gate's record without the parameters, which only describe it."""
    return gate_record(gate) | {"parameters": None, "steps": len(gate.steps)}


def _changed_fields(instance: Any) -> _Table:
    """The fields of a dataclass that are not at their defaults, as a job file would hold them."""
    defaults = {field.name: to_json(field.default) for field in dataclasses.fields(instance)}
    changed = {}
    for name, value in keywords(instance).items():
        if value not in (defaults[name], {}):
            changed[name] = value
    field_hints = hints(instance.__class__)
    table = _with_units(changed, field_hints)
    if "tolerance" in changed:  # each width has the unit of the field that it is named after
        table["tolerance"] = _with_units(changed["tolerance"], field_hints)
    return table


def _with_units(values: Mapping[str, Any], key_hints: Mapping[str, Any]) -> _Table:
    """The values whose keys have a hint, with each number as a job file would hold it."""
    table = {}
    for key, value in values.items():
        if key in key_hints and value is not None:
            table[key] = _with_unit(value, key_hints[key])
    return table


def _with_unit(value: Any, hint: Any) -> Any:
    if isinstance(value, list) and get_args(hint):
        item_hint = get_args(hint)[0]
        return [_with_unit(item, item_hint) for item in value]
    if type(value) in (int, float):
        number = number_of(hint)
        if number:
            return with_si_unit(value, number.dimension)
    return value
