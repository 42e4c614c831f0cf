"""Tektronix AWG5200 and AWG70000: `.wfmx` files, sent into the waveform list and read back."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from walshcompile.arguments import Number
from walshcompile.errors import DeviceError, InputError, InstrumentError
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator import EmulatedTektronix, Instrument
from .link import Link
from .scpi import GateScripts, ScpiOptions, optional_lines
from .script import Message
from .transfer import ScpiBackend
from .wfmx import SAMPLE_TYPE, read_wfmx, write_wfmx

Channel = Annotated[int, Number(None, 1, 8)]

_READ_SAMPLES = 2**17  # in one query
_CLOCK_SOURCES = {"internal": "INT", "external": "EFIX"}
_ARMED_STATES = (1, 2)  # of AWGC:RST?: waiting for a trigger, and playing
_POLL_INTERVAL = 0.05  # s between two such queries


@dataclass(frozen=True, kw_only=True)
class TektronixOptions(ScpiOptions):
    """`channels` carry I and Q, or there is only one. `trigger` is the trigger input.

    `path` is the DAC's direct output, or its DC amplifier or AC output.
    """

    channels: tuple[Channel, ...] = (1, 2)
    path: Literal["direct", "dc", "ac"] = "direct"
    trigger: Literal["A", "B"] = "A"


class Tektronix(ScpiBackend):
    """Writes `<gate>/i.wfmx` and `q.wfmx`, which load as waveforms `<gate>_i` and `<gate>_q`."""

    Options = TektronixOptions
    channel_marker = "marker 1"

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A marker costs the DAC one bit. One channel must suit the products that have no more."""
        defaults = dict(super().preset(given))
        if len(given.get("channels", ())) == 1:
            defaults |= self.facts().get("one_channel", {})
        if given.get("marker"):
            defaults["bits"] -= 1
        return defaults

    def limits(self, device: Device) -> Mapping[str, Any]:
        """With a marker the top resolution is out of reach."""
        limits = dict(super().limits(device))
        if self.channels(device) == (1,):
            limits |= self.facts().get("one_channel_limits", {})
        if device.options["marker"]:
            limits["bits"] = limits["bits"][:-1]
        return limits

    def check(self, device: Device) -> None:
        """Also refuses channels that the series lacks."""
        channels = self.channels(device)
        count = self.limits(device)["channels"]
        all_differ = len(set(channels)) == len(channels)
        if len(channels) not in (1, 2) or not all_differ or max(channels) > count:
            message = f"must be two different channels from 1 to {count}, or only one, like [1]."
            raise InputError(message, "channels")
        super().check(device)

    def readout_line(self, device: Device) -> str:
        """The marker needs a bit that the DAC gives up."""
        if device.bits == self.facts()["limits"]["bits"][-1]:
            raise DeviceError(
                f"needs a marker, which costs a bit. Set device.bits = {device.bits - 1}."
            )
        return super().readout_line(device)

    def channels(self, device: Device) -> tuple[int, ...]:
        """As the job chose them."""
        return tuple(device.options["channels"])

    def channels_of(self, product: str) -> int:
        """The last digit of the product's name."""
        return int(product.rstrip("AB")[-1])

    def emulator(self, device: Device) -> Instrument:
        """The product of the series with the most channels, among those that are fast enough."""
        products = self.facts()["products"]
        product = next(name for name, rate in products.items() if rate >= device.sample_rate)
        return EmulatedTektronix(product, device.max_samples or 0)

    def extract(self, content: bytes, part: str) -> bytes:
        """A file's samples, or its marker 1 moved from bit 0 to where SCPI wants it."""
        samples, markers = read_wfmx(content)
        if part == "markers":
            return ((markers & 1) * np.uint8(self.facts()["marker_byte"])).tobytes()
        return samples.tobytes()

    def disarm(self, device: Device) -> list[str]:
        """Our outputs off. Stopping applies to all channels."""
        return [*(f"OUTP{n}:STAT 0" for n in self.channels(device)), "AWGC:STOP"]

    def arm(self, device: Device) -> list[str]:
        """Outputs on, then run."""
        return [*(f"OUTP{n}:STAT 1" for n in self.channels(device)), "AWGC:RUN", "*OPC?"]

    def setup(self, device: Device) -> list[str]:
        """No reset, which would empty the waveform list. Coupled channels would all change."""
        options = device.options
        facts = self.facts()
        trigger = f"{options['trigger']}TR"
        lines = [f"INST:COUP:SOUR {facts['uncoupled']}", "INST:MODE AWG", "SOUR:RCC OFF"]
        if options["reference"]:
            lines.append(f"CLOC:SOUR {_CLOCK_SOURCES[options['reference']]}")
        for n in self.channels(device):
            lines += [line.format(n=n) for line in facts["plain_hold"]]
        lines += [f"CLOC:SRAT {device.sample_rate:.15g}", "*OPC?"]
        lines += optional_lines(
            device,
            trigger_level=f"TRIG:LEV {{}},{trigger}",
            trigger_slope=f"TRIG:SLOP {{}},{trigger}",
        )
        path_has_offset = any(self.limits(device)["offsets"])
        for n, offset in zip(self.channels(device), options["offsets"], strict=False):
            lines.append(f"OUTP{n}:PATH {facts['path_names'][options['path']]}")
            if path_has_offset:
                lines.append(f"SOUR{n}:VOLT:OFFS {offset:.9g}")
            lines += [
                f"SOUR{n}:DAC:RES {device.bits}",
                f"SOUR{n}:VOLT {options['amplitude']:.9g}",
                f"OUTP{n}:WVAL:ANAL:STAT ZERO",
                f"SOUR{n}:RMOD TRIG",
                f"SOUR{n}:TINP {trigger}",
            ]
        if options["marker"]:
            lines.append(f"OUTP{self.channels(device)[0]}:WVAL:MARK1 LOW")
        return lines

    def gate(self, name: str, index: int, codes: Codes, device: Device) -> GateScripts:
        """A file for each channel, with any marker of that channel."""
        samples = codes.samples()
        full_scale = self.codebook(device).full_scale
        files = {}
        load = []
        select = []
        for part, n, channel_codes in zip("iq", self.channels(device), samples.T, strict=False):
            path = f"{name}/{part}.wfmx"
            label = f'"{name}_{part}"'
            marker = self.marker_of(n, codes, device)
            files[path] = write_wfmx(channel_codes / full_scale, marker)
            load += [
                f"WLIS:WAV:NEW {label},{codes.length}",
                f"WLIS:WAV:DATA {label},0,{codes.length},<{path} samples>",
            ]
            if marker is not None:
                load.append(f"WLIS:WAV:MARK:DATA {label},0,{codes.length},<{path} markers>")
            load.append("*OPC?")
            select.append(f"SOUR{n}:CASS:WAV {label}")
        if codes.readout:
            select.append(f"OUTP{self.channels(device)[-1]}:WVAL:MARK1 LOW")
        return GateScripts(files, load, [*select, "*OPC?"])

    def inspect(self, link: Link, options: Sequence[str], device: Device) -> None:
        """The top rate and amplitude are options. A switch for all outputs is left to the user."""
        for ending, rate in self.facts()["rate_options"].items():
            # A rate option's name may begin with the number of channels.
            installed = any(re.fullmatch(rf"(\d-?)?{ending}", option) for option in options)
            if installed and device.sample_rate > rate:
                raise InstrumentError(
                    f"with its options the instrument plays at most {format_si(rate, 'S/s')}. "
                    "Set device.sample_rate to that, and compile again."
                )
        limits = self.limits(device)
        needed = None
        if device.options["amplitude"] > limits.get("free_amplitude", 0):
            needed = limits.get("option")
        if needed and not any(option.endswith(needed) for option in options):
            raise InstrumentError(
                f"the instrument lacks the option {needed}, which this amplitude on this "
                "path needs. Change device.amplitude or device.path, and compile again."
            )
        if link.query_number("OUTP:OFF?"):
            raise InstrumentError(
                "All Outputs Off is set, so nothing would come out. Clear it on the instrument, "
                "which also turns on any other channel that is enabled."
            )

    def survey(
        self, link: Link, names: Sequence[str], device: Device, notify: Callable[[str], None]
    ) -> list[str]:
        """Only waveforms with our names are deleted."""
        listed = {name.strip('" ') for name in link.query("WLIS:LIST?").split(",")}
        ours = [f"{name}_{part}" for name in names for part in "iq"]
        old = [label for label in ours if label in listed]
        if self.limits(device)["channels"] > 2:
            notify(
                "All channels share the clock and the run state: the upload stops them and sets "
                "their sample rate, and arming restarts any whose output is on."
            )
        if old:
            notify(f"The upload replaces the waveforms {', '.join(old)}.")
        return [f'WLIS:WAV:DEL "{label}"' for label in old]

    def read_back(self, link: Link, loaded: Sequence[Message], moved: Callable[[int], None]) -> str:
        """Compare every byte, samples and markers alike."""
        for message in loaded:
            header, label = message.text.split(",")[0].split()
            block = message.block or b""
            width = 1 if "MARK" in header else SAMPLE_TYPE.itemsize  # bytes for each sample
            for start in range(0, len(block) // width, _READ_SAMPLES):
                sent = block[start * width : (start + _READ_SAMPLES) * width]
                query = f"{header}? {label},{start},{len(sent) // width}"
                if link.query_block(query, len(sent)) != sent:
                    raise InstrumentError(f"wrong read-back: {query} differs from what was sent.")
                moved(len(sent))
        return "Every sample was read back."

    def await_armed(self, link: Link, timeout: float) -> None:
        """Poll until the instrument waits for a trigger, or plays."""
        deadline = time.monotonic() + timeout
        while link.query_number("AWGC:RST?") not in _ARMED_STATES:
            if time.monotonic() > deadline:
                raise InstrumentError(f"the instrument did not start within {timeout:.3g} s.")
            time.sleep(_POLL_INTERVAL)
