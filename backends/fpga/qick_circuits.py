"""Circuits on a QICK board: for each run, wave-table records and a tProc v2 program.

A program takes the first of the forms in `tproc_writing` that fits the memories and keeps up with
the output. A sample is one cycle of the generator's clock. A tick is one of the timing clock.
"""

import functools
import itertools
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from walshcompile.arrays import FloatArray, IntArray
from walshcompile.errors import DeviceError, InputError
from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codebook, Codes, Span
from walshcompile.hardware.device import Device
from walshcompile.hardware.playlist import RunOutput, nearest_multiples
from walshcompile.numerics.rounding import blocks_for

from ..fitting import DoesNotFit, Limit, first_that_fits
from ..sequencing import PlannedRun, RunSequencer, run_path
from .qick_waves import RECORD_LENGTH, TURN, WaveRecord, gate_fields, generator_of, played
from .rows import reading, split_rest
from .sealed import listed, seal, signed_word, unseal
from .tproc import SentLevel, SentWave, run_shot, shot_count
from .tproc_writing import HEAD_START, Form, ProgramWriter

_FORMS: tuple[Form, ...] = ("copies", "frames", "unrolled")  # in the order to try them
_MARGIN = 50e-9  # s by which each wave must be sent early
_SPARE_TICKS = 2  # added to a gate's period, so that rounding never leaves it shorter than the gate

_PACE_REMEDY = (
    "Shorten the run, or use longer gates of fewer segments. For shaped gates, set "
    'device.shortest_wave to "20 ns" or more.'
)
_WORDING = "{needed:,} {resource} where {most:,} fit"
# A call holds its routine's address itself, and has room for no higher one.
_ROUTINE_LIMIT = Limit("instructions in its routines", 2048, _WORDING)


class _GateWave(NamedTuple):
    """A wave of a gate: its tick from the gate's start, the frame added to it, and its record."""

    tick: int
    frame: int
    record: tuple[Any, ...]


