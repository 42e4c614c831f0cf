"""The values of a sweep or a scan: from lists and ranges in text, and from Python."""

import contextlib
import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .errors import InputError, shown
from .units import UNIT_OPTIONAL, Dimension, parse_quantity

MAX_ROWS = 1_000_000  # points times gates

SI_UNITS: dict[Dimension, str] = {
    "time": "s",
    "frequency": "rad/s",
    "sample_rate": "S/s",
    "angle": "rad",
    "voltage": "V",
}
# Angles come first, since they need no unit: "pi/2" is one, not a ratio.
_DIMENSIONS: tuple[Dimension, ...] = (
    "angle",
    "time",
    "frequency",
    "sample_rate",
    "voltage",
    "ratio",
)
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RANGE = re.compile(r"(.+?) to (.+?) (?:by (.+)|in (\d{1,9})( log)?)", re.IGNORECASE)
_FORMS = 'Write "10 ns, 20 ns", "10 ns to 90 ns by 20 ns" or "1 MHz to 1 GHz in 7 log".'


def grid_values(given: object, dimension: Dimension | None) -> list[Any]:
    """One axis, each value as a job file would hold it. Python's numbers are in SI."""
    if isinstance(given, str):
        text = " ".join(given.split())
        match = _RANGE.fullmatch(text) if len(text) < 500 else None
        return _range(*match.groups()) if match else _listed(text)
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(f"must be a list of values, not {shown(given)}.")
    values: list[Any] = []
    for value in given:
        _check_count(len(values) + 1)
        value = as_json(value)
        values.append(with_si_unit(value, dimension) if type(value) in (int, float) else value)
    _check_count(len(values))
    return values


def with_si_unit(number: float, dimension: Dimension | None) -> float | str:
    """A number in SI as a job file would hold it."""
    if dimension is None or dimension in UNIT_OPTIONAL:
        return number
    return f"{number!r} {SI_UNITS[dimension]}"


def as_json(value: object) -> Any:
    """A deep copy in plain types, so that equal inputs have equal text and can be sent anywhere."""

    def plain(part: object) -> object:
        if isinstance(part, np.ndarray | np.generic):
            return part.tolist()
        return dict(part) if isinstance(part, Mapping) else os.fspath(part)  # type: ignore[call-overload]

    try:
        return json.loads(json.dumps(value, default=plain, allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        raise InputError("must hold only text, finite numbers, lists and tables.") from None


def typed(text: str) -> Any:
    """Text as the TOML value that it spells. Quotation marks may be left out."""
    if re.fullmatch(_NUMBER, text, re.ASCII) and math.isfinite(float(text)):
        return int(text) if re.fullmatch(r"[-+]?\d{1,15}", text) else float(text)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.startswith(("[", "{", '"', "'")):
        with contextlib.suppress(ValueError, RecursionError):
            return as_json(tomllib.loads(f"value = {text}")["value"])
    return text


def dimension_of(value: object) -> Dimension | None:
    """The dimension that a value's own unit shows."""
    if not isinstance(value, str) or isinstance(typed(value), int | float):
        return None
    for dimension in _DIMENSIONS:
        with contextlib.suppress(InputError):
            parse_quantity(value, dimension)
            return dimension
    return None


def _listed(text: str) -> list[Any]:
    whole = typed(f"[{text}]")
    values = whole if isinstance(whole, list) else [typed(p.strip()) for p in text.split(",")]
    _check_count(len(values))
    for value in values:
        if value == "" or (isinstance(value, str) and re.search(r"\d.*( to |:|\.\.)", value[:200])):
            raise InputError(f"cannot read {shown(text)}. {_FORMS}")
    # "1,5 MHz" and "45, 90 deg" each have a second reading.
    if any(type(value) in (int, float) and value for value in values) and any(
        dimension_of(value) and not re.search("pi|π|/[\\d ]", value) for value in values
    ):
        raise InputError(f"{shown(text)} mixes numbers with and without a unit. Give each its own.")
    return values


def _range(first: str, last: str, step: str | None, count: str, log: str | None) -> list[Any]:
    """Values from the first to the last, in the unit of the first."""
    texts = [first, last, *([step] if step else [])]
    dimension: Dimension = next(filter(None, map(dimension_of, texts)), "ratio")
    units = (re.fullmatch(rf"(?>{_NUMBER}) ?([^-+*/\d\s].*)", text) for text in texts)
    unit = next((m[1] for m in units if m and not re.search(r"pi|π", m[1])), "")
    if unit and any(type(typed(text)) is not str and typed(text) for text in texts):
        raise InputError("mixes numbers with and without a unit. Give each its own.")
    scale = parse_quantity(f"1 {unit}", dimension)
    start, stop, *stride = (
        0.0 if typed(text) == 0 else parse_quantity(text, dimension) / scale for text in texts
    )
    if stride:
        steps = (stop - start) / stride[0] if stride[0] else -1.0
        if not steps >= 0:
            raise InputError(f"steps of {step} never lead from {first} to {last}. Change the step.")
        _check_count(steps + 1)
        numbers = start + stride[0] * np.arange(math.floor(steps + 1e-9) + 1)
    else:
        _check_count(int(count))
        if log and not (min(start, stop) > 0 or max(start, stop) < 0):
            raise InputError("a log range cannot touch or cross zero. Move that end.")
        numbers = (np.geomspace if log else np.linspace)(start, stop, int(count))
    if not log:  # so that a range through zero has 0, not 5e-17
        numbers[np.abs(numbers) < 1e-14 * max(abs(start), abs(stop))] = 0
    # Rounding gives 0.3 for 0.1 + 0.2, so that a finer range meets the same points again.
    return [typed(f"{number:.14g} {unit}".strip()) for number in numbers]


def _check_count(count: float) -> None:
    if not 1 <= count <= MAX_ROWS:
        raise InputError(f"must give from 1 to {MAX_ROWS:,} values.")
