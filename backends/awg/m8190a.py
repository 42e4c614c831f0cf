"""Keysight M8190A: 14- or 12-bit words with marker bits, one memory segment for each gate."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from walshcompile.arguments import Number
from walshcompile.errors import InstrumentError
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device

from .emulator import EmulatedM8190A, Instrument
from .limits import marker_samples
from .link import Link
from .scpi import ScpiOptions
from .script import Message
from .transfer import ScpiBackend

_WIDTHS = {14: "WPR", 12: "WSP"}
_READ_SAMPLES = 192 * 128  # in one query; a multiple of both granularities


@dataclass(frozen=True, kw_only=True)
class M8190AOptions(ScpiOptions):
    """The gates take the memory segments from `first_segment` on, in the job's order."""

    first_segment: Annotated[int, Number(None, 1, 500_000)] = 1


class M8190A(ScpiBackend):
    """Writes `<gate>/i.bin` and `q.bin`: little-endian int16, the instrument's BIN format."""

    Options = M8190AOptions

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """12-bit words run faster, on a coarser grid."""
        narrow = self.facts()["twelve_bit"] if given.get("bits") == 12 else {}
        return {**super().preset(given), **narrow}

    def limits(self, device: Device) -> Mapping[str, Any]:
        """The top rate depends on the word size."""
        narrow = self.facts()["twelve_bit_limits"] if device.bits == 12 else {}
        return {**super().limits(device), **narrow}

    def layout(self, gate: Gate, device: Device) -> Layout:
        """Between shots the output rests on an end of the segment."""
        return Layout(lead=1, tail=1)

    def emulator(self, device: Device) -> Instrument:
        """With the memory that the job claims."""
        return EmulatedM8190A(device.max_samples or 0)

    def disarm(self, device: Device) -> list[str]:
        """Both outputs off with their complements, then stop."""
        outputs = [f"OUTP{n}:{side} OFF" for n in (1, 2) for side in ("NORM", "COMP")]
        return [*outputs, "ABOR1", "ABOR2"]

    def arm(self, device: Device) -> list[str]:
        """Coupled channels start together."""
        return ["OUTP1:NORM ON", "OUTP2:NORM ON", "INST:COUP:STAT ON", "INIT:IMM1", "*OPC?"]

    def setup(self, device: Device) -> list[str]:
        """Rate and width share a message, because they can conflict on the way."""
        width = _WIDTHS[device.bits]
        lines = [
            "INST:COUP:STAT OFF",
            "FORM:BORD SWAP",
            f"FREQ:RAST {device.sample_rate:.15g};:TRAC1:DWID {width};:TRAC2:DWID {width}",
            "*OPC?",
        ]
        for n, offset in enumerate(device.options["offsets"], 1):
            lines += [
                f"INIT:CONT{n} 0",
                f"INIT:GATE{n} 0",
                f"FUNC{n}:MODE ARB",
                f"OUTP{n}:ROUT DAC",
                f"VOLT{n}:AMPL {device.options['amplitude']:.9g}",
                f"VOLT{n}:OFFS {offset:.9g}",
            ]
        return lines

    def gate(
        self, name: str, index: int, codes: Codes, device: Device
    ) -> tuple[Files, list[str], list[str]]:
        """The code fills the top bits. Bit 0 of the I words is the sample marker."""
        words = codes.samples().astype("<i2") << (16 - device.bits)
        if device.options["marker"]:
            words[:, 0] |= marker_samples(codes)
        segment = device.options["first_segment"] + index
        files, load, select = {}, [], []
        for n, part in enumerate("iq", 1):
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
        for n in (1, 2):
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
