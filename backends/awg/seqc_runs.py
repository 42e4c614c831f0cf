"""The format of a run's SeqC program and command table, and what such a pair plays.

The command table lists entries, each a waveform and perhaps a phase for the instrument's sines.
The program plays an entry by its number. A readout is a short waveform that has only a marker,
whose last sample the program then holds.
"""

import functools
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from walshcompile.hardware.codes import Codebook, Codes
from walshcompile.hardware.device import Device
from walshcompile.hardware.playlist import RunOutput, TurnedWaves

from ..loops import Unroller
from ..readout import readout_from_edges
from .seqc import GRANULARITY, SHORTEST, WAVE, AwgCore, evaluate_gate

OPENING = "// walshcompile SeqC circuit, format 1"
SETTINGS_FORMAT = 1
LONGEST_ZERO = 2**30  # samples in one playZero or playHold
PHASE_DECIMALS = 7  # of a degree; rounding lets equal steps of phase share an entry

#: Stands for the readout's waveform, which follows those of the gates.
READOUT_WAVE = Codes(np.array([SHORTEST]), np.zeros((1, 2), np.int16))

_EQUAL_WAVES = (
    "a run numbers two equal waveforms, which the vendor's compiler refuses. Compile the job again."
)

_PLAY = re.compile(r"executeTableEntry\((\d{1,4})\);")
_WAIT = re.compile(r"play(?P<level>Zero|Hold)\((?P<samples>\d{1,10})(?:, (?P<divider>\d+))?\);")
_LOOP = re.compile(r"repeat \((\d{1,9})\) \{")
_SHOT_LOOP = re.compile(r"repeat \((\d+)\) \{")


class Entry(NamedTuple):
    """A waveform, and the phase of the sines in degrees, or None if the sines are not used.

    With `is_step`, the phase is added to the one before.
    """

    codes: Codes
    phase: float | None = None
    is_step: bool = False


class _Wait(NamedTuple):
    """So many `samples` of zero. One that `holds` keeps the last sample and its marker instead."""

    samples: int
    holds: bool


class RunFormat:
    """What the writer and the reader agree on. The sample rate is `clock` / 2^`divider`."""

    def __init__(self, device: Device, core: AwgCore, clock: float, divider: int) -> None:
        self.core = core
        self.clock = clock
        self.divider = divider
        self.marked = device.options["marker"]
        self._triggered = device.options["trigger"] == "external"

    @property
    def phase_sign(self) -> int:
        """The output is the waveform times exp(i phase_sign phase)."""
        return 1 if self.core.upconverts else -1

    def head(self, wave_count: int, modulated: bool, has_readout: bool, shots: int) -> list[str]:
        """The lines between the definitions of the gates' waves and the first play."""
        to_i, to_q = self.core.routes(modulated)
        lines = []
        for k in range(wave_count):
            i_wave = f"i{k} + m{k}" if self.marked else f"i{k}"
            lines.append(f"assignWaveIndex({to_i}, {i_wave}, {to_q}, q{k}, {k});")
        if has_readout:
            zeros = f"zeros({SHORTEST})"
            marked = f"{zeros} + marker({SHORTEST}, 1)"
            lines.append(f"assignWaveIndex({to_i}, {zeros}, {to_q}, {marked}, {wave_count});")
        lines.append(f"repeat ({shots}) {{")
        if self._triggered:
            lines.append("waitDigTrigger(1);")
        return lines

    def table_row(self, number: int, wave_number: int, entry: Entry) -> dict[str, Any]:
        """An entry as the command table's JSON has it."""
        row: dict[str, Any] = {"index": number, "waveform": {"index": wave_number}}
        if self.divider:
            row["waveform"]["samplingRateDivider"] = self.divider
        if entry.phase is None:
            return row
        if self.core.upconverts:
            row["phase"] = {"value": entry.phase, "increment": entry.is_step}
            return row
        # The first sine leads the second by 90°. A step moves both alike.
        leading_phase = entry.phase if entry.is_step else entry.phase + 90
        row["phase0"] = {"value": leading_phase, "increment": entry.is_step}
        row["phase1"] = {"value": entry.phase, "increment": entry.is_step}
        return row


