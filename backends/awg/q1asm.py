"""A model of the Qblox sequencer, for the instructions that the backend emits.

Q1ASM is the sequencer's assembly language. A processor runs ahead of the output, and hands each
timed instruction to a real-time queue. An instruction that sets a value takes no time at the
output: the value waits until the next `play` or `upd_param` applies it. A sample lasts 1 ns.
"""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from walshcompile.arrays import FloatArray, IntArray
from walshcompile.errors import shown
from walshcompile.hardware.codes import Codes
from walshcompile.limits import MAX_SAMPLES

from ..fitting import Limit, OverLimit

SHORTEST = 4  # ns that a timed instruction lasts at least
LONGEST = 65535  # ns that it lasts at most
GAIN_BITS = 15  # that follow the binary point of a sample, a gain or an offset
UNITY = 2**GAIN_BITS  # the code of a sample, a gain or an offset of 1

_WORDING = "{needed} {resource}, and a sequencer holds {most}"
_SAMPLE_LIMIT = Limit("samples of waveform memory", 16384, _WORDING)
_WAVEFORM_LIMIT = Limit("waveforms", 1024, _WORDING)
_INSTRUCTION_LIMIT = Limit("instructions", 16384, _WORDING, "Shorten the run, or its gates.")

_QUEUE_DEPTH = 32  # timed instructions that can wait for the output
_CYCLE = 4  # ns that the processor takes for an instruction
# Version 2.0 of the instruction set makes a `loop` of a subtraction and a jump, which is slower and
# takes more room. A program must suit both versions.
_JUMP_CYCLES = {"jmp": 4, "loop": 8}  # the instructions that take more than one cycle
_LOOP_INSTRUCTIONS = 3  # those two, and one to spare
_SWITCH_TIME = 15  # ns that an RF switch takes to open
_HEAD_START = 40  # ns by which the processor leads the output at first

DURATIONS = range(SHORTEST, LONGEST + 1)
_LEVELS = range(-UNITY, UNITY)
_WAVEFORM_INDICES = range(_WAVEFORM_LIMIT.most)
_MARKER_BITS = range(2**4)
_LINE = re.compile(
    r"(?:(?P<label>\w+):\s*)?(?P<name>\w+)\s*(?:@\w+|(?P<operands>[-\d,]{0,40}))", re.ASCII
)


class Instruction(NamedTuple):
    """One line of a program. The last operand of a timed instruction is its duration in ns."""

    name: str
    operands: list[int]


@dataclass(frozen=True)
class Wiring:
    """The bits of `set_mrk` that open a module's RF `switches`, and those of two marker outputs.

    The first output is the `marker` that spans the gates, and the second is for the `readout`.
    """

    switches: int
    marker: int
    readout: int

    def set_marker(self, *, high: bool) -> str:
        """The instruction that sets the marker, and keeps the switches open."""
        bits = self.switches | self.marker if high else self.switches
        return f"set_mrk {bits}"

    def raise_readout(self) -> str:
        """The instruction that sets the readout's marker alone. `set_marker` clears it."""
        return f"set_mrk {self.switches | self.readout}"

    def opens_switches(self, bits: int) -> bool:
        """Whether this operand of `set_mrk` opens all the switches."""
        return bits & self.switches == self.switches


BASEBAND = Wiring(switches=0, marker=0b0001, readout=0b0010)
RADIO = Wiring(switches=0b0011, marker=0b1000, readout=0b0100)


def check_memories(line_count: int, waveform_lengths: Sequence[int], loop_count: int = 0) -> None:
    """Raise OverLimit for a program that the sequencer cannot hold. The lines include the loops."""
    _SAMPLE_LIMIT.check(sum(waveform_lengths))
    _WAVEFORM_LIMIT.check(len(waveform_lengths))
    _INSTRUCTION_LIMIT.check(line_count + (_LOOP_INSTRUCTIONS - 1) * loop_count)


