"""Gates and runs in an `AveragerProgramV2` of QICK.

Each phase of each gate has its own records in the wave table. A play is a call of a routine that
sends them, or those instructions written out where a call would be too slow.
"""

import itertools
import math
import weakref
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from walshcompile.build import Build
from walshcompile.errors import DeviceError, InputError, import_extra, located, shown
from walshcompile.hardware.codes import Codes, even_parts
from walshcompile.hardware.device import Device
from walshcompile.hardware.registry import backend_for

from ..fitting import DoesNotFit
from ..fpga.qick import nyquist_zone
from ..fpga.qick_board import Generator
from ..fpga.qick_waves import WaveRecord, gate_fields, generator_of
from .timeline import Stack, Wave, timeline_of

_MICROSECOND = 1e-6  # QICK's unit of time
_LONGEST_STEP = 2**31 - 1  # timing ticks in one instruction
_ROUNDING_UP = 0.49  # ticks; QICK rounds to the nearest tick, at which a pulse may not have ended
_MARGIN = 0.2e-6  # s by which each wave must be sent early; the user's own instructions take some

# Cycles of the processor, at most.
_SEND_CYCLES = 3
_STEP_CYCLES = 1  # to move the reference time
_CALL_CYCLES = 7  # to load a routine's address, jump there and return


class _Play(NamedTuple):
    """A wave's `records`, the tick at which each is sent, and the ticks until the next play."""

    label: str
    records: list[WaveRecord]
    send_ticks: list[int]
    period: int  # of the gate alone
    span: int


@dataclass
class _Pace:
    """How far the processor is `ahead` of the reference time in s, and how many waves it has sent.

    It starts a shot `lead` s ahead, and is taken never to get further ahead than that.
    """

    generator: Generator
    lead: float
    ahead: float
    sent: int = 0

    def follow(self, play: _Play) -> None:
        """Take one more play into account. Raise DoesNotFit if a wave would be sent late."""
        cycle = 1 / self.generator.core_rate
        if _is_called(play, self.generator):
            self.ahead -= _CALL_CYCLES * cycle
        for tick in play.send_ticks:
            self.ahead -= _SEND_CYCLES * cycle
            if self.ahead + _seconds(tick, self.generator) < _MARGIN:
                raise DoesNotFit(
                    "sends its waves too slowly to keep up",
                    "Use longer gates of fewer segments, or let the processor start further ahead "
                    "with a longer initial_delay and final_delay.",
                )
        self.ahead -= 2 * _STEP_CYCLES * cycle  # one step over the gate, and one over its gap
        self.ahead = min(self.ahead + _seconds(play.span, self.generator), self.lead)
        self.sent += len(play.records)


# The gates and runs that are added to one program share its processor.
_PACES: weakref.WeakKeyDictionary[Any, _Pace] = weakref.WeakKeyDictionary()


def add(program: Any, channel: int, build: Build, name: str, run: int | None = None) -> None:
    """Play a gate, or one run of a circuit, at this place of a program's `_body`.

    It starts when all earlier pulses and readouts have ended. Its end is the new reference time.

    Args:
        program: Your `AveragerProgramV2`.
        channel: The generator, which you have declared in `_initialize`.
        build: A build for the model "qick" that passes.
        name: One of its gates or circuits.
        run: The number of the run, if the circuit has several.
    """
    import_extra("qick.asm_v2", "qick")
    if channel not in program.gen_chs:
        raise InputError(f"{shown(channel)} is not declared. Call declare_gen first.", "channel")
    with located("program.soccfg"):
        generator = Generator.of(program.soccfg.get_cfg(), channel)
    stack = Stack(
        name="QICK", models=("qick",), sample_rate=generator.fabric_rate, upconverts=False
    )
    timeline = timeline_of(stack, build, name, run).with_waves_turned()
    device = build.job.device
    _check_generator(program, channel, generator, device)

    edges = [generator.ticks(edge) for edge in timeline.edges]
    plain = {wave: _play_of(wave, device) for wave in timeline.waves}
    plays = [
        plain[entry.wave]._replace(span=stop - start)
        for entry, (start, stop) in zip(timeline.entries, itertools.pairwise(edges), strict=True)
    ]
    _check_pace(program, generator, plays, name)

    program.delay_auto(_ROUNDING_UP * program.cycles2us(1))
    _step(program, edges[0])
    for play in plays:
        _write(program, channel, generator, play)


