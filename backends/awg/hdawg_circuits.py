"""Circuits on an HDAWG or SHFSG: for each run a SeqC program and a command table.

A few phases of a gate are stored as waveforms of their own, which play exactly and with modulation
off. If a run has too many for the fast memory, its table steps the phase of the sines instead.
"""

import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codebook, Codes, even_parts
from walshcompile.hardware.device import Device
from walshcompile.hardware.playlist import RunOutput
from walshcompile.numerics.rounding import rounded_up

from ..fitting import Limit
from ..loops import write_with_loops
from ..sequencing import PlannedRun, RunSequencer, run_path
from .damage import MALFORMED, content_of, damaged
from .seqc import GRANULARITY, SHORTEST, AwgCore, definitions
from .seqc_runs import (
    LONGEST_ZERO,
    OPENING,
    PHASE_DECIMALS,
    READOUT_WAVE,
    SETTINGS_FORMAT,
    Entry,
    RunFormat,
    RunReader,
)

_MOST_COPIES = 120  # turned waveforms in a run; more would play exactly, but lengthen the program
_LOOP_SAMPLES = 64  # that each statement of a loop must last on average, for the loop to keep up

# The instructions that are allowed for each kind of line, once the vendor has compiled it.
_PLAY_INSTRUCTIONS = 1
_WAIT_INSTRUCTIONS = 3
_LOOP_INSTRUCTIONS = 4  # for the line that opens a loop, and again for the line that closes it
_SPARE_INSTRUCTIONS = 64  # for all that is outside the shot

_WORDING = "{needed:,} {resource}, and a core holds {most:,}"
_REMEDY = "Shorten it."


class _Play(NamedTuple):
    entry: Entry
    gap: int


class _Statement(NamedTuple):
    text: str
    instructions: int


