"""A marker that is high around everything that drives, as a switch behind the output needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from walshcompile.arguments import Delay, SignedVoltage
from walshcompile.arrays import BoolArray, IntArray
from walshcompile.errors import DeviceError, InputError
from walshcompile.hardware.backend import Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device

from ..readout import span_samples

Offsets = tuple[SignedVoltage, SignedVoltage]

_ROUNDING = 1e-6  # of a sample; a time this little over whole samples is not rounded up


@dataclass(frozen=True, kw_only=True)
class MarkerOptions:
    """A `marker` rises `marker_lead` s before the drive, and falls `marker_lag` s after it."""

    marker: bool = False
    marker_lead: Delay = 0.0
    marker_lag: Delay = 0.0

    def __post_init__(self) -> None:
        for key in ("marker_lead", "marker_lag"):
            if getattr(self, key) and not self.marker:
                raise InputError("needs a marker. Set marker = true.", key)


def margins(device: Device) -> tuple[int, int]:
    """The marker's lead and lag, in samples."""
    lead = device.options.get("marker_lead", 0) * device.sample_rate
    lag = device.options.get("marker_lag", 0) * device.sample_rate
    return math.ceil(lead - _ROUNDING), math.ceil(lag - _ROUNDING)


def with_margins(device: Device, layout: Layout) -> Layout:
    """A layout with zeros for the marker's lead and lag. They are idle time, and are judged."""
    lead, lag = margins(device)
    return Layout(hold=layout.hold, lead=layout.lead + lead, tail=layout.tail + lag)


def marker_span(codes: Codes, device: Device) -> tuple[int, int]:
    """The first sample at which the marker is high, and the one after its last."""
    lead, lag = margins(device)
    start, stop = codes.active or (0, codes.length)
    return max(start - lead, 0), min(stop + lag, codes.length)


def marker_stretches(codes: Codes, device: Device) -> list[tuple[int, int]]:
    """The marker as pairs of a bit, and the number of samples for which it lasts."""
    start, stop = marker_span(codes, device)
    stretches = [(0, start), (1, stop - start), (0, codes.length - stop)]
    return [(bit, count) for bit, count in stretches if count]


def marker_samples(codes: Codes, device: Device) -> BoolArray:
    """For each sample, whether the marker is high."""
    return span_samples(marker_span(codes, device), codes.length)


def high_span(marker: BoolArray | IntArray) -> tuple[int, int] | None:
    """The first high sample of a decoded marker and the one after its last, if it has any."""
    high = np.flatnonzero(marker)
    if len(high) == 0:
        return None
    return int(high[0]), int(high[-1]) + 1


def refuse_shared_marker(device: Device) -> None:
    """Refuse a readout on a device whose only marker spans the gates."""
    if device.options["marker"]:
        raise DeviceError(
            "needs a marker of its own, and this output's only one spans the gates. "
            "Set device.marker = false, or remove the readout."
        )


def cut_by_marker(gates: Mapping[str, Codes], device: Device) -> dict[str, str]:
    """The decoded gates that drive while their marker is low, each with that reason."""
    if not device.options["marker"]:
        return {}
    problem = "the marker is low while the gate still drives. Compile the job again."
    return {
        name: problem for name, codes in gates.items() if codes.covered().active != codes.active
    }
