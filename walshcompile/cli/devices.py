"""`walshcompile devices`: the installed models, their presets and their limits."""

import dataclasses
import json
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from ..arguments import SampleRate, convert, hints
from ..errors import InputError
from ..hardware.device import Device
from ..hardware.registry import backend_for, models
from ..report.terminal import table
from ..units import format_si
from .output import console, print_json

_COLUMNS = ("sample_rate", "bits", "granularity", "min_samples", "max_samples")
_UNITS = {"sample_rate": "S/s", "amplitude": "V", "offsets": "V"}


def add_arguments(parser: ArgumentParser) -> None:
    """Optionally one model."""
    parser.add_argument("model", nargs="?", metavar="MODEL", help="show this model's keys too")


def run(arguments: Namespace) -> int:
    """List all models, or show one in full."""
    if arguments.model is not None:
        entries = [_describe(arguments.model)]
    else:
        entries = [_describe_or_excuse(model) for model in models()]
    if arguments.json:
        print_json({"format": 1, "devices": {entry["model"]: entry for entry in entries}})
    elif arguments.model is not None:
        _print_one(entries[0])
    else:
        _print_all(entries)
    return 0


def _describe(model: str) -> dict[str, Any]:
    backend = backend_for(model)
    facts = backend.facts()
    defaults, required = {}, []
    for field in (*dataclasses.fields(Device), *dataclasses.fields(backend.Options)):
        if field.default is not dataclasses.MISSING:
            defaults[field.name] = field.default
        elif field.default_factory is dataclasses.MISSING:
            required.append(field.name)
    defaults |= facts.get("device", {})
    if "sample_rate" in defaults:
        defaults["sample_rate"] = convert(defaults["sample_rate"], SampleRate)
    entry = {
        "model": backend.model,
        "description": facts.get("description") or (backend.__doc__ or "").split("\n")[0],
        "required": [key for key in required if key not in (*defaults, *facts.get("derived", ()))],
        "defaults": {key: defaults.get(key) for key in _COLUMNS},
        "options": {key: defaults.get(key) for key in hints(backend.Options)},
        "limits": facts.get("limits", {}),
    }
    # A default from another package may be any object, such as a path.
    plain: dict[str, Any] = json.loads(json.dumps(entry, default=str))
    return plain


def _describe_or_excuse(model: str) -> dict[str, Any]:
    """One broken package must not hide the other models."""
    try:
        return _describe(model)
    except InputError as error:
        return {"model": model, "description": error.message, "defaults": {}}


def _print_all(entries: list[dict[str, Any]]) -> None:
    out = console()
    rows = [
        [e["model"], *(_cell(key, e["defaults"].get(key)) for key in _COLUMNS)] for e in entries
    ]
    out.print(table(["model", *(f" {key}" for key in _COLUMNS)], rows))
    out.print()
    for entry in entries:
        out.print(f"{entry['model']}: {entry['description']}")
    out.print(
        "\n`walshcompile devices MODEL` shows a model's own keys and what a job may override."
    )


def _print_one(entry: Mapping[str, Any]) -> None:
    out = console()
    out.print(f"{entry['model']}: {entry['description']}")
    values = dict.fromkeys(entry["required"]) | entry["defaults"] | entry["options"]
    rows = [
        [
            key,
            "required" if key in entry["required"] else _cell(key, value),
            _limit(key, entry["limits"].get(key)),
        ]
        for key, value in values.items()
    ]
    out.print(table(["key", " default", " limit"], rows))


def _cell(key: str, value: object) -> str:
    if isinstance(value, int | float) and key in _UNITS:
        return format_si(value, _UNITS[key])
    return "-" if value is None else value if isinstance(value, str) else json.dumps(value)


def _limit(key: str, limit: object) -> str:
    if not isinstance(limit, list):
        return "" if limit is None else f"at most {limit}"
    cells = dict.fromkeys(_cell(key, value) for value in limit)
    return (" to " if key in _UNITS else ", ").join(cells)
