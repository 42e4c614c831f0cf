"""Circuits on a Qblox sequencer: one document for each run.

With the oscillator on, a frame is a step of its phase. With it off, each phase of a gate is a
waveform of its own, or offsets where it is flat. Turning it on would scale the output by 0.707.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codebook, Codes
from walshcompile.hardware.device import Device
from walshcompile.hardware.playlist import RunOutput

from ..fitting import DoesNotFit, first_that_fits
from ..loops import write_with_loops
from ..sequencing import PlannedRun, RunSequencer, run_path
from .damage import damaged
from .q1asm import LONGEST, SHORTEST, Wiring, check_memories
from .q1asm_runs import SHOT_REGISTER, TURN, RunProcessor
from .q1asm_stretches import SHORTEST_FLATS, Packing
from .q1asm_writing import (
    RETURN_TO_ZERO,
    UNIT_GAIN,
    WaveMemory,
    document,
    labelled,
    lead_in_lines,
    play_in_stretches,
    read_document,
)

_OPENING = "# walshcompile Q1ASM circuit, format 1"
_PLAY_REGISTER = 1  # counts the passes of a loop of plays
_WAIT_REGISTER = 2  # counts those of a long wait, which may stand inside such a loop
_WAIT_LOOP_LINES = 3  # so a loop saves room only if it replaces more waits than this
_SURELY_FED = 16  # ns; plays this long never drain the queue

# In the order to try them. With None, each gate is one whole waveform.
_PACKINGS = (None, *(Packing(shortest_flat) for shortest_flat in SHORTEST_FLATS))


class _Play(NamedTuple):
    codes: Codes
    phase_step: int  # of the oscillator, before the play
    gap: int


class QbloxSequencer(RunSequencer):
    """Writes `<circuit>/run-<k>.json`."""

    shortest = SHORTEST

    def __init__(self, device: Device, codebook: Codebook, wiring: Wiring) -> None:
        super().__init__(device, codebook)
        self._wiring = wiring
        self._has_oscillator = bool(device.options.get("modulation"))

    def notes(self, files: Files) -> list[str]:
        """Whether the oscillator must be on."""
        if not self._has_oscillator:
            return []
        return ["Its frames need the oscillator on, as it was for full_scale_rabi."]

    def write_run(self, run: PlannedRun) -> Files:
        """Whole waveforms if they fit the memory, and otherwise offsets for the flat parts."""
        write = functools.partial(self._write, run, self._plays(run))
        return first_that_fits(_PACKINGS, write, self._refusal)

    def decode(self, files: Files, name: str, runs: int) -> Iterator[RunOutput]:
        """One shot of each program, minding the sequencer's limits and its timing."""
        known_pieces: dict[object, Codes] = {}
        for index in range(runs):
            path = run_path(name, index, "json")
            try:
                processor = self._processor(files, path)
                output = processor.shot(self.device.options, self.codebook, known_pieces)
            except ValueError as error:
                reason = getattr(error, "message", error)
                raise damaged(path, f"cannot be played: {reason}") from None
            try:
                processor.check_fit()
            except DoesNotFit as misfit:  # an earlier version allowed less for each loop
                output = replace(output, obstacle=misfit.about(f"run {index}"))
            yield output

    def _plays(self, run: PlannedRun) -> list[_Play]:
        if not self._has_oscillator:
            pairs = zip(run.turned_codes(), run.gaps, strict=True)
            return [_Play(codes, 0, gap) for codes, gap in pairs]
        turn_steps = np.diff(run.playlist.turns, prepend=0)
        phase_steps = np.rint(turn_steps * TURN).astype(np.int64) % TURN
        return list(map(_Play, run.plain_codes(), phase_steps.tolist(), run.gaps))

    def _write(self, run: PlannedRun, plays: Sequence[_Play], packing: Packing | None) -> Files:
        writer = _Writer(packing, self.device.options, self._wiring)
        lines = writer.program(run, plays)
        loop_count = sum(line.startswith("loop ") for line in lines)
        check_memories(len(lines), writer.memory.lengths(), loop_count)
        files = {"json": document([_OPENING, *lines], writer.memory)}
        # Running the model takes time, so it is left out where the queue cannot run dry.
        has_short_gates = any(codes.length < _SURELY_FED for codes in run.programme.library)
        if packing is not None or has_short_gates:
            self._processor(files, "json").check_fit()
        return files

    def _refusal(self, reasons: Sequence[DoesNotFit]) -> DoesNotFit:
        """The reason against whole waveforms. A full waveform memory gets its remedy here."""
        reason = reasons[0]
        if reason.remedy:
            return reason
        if self._has_oscillator:
            return DoesNotFit(reason.problem, "Shorten the run, or its gates.")
        return DoesNotFit(
            reason.problem,
            "Each phase of a gate takes its own waveform. To turn the phase with the oscillator, "
            "measure full_scale_rabi with it on, and set device.modulation = true.",
        )

    def _processor(self, files: Files, path: str) -> RunProcessor:
        program, waveforms = read_document(files, path, _OPENING)
        return RunProcessor(program, waveforms, self._wiring)


