"""Qblox QCM: offsets for flat stretches, waveform memory for the rest, and a routine per gate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from walshcompile.arguments import Number
from walshcompile.errors import DeviceError
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device

from .limits import active_span, check_limits, damaged
from .q1asm import SHORTEST, Processor, overflow
from .q1asm_writing import (
    LEAD_IN,
    SHORTEST_FLATS,
    UNIT_GAIN,
    document,
    hold,
    read_document,
    stretches,
)
from .qblox_circuits import QbloxSequencer

SEQUENCE = "sequence.json"

_OPENING = "# walshcompile Q1ASM program, format 1"


@dataclass(frozen=True, kw_only=True)
class QbloxOptions:
    """`marker` raises marker output 1 during the gate, or during a run of a circuit.

    The others are for circuits. `modulation` says that the sequencer's oscillator is on, also when
    `full_scale_rabi` is measured. Each shot waits for a trigger at `trigger_address`, if given.
    """

    marker: bool = False
    modulation: bool = False
    trigger_address: Annotated[int, Number(None, 1, 15)] | None = None


class Qblox(Backend):
    """Writes `sequence.json`. Its one `jmp` instruction chooses the gate."""

    Options = QbloxOptions

    def check(self, device: Device) -> None:
        """The rate and the word size are fixed."""
        check_limits(device, self.preset({}), self.facts()["limits"])

    def layout(self, gate: Gate, device: Device) -> Layout:
        """One level for each segment, which then costs no waveform memory."""
        return Layout(hold="segment")

    def sequencer(self, device: Device) -> QbloxSequencer:
        """One program for each run."""
        return QbloxSequencer(device, self.codebook(device))

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One document for all the gates, with the first one chosen."""
        if len(set(map(_label, gates))) < len(gates):
            raise DeviceError("two names differ only in '-' against '__'. Rename one.", "gates")
        problems = []
        for shortest_flat in SHORTEST_FLATS:
            waves: dict[bytes, int] = {}
            lines = [
                _OPENING,
                UNIT_GAIN,
                "wait_sync 4",
                f"wait {LEAD_IN}",
                f"jmp @{_label(next(iter(gates)))}  # chooses the gate",
            ]
            for name, codes in gates.items():
                first, *rest = _routine(codes, device.options["marker"], shortest_flat, waves)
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
            processor = Processor(program, waves)
            for name in names:
                gates[name] = processor.play(_label(name))
        except ValueError as error:
            raise damaged(SEQUENCE, f"cannot be played: {error}") from None
        return gates


def _label(name: str) -> str:
    return f"gate_{name.replace('-', '__')}"


def _routine(codes: Codes, marker: bool, shortest_flat: int, waves: dict[bytes, int]) -> list[str]:
    """The instructions of one gate. Adds the waveforms that they play to `waves`."""
    samples, lines = codes.samples(), []
    rise, fall = _marker_edges(codes) if marker else (0, codes.length)
    for begin, end in pairwise(sorted({0, rise, fall, codes.length})):
        if marker:
            lines.append(f"set_mrk {int(begin == rise)}")
        for start, stop in stretches(samples[begin:end], shortest_flat):
            lines += hold(samples[begin + start : begin + stop], waves)
    # Only an update applies an offset, so the gate's last level would otherwise stay on.
    return [*lines, *["set_mrk 0"] * marker, "set_awg_offs 0,0", f"upd_param {SHORTEST}", "stop"]


def _marker_edges(codes: Codes) -> tuple[int, int]:
    """The gate's span, widened where an edge would leave too little time for an instruction."""
    rise, fall = active_span(codes)
    if fall - rise < SHORTEST:
        return 0, codes.length
    return rise * (rise >= SHORTEST), fall if codes.length - fall >= SHORTEST else codes.length
