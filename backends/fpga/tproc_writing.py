"""A run as a tProc v2 program and its wave table, in one of three forms.

In "copies", each phase of each gate has a routine and waves of its own. In "frames", each gate has
one routine, which adds a frame to its waves' phases. In "unrolled", there are no routines, and
every wave is sent by a line of its own.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from walshcompile.hardware.codes import Codes, even_parts
from walshcompile.hardware.playlist import Playlist

from ..loops import write_with_loops
from ..sequencing import PlannedRun
from .qick_board import Generator
from .qick_waves import TURN
from .sealed import signed_word
from .tproc import ADD_FRAME, FRAME_REGISTER, LOOP_REGISTER, SHOT_REGISTER, loop_end

Form = Literal["copies", "frames", "unrolled"]

HEAD_START = 10e-6  # s by which the processor starts ahead of each shot
_LONGEST_STEP = 2**31 - 1  # timing ticks in one instruction


class _Play(NamedTuple):
    codes: Codes
    frame: int  # in 1/TURN of a turn
    span: int  # timing ticks from the play's start to the next play's


class _Routine(NamedTuple):
    number: int
    lines: list[str]


class ProgramWriter:
    """Writes one program, and collects its waves.

    `gate_fields` gives a waveform's waves and their timing, as `qick_waves.gate_fields` does.
    `tick_rate` is the timing clock in Hz.
    """

    def __init__(
        self,
        form: Form,
        generator: Generator,
        tick_rate: float,
        gate_fields: Callable[[Codes], Mapping[str, Any]],
    ) -> None:
        self._form = form
        self._generator = generator
        self._tick_rate = tick_rate
        self._gate_fields = gate_fields
        self._loop_count = 0
        self._addresses: dict[tuple[int, ...], int] = {}  # of each wave
        self._routines: dict[tuple[Codes, int], _Routine] = {}  # by waveform and length in ticks

    def wave_table(self) -> list[list[int]]:
        """The waves that the program sends, in the order of their addresses."""
        return [list(wave) for wave in self._addresses]

    def program(self, run: PlannedRun) -> str:
        """The assembly text: the routines, and then a loop over the shots."""
        edges = (0, *run.playlist.starts.tolist(), run.playlist.length)
        first_gap, *spans = np.diff([self._generator.ticks(sample) for sample in edges]).tolist()
        write_loop = functools.partial(self._loop, LOOP_REGISTER)
        shot = [
            f"TIME inc_ref #{round(HEAD_START * self._tick_rate)}",
            "RUN:",
            *_steps(first_gap),
            *write_with_loops(self._plays(run, spans), self._play, write_loop),
            *self._readout(run.playlist),
            "PAUSE:",
            *_steps(round(run.programme.pause * self._tick_rate)),
        ]
        lines = ["REG_WR s15 label MAIN", "JUMP s15"]
        if self._form != "unrolled":
            for routine in self._routines.values():
                lines += [f"GATE_{routine.number}:", *routine.lines, "RET"]
        lines += ["MAIN:", *self._loop(SHOT_REGISTER, run.programme.shots, shot)]
        lines += ["REG_WR s15 label END", "END:", "JUMP s15"]
        return "\n".join(lines) + "\n"

    def _readout(self, playlist: Playlist) -> list[str]:
        """The lines of any readout, from the end of the run to the end of the marker."""
        if playlist.readout is None:
            return []
        run_end, rise, fall = map(self._generator.ticks, (playlist.length, *playlist.readout))
        trigger = f"TRIG p{self._generator.trigger}"
        return [
            *_steps(rise - run_end),
            f"{trigger} set @0",
            *_steps(fall - rise),
            f"{trigger} clr @0",
        ]

    def _plays(self, run: PlannedRun, spans: list[int]) -> list[_Play]:
        if self._form == "frames":
            frames = np.rint(run.playlist.turns * TURN).astype(np.int64) % TURN
            return list(map(_Play, run.plain_codes(), frames.tolist(), spans))
        pairs = zip(run.turned_codes(), spans, strict=True)
        return [_Play(codes, 0, span) for codes, span in pairs]

    def _play(self, play: _Play) -> list[str]:
        ticks = self._gate_fields(play.codes)["period_ticks"]
        # A wait for the very next tick is part of the routine, so that it takes no instruction.
        if self._form == "unrolled" or play.span <= ticks + 1:
            ticks = play.span
        ticks = min(ticks, _LONGEST_STEP)
        routine = self._routine(play.codes, ticks)
        lines = []
        if self._form == "frames":
            lines.append(f"REG_WR r{FRAME_REGISTER} imm #{signed_word(play.frame)}")
        if self._form == "unrolled":
            lines += routine.lines
        else:
            lines.append(f"CALL GATE_{routine.number}")
        return lines + _steps(play.span - ticks)

    def _routine(self, codes: Codes, ticks: int) -> _Routine:
        """The lines that send a waveform's waves, and then move the reference time by `ticks`."""
        if (codes, ticks) not in self._routines:
            lines = self._sends(codes) + _steps(ticks)
            self._routines[codes, ticks] = _Routine(len(self._routines), lines)
        return self._routines[codes, ticks]

    def _sends(self, codes: Codes) -> list[str]:
        fields = self._gate_fields(codes)
        send = f"WPORT_WR p{self._generator.output}"
        lines = []
        for wave, tick in zip(fields["waves"], fields["send_ticks"], strict=True):
            address = self._addresses.setdefault(tuple(wave), len(self._addresses))
            if self._form == "frames":
                lines += [f"REG_WR r_wave wmem [&{address}]", ADD_FRAME, f"{send} r_wave @{tick}"]
            else:
                lines.append(f"{send} wmem [&{address}] @{tick}")
        return lines

    def _loop(self, register: int, passes: int, body: list[str]) -> list[str]:
        self._loop_count += 1
        label = f"AGAIN_{self._loop_count}"
        opening = [f"REG_WR r{register} imm #{passes}", f"{label}:"]
        return opening + body + loop_end(label, register)


def _steps(ticks: int) -> list[str]:
    """The lines that move the reference time on."""
    return [f"TIME inc_ref #{part}" for part in even_parts(ticks, _LONGEST_STEP)]
