"""Zurich Instruments HDAWG and SHFSG: one SeqC program that holds every gate's waveforms."""

import itertools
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

from ..fitting import OverLimit
from .damage import MALFORMED, content_of, damaged
from .hdawg_circuits import HDAWGSequencer
from .limits import check_limits, check_memory, check_range
from .markers import MarkerOptions, Offsets, cut_by_marker, refuse_shared_marker, with_margins
from .seqc import WAVE, AwgCore, definitions, evaluate_gate

PROGRAM = "program.seqc"
SETTINGS = "settings.json"

_OPENING = "// walshcompile SeqC program, format 1"
_MOST_GATES = 1024  # so that the program stays within 16384 instructions
_DIVIDERS = range(14)  # the powers of two by which the instrument can divide its clock
_RATE_TOLERANCE = 1e-12  # relative; it allows for the rounding of a rate that is given as text
_LARGEST_OFFSET = 1.25  # V, however large the output's range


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
    core = AwgCore(upconverts=False, blocks=256, cached=2048, entries=1024, instructions=16384)

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A marker takes the lowest bit of both channels."""
        return {**super().preset(given), "bits": _bits(marked=bool(given.get("marker")))}

    def check(self, device: Device) -> None:
        """The rate is a clock divided by a power of two."""
        limits = {**self.facts()["limits"], "bits": [_bits(marked=device.options["marker"])]}
        check_limits(device, self.preset({}), limits)
        self._clock(device)
        output_range = device.options["output_range"]
        ranges = self.facts()["ranges"]
        if output_range is not None and output_range not in ranges:
            choices = ", ".join(f"{volts:g} V" for volts in ranges)
            raise InputError(f"must be one of {choices}.", "output_range")
        if not any(device.options["offsets"]):
            return
        if output_range is None:
            message = "is missing. Give it, so that the offsets can be judged."
            raise InputError(message, "output_range")
        largest = min(output_range, _LARGEST_OFFSET)
        for offset in device.options["offsets"]:
            check_range(offset, [-largest, largest], "V", "offsets", self.model)

    def converter(self, device: Device) -> Converter:
        """The offsets."""
        volts = complex(*device.options.get("offsets", (0, 0)))
        if not volts:
            return Converter(offsets=0j)
        return Converter(offsets=volts / device.options["output_range"])

    def layout(self, gate: Gate, device: Device) -> Layout:
        """With zeros for the marker's lead and lag."""
        return with_margins(device, Layout())

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """A marker that cuts its gate short, or more waveforms than the fast memory holds."""
        if problem := self._overflow(gates):
            return dict.fromkeys(gates, problem)
        return cut_by_marker(gates, device)

    def _overflow(self, gates: Mapping[str, Codes]) -> str | None:
        """Why the gates do not fit the fast memory, if they do not."""
        blocks = self.core.blocks_taken(codes.length for codes in gates.values())
        try:
            self.core.block_limit.check(blocks)
        except OverLimit as excess:
            remedy = "Split the job, or play them as a circuit."
            return f"the gates together need {excess.need}. {remedy}"
        return None

    def readout_line(self, device: Device) -> str:
        """The marker of Q. That of I spans the gates."""
        return "marker 1 of output 2, for the connector Mark 2"

    def sequencer(self, device: Device) -> HDAWGSequencer:
        """One program and one command table for each run."""
        clock, divider = self._clock(device)
        return HDAWGSequencer(device, self.codebook(device), self.core, clock, divider)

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
            lines.append(f"// {index}: {name}")
            lines += definitions(index, codes, self.codebook(device), device)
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
        text = content_of(files, PROGRAM).decode("latin-1")
        numbers = _gate_numbers(files, names, clock)
        code = re.sub("//.*", "", text)
        waves = dict(WAVE.findall(code))
        player = _player(len(numbers), divider, device, self.core)
        has_our_player = WAVE.sub("", code).split() == player.split()
        if not text.startswith(f"{_OPENING}\n") or not has_our_player:
            raise damaged(PROGRAM, "is not a program that this version can read")
        full_scale = self.codebook(device).full_scale
        marked = device.options["marker"]
        gates = {}
        for name in names:
            try:
                gates[name] = evaluate_gate(waves, numbers[name], full_scale, marked)
            except (ValueError, KeyError):
                raise damaged(PROGRAM, f"has no playable waveforms for {shown(name)}") from None
        return gates

    def _clock(self, device: Device) -> tuple[float, int]:
        """The sample clock, and the power of two that divides it."""

        def mismatch(choice: tuple[float, int]) -> float:
            clock, divider = choice
            return abs(math.log(clock / 2**divider / device.sample_rate))

        clock, divider = min(itertools.product(self.facts()["clocks"], _DIVIDERS), key=mismatch)
        nearest_rate = clock / 2**divider
        if not math.isclose(nearest_rate, device.sample_rate, rel_tol=_RATE_TOLERANCE):
            raise InputError(
                "must be 2.4 GS/s or 2 GS/s divided by a power of two. "
                f"The nearest is {format_si(nearest_rate, 'S/s', 14)}.",
                "sample_rate",
            )
        return clock, divider


class SHFSG(HDAWG):
    """The same files for one channel of an SHFSG or SHFQC, which mixes I and Q up by itself."""

    Options = ZurichOptions
    core = AwgCore(upconverts=True, blocks=96, cached=98304, entries=4096, instructions=32768)

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """The DAC has fewer bits than a word, so a marker costs none."""
        return Backend.preset(self, given)

    def check(self, device: Device) -> None:
        """The rate and the resolution are fixed."""
        check_limits(device, self.preset({}), self.facts()["limits"])

    def readout_line(self, device: Device) -> str:
        """A channel has only one connector for its markers."""
        refuse_shared_marker(device)
        return "marker 1 of Q, for the channel's connector Mark"


def _bits(*, marked: bool) -> int:
    """The resolution of an HDAWG's codes."""
    return 15 if marked else 16


def _gate_numbers(files: Files, names: Sequence[str], clock: float) -> dict[str, int]:
    """Each gate's number, from settings that must be for these gates and this sample clock."""
    content = content_of(files, SETTINGS)
    try:
        settings = json.loads(content)
        numbers = dict(settings["gates"])
        stored_clock = settings["sample_clock_hz"]
    except MALFORMED:
        raise damaged(SETTINGS, "cannot be read") from None
    all_numbered = all(numbers.get(name) in range(len(numbers)) for name in names)
    if stored_clock != clock or not all_numbered:
        raise damaged(SETTINGS, "does not match the job")
    return numbers


def _player(gate_count: int, divider: int, device: Device, core: AwgCore) -> str:
    """The part of the program that plays the chosen gate.

    The choice is made ahead of the trigger, so every gate follows it with the same delay.
    """
    lines = ["", "var gate = getUserReg(0);"]
    to_i, to_q = core.routes(modulated=False)
    rate = "" if core.upconverts else f", {divider}"
    for index in range(gate_count):
        i_wave = f"i{index} + m{index}" if device.options["marker"] else f"i{index}"
        play = f"playWave({to_i}, {i_wave}, {to_q}, q{index}{rate}); waitWave();"
        if device.options["trigger"] == "external":
            play = f"while (true) {{ waitDigTrigger(1); {play} }}"
        lines.append(f"if (gate == {index}) {{ {play} }}")
    return "\n".join(lines) + "\n"
