"""Zurich Instruments HDAWG and SHFSG: one SeqC program that holds every gate's waveforms."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from walshcompile.arguments import SignedVoltage, Voltage
from walshcompile.errors import DeviceError, InputError, shown
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.converter import Converter
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .hdawg_circuits import HDAWGSequencer
from .limits import check_limits, check_memory, check_range, content_of, damaged
from .markers import MarkerOptions, Offsets, cut_by_marker, with_margins
from .seqc import WAVE, Core, definitions, evaluate_gate

PROGRAM = "program.seqc"
SETTINGS = "settings.json"

_OPENING = "// walshcompile SeqC program, format 1"
_MOST_GATES = 1024  # so that the program stays within 16384 instructions
_DIVIDERS = range(14)


@dataclass(frozen=True, kw_only=True)
class ZurichOptions(MarkerOptions):
    """With `trigger` "none" the gate plays once when the sequencer starts.

    The trigger's threshold and slope and the clock's `reference` are for the driver to set.
    """

    trigger: Literal["external", "none"] = "external"
    trigger_level: SignedVoltage | None = None
    trigger_slope: Literal["rising", "falling"] = "rising"
    reference: Literal["internal", "external"] | None = None


@dataclass(frozen=True, kw_only=True)
class HDAWGOptions(ZurichOptions):
    """`output_range` is the voltage at full scale. `offsets` null a mixer, and need that range."""

    output_range: Voltage | None = None
    offsets: Offsets = (0.0, 0.0)


class HDAWG(Backend):
    """Writes `program.seqc`, and `settings.json` with the clock and each gate's number."""

    Options: ClassVar[type] = HDAWGOptions
    core = Core(upconverts=False, blocks=256, cached=2048, entries=1024, instructions=16384)

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A marker takes the lowest bit of both channels."""
        return {**super().preset(given), "bits": 16 - bool(given.get("marker"))}

    def check(self, device: Device) -> None:
        """The rate is a clock divided by a power of two."""
        limits = {**self.facts()["limits"], "bits": [16 - device.options["marker"]]}
        check_limits(device, self.preset({}), limits)
        self._clock(device)
        if (volts := device.options["output_range"]) not in (
            None,
            *(ranges := self.facts()["ranges"]),
        ):
            raise InputError(
                f"must be one of {', '.join(f'{each:g} V' for each in ranges)}.", "output_range"
            )
        for offset in filter(None, device.options["offsets"]):
            if volts is None:
                raise InputError(
                    "is missing. Give it, so that the offsets can be judged.", "output_range"
                )
            check_range(offset, [-min(volts, 1.25), min(volts, 1.25)], "V", "offsets", self.model)

    def converter(self, device: Device) -> Converter:
        """The offsets."""
        volts = complex(*device.options.get("offsets", (0, 0)))
        return Converter(offsets=volts and volts / device.options["output_range"])

    def layout(self, gate: Gate, device: Device) -> Layout:
        """With zeros for the marker's lead and lag."""
        return with_margins(device, Layout())

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """A marker that cuts its gate short, or more waveforms than the fast memory holds."""
        problem = self._overflow(gates)
        return dict.fromkeys(gates, problem) if problem else cut_by_marker(gates, device)

    def _overflow(self, gates: Mapping[str, Codes]) -> str | None:
        needed = self.core.overflow(codes.length for codes in gates.values())
        return (
            needed
            and f"the gates together need {needed}. Split the job, or play them as a circuit."
        )

    def sequencer(self, device: Device) -> HDAWGSequencer:
        """One program and one command table for each run."""
        return HDAWGSequencer(device, self.codebook(device), self.core, *self._clock(device))

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """User register 0 chooses the gate when the sequencer starts."""
        check_memory(gates, device)
        if len(gates) > _MOST_GATES:
            raise DeviceError(f"one program holds at most {_MOST_GATES} gates. Split the job.")
        if problem := self._overflow(gates):
            raise DeviceError(problem, "gates")
        clock, divider = self._clock(device)
        lines = [_OPENING, f"// Needs a sample clock of {format_si(clock, 'S/s')}.", ""]
        for index, (name, codes) in enumerate(gates.items()):
            lines += [
                f"// {index}: {name}",
                *definitions(index, codes, self.codebook(device), device),
            ]
        program = "\n".join(lines) + "\n" + _player(len(gates), divider, device, self.core)
        settings = {
            "format": 1,
            "sample_clock_hz": clock,
            "gates": {name: index for index, name in enumerate(gates)},
        }
        return {PROGRAM: program.encode(), SETTINGS: json.dumps(settings, indent=2).encode()}

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """Evaluate the waveforms as the vendor's compiler does: to the nearest code.

        With a marker it rounds to 15 bits and then shifts, so 1.0 is the word 32766.
        """
        clock, divider = self._clock(device)
        text, stored = content_of(files, PROGRAM).decode("latin-1"), content_of(files, SETTINGS)
        try:
            settings = json.loads(stored)
            numbers, right_clock = dict(settings["gates"]), settings["sample_clock_hz"] == clock
        except (ValueError, KeyError, TypeError, RecursionError):
            raise damaged(SETTINGS, "cannot be read") from None
        if not right_clock or any(numbers.get(name) not in range(len(numbers)) for name in names):
            raise damaged(SETTINGS, "does not match the job")
        code = re.sub("//.*", "", text)
        waves = dict(WAVE.findall(code))
        player = _player(len(numbers), divider, device, self.core)
        if not text.startswith(f"{_OPENING}\n") or WAVE.sub("", code).split() != player.split():
            raise damaged(PROGRAM, "is not a program that this version can read")
        gates, largest = {}, self.codebook(device).full_scale
        for name in names:
            try:
                gates[name] = evaluate_gate(waves, numbers[name], largest, device.options["marker"])
            except (ValueError, KeyError):
                raise damaged(PROGRAM, f"has no playable waveforms for {shown(name)}") from None
        return gates

    def _clock(self, device: Device) -> tuple[float, int]:
        """The sample clock, and the power of two that divides it."""
        choices = [(clock, n) for clock in self.facts()["clocks"] for n in _DIVIDERS]
        clock, n = min(choices, key=lambda c: abs(math.log(c[0] / 2 ** c[1] / device.sample_rate)))
        if not math.isclose(clock / 2**n, device.sample_rate, rel_tol=1e-12):
            raise InputError(
                "must be 2.4 GS/s or 2 GS/s divided by a power of two. "
                f"The nearest is {format_si(clock / 2**n, 'S/s', 14)}.",
                "sample_rate",
            )
        return clock, n


class SHFSG(HDAWG):
    """The same files for one channel of an SHFSG or SHFQC, which mixes I and Q up by itself."""

    Options = ZurichOptions
    core = Core(upconverts=True, blocks=96, cached=98304, entries=4096, instructions=32768)

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """The DAC has fewer bits than a word, so a marker costs none."""
        return Backend.preset(self, given)

    def check(self, device: Device) -> None:
        """The rate and the resolution are fixed."""
        check_limits(device, self.preset({}), self.facts()["limits"])


def _player(count: int, divider: int, device: Device, core: Core) -> str:
    """The choice is made ahead of the trigger, so every gate follows it with the same delay."""
    lines = ["", "var gate = getUserReg(0);"]
    (to_i, to_q), rate = core.routes(False), f", {divider}" * (not core.upconverts)
    for index in range(count):
        first = f"i{index} + m{index}" if device.options["marker"] else f"i{index}"
        play = f"playWave({to_i}, {first}, {to_q}, q{index}{rate}); waitWave();"
        if device.options["trigger"] == "external":
            play = f"while (true) {{ waitDigTrigger(1); {play} }}"
        lines.append(f"if (gate == {index}) {{ {play} }}")
    return "\n".join(lines) + "\n"
