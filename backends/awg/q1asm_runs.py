"""The model of the Qblox sequencer for a circuit's run, with loops, a trigger and an oscillator."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from walshcompile.hardware.codes import Codebook, Codes, Span
from walshcompile.hardware.playlist import RunOutput, TurnedWaves

from ..fitting import DoesNotFit
from ..loops import Unroller
from ..readout import readout_from_edges
from .q1asm import DURATIONS, UNITY, Instruction, Processor, check_memories, queue_runs_dry
from .q1asm_writing import lead_in

TURN = 10**9  # steps of the oscillator's phase
SHOT_REGISTER = 0  # counts the shots; the loops within a shot use other registers

_TRIGGER_ADDRESSES = range(1, 16)
_SURELY_FED_WAIT = 100  # ns; a loop around a longer wait cannot drain the real-time queue
_MOVE = re.compile(r"move (?P<count>\d{1,10}),R(?P<register>\d)", re.ASCII)
_LOOP = re.compile(r"loop R(?P<register>\d),@(?P<label>\w+)", re.ASCII)


class RunProcessor(Processor):
    """A run's program. `move` has a count and a register, and `loop` a register and a place."""

    operand_ranges: ClassVar[Mapping[str, list[range]]] = {
        **{name: ranges for name, ranges in Processor.operand_ranges.items() if name != "jmp"},
        "wait_trigger": [_TRIGGER_ADDRESSES, DURATIONS],
        "set_ph_delta": [range(TURN + 1)],
        "reset_ph": [],
    }

    def check_fit(self) -> None:
        """Raise DoesNotFit if either version of the instruction set would not hold it, or slip."""
        loop_count = sum(instruction.name == "loop" for instruction in self._instructions)
        check_memories(len(self._instructions), [], loop_count)
        if queue_runs_dry(self._unrolled):
            raise DoesNotFit(
                "needs instructions faster than the sequencer can issue them",
                "Lengthen the gates to 8 ns or more, or put waits between them.",
            )

    def shot(
        self, options: Mapping[str, Any], codebook: Codebook, known_pieces: dict[object, Codes]
    ) -> RunOutput:
        """The output from the end of the lead-in to the update that returns it to zero.

        `options` are the device's. `known_pieces` is a cache that the runs of a circuit share.
        """
        opening, body = self._opening_and_body(options)
        has_oscillator = bool(options.get("modulation"))
        gains = opening[0].operands
        wave_contents = {index: wave.tobytes() for index, wave in self._waves.items()}
        pending_offsets = (0, 0)
        pending_step = 0
        offsets = (0, 0)
        phase = 0
        time = 0
        pieces = []
        for instruction in body:
            name, operands = instruction
            if name == "set_awg_offs":
                pending_offsets = (operands[0], operands[1])
            elif name == "set_ph_delta" and has_oscillator:
                [pending_step] = operands
            elif name in ("play", "upd_param", "wait"):
                if name != "wait":
                    offsets = pending_offsets
                    phase = (phase + pending_step) % TURN
                    pending_step = 0
                *indices, duration = operands
                if name == "play" or offsets != (0, 0):
                    waves = [wave_contents.get(index) for index in indices]
                    key = (*waves, duration, offsets, phase, *gains)
                    if key not in known_pieces:
                        codes = self._piece(instruction, gains, offsets)
                        known_pieces[key] = TurnedWaves([codes], codebook)(0, phase / TURN)
                    pieces.append((time, known_pieces[key]))
                time += duration
            elif name not in ("set_mrk", "move", "loop"):
                raise ValueError(f"{name} is out of place")
        return RunOutput.of(pieces, time, self._readout(len(opening)))

    def _readout(self, first_place: int) -> Span | None:
        """The span of any readout's marker, in ns from the instruction at that place."""
        edges = []
        pending_high = False
        is_high = False
        time = 0
        for name, operands in self._unrolled[first_place:]:
            if name == "set_mrk":
                pending_high = bool(operands[0] & self._wiring.readout)
            if name in ("play", "upd_param") and pending_high != is_high:
                edges.append(time)
                is_high = pending_high
            if name in ("play", "upd_param", "wait"):
                time += operands[-1]
        return readout_from_edges(edges)

    def _parse(self, text: str) -> None:
        move = _MOVE.fullmatch(text)
        loop = _LOOP.fullmatch(text)
        if move:
            operands = [int(move["count"]), int(move["register"])]
            self._instructions.append(Instruction("move", operands))
        elif loop and loop["label"] in self._labels:
            operands = [int(loop["register"]), self._labels[loop["label"]]]
            self._instructions.append(Instruction("loop", operands))
        else:
            super()._parse(text)

    def _opening_and_body(
        self, options: Mapping[str, Any]
    ) -> tuple[list[Instruction], list[Instruction]]:
        """The instructions before a shot's first sample, and those of its samples, once checked."""
        instructions = self._unrolled
        names = [instruction.name for instruction in instructions]
        opening_names = self._opening_names(options)
        start = len(opening_names)
        is_framed = names[:start] == opening_names and names[-2:] == ["loop", "stop"]
        if not is_framed or "upd_param" not in names:
            raise ValueError("it has no shot loop")
        self._check_switches(instructions[:start], instructions[start:])
        last_update = len(names) - 1 - names[::-1].index("upd_param")
        zeroes_offsets = instructions[last_update - 1] == Instruction("set_awg_offs", [0, 0])
        if not zeroes_offsets or "play" in names[last_update:]:
            raise ValueError("it does not end on zero")
        return instructions[:start], instructions[start:last_update]

    def _opening_names(self, options: Mapping[str, Any]) -> list[str]:
        names = ["set_awg_gain", "move", "wait_sync"]
        names += [instruction.name for instruction in lead_in(self._wiring)]
        if options.get("trigger_address"):
            names.append("wait_trigger")
        if options.get("modulation"):
            names.append("reset_ph")
        return names

    def _piece(self, instruction: Instruction, gains: list[int], offsets: tuple[int, int]) -> Codes:
        """What one timed instruction puts out, without the zeros at its end."""
        if instruction.name == "play":
            samples = self._scaled_samples(instruction.operands, gains) + offsets
            codes = Codes.from_samples(samples).merged()
        else:
            [duration] = instruction.operands
            codes = Codes(np.array([duration]), np.array([offsets]))
        if np.abs(codes.words).max() >= UNITY:
            raise ValueError("it goes over full scale")
        if len(codes.ticks) > 1 and not codes.words[-1].any():
            return Codes(codes.ticks[:-1], codes.words[:-1])
        return codes

    @cached_property
    def _unrolled(self) -> list[Instruction]:
        """The instructions of one shot, in the order run. A loop's body follows its `move`."""
        unroller = Unroller[Instruction]()
        body_starts: dict[int, int] = {}  # of the open loops by register, the innermost last
        for place, instruction in enumerate(_with_wait_loops_joined(self._instructions)):
            unroller.add(instruction)
            if instruction.name == "move":
                passes, register = instruction.operands
                if register == SHOT_REGISTER:
                    continue
                if passes < 1 or register in body_starts:
                    raise ValueError("a loop has no count")
                body_starts[register] = place + 1
                unroller.begin_loop(passes)
            elif instruction.name == "loop":
                register, target = instruction.operands
                if register == SHOT_REGISTER:
                    continue
                if not body_starts or body_starts.popitem() != (register, target):
                    raise ValueError("a loop has no count")
                unroller.end_loop()
        return unroller.unrolled()


def _with_wait_loops_joined(instructions: list[Instruction]) -> list[Instruction]:
    """Each loop around one long wait, as a single pass of the whole time.

    A wait of seconds then costs the model no more than a short one.
    """
    joined = list(instructions)
    for place in range(len(instructions) - 2):
        if instructions[place].name != "move":
            continue
        move, wait, loop = instructions[place : place + 3]
        if wait.name != "wait" or loop.name != "loop":
            continue
        passes, register = move.operands
        [duration] = wait.operands
        if register != SHOT_REGISTER and passes > 0 and duration > _SURELY_FED_WAIT:
            joined[place] = Instruction("move", [1, register])
            joined[place + 1] = Instruction("wait", [passes * duration])
    return joined