def _check_generator(program: Any, channel: int, generator: Generator, device: Device) -> None:
    """Refuse a generator that is not the one, or is not set up as the one, that was judged."""
    if channel != device.options["generator"] or generator != generator_of(device):
        raise DeviceError(
            f"and device.generator do not describe generator {channel} of this program's board. "
            "Save the description with soccfg.dump_cfg(), and compile for that generator.",
            "device.board",
        )
    zone = nyquist_zone(device)
    if program.gen_chs[channel]["nqz"] != zone:
        raise DeviceError(
            f"was judged with nqz={zone}. Declare the generator so.", "device.frequency"
        )


def _play_of(wave: Wave, device: Device) -> _Play:
    """A play of the wave with no gap after it."""
    words = backend_for(device.model).codebook(device).nearest(wave.envelope)
    fields = gate_fields(Codes.from_samples(words), device)
    records = [WaveRecord(*record) for record in fields["waves"]]
    # The records hold the carrier too, so another build's wave with these levels is another pulse.
    label = f"{wave.label}_{device.options['generator']}_{records[0].frequency % 2**32:x}"
    period = fields["period_ticks"]
    return _Play(label, records, fields["send_ticks"], period, span=period)


def _check_pace(program: Any, generator: Generator, plays: list[_Play], name: str) -> None:
    """Refuse plays that the processor would send late, or lose from a full queue."""
    if program in _PACES:
        pace = replace(_PACES[program])
    else:
        full_queue = generator.queue_size * generator.shortest_wave / generator.fabric_rate
        lead = min(_least(program.initial_delay), _least(program.final_delay), full_queue)
        pace = _Pace(generator, lead, ahead=lead)
    shots_in_queue = 1
    if program.final_wait is None:  # the processor then does not wait for the end of a shot
        shots_in_queue = math.prod(count for _, count, _, _ in program.loops)
    try:
        for play in plays:
            pace.follow(play)
        generator.check_queue(pace.sent * shots_in_queue)
    except DoesNotFit as reason:
        raise DeviceError(f"with {name}, the program {reason.problem}. {reason.remedy}") from None
    _PACES[program] = pace


def _least(delay: Any) -> float:
    """The shortest value in s of one of a program's delays, which may be swept or None."""
    microseconds = delay.minval() if hasattr(delay, "minval") else delay or 0
    return float(microseconds) * _MICROSECOND


def _seconds(ticks: int, generator: Generator) -> float:
    return ticks * float(generator.cycles_per_tick) / generator.fabric_rate


def _is_called(play: _Play, generator: Generator) -> bool:
    """Whether a call saves room and takes less time than the play. It is two instructions."""
    cycles = _CALL_CYCLES + len(play.records) * _SEND_CYCLES + 2 * _STEP_CYCLES
    return len(play.records) > 1 and cycles / generator.core_rate <= _seconds(play.span, generator)


def _write(program: Any, channel: int, generator: Generator, play: _Play) -> None:
    """The instructions of one play. The first play of a wave also defines it."""
    asm = import_extra("qick.asm_v2", "qick")
    if play.label not in program.pulses:
        waves = [asm.Waveform(*record[:6]) for record in play.records]
        program.add_raw_pulse(play.label, waves, gen_ch=channel)
    if not _is_called(play, generator):
        _send(program, program, generator, play)
        _step(program, play.span)
        return

    # A wait for the very next tick is part of the routine, so that it takes no instruction.
    ticks = play.span if play.span <= play.period + 1 else play.period
    label = f"{play.label}_{ticks}"
    if label not in program.subroutines:
        routine = asm.AsmV2()
        _send(routine, program, generator, play)
        _step(routine, ticks)
        program.add_subroutine(label, routine)
    program.call(label)
    _step(program, play.span - ticks)


def _send(instructions: Any, program: Any, generator: Generator, play: _Play) -> None:
    """QICK's own `pulse` would send all the waves at once, and a generator can queue only 16."""
    names = program.list_pulse_waveforms(play.label)
    for name, tick in zip(names, play.send_ticks, strict=True):
        source = {"SRC": "wmem", "ADDR": f"&{program.wave2idx[name]}"}
        port = str(generator.output)
        instructions.asm_inst({"CMD": "WPORT_WR", "DST": port, **source, "TIME": f"@{tick}"})


def _step(instructions: Any, ticks: int) -> None:
    """Move the reference time on."""
    for part in even_parts(ticks, _LONGEST_STEP):
        instructions.asm_inst({"CMD": "TIME", "C_OP": "inc_ref", "LIT": f"#{part}"})