class Processor:
    """A loaded program. Anything that the hardware would refuse or garble is a ValueError."""

    #: The instructions that are known, with the values that each operand may have.
    operand_ranges: ClassVar[Mapping[str, list[range]]] = {
        "set_awg_gain": [_LEVELS, _LEVELS],
        "set_awg_offs": [_LEVELS, _LEVELS],
        "set_mrk": [_MARKER_BITS],
        "upd_param": [DURATIONS],
        "play": [_WAVEFORM_INDICES, _WAVEFORM_INDICES, DURATIONS],
        "wait": [DURATIONS],
        "wait_sync": [DURATIONS],
        "jmp": [],
        "stop": [],
    }

    def __init__(
        self, program: str, waveforms: Mapping[int, FloatArray], wiring: Wiring = BASEBAND
    ) -> None:
        self._wiring = wiring
        self._instructions: list[Instruction] = []
        self._labels: dict[str, int] = {}  # the place of the instruction that each one names
        for line in program.splitlines():
            if text := line.partition("#")[0].strip():
                self._parse(text)
        for wave in waveforms.values():
            if wave.ndim != 1 or not (np.abs(wave) <= 1).all():
                raise ValueError("a waveform leaves the range -1 to 1")
        self._waves = {index: (wave * UNITY).astype(np.int64) for index, wave in waveforms.items()}
        try:
            check_memories(len(self._instructions), [len(wave) for wave in waveforms.values()])
        except OverLimit as excess:
            raise ValueError(excess.need) from None

    def play(self, label: str) -> Codes:
        """The output when the jump goes to `label`, up to the update that ends it on zero."""
        opening = self._straight_run(0, last="jmp")
        routine = self._straight_run(self._labels.get(label, len(self._instructions)), last="stop")
        if queue_runs_dry(opening + routine):
            raise ValueError("the real-time queue runs dry")
        self._check_switches(opening, routine)

        # Each value stands under the name of the instruction that sets it.
        pending = {"set_awg_gain": [UNITY - 1, UNITY - 1], "set_awg_offs": [0, 0], "set_mrk": [0]}
        applied = dict(pending)
        ticks: list[IntArray] = []  # for each timed instruction, as in Codes
        words: list[IntArray] = []
        marker_edges = []
        time = 0
        for place, (name, operands) in enumerate(opening + routine):
            if name in pending:
                pending[name] = operands
            if name in ("upd_param", "play"):
                applied = dict(pending)
            if place < len(opening) or name not in ("upd_param", "play", "wait"):
                continue
            duration = operands[-1]
            rows = np.array([applied["set_awg_offs"]])
            if name == "play":
                rows = rows + self._scaled_samples(operands, applied["set_awg_gain"])
            words.append(rows)
            ticks.append(np.full(len(rows), duration // len(rows)))
            [marker_bits] = applied["set_mrk"]
            if marker_bits & self._wiring.marker:
                marker_edges += [time, time + duration]
            time += duration

        # The last timed instruction only returns the output to zero, and is no part of the gate.
        if len(words) < 2 or words[-1].any():
            raise ValueError(f"{label} does not end on zero")
        gate_words = np.concatenate(words[:-1])
        gate_ticks = np.concatenate(ticks[:-1])
        if np.abs(gate_words).max() >= UNITY or gate_ticks.sum() > MAX_SAMPLES:
            raise ValueError(f"{label} is over full scale, or too long")
        active = (marker_edges[0], marker_edges[-1]) if marker_edges else None
        return Codes(gate_ticks, gate_words.astype(np.int16), active).merged()

    def _check_switches(self, opening: Sequence[Instruction], rest: Sequence[Instruction]) -> None:
        """An RF module's switches must open in time for the first sample, and stay open."""
        if not self._wiring.switches:
            return
        bits = 0
        time_open = 0
        for name, operands in opening:
            if name == "set_mrk":
                [bits] = operands
            elif name == "upd_param" and self._wiring.opens_switches(bits):
                time_open += operands[-1]
            elif name == "upd_param":
                time_open = 0
        later_bits = [operands[0] for name, operands in rest if name == "set_mrk"]
        stay_open = all(map(self._wiring.opens_switches, [bits, *later_bits]))
        if time_open < _SWITCH_TIME or not stay_open:
            raise ValueError("the RF outputs are not open throughout")

    def _parse(self, text: str) -> None:
        """Add the instruction on one line."""
        line = _LINE.fullmatch(text)
        if not line or line["name"] not in self.operand_ranges or line["label"] in self._labels:
            raise ValueError(f"unknown instruction {shown(text)}")
        operands = [int(operand) for operand in (line["operands"] or "").split(",") if operand]
        ranges = self.operand_ranges[line["name"]]
        in_range = all(value in allowed for value, allowed in zip(operands, ranges, strict=False))
        if len(operands) != len(ranges) or not in_range:
            raise ValueError(f"illegal operand in {shown(text)}")
        if line["label"]:
            self._labels[line["label"]] = len(self._instructions)
        self._instructions.append(Instruction(line["name"], operands))

    def _straight_run(self, start: int, last: str) -> list[Instruction]:
        """The instructions from `start` to the next jump or stop, which must be named `last`."""
        for place in range(start, len(self._instructions)):
            name = self._instructions[place].name
            if name == last:
                return self._instructions[start : place + 1]
            if name in ("jmp", "stop"):
                break
        raise ValueError(f"a gate is missing, or has no {last}")

    def _scaled_samples(self, play_operands: list[int], gains: list[int]) -> IntArray:
        """The two waveforms of a `play` times their gains, shaped (duration, 2)."""
        *indices, duration = play_operands
        samples = np.zeros((duration, 2), dtype=np.int64)
        for column, index in enumerate(indices):
            if index not in self._waves or len(self._waves[index]) > duration:
                raise ValueError(f"waveform {index} is missing, or outlasts its play")
            samples[: len(self._waves[index]), column] = self._waves[index]
        return (samples * gains) >> GAIN_BITS


def queue_runs_dry(instructions: Sequence[Instruction]) -> bool:
    """Whether the output needs a timed instruction before the processor has handed it over."""
    processor_time = -_HEAD_START
    output_time = 0
    queued_starts: deque[int] = deque()
    for name, operands in instructions:
        processor_time += _CYCLE * _JUMP_CYCLES.get(name, 1)
        if name.startswith("set_") or name in ("jmp", "loop", "move", "reset_ph"):
            continue
        if processor_time > output_time:
            return True
        if len(queued_starts) == _QUEUE_DEPTH:  # the processor waits for a free place
            processor_time = max(processor_time, queued_starts.popleft())
        queued_starts.append(output_time)
        if name != "stop":
            output_time += operands[-1]
    return False
