"""A model of the Qblox sequencer, for the instructions that the backend emits."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from walshcompile.arrays import FloatArray, IntArray
from walshcompile.errors import shown
from walshcompile.hardware.codes import Codes
from walshcompile.limits import MAX_SAMPLES

SHORTEST, LONGEST = 4, 65535  # ns that one instruction can last
UNITY = 32768  # the code of a sample, a gain or an offset of 1

_MOST_INSTRUCTIONS = 16384
_MOST_WAVEFORMS = 1024
_MOST_SAMPLES = 16384
_QUEUE_DEPTH = 32
_CYCLE = 4  # ns that the processor takes for an instruction
_JUMPS = {"jmp": 4, "loop": 6}  # the cycles of those that take more than one
_SWITCH_TIME = 15  # ns
_HEAD_START = 40  # ns by which the processor leads the output at first

_TIME, _LEVEL, _INDEX = (SHORTEST, LONGEST), (-UNITY, UNITY - 1), (0, _MOST_WAVEFORMS - 1)
_OPERANDS: dict[str, list[tuple[int, int]]] = {
    "set_awg_gain": [_LEVEL, _LEVEL],
    "set_awg_offs": [_LEVEL, _LEVEL],
    "set_mrk": [(0, 15)],
    "upd_param": [_TIME],
    "play": [_INDEX, _INDEX, _TIME],
    "wait": [_TIME],
    "wait_sync": [_TIME],
    "jmp": [],
    "stop": [],
}
_LINE = re.compile(r"(?:(\w+):\s*)?(\w+)\s*(?:@\w+|([-\d,]{0,40}))", re.ASCII)

Instruction = tuple[str, list[int]]


@dataclass(frozen=True)
class Wiring:
    """The bits of `set_mrk` that open a module's RF `switches`, and that of its first `marker`."""

    switches: int
    marker: int

    def setting(self, high: bool) -> str:
        """The instruction that sets the marker, and keeps the switches open."""
        return f"set_mrk {self.switches | self.marker * high}"


BASEBAND, RADIO = Wiring(0, 0b0001), Wiring(0b0011, 0b1000)


def overflow(instructions: int, waveform_lengths: Sequence[int]) -> str | None:
    """What a program needs beyond the sequencer's memories, if anything."""
    for needed, most, what in (
        (sum(waveform_lengths), _MOST_SAMPLES, "samples of waveform memory"),
        (len(waveform_lengths), _MOST_WAVEFORMS, "waveforms"),
        (instructions, _MOST_INSTRUCTIONS, "instructions"),
    ):
        if needed > most:
            return f"{needed} {what}, and a sequencer holds {most}"
    return None


