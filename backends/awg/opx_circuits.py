"""Circuits on an OPX: for each run a QUA program, and the fragment with its operations.

A few phases of a gate are operations of their own, which play exactly. With more, each play sets
the frame anew, so that the rounding of its 16 bits never adds up. A sample lasts 1 ns.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codebook, Codes, even_parts
from walshcompile.hardware.device import Device
from walshcompile.hardware.playlist import RunOutput, TurnedWaves
from walshcompile.numerics.rounding import rounded_up

from ..fitting import Limit
from ..loops import Unroller, write_with_loops
from ..sequencing import PlannedRun, RunSequencer, run_path
from .damage import content_of, damaged
from .opx_config import (
    CYCLE,
    READOUT_OPERATION,
    SHORTEST,
    fragment,
    read_fragment,
    readout_element,
    stored_samples,
)

_HEAD = """\
# walshcompile QUA circuit, format 1. Needs the operations in the .json file of the same name.
from qm import qua

q = "{element}"
with qua.program() as program:
    shot, count = qua.declare(int), qua.declare(int)
    with qua.for_(shot, 0, shot < {shots}, shot + 1):
{trigger}        qua.reset_frame(q)
        with qua.strict_timing_():
"""
_TRIGGER = "        qua.wait_for_trigger(q)\n"
_INDENT = "    "
_PAUSE_INDENT = 2 * _INDENT  # in the loop over the shots
_SHOT_INDENT = 3 * _INDENT  # under strict timing too
_LOOP_INDENT = 4 * _INDENT  # in a loop within the shot

_TURN = 2**16  # steps of the frame
_LONGEST_WAIT = 2**24 - 1  # clock cycles in one statement
_MOST_COPIES = 64  # turned waveforms in a run; more would play exactly, but take more memory
_LOOP_SAMPLES = 400  # that a loop's body must last, for the loop to keep up

_WORDING = "{needed:,} {resource}, and the limit is {most:,}"
_REMEDY = "Shorten it."
# Our own bound on a program's size. Only the instrument's compiler knows what really fits.
_STATEMENT_LIMIT = Limit("statements", 20_000, _WORDING, _REMEDY)

_STATEMENT = re.compile(
    r'qua\.play\("(?P<play>[\w-]+)", q\)'
    r"|qua\.wait\((?P<wait>\d{1,8}), q\)"
    r"|qua\.reset_frame\(q\); qua\.frame_rotation_2pi\((?P<frame>\d{1,5}) / 65536, q\)"
)
_LOOP = re.compile(_SHOT_INDENT + r"with qua\.for_\(count, 0, count < (\d{1,9}), count \+ 1\):")
_PAUSE = re.compile(_PAUSE_INDENT + r"qua\.wait\(\d+, q\)")
_READOUT_WAIT = re.compile(r"qua\.wait\((\d{1,8}),")
_READOUT_PLAY = re.compile(r"duration=(\d{1,8})\)")
_SHOTS = re.compile(r"shot < (\d{1,10}),")


class _Play(NamedTuple):
    codes: Codes
    frame: int | None  # to set before the play, or None to leave the frame at zero
    gap: int


class OPXSequencer(RunSequencer):
    """Writes `<circuit>/run-<k>.py`, and `run-<k>.json` with its part of the configuration."""

    step = CYCLE
    shortest = SHORTEST

    def __init__(self, device: Device, codebook: Codebook) -> None:
        super().__init__(device, codebook)
        self._sample_limit = Limit("samples", device.max_samples or 0, _WORDING, _REMEDY)

    def notes(self, files: Files) -> list[str]:
        """What only the instrument's own compiler can tell."""
        return [
            "Its runs use strict timing, so the OPX refuses one that it could not play "
            "without gaps. That needs QOP 2.0 or later."
        ]

    def write_run(self, run: PlannedRun) -> Files:
        """A statement for each play and each wait."""
        plays = self._plays(run)
        waves = dict.fromkeys(play.codes for play in plays)
        labels = {codes: f"{run.circuit}-{k}" for k, codes in enumerate(waves)}
        shot = _waits(run.first_gap)
        shot += write_with_loops(plays, lambda play: _play(play, labels), _loop, _keeps_up)
        times = run.readout_times()
        if times:
            shot += self._readout(*times)

        _STATEMENT_LIMIT.check(len(shot))
        self._sample_limit.check(stored_samples(waves))

        pause = rounded_up(round(run.programme.pause * 1e9), SHORTEST)
        lines = [f"{_SHOT_INDENT}{line}\n" for line in shot]
        lines += [f"{_PAUSE_INDENT}{line}\n" for line in _waits(pause)]
        program = self._head(run.programme.shots) + "".join(lines)
        operations = {label: codes for codes, label in labels.items()}
        config = fragment(operations, self.device, has_readout=bool(times))
        return {"py": program.encode(), "json": config}

    def decode(self, files: Files, name: str, runs: int) -> Iterator[RunOutput]:
        """One shot of each program. It is read as text, and never run."""
        by_samples: dict[bytes, TurnedWaves] = {}  # so that the runs share their turned waveforms
        for index in range(runs):
            path = run_path(name, index, "py")
            program = content_of(files, path).decode("latin-1")
            has_readout = self._align() in program
            operations = read_fragment(
                files, run_path(name, index, "json"), self.device, has_readout
            )
            waves = {}
            for label, codes in operations.items():
                turned_waves = TurnedWaves([codes.merged()], self.codebook)
                waves[label] = by_samples.setdefault(codes.words.tobytes(), turned_waves)
            try:
                yield self._output(self._shot_lines(program), waves, has_readout)
            except (ValueError, LookupError):
                raise damaged(path, "is not a program that this version can read") from None

    def _output(
        self, lines: list[str], waves: Mapping[str, TurnedWaves], has_readout: bool
    ) -> RunOutput:
        """What the lines of one shot put out."""
        if not has_readout:
            return _played(_unrolled(lines), waves)
        run_end = lines.index(_SHOT_INDENT + self._align())
        output = _played(_unrolled(lines[:run_end]), waves)
        delay, duration = self._readout_times(lines[run_end:])
        rise = output.length + delay
        return replace(output, readout=(rise, rise + duration))

    def _align(self) -> str:
        """The statement at which the qubit's element and the readout's wait for each other."""
        return f'qua.align(q, "{readout_element(self.device)}")'

    def _readout(self, delay: int, duration: int) -> list[str]:
        """The statements of a readout with these times in ns."""
        element = f'"{readout_element(self.device)}"'
        lines = [self._align(), *_waits(delay, element)]
        for cycles in even_parts(duration // CYCLE, _LONGEST_WAIT):
            lines.append(f'qua.play("{READOUT_OPERATION}", {element}, duration={cycles})')
        return [*lines, self._align()]

    def _readout_times(self, lines: list[str]) -> tuple[int, int]:
        """The delay and the duration in ns, from lines that must be just what `_readout` writes."""
        text = "".join(lines)
        delay = CYCLE * sum(map(int, _READOUT_WAIT.findall(text)))
        duration = CYCLE * sum(map(int, _READOUT_PLAY.findall(text)))
        if lines != [_SHOT_INDENT + line for line in self._readout(delay, duration)]:
            raise ValueError("the readout was altered")
        return delay, duration

    def _plays(self, run: PlannedRun) -> list[_Play]:
        turns = run.playlist.turns
        if not turns.any() or self._holds_turned_copies(run):
            pairs = zip(run.turned_codes(), run.gaps, strict=True)
            return [_Play(codes, None, gap) for codes, gap in pairs]
        frames = [round(turn * _TURN) % _TURN for turn in turns.tolist()]
        return list(map(_Play, run.plain_codes(), frames, run.gaps))

    def _holds_turned_copies(self, run: PlannedRun) -> bool:
        copies = run.gates_and_turns()
        if len(copies) > _MOST_COPIES:
            return False
        waves = {run.turned_waves(gate, turn) for gate, turn in copies}
        return stored_samples(waves) <= self._sample_limit.most

    def _head(self, shots: int) -> str:
        options = self.device.options
        trigger = _TRIGGER if options["trigger"] == "external" else ""
        return _HEAD.format(element=options["element"], shots=shots, trigger=trigger)

    def _shot_lines(self, program: str) -> list[str]:
        """The lines between the head and the pause. An altered head stays, and is refused later."""
        shots = _SHOTS.search(program)
        if shots is None:
            raise ValueError("there is no loop over the shots")
        lines = program.removeprefix(self._head(int(shots[1]))).splitlines()
        while lines and _PAUSE.fullmatch(lines[-1]):
            lines.pop()
        return lines


def _play(play: _Play, labels: Mapping[Codes, str]) -> list[str]:
    lines = []
    if play.frame is not None:
        lines.append(f"qua.reset_frame(q); qua.frame_rotation_2pi({play.frame} / {_TURN}, q)")
    lines.append(f'qua.play("{labels[play.codes]}", q)')
    return lines + _waits(play.gap)


def _waits(samples: int, element: str = "q") -> list[str]:
    parts = even_parts(samples // CYCLE, _LONGEST_WAIT)
    return [f"qua.wait({part}, {element})" for part in parts]


def _loop(passes: int, body: list[str]) -> list[str]:
    opening = f"with qua.for_(count, 0, count < {passes}, count + 1):"
    return [opening, *(_INDENT + line for line in body)]


def _keeps_up(plays: Sequence[_Play], body: list[str]) -> bool:
    return sum(play.codes.length + play.gap for play in plays) >= _LOOP_SAMPLES


def _unrolled(lines: list[str]) -> list[re.Match[str]]:
    """The statements in the order run. A loop ends with its indentation, and holds no other."""
    unroller = Unroller[re.Match[str]]()
    for line in lines:
        if unroller.in_loop and not line.startswith(_LOOP_INDENT):
            unroller.end_loop()
        if loop := _LOOP.fullmatch(line):
            unroller.begin_loop(int(loop[1]))
            continue
        indent = _LOOP_INDENT if unroller.in_loop else _SHOT_INDENT
        statement = _STATEMENT.fullmatch(line.removeprefix(indent))
        if statement is None or not line.startswith(indent):
            raise ValueError("a statement is unknown, or wrongly indented")
        unroller.add(statement)
    if unroller.in_loop:
        unroller.end_loop()
    return unroller.unrolled()


def _played(statements: list[re.Match[str]], waves: Mapping[str, TurnedWaves]) -> RunOutput:
    """The output of the statements. `waves` has each operation's waveform, by its label."""
    time = 0
    frame = 0
    pieces = []
    for statement in statements:
        if statement["play"]:
            codes = waves[statement["play"]](0, frame / _TURN)
            pieces.append((time, codes))
            time += codes.length
        elif statement["frame"]:
            frame = int(statement["frame"])
        else:
            cycles = int(statement["wait"])
            if not SHORTEST // CYCLE <= cycles <= _LONGEST_WAIT:
                raise ValueError("a wait has a length that the OPX cannot play")
            time += cycles * CYCLE
    return RunOutput.of(pieces, time)
