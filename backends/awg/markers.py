"""A marker that is high around everything that drives, as a switch behind the output needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from walshcompile.arguments import Delay, SignedVoltage
from walshcompile.arrays import BoolArray
from walshcompile.errors import InputError
from walshcompile.hardware.backend import Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device

Offsets = tuple[SignedVoltage, SignedVoltage]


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
    lead, lag = (device.options.get(key, 0) for key in ("marker_lead", "marker_lag"))
    return math.ceil(lead * device.sample_rate - 1e-6), math.ceil(lag * device.sample_rate - 1e-6)


def with_margins(device: Device, layout: Layout) -> Layout:
    """A layout with zeros for the marker's lead and lag. They are idle time, and are judged."""
    lead, lag = margins(device)
    return Layout(hold=layout.hold, lead=layout.lead + lead, tail=layout.tail + lag)


def marker_span(codes: Codes, device: Device) -> tuple[int, int]:
    """The first sample at which the marker is high, and the one after its last."""
    (lead, lag), (start, stop) = margins(device), codes.active or (0, codes.length)
    return max(start - lead, 0), min(stop + lag, codes.length)


def marker_samples(codes: Codes, device: Device) -> BoolArray:
    """For each sample, whether the marker is high."""
    marker = np.zeros(codes.length, dtype=np.bool_)
    marker[slice(*marker_span(codes, device))] = True
    return marker


def cut_by_marker(gates: Mapping[str, Codes], device: Device) -> dict[str, str]:
    """The decoded gates that drive while their marker is low."""
    problem = "the marker is low while the gate still drives. Compile the job again."
    return {
        name: problem
        for name, codes in gates.items()
        if device.options["marker"] and codes.active
        if codes.covered().active != codes.active
    }
