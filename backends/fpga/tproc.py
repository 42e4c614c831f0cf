"""A model of QICK's timed processor, the tProc v2, for the instructions that the backend emits.

The processor runs ahead of the output. It sends each wave with the timing tick at which to play
it, counted from a reference time that the program moves on after each gate.
"""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from walshcompile.errors import InputError

from ..loops import LoopError, Unroller

FRAME_REGISTER = 0
SHOT_REGISTER = 1
LOOP_REGISTER = 2  # counts the passes of a loop within a shot
ADD_FRAME = f"REG_WR w_phase op -op(w_phase + r{FRAME_REGISTER})"

# An instruction takes one cycle of the processor, but for these, at which its pipeline stalls.
# The counts are those of a simulation of the firmware of revision 27.
_CYCLES = {"add frame": 3, "call": 3, "loop": 0}  # "loop" is only a label
_RETURN_CYCLES = 3
_LOOP_END_CYCLES = 7  # the three lines of `loop_end`
_CYCLES_BETWEEN_SENDS = 3  # at least

_LONGEST_LINE = 79  # characters; it keeps a damaged line from holding a huge number


class SentWave(NamedTuple):
    """A wave from `address` in the wave table, with `frame` added to its phase.

    The processor sends it after so many of its own `cycles`. It is due at the timing tick `tick`.
    """

    cycles: int
    tick: int
    reference_tick: int
    address: int
    frame: int


class SentLevel(NamedTuple):
    """A level for the trigger output `port`, with `cycles` and `tick` as for a wave."""

    cycles: int
    tick: int
    port: int
    is_high: bool


class SentShot(NamedTuple):
    """The `waves` and trigger `levels` that one shot sends, and its length in timing `ticks`."""

    waves: list[SentWave]
    levels: list[SentLevel]
    ticks: int


class _Instruction(NamedTuple):
    kind: str
    cycles: int
    address: int = 0  # in the wave table
    ticks: int = 0
    value: int = 0  # for a register, or the number of a trigger output
    label: int = 0  # the number of a routine or a loop


def loop_end(label: str, register: int) -> list[str]:
    """The lines that count a register down, and jump back to the label until it is zero."""
    return [
        f"REG_WR s15 label {label}",
        f"REG_WR r{register} op -op(r{register} - #1) -uf",
        "JUMP s15 -if(NZ)",
    ]


def shot_count(program: str) -> int:
    """How often the program plays its shot."""
    shots = re.search(rf"MAIN:\nREG_WR r{SHOT_REGISTER} imm #(\d{{1,10}})\n", program)
    if shots is None:
        raise InputError("has no loop over the shots.")
    return int(shots[1])


@functools.lru_cache(2)  # the check of the timing and the decoder ask for the same program in turn
def run_shot(program: str, port: int | None) -> SentShot:
    """What one shot sends. Its waves must go to the `port`."""
    lines = program.splitlines()
    if "RUN:" not in lines or "PAUSE:" not in lines:
        raise InputError("has no shot.")
    processor = _Processor(program, port)
    try:
        processor.run(_unrolled(lines[lines.index("RUN:") + 1 : lines.index("PAUSE:")], port))
    except LoopError:
        raise InputError("has a loop with no end.") from None
    return SentShot(processor.sent, processor.levels, processor.reference_tick)


