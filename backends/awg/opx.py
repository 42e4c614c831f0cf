"""Quantum Machines OPX: each gate is an operation of one element, in a configuration fragment."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from walshcompile.errors import DeviceError, InputError, shown
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.converter import Converter
from walshcompile.hardware.device import Device

from .damage import damaged
from .limits import check_limits, check_range
from .markers import MarkerOptions, Offsets, cut_by_marker, with_margins
from .opx_circuits import OPXSequencer
from .opx_config import (
    OUTPUT_RANGE,
    VOLTS_PER_CODE,
    fragment,
    read_fragment,
    readout_element,
    stored_samples,
)

CONFIG = "config.json"


@dataclass(frozen=True, kw_only=True)
class OPXOptions(MarkerOptions):
    """`element` names the qubit in your configuration, whose ports take the `offsets`.

    With `trigger` "external", each shot of a circuit waits for the trigger input.
    """

    element: str = "qubit"
    offsets: Offsets = (0.0, 0.0)
    trigger: Literal["external", "none"] = "none"


class OPX(Backend):
    """Writes `config.json`, whose entries go into the lab's own configuration."""

    Options = OPXOptions

    def check(self, device: Device) -> None:
        """The rate and the word size are fixed. The element's name also goes into programs."""
        limits = self.facts()["limits"]
        check_limits(device, self.preset({}), limits)
        for offset in device.options["offsets"]:
            check_range(offset, limits["offsets"], "V", "offsets", self.model)
        if not re.fullmatch(r"[\w.$/-]{1,64}", device.options["element"], re.ASCII):
            raise InputError("must be up to 64 ASCII letters, digits and _ . $ / -.", "element")

    def converter(self, device: Device) -> Converter:
        """The offsets."""
        full_scale = VOLTS_PER_CODE * self.codebook(device).full_scale
        return Converter(offsets=complex(*device.options["offsets"]) / full_scale)

    def layout(self, gate: Gate, device: Device) -> Layout:
        """With zeros for the marker's lead and lag."""
        return with_margins(device, Layout())

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """A marker that cuts its gate short, or an offset that leaves a gate too little range."""
        obstacles = cut_by_marker(gates, device)
        room = OUTPUT_RANGE - max(map(abs, device.options["offsets"]))
        if room == OUTPUT_RANGE:
            return obstacles
        problem = "with device.offsets it leaves the output's range of ±0.5 V. Lengthen the gate."
        for name, codes in gates.items():
            # A turned frame can put the whole of |I + iQ| on one port.
            peak = abs(codes.words @ [1, 1j]).max() * VOLTS_PER_CODE
            if peak > room:
                obstacles[name] = problem
        return obstacles

    def assumptions(self, device: Device) -> Sequence[str]:
        """A digital output leads the analog ones, unless the laboratory delays it."""
        if not device.options["marker"]:
            return ()
        return ("a delay in the element's digitalInputs that lines the marker up with the drive",)

    def readout_line(self, device: Device) -> str:
        """An element of its own, since a marker goes to every digital input of its element."""
        return (
            f"the digital input of the element {readout_element(device)!r}, whose delay must line "
            "it up with the drive"
        )

    def sequencer(self, device: Device) -> OPXSequencer:
        """One program and one fragment for each run."""
        return OPXSequencer(device, self.codebook(device))

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One fragment for all the gates."""
        needed = stored_samples(gates.values())
        if needed > (device.max_samples or 0):
            raise DeviceError(
                f"the gates need {needed} samples of memory together, I and Q counted apart, and "
                f"there are {device.max_samples}. Split the job, or shorten the gates.",
                "device.max_samples",
            )
        return {CONFIG: fragment(gates, device)}

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """The samples of each operation."""
        operations = read_fragment(files, CONFIG, device)
        for name in names:
            if name not in operations:
                raise damaged(CONFIG, f"has no operation {shown(name)}")
        return {name: operations[name] for name in names}