class Processor:
    """A loaded program. Anything that the hardware would refuse or garble is a ValueError."""

    operands: ClassVar[Mapping[str, list[tuple[int, int]]]] = _OPERANDS

    def __init__(
        self, program: str, waveforms: Mapping[int, FloatArray], wiring: Wiring = BASEBAND
    ) -> None:
        self._wiring = wiring
        self._instructions: list[Instruction] = []
        self._labels: dict[str, int] = {}
        for line in program.splitlines():
            if text := line.partition("#")[0].strip():
                self._parse(text)
        if any(wave.ndim != 1 or not (np.abs(wave) <= 1).all() for wave in waveforms.values()):
            raise ValueError("a waveform leaves the range -1 to 1")
        self._waves = {index: (wave * UNITY).astype(np.int64) for index, wave in waveforms.items()}
        if problem := overflow(len(self._instructions), [len(w) for w in waveforms.values()]):
            raise ValueError(problem)

    def play(self, label: str) -> Codes:
        """The output when the jump goes to `label`, up to the update that ends it on zero."""
        opening, routine = self._until("jmp", 0), self._until("stop", self._labels.get(label))
        check_queue(opening + routine)
        self._check_switches(opening, routine)
        pending = {"set_awg_gain": [UNITY - 1] * 2, "set_awg_offs": [0, 0], "set_mrk": [0]}
        applied = dict(pending)
        ticks: list[IntArray] = []
        words: list[IntArray] = []
        time, high = 0, []
        for place, (name, operands) in enumerate(opening + routine):
            if name in pending:
                pending[name] = operands
            if name in ("upd_param", "play"):
                applied = dict(pending)
            if name in ("upd_param", "play", "wait") and place >= len(opening):
                rows = np.array([applied["set_awg_offs"]])
                if name == "play":
                    rows = rows + (self._render(*operands) * applied["set_awg_gain"] >> 15)
                words.append(rows)
                ticks.append(np.full(len(rows), operands[-1] // len(rows)))
                if applied["set_mrk"][0] & self._wiring.marker:
                    high += [time, time + operands[-1]]
                time += operands[-1]
        if len(words) < 2 or words.pop().any():
            raise ValueError(f"{label} does not end on zero")
        joined = np.concatenate(words)
        if np.abs(joined).max() >= UNITY or time - ticks.pop().sum() > MAX_SAMPLES:
            raise ValueError(f"{label} is over full scale, or too long")
        active = (high[0], high[-1]) if high else None
        return Codes(np.concatenate(ticks), joined.astype(np.int16), active).merged()

    def _check_switches(self, opening: Sequence[Instruction], rest: Sequence[Instruction]) -> None:
        """They must open in time for the first sample, and stay open."""
        switches, pending, open_for = self._wiring.switches, 0, 0
        for name, operands in opening:
            pending = operands[0] if name == "set_mrk" else pending
            if name == "upd_param":
                open_for = (open_for + operands[0]) * (pending & switches == switches)
        settings = [pending, *(operands[0] for name, operands in rest if name == "set_mrk")]
        if switches and (open_for < _SWITCH_TIME or any(~bits & switches for bits in settings)):
            raise ValueError("the RF outputs are not open throughout")

    def _parse(self, text: str) -> None:
        found = _LINE.fullmatch(text)
        if not found or found[2] not in self.operands or found[1] in self._labels:
            raise ValueError(f"unknown instruction {shown(text)}")
        operands = [int(operand) for operand in (found[3] or "").split(",") if operand]
        ranges = self.operands[found[2]]
        if len(operands) != len(ranges) or any(
            not low <= operand <= high
            for operand, (low, high) in zip(operands, ranges, strict=True)
        ):
            raise ValueError(f"illegal operand in {shown(text)}")
        if found[1]:
            self._labels[found[1]] = len(self._instructions)
        self._instructions.append((found[2], operands))

    def _until(self, last: str, start: int | None) -> list[Instruction]:
        """The straight run of instructions from `start`, which must end in `last`."""
        for place in range(start, len(self._instructions)) if start is not None else ():
            if (name := self._instructions[place][0]) == last:
                return self._instructions[start : place + 1]
            if name in ("jmp", "stop"):
                break
        raise ValueError(f"a gate is missing, or has no {last}")

    def _render(self, first: int, second: int, duration: int) -> IntArray:
        samples = np.zeros((duration, 2), dtype=np.int64)
        for path, index in enumerate((first, second)):
            if index not in self._waves or len(self._waves[index]) > duration:
                raise ValueError(f"waveform {index} is missing, or outlasts its play")
            samples[: len(self._waves[index]), path] = self._waves[index]
        return samples


def check_queue(instructions: Sequence[Instruction]) -> None:
    """The processor must hand over each timed instruction before the output needs it."""
    processor, output = -_HEAD_START, 0
    queue: deque[int] = deque()
    for name, operands in instructions:
        processor += _CYCLE * _JUMPS.get(name, 1)
        if name.startswith("set_") or name in (*_JUMPS, "move", "reset_ph"):
            continue
        if processor > output:
            raise ValueError("the real-time queue runs dry")
        if len(queue) == _QUEUE_DEPTH:  # the processor waits for a free place
            processor = max(processor, queue.popleft())
        queue.append(output)
        output += operands[-1] if operands else 0
