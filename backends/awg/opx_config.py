"""Waveforms as a fragment of an OPX configuration, and what such a fragment plays."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.limits import MAX_SAMPLES

from .limits import content_of, damaged
from .markers import marker_span

VOLTS_PER_CODE = 2.0**-16
CYCLE, SHORTEST = 4, 16  # ns


def stored_samples(operations: Mapping[str, Codes]) -> int:
    """The waveform memory that they take. A channel that holds one level takes none."""
    return sum(
        int(np.ptp(c.words.astype(np.int64), axis=0).astype(bool).sum()) * c.length
        for c in operations.values()
    )


def fragment(operations: Mapping[str, Codes], device: Device) -> bytes:
    """The pulses and waveforms, and the element's operations of those names."""
    pulses, waveforms, markers = {}, dict[str, Any](), {}
    for name, codes in operations.items():
        names = {"I": f"{name}.i", "Q": f"{name}.q"}
        pulses[f"{name}.pulse"] = pulse = {
            "operation": "control",
            "length": codes.length,
            "waveforms": names,
        }
        for label, volts in zip(names.values(), codes.samples().T * VOLTS_PER_CODE, strict=True):
            # Any error that is allowed lets the compiler compress the waveform.
            shaped = {"type": "arbitrary", "samples": volts.tolist(), "max_allowed_error": 0.0}
            waveforms[label] = (
                shaped if np.ptp(volts) else {"type": "constant", "sample": float(volts[0])}
            )
        if device.options["marker"]:
            start, stop = marker_span(codes, device)
            runs = [(0, start), (1, stop - start), (0, codes.length - stop)]
            pulse["digital_marker"] = f"{name}.marker"
            markers[f"{name}.marker"] = {"samples": [run for run in runs if run[1]]}
    element = {"operations": {name: f"{name}.pulse" for name in operations}}
    sections = {"pulses": pulses, "waveforms": waveforms, "digital_waveforms": markers}
    return json.dumps({"elements": {device.options["element"]: element}, **sections}).encode()


def read_fragment(files: Files, path: str, device: Device) -> dict[str, Codes]:
    """What each operation of the element plays."""
    content = content_of(files, path)
    try:
        whole = json.loads(content)
        operations = whole["elements"][device.options["element"]]["operations"]
        found = {name: _played(whole, whole["pulses"][pulse]) for name, pulse in operations.items()}
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise damaged(path, "holds a pulse that the OPX cannot play as it is") from None
    if stored_samples(found) > (device.max_samples or 0):
        raise damaged(path, "does not fit the waveform memory")
    return found


def _played(whole: Any, pulse: Any) -> Codes:
    length = pulse["length"]
    if pulse["operation"] != "control" or length % CYCLE or not SHORTEST <= length <= MAX_SAMPLES:
        raise ValueError
    volts = np.empty((length, 2))
    for column, part in enumerate("IQ"):
        match whole["waveforms"][pulse["waveforms"][part]]:
            case {"type": "constant", "sample": level, **rest} if not rest:
                volts[:, column] = level
            case {"type": "arbitrary", "samples": levels, "max_allowed_error": 0, **rest} if (
                not rest and len(levels) == length
            ):
                volts[:, column] = levels
            case _:
                raise ValueError
    if not (np.abs(volts) < 0.5 - VOLTS_PER_CODE / 2).all():
        raise ValueError
    active = None
    if "digital_marker" in pulse:
        levels, times = np.array(whole["digital_waveforms"][pulse["digital_marker"]]["samples"]).T
        [high] = np.flatnonzero(levels)
        active = int(times[:high].sum()), int(times[: high + 1].sum())
    return Codes.from_samples(np.rint(volts / VOLTS_PER_CODE).astype(np.int16), active)
