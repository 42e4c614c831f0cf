"""Keysight M8190A: 14- or 12-bit words with marker bits, one memory segment for each gate."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from walshcompile.arguments import Number
from walshcompile.errors import InstrumentError
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator import EmulatedM8190A, Instrument
from .link import Link
from .scpi import WORD_BITS, WORD_TYPE, GateScripts, ScpiOptions, optional_lines
from .script import Message
from .transfer import ScpiBackend

_WIDTHS = {14: "WPR", 12: "WSP"}  # the instrument's names for the two word sizes
_CLOCK_TOLERANCE = 1e-9  # relative, between an external clock's setting and the job's rate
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
    channel_marker = "the sample marker"

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """12-bit words run faster, on a coarser grid."""
        defaults = dict(super().preset(given))
        if given.get("bits") == 12:
            defaults |= self.facts()["twelve_bit"]
        return defaults

    def limits(self, device: Device) -> Mapping[str, Any]:
        """The top rate depends on the word size."""
        limits = dict(super().limits(device))
        if device.bits == 12:
            limits |= self.facts()["twelve_bit_limits"]
        return limits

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
        channels = self.channels(device)
        lines = [f"OUTP{n}:NORM ON" for n in channels]
        if len(channels) > 1:
            lines.append("INST:COUP:STAT ON")
        return [*lines, "INIT:IMM1", "*OPC?"]

    def setup(self, device: Device) -> list[str]:
        """Rate and width share a message, because they can conflict on the way."""
        options = device.options
        channels = self.channels(device)
        lines = []
        if len(channels) > 1:
            lines.append("INST:COUP:STAT OFF")
        lines.append("FORM:BORD SWAP")
        if options["reference"] == "external":
            lines.append("ROSC:FREQ 10e6")
        lines += optional_lines(device, reference="ROSC:SOUR {}")
        widths = "".join(f";:TRAC{n}:DWID {_WIDTHS[device.bits]}" for n in channels)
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
            if route != "AC":
                lines.append(f"VOLT{n}:OFFS {offset:.9g}")
        return lines

    def after_select(self, device: Device) -> list[str]:
        """Markers are enabled for the selected segment."""
        return [f"TRAC{n}:MARK 1" for n in self.channels(device)]

    def inspect(self, link: Link, options: Sequence[str], device: Device) -> None:
        """Channels, word sizes and amplifiers are options, and an outside clock sets the rate."""
        # A reply that names no option for channels, or none for word sizes, rules nothing out.
        needed = {}  # each option, with the key of the job that asks for it
        if len(self.channels(device)) > 1 and "001" in options:
            needed["002"] = "channels"
        if device.bits == 14 and "12G" in options:
            needed["14B"] = "bits"
        if device.bits == 12 and "14B" in options:
            needed["12G"] = "bits"
        if device.options["path"] != "direct":
            needed["AMP"] = "path"
        for option, key in needed.items():
            if option not in options:
                raise InstrumentError(
                    f"the instrument lacks the option {option}. Change device.{key}, and "
                    "compile again."
                )
        for n in self.channels(device):
            if link.query(f"FREQ:RAST:SOUR{n}?").upper().startswith("EXT"):
                rate = link.query_number("FREQ:RAST:EXT?")
                if not math.isclose(rate, device.sample_rate, rel_tol=_CLOCK_TOLERANCE):
                    raise InstrumentError(
                        f"channel {n} runs on an external clock of {format_si(rate, 'S/s')}. "
                        "Compile for that rate, or switch the instrument to its internal clock."
                    )

    def gate(self, name: str, index: int, codes: Codes, device: Device) -> GateScripts:
        """The code fills the top bits. Bit 0 of each word is its channel's sample marker."""
        words = codes.samples().astype(WORD_TYPE) << (WORD_BITS - device.bits)
        segment = device.options["first_segment"] + index
        files = {}
        load = []
        select = []
        for n, part in zip(self.channels(device), "iq", strict=False):
            marker = self.marker_of(n, codes, device)
            if marker is not None:
                words[:, n - 1] |= marker
            files[f"{name}/{part}.bin"] = words[:, n - 1].astype(WORD_TYPE).tobytes()
            load += [
                f"TRAC{n}:DEF {segment},{codes.length}",
                f"TRAC{n}:DATA {segment},0,<{name}/{part}.bin>",
                "*OPC?",
            ]
            select += [f"TRAC{n}:SEL {segment}", f"TRAC{n}:ADV AUTO", f"TRAC{n}:COUN 1"]
        return GateScripts(files, load, select)

    def survey(
        self, link: Link, names: Sequence[str], device: Device, notify: Callable[[str], None]
    ) -> list[str]:
        """Only our segment numbers are deleted, unless the word size has to change."""
        first = device.options["first_segment"]
        deletions = []
        for n in self.channels(device):
            # The catalogue has a number and a length for each segment, and is "0,0" when empty.
            present = set(_integers(link, f"TRAC{n}:CAT?")[::2]) - {0}
            ours = sorted(present & set(range(first, first + len(names))))
            if present and not link.query(f"TRAC{n}:DWID?").startswith(_WIDTHS[device.bits]):
                notify(f"Changing to {device.bits}-bit words clears all segments of channel {n}.")
                deletions.append(f"TRAC{n}:DEL:ALL")
            elif ours:
                notify(f"The upload replaces segments {', '.join(map(str, ours))} of channel {n}.")
                deletions += [f"TRAC{n}:DEL {segment}" for segment in ours]
        return deletions

    def read_back(self, link: Link, loaded: Sequence[Message], moved: Callable[[int], None]) -> str:
        """Compare every word. They come back as text, so a wrong byte order shows too."""
        for message in loaded:
            header, segment = message.text.split(",")[0].split()
            words = np.frombuffer(message.block or b"", WORD_TYPE)
            for start in range(0, len(words), _READ_SAMPLES):
                sent = words[start : start + _READ_SAMPLES].tolist()
                query = f"{header}? {segment},{start},{len(sent)}"
                if _integers(link, query) != sent:
                    raise InstrumentError(f"wrong read-back: {query} differs from what was sent.")
                moved(len(sent) * WORD_TYPE.itemsize)
        return "Every sample was read back."


def _integers(link: Link, query: str) -> list[int]:
    """Send a query whose answer is a list of integers."""
    reply = link.query(query)
    items = reply.split(",")
    if not all(re.fullmatch(r"\s*[-+]?\d{1,12}\s*", item) for item in items):
        raise link.misread(query, reply)
    return list(map(int, items))
