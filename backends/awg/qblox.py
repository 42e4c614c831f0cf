"""Qblox QCM and QCM-RF: offsets for flat stretches, and waveform memory for the rest."""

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

from .limits import check_limits, check_range, damaged
from .markers import MarkerOptions, Offsets, cut_by_marker, marker_span, with_margins
from .q1asm import BASEBAND, RADIO, SHORTEST, Processor, Wiring, overflow
from .q1asm_writing import (
    PACKINGS,
    UNIT_GAIN,
    Packing,
    document,
    hold,
    lead_in,
    read_document,
    stretches,
)
from .qblox_circuits import QbloxSequencer

SEQUENCE = "sequence.json"

_OPENING = "# walshcompile Q1ASM program, format 1"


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
        check_limits(device, self.preset({}), limits := self.facts()["limits"])
        for offset in device.options["offsets"]:
            check_range(offset, limits["offsets"], "V", "offsets", self.model)

    def converter(self, device: Device) -> Converter:
        """The offsets. How they compare with full scale inside an RF module is not published."""
        volts, full_scale = (
            complex(*device.options["offsets"]),
            self.facts().get("full_scale_volts"),
        )
        return Converter(offsets=volts and (volts / full_scale if full_scale else None))

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """A marker that cuts its gate short."""
        return cut_by_marker(gates, device)

    def layout(self, gate: Gate, device: Device) -> Layout:
        """One level for each segment, which then costs no waveform memory."""
        return with_margins(device, Layout(hold="segment"))

    def sequencer(self, device: Device) -> QbloxSequencer:
        """One program for each run."""
        return QbloxSequencer(device, self.codebook(device), self.wiring)

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One document for all the gates, with the first one chosen."""
        if len(set(map(_label, gates))) < len(gates):
            raise DeviceError("two names differ only in '-' against '__'. Rename one.", "gates")
        problems = []
        for packing in PACKINGS:
            waves: dict[bytes, int] = {}
            lines = [
                _OPENING,
                UNIT_GAIN,
                "wait_sync 4",
                *lead_in(self.wiring),
                f"jmp @{_label(next(iter(gates)))}  # chooses the gate",
            ]
            for name, codes in gates.items():
                first, *rest = _routine(codes, device, self.wiring, packing, waves)
                lines += [f"{_label(name)}: {first}", *rest]
            problem = overflow(len(lines), [len(wave) // 2 for wave in waves])
            if problem is None:
                return {SEQUENCE: document(lines, waves)}
            problems.append(problem)
        raise DeviceError(
            f"the gates together need {problems[0]}. Only levels held for 8 ns or more are free of "
            "waveform memory. Split the job, use square segments without `smooth`, or leave the "
            "intermediate frequency to the sequencer's own oscillator.",
            "gates",
        )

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
    codes: Codes, device: Device, wiring: Wiring, packing: Packing, waves: dict[bytes, int]
) -> list[str]:
    """The instructions of one gate. Adds the waveforms that they play to `waves`."""
    samples, lines, marker = codes.samples(), [], device.options["marker"]
    rise, fall = _marker_edges(codes, device) if marker else (0, codes.length)
    for begin, end in pairwise(sorted({0, rise, fall, codes.length})):
        lines += [wiring.setting(begin == rise)] * marker
        for start, stop in stretches(samples[begin:end], packing):
            lines += hold(samples[begin + start : begin + stop], waves)
    lines += [wiring.setting(False)] * marker
    # Only an update applies an offset, so the gate's last level would otherwise stay on.
    return [*lines, "set_awg_offs 0,0", f"upd_param {SHORTEST}", "stop"]


def _marker_edges(codes: Codes, device: Device) -> tuple[int, int]:
    """The gate's span, widened where an edge would leave too little time for an instruction."""
    rise, fall = marker_span(codes, device)
    if fall - rise < SHORTEST:
        return 0, codes.length
    return rise * (rise >= SHORTEST), fall if codes.length - fall >= SHORTEST else codes.length
