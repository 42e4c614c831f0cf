"""Tektronix AWG5200 and AWG70000: `.wfmx` files, sent into the waveform list and read back."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from walshcompile.arguments import Number
from walshcompile.errors import InputError, InstrumentError
from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator import EmulatedTektronix, Instrument
from .link import Link
from .markers import marker_samples
from .scpi import ScpiOptions, optional_lines
from .script import Message
from .transfer import ScpiBackend
from .wfmx import read_wfmx, write_wfmx

Channel = Annotated[int, Number(None, 1, 8)]

_READ_SAMPLES = 2**17  # in one query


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

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A marker costs the DAC one bit. One channel must suit the products that have no more."""
        single = self.facts().get("one_channel", {}) if len(given.get("channels", ())) == 1 else {}
        defaults = {**super().preset(given), **single}
        return {**defaults, "bits": defaults["bits"] - bool(given.get("marker"))}

    def limits(self, device: Device) -> Mapping[str, Any]:
        """With a marker the top resolution is out of reach."""
        single = self.facts().get("one_channel_limits", {}) if self.channels(device) == (1,) else {}
        limits = {**super().limits(device), **single}
        return {**limits, "bits": limits["bits"][:-1]} if device.options["marker"] else limits

    def check(self, device: Device) -> None:
        """Also refuses channels that the series lacks."""
        channels, count = self.channels(device), self.limits(device)["channels"]
        if not 1 <= len(set(channels)) == len(channels) <= 2 or max(channels) > count:
            message = f"must be two different channels from 1 to {count}, or only one, like [1]."
            raise InputError(message, "channels")
        super().check(device)

    def channels(self, device: Device) -> tuple[int, ...]:
        """As the job chose them."""
        return tuple(device.options["channels"])

    def channels_of(self, product: str) -> int:
        """Its last digit."""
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
        options, facts, trigger = device.options, self.facts(), f"{device.options['trigger']}TR"
        lines = [f"INST:COUP:SOUR {facts['uncoupled']}", "INST:MODE AWG", "SOUR:RCC OFF"]
        if options["reference"]:
            lines.append(f"CLOC:SOUR {'INT' if options['reference'] == 'internal' else 'EFIX'}")
        lines += [line.format(n=n) for n in self.channels(device) for line in facts["plain_hold"]]
        lines += [f"CLOC:SRAT {device.sample_rate:.15g}", "*OPC?"]
        lines += optional_lines(
            device,
            trigger_level=f"TRIG:LEV {{}},{trigger}",
            trigger_slope=f"TRIG:SLOP {{}},{trigger}",
        )
        limits = self.limits(device)
        for n, offset in zip(self.channels(device), options["offsets"], strict=False):
            lines.append(f"OUTP{n}:PATH {facts['path_names'][options['path']]}")
            lines += [f"SOUR{n}:VOLT:OFFS {offset:.9g}"] * any(limits["offsets"])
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

    def gate(
        self, name: str, index: int, codes: Codes, device: Device
    ) -> tuple[Files, list[str], list[str]]:
        """The marker is marker 1 of the I channel."""
        samples, full_scale = codes.samples(), self.codebook(device).full_scale
        files, load, select = {}, [], []
        for column, (part, n) in enumerate(zip("iq", self.channels(device), strict=False)):
            path, label = f"{name}/{part}.wfmx", f'"{name}_{part}"'
            marker = (
                marker_samples(codes, device) if device.options["marker"] and part == "i" else None
            )
            files[path] = write_wfmx(samples[:, column] / full_scale, marker)
            load += [
                f"WLIS:WAV:NEW {label},{codes.length}",
                f"WLIS:WAV:DATA {label},0,{codes.length},<{path} samples>",
            ]
            if marker is not None:
                load.append(f"WLIS:WAV:MARK:DATA {label},0,{codes.length},<{path} markers>")
            load.append("*OPC?")
            select.append(f"SOUR{n}:CASS:WAV {label}")
        return files, load, [*select, "*OPC?"]

    def inspect(self, link: Link, options: Sequence[str], device: Device) -> None:
        """The top rate and amplitude are options. A switch for all outputs is left to the user."""
        for ending, rate in self.facts()["rate_options"].items():
            if device.sample_rate > rate and any(
                re.fullmatch(rf"(\d-?)?{ending}", o) for o in options
            ):
                raise InstrumentError(
                    f"with its options the instrument plays at most {format_si(rate, 'S/s')}. "
                    "Set device.sample_rate to that, and compile again."
                )
        limits = self.limits(device)
        needed = device.options["amplitude"] > limits.get("free_amplitude", 0) and limits.get(
            "option"
        )
        if needed and not any(option.endswith(needed) for option in options):
            raise InstrumentError(
                f"the instrument lacks the option {needed}, which this amplitude on this "
                "path needs. "
                "Change device.amplitude or device.path, and compile again."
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
        old = [label for name in names for part in "iq" if (label := f"{name}_{part}") in listed]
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
            block, width = message.block or b"", 1 if "MARK" in header else 4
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
        while link.query_number("AWGC:RST?") not in (1, 2):
            if time.monotonic() > deadline:
                raise InstrumentError(f"the instrument did not start within {timeout:.3g} s.")
            time.sleep(0.05)
