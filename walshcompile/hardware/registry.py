"""Finds backends by entry point, and makes devices from their presets."""

import dataclasses
import functools
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ..arguments import choose, convert_table, hints
from ..errors import InputError, located
from ..tolerance import require_units
from .backend import ONLY_IF_GIVEN, Backend
from .codes import Real
from .device import Device, check_carrier

GROUP = "walshcompile.backends"


def models() -> list[str]:
    """The names of all installed models."""
    return sorted(entry_points(group=GROUP).names)


@functools.cache
def backend_for(model: str) -> Backend:
    """The backend of a model, named in any letter case."""
    with located("model"):
        entry = choose(model, {entry.name: entry for entry in entry_points(group=GROUP)})
        try:
            backend: Backend = entry.load()(entry.name)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"the backend {entry.value} cannot be loaded ({error}). Reinstall its package."
            ) from None
    return backend


def device(model: str = "generic", **keys: Any) -> Device:
    """A device from a model's preset.

    Args:
        model: A name that `devices` lists.
        **keys: The keys of [device] in a job file, which override the preset. See `Device` for
            their units.

    Example:
        >>> wc.device("keysight-33500b", full_scale_rabi="1 MHz").bits
        16
    """
    return device_from_table(model, keys, None)


def device_from_table(model: str, table: Mapping[str, Any], folder: Path | None) -> Device:
    """The same for a table, which comes from a file in `folder` unless that is None."""
    backend = backend_for(model)
    model_hints = hints(backend.Options)
    common_hints = {
        name: hint for name, hint in hints(Device).items() if name not in ("model", "options")
    }
    given = backend.resolve(convert_table(table, {**common_hints, **model_hints}, folder))
    if folder is not None:
        require_units(Device, given.get("tolerance", {}))
    keys = {**backend.preset(given), **given}
    options = {name: keys.pop(name) for name in model_hints if name in keys}
    _require(backend.Options, options, backend)  # first, since they may supply the others
    _require(Device, keys, backend)
    return completed(Device(model=backend.model, options=options, **keys))


def completed(device: Device) -> Device:
    """The device with defaults for its model's own keys, if the model can be such a device."""
    backend = backend_for(device.model)
    _require(backend.Options, device.options, backend)
    options = backend.Options(**convert_table(device.options, hints(backend.Options), None))
    values = dataclasses.asdict(options)
    for field in dataclasses.fields(options):
        if field.metadata == ONLY_IF_GIVEN and values[field.name] is None:
            del values[field.name]
    device = dataclasses.replace(device, model=backend.model, options=values)
    backend.check(device)
    check_carrier(device, isinstance(backend.codebook(device), Real))
    return device


def required_keys(kind: type) -> list[str]:
    """The fields of a dataclass that have no default."""
    return [
        field.name
        for field in dataclasses.fields(kind)
        if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
    ]


def _require(kind: type, keys: Mapping[str, Any], backend: Backend) -> None:
    for name in required_keys(kind):
        if name not in keys:
            raise InputError(f"is missing. The model {backend.model!r} needs it.", name)
