"""Waveforms as a fragment of an OPX configuration, and what such a fragment plays."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from walshcompile.arrays import FloatArray
from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.limits import MAX_SAMPLES

from .damage import MALFORMED, content_of, damaged
from .markers import marker_stretches

OUTPUT_RANGE = 0.5  # V, on either side of zero
VOLTS_PER_CODE = 2.0**-16  # 16 bits over that range
CYCLE = 4  # ns; a pulse or a wait lasts whole cycles of this clock
SHORTEST = 16  # ns in a pulse or a wait

READOUT_OPERATION = "marker"
# No gate's name has a dot, so these names are free. A program stretches the pulse.
_READOUT_PULSE = "readout.marker.pulse"
_READOUT_WAVEFORM = "readout.marker.high"
_TO_THE_END = 0  # as the length of a digital waveform's last stretch


def readout_element(device: Device) -> str:
    """The name of the element that plays a circuit's readout marker."""
    return f"{device.options['element']}_readout_marker"


def _readout_entries(device: Device) -> dict[str, dict[str, Any]]:
    """What a readout adds to each section of a fragment."""
    pulse = {"operation": "control", "length": SHORTEST, "digital_marker": _READOUT_WAVEFORM}
    return {
        "elements": {readout_element(device): {"operations": {READOUT_OPERATION: _READOUT_PULSE}}},
        "pulses": {_READOUT_PULSE: pulse},
        "digital_waveforms": {_READOUT_WAVEFORM: {"samples": [[1, _TO_THE_END]]}},
    }


def stored_samples(waveforms: Iterable[Codes]) -> int:
    """The waveform memory that they take. A channel that holds one level takes none."""
    total = 0
    for codes in waveforms:
        changing_channels = np.count_nonzero(np.ptp(codes.words.astype(np.int64), axis=0))
        total += int(changing_channels) * codes.length
    return total


def fragment(operations: Mapping[str, Codes], device: Device, has_readout: bool = False) -> bytes:
    """The pulses and waveforms, and the element's operations of those names."""
    pulses = {}
    waveforms = {}
    markers = {}
    for name, codes in operations.items():
        volts = codes.samples() * VOLTS_PER_CODE
        waveforms[f"{name}.i"] = _waveform(volts[:, 0])
        waveforms[f"{name}.q"] = _waveform(volts[:, 1])
        pulse = {
            "operation": "control",
            "length": codes.length,
            "waveforms": {"I": f"{name}.i", "Q": f"{name}.q"},
        }
        if device.options["marker"]:
            pulse["digital_marker"] = f"{name}.marker"
            markers[f"{name}.marker"] = {"samples": marker_stretches(codes, device)}
        pulses[f"{name}.pulse"] = pulse
    element = {"operations": {name: f"{name}.pulse" for name in operations}}
    config: dict[str, dict[str, Any]] = {
        "elements": {device.options["element"]: element},
        "pulses": pulses,
        "waveforms": waveforms,
        "digital_waveforms": markers,
    }
    if has_readout:
        for section, entries in _readout_entries(device).items():
            config[section] |= entries
    return json.dumps(config).encode()


def _waveform(volts: FloatArray) -> dict[str, Any]:
    if np.ptp(volts) == 0:
        return {"type": "constant", "sample": float(volts[0])}
    # Any error that is allowed lets the compiler compress the waveform.
    return {"type": "arbitrary", "samples": volts.tolist(), "max_allowed_error": 0.0}


def read_fragment(
    files: Files, path: str, device: Device, has_readout: bool = False
) -> dict[str, Codes]:
    """What each operation of the element plays."""
    content = content_of(files, path)
    operations = {}
    try:
        config = json.loads(content)
        if has_readout:
            _check_readout(config, device)
        element = config["elements"][device.options["element"]]
        for name, pulse_name in element["operations"].items():
            operations[name] = _played(config, config["pulses"][pulse_name])
    except MALFORMED:
        raise damaged(path, "holds a pulse that the OPX cannot play as it is") from None
    if stored_samples(operations.values()) > (device.max_samples or 0):
        raise damaged(path, "does not fit the waveform memory")
    return operations


def _check_readout(config: Any, device: Device) -> None:
    for section, entries in _readout_entries(device).items():
        if any(config[section][name] != entry for name, entry in entries.items()):
            raise ValueError("the readout's marker was altered")


def _played(config: Any, pulse: Any) -> Codes:
    length = pulse["length"]
    if pulse["operation"] != "control" or length % CYCLE or not SHORTEST <= length <= MAX_SAMPLES:
        raise ValueError("the pulse is of another kind, or has a length that cannot be played")
    volts = np.empty((length, 2))
    for column, part in enumerate("IQ"):
        volts[:, column] = _volts(config["waveforms"][pulse["waveforms"][part]], length)
    if not (np.abs(volts) < OUTPUT_RANGE - VOLTS_PER_CODE / 2).all():
        raise ValueError("the pulse leaves the output's range")
    active = None
    if "digital_marker" in pulse:
        stretches = config["digital_waveforms"][pulse["digital_marker"]]["samples"]
        bits, lengths = np.array(stretches).T
        [high] = np.flatnonzero(bits)  # a ValueError, unless just one stretch is high
        active = (int(lengths[:high].sum()), int(lengths[: high + 1].sum()))
    return Codes.from_samples(np.rint(volts / VOLTS_PER_CODE).astype(np.int16), active)


def _volts(waveform: Any, length: int) -> Any:
    """A waveform's one level, or its `length` samples. Any other key might change the output."""
    match waveform:
        case {"type": "constant", "sample": level, **others}:
            if not others:
                return level
        case {"type": "arbitrary", "samples": levels, "max_allowed_error": 0, **others}:
            if not others and len(levels) == length:
                return levels
    raise ValueError("the waveform is not one that this version writes")