class RunReader:
    """Plays one shot of each run. The runs share their waves, so each is worked out only once."""

    def __init__(self, run_format: RunFormat, codebook: Codebook) -> None:
        self._format = run_format
        self._codebook = codebook
        self._evaluated = functools.cache(self._evaluate)
        self._turned_waves = functools.cache(lambda codes: TurnedWaves([codes], codebook))

    def output(self, program: str, settings: Any) -> RunOutput:
        """What a program puts out with the `settings` that hold its table.

        Damage raises ValueError, or whatever looking into JSON of the wrong shape raises.
        """
        if not program.startswith(f"{OPENING}\n"):
            raise ValueError("the program is of another format")
        if settings["format"] != SETTINGS_FORMAT:
            raise ValueError("the settings are of another format")
        if settings["sample_clock_hz"] != self._format.clock:
            raise ValueError("the settings are for another clock")
        code = program.removeprefix(f"{OPENING}\n")
        modulated = settings["modulation"]
        waves = self._waves(code)
        has_readout = bool(settings.get("readout"))
        lines = self._shot_lines(code, len(waves), modulated, has_readout)
        if has_readout:
            waves.append(READOUT_WAVE)
        table = self._table(settings["command_table"]["table"], waves, modulated)
        output = self._played(self._unrolled(lines, table), modulated)
        if len(set(waves)) < len(waves):  # waves with the same text are one object
            return replace(output, obstacle=_EQUAL_WAVES)
        return output

    def _waves(self, code: str) -> list[Codes]:
        bodies = dict(WAVE.findall(code))
        parts = "iqm" if self._format.marked else "iq"
        waves = []
        for k in range(len(bodies) // len(parts)):
            waves.append(self._evaluated(*(bodies[f"{part}{k}"] for part in parts)))
        return waves

    def _evaluate(self, i_body: str, q_body: str, marker_body: str = "") -> Codes:
        waves = {"i0": i_body, "q0": q_body, "m0": marker_body}
        return evaluate_gate(waves, 0, self._codebook.full_scale, self._format.marked).merged()

    def _table(self, rows: Any, waves: list[Codes], modulated: bool) -> dict[int, Entry]:
        """The entries by number. Each row must be just what the writer makes of its entry."""
        table = {}
        for row in rows:
            wave_number = row["waveform"]["index"]
            entry = Entry(waves[wave_number])
            if modulated and entry.codes is not READOUT_WAVE:
                phase = row.get("phase") or row["phase1"]
                entry = Entry(entry.codes, phase["value"], phase["increment"])
            if wave_number < 0 or row != self._format.table_row(row["index"], wave_number, entry):
                raise ValueError("a row of the table was altered")
            table[row["index"]] = entry
        return table

    def _shot_lines(
        self, code: str, wave_count: int, modulated: bool, has_readout: bool
    ) -> list[str]:
        """The lines that play one shot, after a check of all the lines around them."""
        lines = WAVE.sub("", code).splitlines()
        shot_loop = _SHOT_LOOP.search(code)
        if shot_loop is None:
            raise ValueError("there is no loop over the shots")
        head = self._format.head(wave_count, modulated, has_readout, shots=int(shot_loop[1]))
        if lines[: len(head)] != head:
            raise ValueError("the head was altered")
        end = lines.index("waitWave();")
        pause = lines[end + 1 : -1]
        if lines[-1] != "}" or not all(line.startswith("playZero(") for line in pause):
            raise ValueError("something other than the pause follows the shot")
        return lines[len(head) : end]

    def _unrolled(self, lines: list[str], table: dict[int, Entry]) -> list[Entry | _Wait]:
        """Each statement in the order run."""
        unroller = Unroller[Entry | _Wait]()
        for line in lines:
            if play := _PLAY.fullmatch(line):
                unroller.add(table[int(play[1])])
            elif wait := _WAIT.fullmatch(line):
                samples = int(wait["samples"])
                if samples % GRANULARITY or not SHORTEST <= samples <= LONGEST_ZERO:
                    raise ValueError("a wait has a length that the core cannot play")
                if int(wait["divider"] or 0) != self._format.divider:
                    raise ValueError("a wait is at another sample rate")
                unroller.add(_Wait(samples, holds=wait["level"] == "Hold"))
            elif loop := _LOOP.fullmatch(line):
                unroller.begin_loop(int(loop[1]))
            elif line == "}":
                unroller.end_loop()
            else:
                raise ValueError("a statement is unknown")
        return unroller.unrolled()

    def _played(self, statements: list[Entry | _Wait], modulated: bool) -> RunOutput:
        length_of = functools.cache(lambda codes: codes.length)
        # The sines keep their phase from the last shot, so a shot must set it before it steps it.
        phase = None if modulated else 0.0
        time = 0
        pieces = []
        readout_edges = []
        was_high = False
        for statement in statements:
            is_high = _readout_is_high(statement, was_high)
            if is_high != was_high:
                readout_edges.append(time)
            was_high = is_high
            if isinstance(statement, _Wait):
                time += statement.samples
                continue
            phase = _phase_after(statement, phase)
            codes = statement.codes
            if phase:
                codes = self._turned_waves(codes)(0, self._format.phase_sign * phase / 360)
            pieces.append((time, codes))
            time += length_of(statement.codes)
        return RunOutput.of(pieces, time, readout_from_edges(readout_edges))


def _readout_is_high(statement: Entry | _Wait, was_high: bool) -> bool:
    """Whether the readout's marker is high during a statement."""
    if isinstance(statement, Entry):
        return statement.codes is READOUT_WAVE
    if statement.holds and not was_high:
        raise ValueError("a gate's last sample is held")
    return statement.holds


def _phase_after(entry: Entry, phase: float | None) -> float | None:
    """The phase of the sines in degrees, once the entry has acted on their `phase` before."""
    if entry.phase is None:
        return phase
    if not entry.is_step:
        return round(entry.phase % 360, PHASE_DECIMALS)
    if phase is None:
        raise ValueError("the phase is stepped before it is set")
    return round((entry.phase + phase) % 360, PHASE_DECIMALS)