class _Processor:
    """The registers that matter to the output, and the waves `sent` and trigger `levels` so far."""

    def __init__(self, program: str, port: int | None) -> None:
        texts = dict(re.findall(r"GATE_(\d+):\n(.*?)RET\n", program, re.DOTALL))
        self._routine = functools.cache(
            lambda label: _unrolled(texts[str(label)].splitlines(), port)
        )
        self.sent: list[SentWave] = []
        self.levels: list[SentLevel] = []
        self.reference_tick = 0
        self._cycles = 0
        self._next_send = 0  # the earliest cycle for one
        self._frame = 0
        self._loaded_address = 0  # of the wave in the register r_wave
        self._added_phase = 0  # to that wave

    def run(self, instructions: Sequence[_Instruction]) -> None:
        for instruction in instructions:
            self._cycles += instruction.cycles
            match instruction.kind:
                case "send":
                    self._send(instruction.ticks, instruction.address, frame=0)
                case "send loaded":
                    self._send(instruction.ticks, self._loaded_address, self._added_phase)
                case "raise" | "lower":
                    self._send_level(instruction.value, is_high=instruction.kind == "raise")
                case "load":
                    self._loaded_address = instruction.address
                    self._added_phase = 0
                case "add frame":
                    self._added_phase += self._frame
                case "set frame":
                    self._frame = instruction.value
                case "step":
                    self.reference_tick += instruction.ticks
                case "call":
                    self.run(self._routine(instruction.label))
                    self._cycles += _RETURN_CYCLES

    def _send(self, ticks: int, address: int, frame: int) -> None:
        self._stall()
        due = self.reference_tick + ticks
        self.sent.append(SentWave(self._cycles, due, self.reference_tick, address, frame))

    def _send_level(self, port: int, is_high: bool) -> None:
        self._stall()
        self.levels.append(SentLevel(self._cycles, self.reference_tick, port, is_high))

    def _stall(self) -> None:
        """Wait until the last write to any output has left the pipeline."""
        self._cycles = max(self._cycles, self._next_send)
        self._next_send = self._cycles + _CYCLES_BETWEEN_SENDS


def _unrolled(lines: list[str], port: int | None) -> list[_Instruction]:
    """The instructions in the order run. A call is still one instruction."""
    unroller = Unroller[_Instruction]()
    passes = 0
    loop_ends: list[range] = []  # the places of the lines that end each open loop
    place = 0
    while place < len(lines):
        if loop_ends and place == loop_ends[-1].start:
            unroller.add(_Instruction("loop end", _LOOP_END_CYCLES))
            unroller.end_loop()
            place = loop_ends.pop().stop
            continue
        instruction = _parse(lines[place], port)
        unroller.add(instruction)
        place += 1
        if instruction.kind == "set passes":
            passes = instruction.value
        elif instruction.kind == "loop":
            ending = _find(loop_end(f"AGAIN_{instruction.label}", LOOP_REGISTER), lines, place)
            if passes < 1 or ending.start == place:
                raise LoopError("a loop has no count, or no body")
            loop_ends.append(ending)
            unroller.begin_loop(passes)
    return unroller.unrolled()


def _find(ending: list[str], lines: list[str], start: int) -> range:
    """The places of a loop's `ending` among the lines from `start` on."""
    for place in range(start, len(lines)):
        if lines[place : place + len(ending)] == ending:
            return range(place, place + len(ending))
    raise LoopError("a loop has no end")


@functools.lru_cache(2**14)  # the runs of a circuit have most of their lines in common
def _parse(line: str, port: int | None) -> _Instruction:
    patterns = {
        "send": rf"WPORT_WR p{port} wmem \[&(?P<address>\d+)\] @(?P<ticks>\d+)",
        "send loaded": rf"WPORT_WR p{port} r_wave @(?P<ticks>\d+)",
        "raise": r"TRIG p(?P<value>\d+) set @0",
        "lower": r"TRIG p(?P<value>\d+) clr @0",
        "load": r"REG_WR r_wave wmem \[&(?P<address>\d+)\]",
        "add frame": re.escape(ADD_FRAME),
        "set frame": rf"REG_WR r{FRAME_REGISTER} imm #(?P<value>-?\d+)",
        "set passes": rf"REG_WR r{LOOP_REGISTER} imm #(?P<value>-?\d+)",
        "step": r"TIME inc_ref #(?P<ticks>\d+)",
        "call": r"CALL GATE_(?P<label>\d+)",
        "loop": r"AGAIN_(?P<label>\d+):",
    }
    if len(line) <= _LONGEST_LINE:
        for kind, pattern in patterns.items():
            if match := re.fullmatch(pattern, line, re.ASCII):
                numbers = {name: int(text) for name, text in match.groupdict().items()}
                return _Instruction(kind, _CYCLES.get(kind, 1), **numbers)
    raise InputError("has an instruction that this version does not write.")
