"""Qblox QCM and QCM-RF: offsets for flat stretches, and waveform memory for the rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from walshcompile.arguments import Number
from walshcompile.errors import DeviceError
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.converter import Converter
from walshcompile.hardware.device import Device

from ..fitting import OverLimit, first_that_fits
from .damage import damaged
from .limits import check_limits, check_range
from .markers import MarkerOptions, Offsets, cut_by_marker, marker_span, with_margins
from .q1asm import BASEBAND, RADIO, SHORTEST, Processor, Wiring, check_memories
from .q1asm_stretches import PACKINGS, Packing
from .q1asm_writing import (
    RETURN_TO_ZERO,
    UNIT_GAIN,
    WaveMemory,
    document,
    labelled,
    lead_in_lines,
    play_in_stretches,
    read_document,
)
from .qblox_circuits import QbloxSequencer

SEQUENCE = "sequence.json"

_OPENING = "# walshcompile Q1ASM program, format 1"
_OSCILLATOR_GAIN = math.sqrt(0.5)  # by which modulation scales the codes, but not the offsets


@dataclass(frozen=True, kw_only=True)
class QbloxOptions(MarkerOptions):
    """The marker is marker output 1. `offsets` null a mixer, and are for the driver to set.

    The others are for circuits. `modulation` says that the sequencer's oscillator is on, also when
    `full_scale_rabi` is measured. Each shot waits for a trigger at `trigger_address`, if given.
    """

    offsets: Offsets = (0.0, 0.0)
    modulation: bool = False
    trigger_address: Annotated[int, Number(None, 1, 15)] | None = None


class Qblox(Backend):
    """Writes `sequence.json`. Its one `jmp` instruction chooses the gate."""

    Options = QbloxOptions
    wiring = BASEBAND

    def check(self, device: Device) -> None:
        """The rate and the word size are fixed."""
        limits = self.facts()["limits"]
        check_limits(device, self.preset({}), limits)
        for offset in device.options["offsets"]:
            check_range(offset, limits["offsets"], "V", "offsets", self.model)

    def converter(self, device: Device) -> Converter:
        """The offsets. How they compare with full scale inside an RF module is not published."""
        volts = complex(*device.options["offsets"])
        if not volts:
            return Converter(offsets=0j)
        full_scale = self.facts().get("full_scale_volts")
        if full_scale is None:
            return Converter(offsets=None)
        if device.options["modulation"]:
            full_scale *= _OSCILLATOR_GAIN
        return Converter(offsets=volts / full_scale)

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """A marker that cuts its gate short."""
        return cut_by_marker(gates, device)

    def layout(self, gate: Gate, device: Device) -> Layout:
        """One level for each segment, which then costs no waveform memory."""
        return with_margins(device, Layout(hold="segment"))

    def readout_line(self, device: Device) -> str:
        """The first marker output spans the gates."""
        return "marker output 2"

    def sequencer(self, device: Device) -> QbloxSequencer:
        """One program for each run."""
        return QbloxSequencer(device, self.codebook(device), self.wiring)

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One document for all the gates, with the first one chosen."""
        if len(set(map(_label, gates))) < len(gates):
            raise DeviceError("two names differ only in '-' against '__'. Rename one.", "gates")
        try:
            sequence = first_that_fits(PACKINGS, lambda packing: self._pack(gates, device, packing))
        except OverLimit as excess:
            raise DeviceError(
                f"the gates together need {excess.need}. Only levels held for 8 ns or more are "
                "free of waveform memory. Split the job, use square segments without `smooth`, or "
                "leave the intermediate frequency to the sequencer's own oscillator.",
                "gates",
            ) from None
        return {SEQUENCE: sequence}

    def _pack(self, gates: Mapping[str, Codes], device: Device, packing: Packing) -> bytes:
        """The document with the gates cut in this way. Raises OverLimit."""
        memory = WaveMemory()
        first_name, *_ = gates
        lines = [
            _OPENING,
            UNIT_GAIN,
            "wait_sync 4",
            *lead_in_lines(self.wiring),
            f"jmp @{_label(first_name)}  # chooses the gate",
        ]
        for name, codes in gates.items():
            lines += labelled(_label(name), _routine(codes, device, self.wiring, packing, memory))
        check_memories(len(lines), memory.lengths())
        return document(lines, memory)

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """Run the program for each gate, minding the sequencer's limits and its timing."""
        program, waves = read_document(files, SEQUENCE, _OPENING)
        gates = {}
        try:
            processor = Processor(program, waves, self.wiring)
            for name in names:
                gates[name] = processor.play(_label(name))
        except ValueError as error:
            raise damaged(SEQUENCE, f"cannot be played: {error}") from None
        return gates


class QbloxRF(Qblox):
    """The same for a QCM-RF, whose program must also open the switches of its outputs."""

    wiring = RADIO


def _label(name: str) -> str:
    return f"gate_{name.replace('-', '__')}"


def _routine(
    codes: Codes, device: Device, wiring: Wiring, packing: Packing, memory: WaveMemory
) -> list[str]:
    """The instructions of one gate. Adds the waveforms that they play to the `memory`."""
    samples = codes.samples()
    if not device.options["marker"]:
        return [*play_in_stretches(samples, packing, memory), *RETURN_TO_ZERO, "stop"]
    rise, fall = _marker_edges(codes, device)
    lines = []
    for start, stop in pairwise(sorted({0, rise, fall, codes.length})):
        lines.append(wiring.set_marker(high=start == rise))
        lines += play_in_stretches(samples[start:stop], packing, memory)
    return [*lines, wiring.set_marker(high=False), *RETURN_TO_ZERO, "stop"]


def _marker_edges(codes: Codes, device: Device) -> tuple[int, int]:
    """The gate's span, widened where an edge would leave too little time for an instruction."""
    rise, fall = marker_span(codes, device)
    if fall - rise < SHORTEST:
        return 0, codes.length
    if rise < SHORTEST:
        rise = 0
    if codes.length - fall < SHORTEST:
        fall = codes.length
    return rise, fall