class _Writer:
    """Writes one program, and fills its `memory`. With no `packing`, a gate is one waveform."""

    def __init__(self, packing: Packing | None, options: Mapping[str, Any], wiring: Wiring) -> None:
        self.memory = WaveMemory()
        self._packing = packing
        self._options = options
        self._wiring = wiring
        self._loop_count = 0
        # A run plays few waveforms many times.
        self._whole_wave_indices = functools.cache(self._store_whole)
        self._stretch_lines = functools.cache(self._store_stretches)

    def program(self, run: PlannedRun, plays: Sequence[_Play]) -> list[str]:
        """The instructions: a loop over the shots, with the plays, any readout and the pause."""
        shot = lead_in_lines(self._wiring)
        if address := self._options.get("trigger_address"):
            shot.append(f"wait_trigger {address},{SHORTEST}")
        if self._options.get("modulation"):
            shot.append("reset_ph")
        if self._options["marker"]:
            shot.append(self._wiring.set_marker(high=True))
        shot += self._zeros(run.first_gap, "upd_param")
        shot += write_with_loops(plays, self._play, functools.partial(self._loop, _PLAY_REGISTER))
        if self._options["marker"]:
            shot.append(self._wiring.set_marker(high=False))
        if times := run.readout_times():
            shot += self._readout(*times)
        shot += RETURN_TO_ZERO
        if pause := round(run.programme.pause * 1e9):
            shot += self._zeros(max(pause, SHORTEST), "wait")
        return [
            UNIT_GAIN,
            f"move {run.programme.shots},R{SHOT_REGISTER}",
            "wait_sync 4",
            *labelled("shot", shot),
            f"loop R{SHOT_REGISTER},@shot",
            "stop",
        ]

    def _readout(self, delay: int, duration: int) -> list[str]:
        """The marker falls with the update that follows these instructions."""
        return [
            "set_awg_offs 0,0",
            *self._zeros(delay, "upd_param"),
            self._wiring.raise_readout(),
            *self._zeros(duration, "upd_param"),
            self._wiring.set_marker(high=False),
        ]

    def _play(self, play: _Play) -> list[str]:
        lines = []
        if play.phase_step:
            lines.append(f"set_ph_delta {play.phase_step}")
        if self._packing is None:
            return lines + self._play_whole(play)
        lines += self._stretch_lines(play.codes, self._packing)
        if play.gap:
            lines.append("set_awg_offs 0,0")
            lines += self._zeros(play.gap, "upd_param")
        return lines

    def _play_whole(self, play: _Play) -> list[str]:
        """Zeros follow a waveform until its `play` ends, so a short gap needs no instruction."""
        i_index, q_index = self._whole_wave_indices(play.codes)
        length = play.codes.length
        if length + play.gap <= LONGEST:
            return [f"play {i_index},{q_index},{length + play.gap}"]
        return [f"play {i_index},{q_index},{length}", *self._zeros(play.gap, "wait")]

    def _store_whole(self, codes: Codes) -> list[int]:
        return [self.memory.store(channel) for channel in codes.samples().T]

    def _store_stretches(self, codes: Codes, packing: Packing) -> list[str]:
        return play_in_stretches(codes.samples(), packing, self.memory)

    def _zeros(self, duration: int, first_instruction: str) -> list[str]:
        """A wait in ns. A long one is a loop, and takes the same room however long it is."""
        if duration == 0:
            return []
        if duration <= LONGEST:
            return [f"{first_instruction} {duration}"]
        # The first instruction takes the remainder, and must last from SHORTEST to LONGEST.
        full_wait = LONGEST - SHORTEST
        count, remainder = divmod(duration - SHORTEST, full_wait)
        lines = [f"{first_instruction} {remainder + SHORTEST}"]
        if count > _WAIT_LOOP_LINES:
            return lines + self._loop(_WAIT_REGISTER, count, [f"wait {full_wait}"])
        return lines + [f"wait {full_wait}"] * count

    def _loop(self, register: int, passes: int, body: list[str]) -> list[str]:
        self._loop_count += 1
        label = f"again{self._loop_count}"
        return [f"move {passes},R{register}", *labelled(label, body), f"loop R{register},@{label}"]