class QickSequencer(RunSequencer):
    """Writes `<circuit>/run-<k>.json`, with the `waves` and the `program` in tProc assembly."""

    def __init__(self, device: Device, codebook: Codebook) -> None:
        super().__init__(device, codebook)
        generator = generator_of(device)
        if generator.output is None or generator.program_size is None:
            raise DeviceError(
                "needs tproc_ch and pmem_size in the board's description. Save it again with "
                "soccfg.dump_cfg()."
            )
        self._generator = generator
        self.shortest_readout = generator.shortest_wave  # a trigger's levels are sent like waves
        self._tick_rate = device.sample_rate / generator.cycles_per_tick
        self._wave_limit = Limit("waves", generator.table_size, _WORDING)
        self._instruction_limit = Limit("instructions", generator.program_size, _WORDING)
        # The runs play few waveforms many times.
        self._gate_fields = functools.cache(lambda codes: gate_fields(codes, device))
        self._gate_codes = functools.cache(self._play_gate)

    def nearest_gaps(self, wanted: FloatArray, previous: IntArray) -> IntArray:
        """A play and the zeros after it take the nearest whole number of timing ticks."""
        cycles_per_tick = float(self._generator.cycles_per_tick)
        ticks = nearest_multiples((previous + wanted) / cycles_per_tick, 1)
        spans = np.floor(ticks * cycles_per_tick).astype(np.int64)
        return np.asarray(np.maximum(spans - previous, 0))

    def edges(self, spans: IntArray) -> IntArray:
        """Each span takes whole ticks of the timing clock, so that equal ones stay equal."""
        # So many cycles last just as long as so many ticks. Integers are faster than fractions.
        cycles, ticks = self._generator.cycles_per_tick.as_integer_ratio()
        span_ticks = (blocks_for(span * ticks, cycles) for span in spans.tolist())
        end_ticks = itertools.accumulate(span_ticks)
        return np.array([blocks_for(end * cycles, ticks) for end in end_ticks], dtype=np.int64)

    def write_run(self, run: PlannedRun) -> Files:
        """A run that would slip in every form is refused."""
        fields = first_that_fits(_FORMS, functools.partial(self._write, run), _refusal)
        self._check_queue(fields["program"])
        return {"json": seal(self.device.model, fields)}

    def decode(self, files: Files, name: str, runs: int) -> Iterator[RunOutput]:
        """One shot of each program."""
        for index in range(runs):
            with reading(files, run_path(name, index, "json")) as content:
                fields = unseal(self.device.model, content)
                try:
                    self._check_fit(fields)
                    output = self._output(fields)
                    obstacle = self._obstacle(fields["program"], index)
                except DoesNotFit as reason:
                    raise InputError(f"{reason.problem}.") from None
                except (LookupError, TypeError, AttributeError, RecursionError):
                    raise InputError("is not a program that this version can read.") from None
            yield replace(output, obstacle=obstacle)

    def _obstacle(self, program: str, index: int) -> str:
        """Why the run with that number would not play, as one of an earlier version may not."""
        try:
            self._check_timing(program)
            self._check_queue(program)
        except DoesNotFit as reason:
            return reason.about(f"run {index}")
        return ""

    def _write(self, run: PlannedRun, form: Form) -> dict[str, Any]:
        """What the run's file holds."""
        writer = ProgramWriter(form, self._generator, self._tick_rate, self._gate_fields)
        program = writer.program(run)
        fields = {
            "generator": self.device.options["generator"],
            "waves": writer.wave_table(),
            "program": program,
        }
        self._check_fit(fields)
        self._check_timing(program)
        return fields

    def _check_fit(self, fields: Mapping[str, Any]) -> None:
        """Raise DoesNotFit if a file's program would not load."""
        program = fields["program"]
        line_count = program.count("\n")
        label_count = program.count(":\n")
        lines_before_main = program.count("\n", 0, program.find("MAIN:"))
        self._wave_limit.check(len(fields["waves"]))
        # A label is no instruction. The assembler puts one of its own before the first.
        self._instruction_limit.check(1 + line_count - label_count)
        _ROUTINE_LIMIT.check(lines_before_main)

    def _check_queue(self, program: str) -> None:
        """Raise DoesNotFit if all the shots together would overfill an older tProc's queue."""
        shot = run_shot(program, self._generator.output)
        longest_queue = max(len(shot.waves), len(shot.levels))  # each output has its own
        self._generator.check_queue(longest_queue * shot_count(program))

    def _check_timing(self, program: str) -> None:
        """The processor must send each wave before it is due, and waits while the queue is full."""
        shot = run_shot(program, self._generator.output)
        sent: list[SentWave | SentLevel] = [*shot.waves, *shot.levels]
        due_times: deque[float] = deque()  # of the waves in the queue, in s
        time = 0.0
        cycles = 0
        for wave in sent:
            time += (wave.cycles - cycles) / self._generator.core_rate
            cycles = wave.cycles
            if len(due_times) == self._generator.queue_size:
                time = max(time, due_times.popleft())
            due = HEAD_START + wave.tick / self._tick_rate
            if time > due - _MARGIN:
                raise DoesNotFit("sends its waves too slowly to keep up", _PACE_REMEDY)
            due_times.append(due)

    def _output(self, fields: Mapping[str, Any]) -> RunOutput:
        """The waves that are sent from one reference time make one gate."""
        generator = self._generator
        sent, levels, shot_ticks = run_shot(fields["program"], generator.output)
        table = listed(fields["waves"], range(generator.table_size + 1), "waves")
        gates: dict[int, list[_GateWave]] = {}  # by the tick at which each starts
        for wave in sent:
            tick = wave.tick - wave.reference_tick
            gate_wave = _GateWave(tick, wave.frame, tuple(table[wave.address]))
            gates.setdefault(wave.reference_tick, []).append(gate_wave)
        generator_index = fields["generator"]
        cycles, ticks = generator.cycles_per_tick.as_integer_ratio()
        pieces = []
        for start, next_start in itertools.pairwise([*gates, shot_ticks]):
            codes = self._gate_codes(generator_index, tuple(gates[start]))
            if (next_start - start) * cycles < codes.length * ticks:
                raise InputError("starts a gate before the last one has ended.")
            pieces.append((generator.cycles(start), codes))
        return RunOutput.of(pieces, generator.cycles(shot_ticks), self._readout(levels))

    def _readout(self, levels: Sequence[SentLevel]) -> Span | None:
        """The span of the marker that these levels make, if there are any."""
        if not levels:
            return None
        port = self._generator.trigger
        if [(level.port, level.is_high) for level in levels] != [(port, True), (port, False)]:
            raise InputError("does not make one pulse on the readout's trigger output.")
        rise, fall = (self._generator.cycles(level.tick) for level in levels)
        return rise, fall

    def _play_gate(self, generator_index: Any, waves: tuple[_GateWave, ...]) -> Codes:
        """What one gate's waves put out, with the same checks as for a gate's own file."""
        records = []
        for number, wave in enumerate(waves):
            record = WaveRecord(*listed(list(wave.record), RECORD_LENGTH, f"waves[{number}]"))
            phase = signed_word((record.phase + wave.frame) % TURN)
            records.append(record._replace(phase=phase))
        length = sum(record.length for record in records)
        fields = {
            "generator": generator_index,
            "waves": [list(record) for record in records],
            "period_ticks": self._generator.ticks(length) + _SPARE_TICKS,
            "send_ticks": [wave.tick for wave in waves],
        }
        codes = played(fields, self.device)
        driven, _ = split_rest(Codes(codes.ticks[: len(waves)], codes.words[: len(waves)]))
        return driven


def _refusal(reasons: Sequence[DoesNotFit]) -> DoesNotFit:
    return DoesNotFit(
        f"fits no program: with routines it {reasons[0].problem}, "
        f"and written out it {reasons[-1].problem}",
        _PACE_REMEDY,
    )
