"""Keysight M8190A: 14- or 12-bit words with marker bits, one memory segment for each gate."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from walshcompile.arguments import Number
from walshcompile.errors import InstrumentError
from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator import EmulatedM8190A, Instrument
from .link import Link
from .markers import marker_samples
from .scpi import ScpiOptions, optional_lines
from .script import Message
from .transfer import ScpiBackend

_WIDTHS = {14: "WPR", 12: "WSP"}
_ROUTES = {"direct": "DAC", "dc": "DC", "ac": "AC"}
_READ_SAMPLES = 192 * 128  # in one query; a multiple of both granularities


@dataclass(frozen=True, kw_only=True)
class M8190AOptions(ScpiOptions):
    """The gates take the memory segments from `first_segment` on, in the job's order.

    `path` is the DAC's direct output, or its DC or AC amplifier.
    """

    first_segment: Annotated[int, Number(None, 1, 500_000)] = 1
    channels: Literal[1, 2] = 2
    path: Literal["direct", "dc", "ac"] = "direct"


class M8190A(ScpiBackend):
    """Writes `<gate>/i.bin` and `q.bin`: little-endian int16, the instrument's BIN format."""

    Options = M8190AOptions
    resting = 1

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """12-bit words run faster, on a coarser grid."""
        narrow = self.facts()["twelve_bit"] if given.get("bits") == 12 else {}
        return {**super().preset(given), **narrow}

    def limits(self, device: Device) -> Mapping[str, Any]:
        """The top rate depends on the word size."""
        narrow = self.facts()["twelve_bit_limits"] if device.bits == 12 else {}
        return {**super().limits(device), **narrow}

    def emulator(self, device: Device) -> Instrument:
        """With the memory that the job claims."""
        return EmulatedM8190A(device.max_samples or 0)

    def disarm(self, device: Device) -> list[str]:
        """The outputs off with their complements, then stop."""
        channels = self.channels(device)
        outputs = [f"OUTP{n}:{side} OFF" for n in channels for side in ("NORM", "COMP")]
        return [*outputs, *(f"ABOR{n}" for n in channels)]

    def arm(self, device: Device) -> list[str]:
        """Coupled channels start together."""
        outputs = [f"OUTP{n}:NORM ON" for n in self.channels(device)]
        return [*outputs, *["INST:COUP:STAT ON"] * (len(outputs) - 1), "INIT:IMM1", "*OPC?"]

    def setup(self, device: Device) -> list[str]:
        """Rate and width share a message, because they can conflict on the way."""
        options, channels = device.options, self.channels(device)
        widths = "".join(f";:TRAC{n}:DWID {_WIDTHS[device.bits]}" for n in channels)
        lines = ["INST:COUP:STAT OFF"] * (len(channels) - 1) + ["FORM:BORD SWAP"]
        lines += ["ROSC:FREQ 10e6"] * (options["reference"] == "external")
        lines += optional_lines(device, reference="ROSC:SOUR {}")
        lines += [f"FREQ:RAST {device.sample_rate:.15g}{widths}", "*OPC?", "ARM:TRIG:SOUR EXT"]
        lines += optional_lines(
            device, trigger_level="ARM:TRIG:LEV {}", trigger_slope="ARM:TRIG:SLOP {}"
        )
        for n, offset in zip(channels, options["offsets"], strict=False):
            route = _ROUTES[options["path"]]
            lines += [
                f"INIT:CONT{n} 0",
                f"INIT:CONT{n}:ENAB SELF",
                f"INIT:GATE{n} 0",
                f"FUNC{n}:MODE ARB",
                f"OUTP{n}:ROUT {route}",
                f"{route}{n}:FORM NRZ",
                f"VOLT{n}:AMPL {options['amplitude']:.9g}",
            ]
            lines += [f"VOLT{n}:OFFS {offset:.9g}"] * (route != "AC")
        return lines

    def after_select(self, device: Device) -> list[str]:
        """Markers are enabled for the selected segment."""
        return [f"TRAC{n}:MARK 1" for n in self.channels(device)]

    def inspect(self, link: Link, options: Sequence[str], device: Device) -> None:
        """Channels, word sizes and amplifiers are options, and an outside clock sets the rate."""
        wanted = {
            "002": len(self.channels(device)) > 1 and "001" in options,
            "14B": device.bits == 14 and "12G" in options,
            "12G": device.bits == 12 and "14B" in options,
            "AMP": device.options["path"] != "direct",
        }
        if missing := [name for name, needed in wanted.items() if needed and name not in options]:
            key = {"002": "channels", "AMP": "path"}.get(missing[0], "bits")
            raise InstrumentError(
                f"the instrument lacks the option {missing[0]}. Change device.{key}, and "
                "compile again."
            )
        for n in self.channels(device):
            if link.query(f"FREQ:RAST:SOUR{n}?").upper().startswith("EXT"):
                rate = link.query_number("FREQ:RAST:EXT?")
                if not math.isclose(rate, device.sample_rate, rel_tol=1e-9):
                    raise InstrumentError(
                        f"channel {n} runs on an external clock of {format_si(rate, 'S/s')}. "
                        "Compile for that rate, or switch the instrument to its internal clock."
                    )

    def gate(
        self, name: str, index: int, codes: Codes, device: Device
    ) -> tuple[Files, list[str], list[str]]:
        """The code fills the top bits. Bit 0 of the I words is the sample marker."""
        words = codes.samples().astype("<i2") << (16 - device.bits)
        if device.options["marker"]:
            words[:, 0] |= marker_samples(codes, device)
        segment = device.options["first_segment"] + index
        files, load, select = {}, [], []
        for n, part in zip(self.channels(device), "iq", strict=False):
            files[f"{name}/{part}.bin"] = words[:, n - 1].astype("<i2").tobytes()
            load += [
                f"TRAC{n}:DEF {segment},{codes.length}",
                f"TRAC{n}:DATA {segment},0,<{name}/{part}.bin>",
                "*OPC?",
            ]
            select += [f"TRAC{n}:SEL {segment}", f"TRAC{n}:ADV AUTO", f"TRAC{n}:COUN 1"]
        return files, load, select

    def survey(
        self, link: Link, names: Sequence[str], device: Device, notify: Callable[[str], None]
    ) -> list[str]:
        """Only our segment numbers are deleted, unless the word size has to change."""
        first, room = device.options["first_segment"], []
        for n in self.channels(device):
            present = set(_integers(link, f"TRAC{n}:CAT?")[::2]) - {0}
            ours = sorted(present & set(range(first, first + len(names))))
            if present and not link.query(f"TRAC{n}:DWID?").startswith(_WIDTHS[device.bits]):
                notify(f"Changing to {device.bits}-bit words clears all segments of channel {n}.")
                room.append(f"TRAC{n}:DEL:ALL")
            elif ours:
                notify(f"The upload replaces segments {', '.join(map(str, ours))} of channel {n}.")
                room += [f"TRAC{n}:DEL {segment}" for segment in ours]
        return room

    def read_back(self, link: Link, loaded: Sequence[Message], moved: Callable[[int], None]) -> str:
        """Compare every word. They come back as text, so a wrong byte order shows too."""
        for message in loaded:
            header, segment = message.text.split(",")[0].split()
            words = np.frombuffer(message.block or b"", "<i2")
            for start in range(0, len(words), _READ_SAMPLES):
                sent = words[start : start + _READ_SAMPLES].tolist()
                query = f"{header}? {segment},{start},{len(sent)}"
                if _integers(link, query) != sent:
                    raise InstrumentError(f"wrong read-back: {query} differs from what was sent.")
                moved(2 * len(sent))
        return "Every sample was read back."


def _integers(link: Link, query: str) -> list[int]:
    items = (reply := link.query(query)).split(",")
    if not all(re.fullmatch(r"\s*[-+]?\d{1,12}\s*", item) for item in items):
        raise link.misread(query, reply)
    return list(map(int, items))