class HDAWGSequencer(RunSequencer):
    """Writes `<circuit>/run-<k>.seqc`, and `run-<k>.json` with the settings and the table."""

    step = GRANULARITY
    shortest = SHORTEST
    shortest_readout = 2 * SHORTEST  # its waveform, and then the shortest hold

    def __init__(
        self, device: Device, codebook: Codebook, core: AwgCore, clock: float, divider: int
    ) -> None:
        super().__init__(device, codebook)
        self._core = core
        self._format = RunFormat(device, core, clock, divider)
        self._reader = RunReader(self._format, codebook)
        # Most runs define the same waves, whose text takes long to write.
        self._definitions = functools.cache(
            lambda number, codes: definitions(number, codes, codebook, device)
        )
        self._instruction_limit = Limit(
            "instructions", core.instructions - _SPARE_INSTRUCTIONS, _WORDING, _REMEDY
        )
        self._entry_limit = Limit(
            "table entries, one for each gate and step of phase", core.entries, _WORDING, _REMEDY
        )
        self._sample_limit = Limit("samples", device.max_samples or 0, _WORDING, _REMEDY)

    def notes(self, files: Files) -> list[str]:
        """How many runs need the sines."""
        count = 0
        for path, content in files.items():
            if path.endswith(".json") and json.loads(content).get("modulation"):
                count += 1
        if not count:
            return []
        return [f"{count} of its runs have too many phases to store, and need modulation on."]

    def write_run(self, run: PlannedRun) -> Files:
        """A table entry for each waveform and step of phase, and an instruction for each play."""
        entries = self._entries(run)
        entry_numbers = {entry: k for k, entry in enumerate(dict.fromkeys(entries))}
        shot = self._shot(run, entries, entry_numbers)
        if times := run.readout_times():
            entry_number = len(entry_numbers)
            entry_numbers[Entry(READOUT_WAVE)] = entry_number
            shot += self._readout(entry_number, *times)
        waves = list(dict.fromkeys(entry.codes for entry in entry_numbers))

        lengths = [codes.length for codes in waves]
        self._core.block_limit.check(self._core.blocks_taken(lengths))
        self._instruction_limit.check(sum(statement.instructions for statement in shot))
        self._entry_limit.check(len(entry_numbers))
        self._sample_limit.check(sum(lengths))

        modulated = any(entry.phase is not None for entry in entry_numbers)
        return {
            "seqc": self._program(run, waves, shot, modulated),
            "json": self._settings(entry_numbers, waves, modulated),
        }

    def decode(self, files: Files, name: str, runs: int) -> Iterator[RunOutput]:
        """One shot of each program with its table."""
        for index in range(runs):
            settings = content_of(files, run_path(name, index, "json"))
            path = run_path(name, index, "seqc")
            program = content_of(files, path).decode("latin-1")
            try:
                yield self._reader.output(program, json.loads(settings))
            except MALFORMED:
                raise damaged(path, "cannot be played with its command table") from None

    def _entries(self, run: PlannedRun) -> list[Entry]:
        """The table entry of each play."""
        turns = run.playlist.turns
        if not turns.any() or self._holds_turned_copies(run):
            return [Entry(codes) for codes in run.turned_codes()]
        degrees = self._format.phase_sign * 360 * np.diff(turns, prepend=0) % 360
        steps = (np.round(degrees, PHASE_DECIMALS) % 360).tolist()
        # Equal gates must share a waveform, since the vendor's compiler numbers it only once.
        waves = [run.turned_waves(gate, 0.0) for gate in run.playlist.gates.tolist()]
        # A shot's first entry sets the phase anew, and the others step it.
        return [Entry(codes, steps[k], is_step=k > 0) for k, codes in enumerate(waves)]

    def _holds_turned_copies(self, run: PlannedRun) -> bool:
        copies = run.gates_and_turns()
        if len(copies) > _MOST_COPIES:
            return False
        lengths = [run.programme.library[gate].length for gate, _ in copies]
        if run.playlist.readout:
            lengths.append(READOUT_WAVE.length)
        return self._core.blocks_taken(lengths) <= self._core.blocks

    def _shot(
        self, run: PlannedRun, entries: Sequence[Entry], entry_numbers: Mapping[Entry, int]
    ) -> list[_Statement]:
        def write_play(play: _Play) -> list[_Statement]:
            return [_execute(entry_numbers[play.entry]), *self._wait(play.gap)]

        plays = list(map(_Play, entries, run.gaps))
        return self._wait(run.first_gap) + write_with_loops(plays, write_play, _loop, _keeps_up)

    def _readout(self, entry_number: int, delay: int, duration: int) -> list[_Statement]:
        """The marker rises with its table entry, is held, and falls with the zeros after it."""
        return [
            *self._wait(delay),
            _execute(entry_number),
            *self._wait(duration - READOUT_WAVE.length, "playHold"),
            *self._wait(SHORTEST),
        ]

    def _wait(self, samples: int, function: str = "playZero") -> list[_Statement]:
        rate = f", {self._format.divider}" if self._format.divider else ""
        parts = even_parts(samples // GRANULARITY, LONGEST_ZERO // GRANULARITY)
        return [
            _Statement(f"{function}({part * GRANULARITY}{rate});", _WAIT_INSTRUCTIONS)
            for part in parts
        ]

    def _program(
        self, run: PlannedRun, waves: Sequence[Codes], shot: list[_Statement], modulated: bool
    ) -> bytes:
        pause = rounded_up(round(run.programme.pause * self.device.sample_rate), SHORTEST)
        lines = [OPENING]
        gate_waves = [codes for codes in waves if codes is not READOUT_WAVE]
        for number, codes in enumerate(gate_waves):
            lines += self._definitions(number, codes)
        has_readout = READOUT_WAVE in waves
        lines += self._format.head(len(gate_waves), modulated, has_readout, run.programme.shots)
        lines += [statement.text for statement in shot]
        lines.append("waitWave();")
        lines += [statement.text for statement in self._wait(pause)]
        lines.append("}\n")
        return "\n".join(lines).encode()

    def _settings(
        self, entry_numbers: Mapping[Entry, int], waves: Sequence[Codes], modulated: bool
    ) -> bytes:
        wave_numbers = {codes: k for k, codes in enumerate(waves)}
        table = [
            self._format.table_row(number, wave_numbers[entry.codes], entry)
            for entry, number in entry_numbers.items()
        ]
        settings = {
            "format": SETTINGS_FORMAT,
            "sample_clock_hz": self._format.clock,
            "modulation": modulated,
            "command_table": {"header": {"version": "1.2"}, "table": table},
        }
        if READOUT_WAVE in waves:
            settings["readout"] = True
        return json.dumps(settings).encode()


def _execute(entry_number: int) -> _Statement:
    return _Statement(f"executeTableEntry({entry_number});", _PLAY_INSTRUCTIONS)


def _loop(passes: int, body: list[_Statement]) -> list[_Statement]:
    opening = _Statement(f"repeat ({passes}) {{", _LOOP_INSTRUCTIONS)
    closing = _Statement("}", _LOOP_INSTRUCTIONS)
    return [opening, *body, closing]


def _keeps_up(plays: Sequence[_Play], body: list[_Statement]) -> bool:
    samples = sum(play.entry.codes.length + play.gap for play in plays)
    return samples >= _LOOP_SAMPLES * len(body)
