"""A job's inputs as text in the units of a job file, for the end of the page."""

from typing import Any, get_args, get_origin

import numpy as np

from ..arguments import hints, number_of
from ..hardware.registry import backend_for
from ..job import Job
from ..qubit.parameters import IDEAL_QUBIT
from ..units import format_frequency, format_si, format_time

_DIGITS = 9
_LONGEST_TUPLE = 8  # entries that are written each with its unit
_LONGEST_TEXT = 300  # characters; build.json has the rest
_SHOWN_APART = ("options", "smooth", "neighbours")  # fields that hold further fields


def input_tables(job: Job) -> dict[str, dict[str, str]]:
    """For each table of the job file, its keys and their values."""
    target_options = backend_for(job.device.model).Options(**job.device.options)
    tables = {"device": _field_texts(job.device) | _field_texts(target_options)}
    for index, line in enumerate(job.lines):
        tables[f"line[{index}]: {line.kind}"] = _field_texts(line)
    tables["compile"] = _field_texts(job.options)
    tables["budget"] = _field_texts(job.budget)
    if job.qubit != IDEAL_QUBIT:
        tables["qubit"] = _field_texts(job.qubit)
    if "detuning" in job.qubit.tolerance:
        tables["qubit"]["detuning"] = f"± {format_frequency(job.qubit.tolerance['detuning'])}"
    for index, neighbour in enumerate(job.qubit.neighbours):
        tables[f"qubit.neighbours[{index}]"] = _field_texts(neighbour)
    if job.options.smooth is not None:
        tables[f"compile.smooth: {job.options.smooth.kind}"] = _field_texts(job.options.smooth)
    for noise, spectrum in job.noise.items():
        for index, part in enumerate(spectrum.parts):
            tables[f"noise.{noise}[{index}]: {part.kind}"] = _field_texts(part)
    return tables


def _field_texts(owner: Any) -> dict[str, str]:
    """The fields of a dataclass that are set, each with any tolerance."""
    field_hints = hints(owner.__class__)
    values = {name: getattr(owner, name) for name in field_hints if name not in _SHOWN_APART}
    tolerances = values.pop("tolerance", {})
    texts = {}
    for name, value in values.items():
        if value is None or (isinstance(value, tuple) and not value):
            continue
        texts[name] = value_text(value, field_hints[name])
        if tolerances.get(name) is not None:
            texts[name] += f" ± {value_text(tolerances[name], field_hints[name])}"
    return texts


def value_text(value: Any, hint: Any = None) -> str:
    """A value as short text, in the unit that its type `hint` gives."""
    if isinstance(value, tuple) and get_origin(hint) is tuple and len(value) <= _LONGEST_TUPLE:
        entry_hint = get_args(hint)[0]
        return ", ".join(value_text(entry, entry_hint) for entry in value)
    if isinstance(value, float):
        return _quantity_text(value, hint)
    if isinstance(value, np.ndarray):
        return f"{len(value):,} values"
    if isinstance(value, bool):
        return "true" if value else "false"
    text = str(value)
    if len(text) > _LONGEST_TEXT:
        return text[:_LONGEST_TEXT] + " …"
    return text


def _quantity_text(value: float, hint: Any) -> str:
    """A number in SI, with its unit if the type `hint` gives it a dimension."""
    quantity = number_of(hint)
    match quantity.dimension if quantity else None:
        case "time":
            return format_time(value, _DIGITS)
        case "frequency":
            return format_frequency(value, _DIGITS)
        case "sample_rate":
            return format_si(value, "S/s", _DIGITS)
        case "voltage":
            return format_si(value, "V")
        case "angle":
            return f"{value:.{_DIGITS}g} rad"
    return f"{value:.{_DIGITS}g}"
