"""QICK: each segment is one constant wave in the tProc v2 wave table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from walshcompile.arguments import Duration, FrequencyOrZero, Number
from walshcompile.errors import DeviceError, InputError, located
from walshcompile.gate import Gate
from walshcompile.hardware.backend import ONLY_IF_GIVEN, Backend, Files, Layout
from walshcompile.hardware.codes import Codes, Polar
from walshcompile.hardware.converter import Converter, Image
from walshcompile.hardware.device import Device
from walshcompile.signal_path.kinds.mixer import Mixer
from walshcompile.signal_path.line import Line

from ..fitting import DoesNotFit
from .qick_board import Generator, essentials, read_board
from .qick_circuits import QickSequencer
from .qick_waves import TURN, gate_fields, generator_of, played
from .rows import reading, require_bits, require_own_carrier, shaped_row_ticks
from .sealed import seal, unseal

_SHAPED_GATES = 8  # that fit the wave table together; more would each be drawn more coarsely
_GAIN_BITS = 16
_RATE_TOLERANCE = 1e-12  # relative; it allows for the rounding of a rate that is given as text
_WEAKEST_RESPONSE = 0.02  # of the DAC's full output; a carrier that gets less is refused


@dataclass(frozen=True, kw_only=True)
class QickOptions:
    """`board` is the description or its file, `generator` an index into its "gens".

    `frequency` is the carrier, in rad/s. A shaped gate is drawn with waves of at least
    `shortest_wave` s.
    """

    board: Mapping[str, Any] | Path
    frequency: FrequencyOrZero
    generator: Annotated[int, Number(None, 0, 255)] = 0
    shortest_wave: Duration | None = field(default=None, metadata=ONLY_IF_GIVEN)


class Qick(Backend):
    """Writes `waves.json`: the wave-table records, when to send each, and the gate's period."""

    Options = QickOptions

    def resolve(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Replaces the board's description, or its file, by the few facts that are used."""
        if "board" not in given:
            raise InputError(
                "is missing. Name the file that soccfg.dump_cfg() wrote for your board.", "board"
            )
        board = given["board"]
        index = given.get("generator", QickOptions.generator)
        with located("board"):
            source = ""
            if isinstance(board, Path):
                source = str(board)
                board = read_board(board)
            with located(source=source):
                return {**given, "board": essentials(board, index)}

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A sample is one cycle of the generator's fabric clock."""
        if "board" not in given:
            return super().preset(given)
        generator = Generator.of(given["board"], given.get("generator", QickOptions.generator))
        return {**super().preset(given), "sample_rate": generator.fabric_rate}

    def check(self, device: Device) -> None:
        """The clock and the resolution are the board's."""
        require_bits(device, _GAIN_BITS)
        require_own_carrier(device)
        rate = generator_of(device).fabric_rate
        if not math.isclose(device.sample_rate, rate, rel_tol=_RATE_TOLERANCE):
            raise InputError(
                f"is the generator's fabric clock, {rate / 1e6:.10g} MHz. Remove the key.",
                "sample_rate",
            )
        cycles = device.options["frequency"] / (math.tau * generator_of(device).dds_rate)
        if cycles > 0.5 and abs(_mixed_mode(cycles)) < _WEAKEST_RESPONSE:
            raise InputError("is where the DAC puts out almost nothing. Move it.", "frequency")

    def codebook(self, device: Device) -> Polar:
        """A gain and a 32-bit phase."""
        return Polar(generator_of(device).largest_gain, TURN)

    def lines(self, device: Device) -> tuple[Line, ...]:
        """With no carrier, the one real output puts out I alone."""
        if device.options["frequency"]:
            return ()
        return (Mixer(gain_imbalance=-1),)

    def converter(self, device: Device) -> Converter:
        """The image of the one real DAC, which runs in mixed mode above its first Nyquist zone."""
        generator = generator_of(device)
        carrier = device.options["frequency"]
        response = np.sinc if nyquist_zone(device) == 1 else _mixed_mode
        image = Image.of(carrier, math.tau * generator.dds_rate, response) if carrier else None
        return Converter(image=image, samples_per_tick=generator.cycles_per_tick)

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """All gates share the wave table, and a gate may overfill an older tProc's queue."""
        fields = {name: gate_fields(codes, device) for name, codes in gates.items()}
        if problem := _overflow(fields.values(), device):
            return dict.fromkeys(gates, problem)
        generator = generator_of(device)
        obstacles = {}
        for name in gates:
            try:
                generator.check_queue(len(fields[name]["waves"]))
            except DoesNotFit as reason:
                obstacles[name] = reason.about("it")
        return obstacles

    def layout(self, gate: Gate, device: Device) -> Layout:
        """No segment is so short that the next could arrive late."""
        generator = generator_of(device)
        shortest_row = shaped_row_ticks(gate, device, generator.table_size // _SHAPED_GATES)
        is_shaped = max(gate.pieces, default=1) > 1
        if is_shaped and "shortest_wave" in device.options:
            wanted_row = math.ceil(device.options["shortest_wave"] * device.sample_rate)
            shortest_row = max(shortest_row, wanted_row)
        return Layout(hold="segment", min_steps=max(generator.shortest_wave, shortest_row))

    def buffer_length(self, samples: int, device: Device) -> int:
        """The next gate starts on a timing tick, so the wait for that tick counts as idle."""
        generator = generator_of(device)
        ticks = math.ceil(super().buffer_length(samples, device) / generator.cycles_per_tick)
        return generator.cycles(ticks)

    def readout_line(self, device: Device) -> str:
        """A trigger output of the tProc."""
        trigger = generator_of(device).trigger
        if trigger is None:
            raise DeviceError("needs a trigger among the board's output_pins. Remove the key.")
        return f"the tProc's trigger output {trigger}"

    def sequencer(self, device: Device) -> QickSequencer:
        """One tProc program for each run."""
        return QickSequencer(device, self.codebook(device))

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One document for each gate."""
        fields = {}
        for name, codes in gates.items():
            with located(name):
                fields[name] = gate_fields(codes, device)
        if problem := _overflow(fields.values(), device):
            raise DeviceError(problem, "gates")
        return {f"{name}/waves.json": seal(self.model, fields[name]) for name in gates}

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """The waves one after the other, then zero until the period is over."""
        gates = {}
        for name in names:
            with reading(files, f"{name}/waves.json") as content:
                gates[name] = played(unseal(self.model, content), device)
        return gates


def nyquist_zone(device: Device) -> int:
    """The `nqz` to declare the generator with: 1 below half the DAC's rate, and 2 above."""
    return 1 if device.options["frequency"] < math.pi * generator_of(device).dds_rate else 2


def _overflow(gates: Iterable[Mapping[str, Any]], device: Device) -> str | None:
    """Why the gates with these fields do not fit the wave table, if they do not."""
    needed = sum(len(fields["waves"]) for fields in gates)
    most = generator_of(device).table_size
    if needed <= most:
        return None
    return (
        f"the gates need {needed:,} waves together, and the wave table holds {most:,}. "
        "Split the job, or use fewer segments."
    )


def _mixed_mode(cycles: float) -> complex:
    """The transfer function of a DAC that inverts the second half of each sample.

    It is i sin(πx/2) sinc(x/2), where x = `cycles` is the frequency over the DAC's sample rate,
    and sinc(x) = sin(πx) / (πx).
    """
    return 1j * math.sin(math.pi * cycles / 2) * float(np.sinc(cycles / 2))
