"""Keysight 33500B and 33600A: int16 blocks, played as a burst of one cycle."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from walshcompile.arrays import IntArray
from walshcompile.errors import DeviceError, InstrumentError
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.hardware.line import Line
from walshcompile.hardware.lowpass import Bessel
from walshcompile.units import format_si

from .emulator import EmulatedTrueform, Instrument
from .link import Link
from .scpi import ScpiOptions
from .script import Message
from .transfer import ScpiBackend

_FULL_WORD = 32767
_LEAST_VOLTS = 1e-3
_FILTERS = {"normal": "NORM", "step": "STEP", "off": "OFF"}
_CUTOFFS = {"normal": 0.27, "step": 0.13}  # -3 dB, as a fraction of the sample rate


@dataclass(frozen=True, kw_only=True)
class TrueformOptions(ScpiOptions):
    """`filter` is the interpolation filter. `volt_spans` is what the instrument's VOLT measures."""

    filter: Literal["normal", "step", "off"] = "normal"
    trigger: Literal["external", "bus"] = "external"
    volt_spans: Literal["data", "dac"] = "data"


class Trueform(ScpiBackend):
    """Writes `<gate>/i.bin` and `q.bin`: little-endian int16, with the code in the top bits."""

    Options = TrueformOptions
    page = 128
    returns_samples = False

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Without its filter the instrument has a lower top rate."""
        slower = {"sample_rate": self.facts()["unfiltered_rate"]}
        return {**super().preset(given), **(slower if given.get("filter") == "off" else {})}

    def limits(self, device: Device) -> Mapping[str, Any]:
        """The offset shares the output's ±5 V with the waveform."""
        room = 5 - device.options["amplitude"] / 2
        limits = {**super().limits(device), "offsets": [-room, room]}
        if device.options["filter"] == "off":
            limits["sample_rate"] = [limits["sample_rate"][0], self.facts()["unfiltered_rate"]]
        return limits

    def lines(self, device: Device) -> tuple[Line, ...]:
        """The interpolation filter. Its taps are not published, so a Bessel filter stands in."""
        if device.options["filter"] == "off":
            return ()
        cutoff = 2 * math.pi * _CUTOFFS[device.options["filter"]] * device.sample_rate
        return (Bessel(cutoff=cutoff, order=4),)

    def layout(self, gate: Gate, device: Device) -> Layout:
        """Between bursts the output rests on an end of the buffer."""
        return Layout(lead=1, tail=1)

    def volts_per_code(self, device: Device) -> float:
        """`amplitude` spans the words ±32767, whatever the DAC's resolution."""
        return float(device.options["amplitude"] / 2 / _FULL_WORD * 2 ** (16 - device.bits))

    def emulator(self, device: Device) -> Instrument:
        """The fastest product of the series, with the memory that the job claims."""
        products = self.facts()["products"]
        return EmulatedTrueform(
            max(products, key=products.get), device.max_samples or 0, device.options["volt_spans"]
        )

    def disarm(self, device: Device) -> list[str]:
        """Both outputs off."""
        return ["OUTP1 OFF", "OUTP2 OFF"]

    def arm(self, device: Device) -> list[str]:
        """Both outputs on."""
        return ["OUTP1 ON", "OUTP2 ON"]

    def setup(self, device: Device) -> list[str]:
        """A reset ends modulation, sweeps, summing and coupling, which all change the output."""
        return [
            "*RST",
            "*OPC?",
            "FORM:BORD SWAP",
            f"OUTP:SYNC {'ON' if device.options['marker'] else 'OFF'}",
            *(line for n in (1, 2) for line in (f"OUTP{n}:LOAD 50", f"SOUR{n}:DATA:VOL:CLE")),
        ]

    def gate(
        self, name: str, index: int, codes: Codes, device: Device
    ) -> tuple[Files, list[str], list[str]]:
        """The waveform has the same name on both channels."""
        # A name has at most 12 characters and starts with a letter. The number keeps it unique.
        label = f"G{index + 1}_{name.replace('-', '_')}"[:12]
        options, samples = device.options, codes.samples()
        files, load, select = {}, [], []
        for n, part in enumerate("iq", 1):
            words, volts = _scaled(samples[:, n - 1], name, device)
            files[f"{name}/{part}.bin"] = words.astype("<i2").tobytes()
            load += [f"SOUR{n}:DATA:ARB:DAC {label},<{name}/{part}.bin>", "*OPC?"]
            select += [
                f"SOUR{n}:BURS:STAT OFF",
                f"SOUR{n}:VOLT:UNIT VPP",
                f"SOUR{n}:VOLT {_LEAST_VOLTS}",  # the last gate's may be too much for this one
                f"SOUR{n}:FUNC:ARB {label}",
                f"SOUR{n}:FUNC ARB",
                f"SOUR{n}:FUNC:ARB:FILT {_FILTERS[options['filter']]}",
                f"SOUR{n}:FUNC:ARB:SRAT {device.sample_rate:.15g}",
                f"SOUR{n}:VOLT {volts:.9g}",
                f"SOUR{n}:VOLT:OFFS {options['offsets'][n - 1]:.9g}",
                f"SOUR{n}:BURS:MODE TRIG",
                f"SOUR{n}:BURS:NCYC 1",
                f"SOUR{n}:BURS:PHAS 0",
                f"TRIG{n}:SOUR {options['trigger'][:3].upper()}",
                f"SOUR{n}:BURS:STAT ON",
            ]
        return files, load, [*select, "FUNC:ARB:SYNC"]

    def survey(
        self, link: Link, names: Sequence[str], device: Device, notify: Callable[[str], None]
    ) -> list[str]:
        """The instrument can neither overwrite nor delete a single waveform."""
        notify(
            "The upload resets the instrument's settings, and clears all waveforms from the "
            "volatile memory of both channels: it cannot replace just one. Stored files are kept."
        )
        return []

    def read_back(self, link: Link, loaded: Sequence[Message], moved: Callable[[int], None]) -> str:
        """No query returns the samples, so compare their number and their mean."""
        for message in loaded:
            source, label = re.split(r":DATA:\S+ ", message.text.rstrip(","))
            words = np.frombuffer(message.block or b"", "<i2")
            for query, expected in (("POIN", len(words)), ("AVER", words.mean() / _FULL_WORD)):
                found = link.query_number(text := f"{source}:DATA:ATTR:{query}? {label}")
                if not abs(found - expected) < 1e-4 / 2:
                    raise InstrumentError(
                        f"wrong read-back: {text} gave {found:.7g}, not {expected:.7g}."
                    )
        return "Their lengths and means were read back; this model cannot return samples."


def _scaled(codes: IntArray, name: str, device: Device) -> tuple[IntArray, float]:
    """One channel's words, and the VOLT at which a word is worth the same in every gate."""
    words, amplitude = codes.astype(np.int32) << (16 - device.bits), device.options["amplitude"]
    if device.options["volt_spans"] == "dac":
        return words, amplitude
    span = float(np.ptp(words)) / (2 * _FULL_WORD)
    if span * amplitude >= _LEAST_VOLTS:
        return words, span * amplitude
    if span > 1e-3:
        raise DeviceError(
            f"a channel of {name} spans {format_si(span * amplitude, 'V', 3)}, and the instrument "
            "cannot be set below 1 mV. Raise the amplitude, and attenuate the outputs.",
            "device.amplitude",
        )
    # A few codes would be stretched to 1 mV. Zero is nearer, and the verdict sees the loss.
    return np.zeros_like(words), _LEAST_VOLTS
