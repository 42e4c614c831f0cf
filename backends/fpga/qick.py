"""QICK: each segment is one constant wave in the tProc v2 wave table."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from walshcompile.arguments import FrequencyOrZero, Number
from walshcompile.errors import DeviceError, InputError, located
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Codes, Polar
from walshcompile.hardware.device import Device
from walshcompile.limits import MAX_SAMPLES

from .qick_board import Generator, essentials, read_board
from .rows import reading, require_bits, require_own_carrier, shaped_row_ticks, split_rest
from .sealed import listed, seal, signed_word, unseal, unsigned_words, whole_number

_TURN = 2**32  # of the phase and frequency words
_LONGEST_WAVE = 2**16 - 1  # fabric cycles
_CONSTANT = 0b01001  # the DDS alone, played once, then zero, with no phase reset
_SHAPED_GATES = 8  # that fit the wave table together


@dataclass(frozen=True, kw_only=True)
class QickOptions:
    """`board` is the description or its file, `generator` an index into its "gens".

    `frequency` is the carrier, in rad/s.
    """

    board: Mapping[str, Any] | Path
    frequency: FrequencyOrZero
    generator: Annotated[int, Number(None, 0, 255)] = 0


class Qick(Backend):
    """Writes `waves.json`: the wave-table records, when to send each, and the gate's period."""

    Options = QickOptions

    def resolve(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Replaces the board's description, or its file, by the few facts that are used."""
        if "board" not in given:
            raise InputError(
                "is missing. Name the file that soccfg.dump_cfg() wrote for your board.", "board"
            )
        board, index = given["board"], given.get("generator", QickOptions.generator)
        with located("board"):
            source = str(board) if isinstance(board, Path) else ""
            description = read_board(board) if isinstance(board, Path) else board
            with located(source=source):
                return {**given, "board": essentials(description, index)}

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A sample is one cycle of the generator's fabric clock."""
        if "board" not in given:
            return super().preset(given)
        generator = Generator.of(given["board"], given.get("generator", QickOptions.generator))
        return {**super().preset(given), "sample_rate": generator.fabric_rate}

    def check(self, device: Device) -> None:
        """The clock and the resolution are the board's."""
        require_bits(device, 16)
        require_own_carrier(device)
        rate = _generator(device).fabric_rate
        if not math.isclose(device.sample_rate, rate, rel_tol=1e-12):
            raise InputError(
                f"is the generator's fabric clock, {rate / 1e6:.10g} MHz. Remove the key.",
                "sample_rate",
            )

    def codebook(self, device: Device) -> Polar:
        """A gain and a 32-bit phase."""
        return Polar(_generator(device).largest_gain, _TURN)

    def layout(self, gate: Gate, device: Device) -> Layout:
        """No segment is so short that the next could arrive late."""
        generator = _generator(device)
        shaped = shaped_row_ticks(gate, device, generator.table_size // _SHAPED_GATES)
        return Layout(hold="segment", min_steps=max(generator.shortest_wave, shaped))

    def buffer_length(self, samples: int, device: Device) -> int:
        """The next gate starts on a timing tick, so the wait for that tick counts as idle."""
        generator = _generator(device)
        ticks = math.ceil(super().buffer_length(samples, device) / generator.cycles_per_tick)
        return generator.cycles(ticks)

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One document for each gate."""
        files = {}
        for name, codes in gates.items():
            with located(name):
                files[f"{name}/waves.json"] = seal(self.model, _fields(codes, device))
        return files

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """The waves one after the other, then zero until the period is over."""
        gates = {}
        for name in names:
            with reading(files, f"{name}/waves.json") as content:
                gates[name] = _played(unseal(self.model, content), device)
        return gates


def _generator(device: Device) -> Generator:
    with located("board"):
        return Generator.of(device.options.get("board"), device.options.get("generator", 0))


def _frequency_word(device: Device, generator: Generator) -> int:
    """Above the DDS rate the word wraps, as the carrier is then an image in a higher zone."""
    word: int = round(device.options["frequency"] / (2 * math.pi) / generator.dds_rate * _TURN)
    return word % _TURN


def _send_ticks(lengths: Sequence[int], generator: Generator) -> list[int]:
    """Each wave is sent as the one before it starts, and waits in the generator's short queue."""
    starts = list(itertools.accumulate(lengths, initial=0))
    return [0, *map(generator.ticks, starts[:-2])]


def _fields(codes: Codes, device: Device) -> dict[str, Any]:
    generator = _generator(device)
    driven, _ = split_rest(codes)  # the generator falls to zero by itself
    lengths, period = driven.ticks.copy(), generator.ticks(codes.length)
    if not driven.words.any():
        lengths[0] = generator.shortest_wave
    parts = -(-lengths // _LONGEST_WAVE)
    if parts.sum() > generator.table_size:
        raise DeviceError(
            f"needs {parts.sum():,} waves, and the wave table holds {generator.table_size:,}. "
            f"Use fewer segments; one wave lasts at most {_LONGEST_WAVE:,} cycles."
        )
    frequency, setup = _frequency_word(device, generator), _CONSTANT | generator.port << 8
    waves = []
    for length, count, (gain, phase) in zip(
        lengths.tolist(), parts.tolist(), driven.words.tolist(), strict=True
    ):
        whole_number(phase, range(_TURN), "phase")
        for part in range(count):
            record = [frequency, phase, 0, gain, (length + part) // count, setup, 0, 0]
            waves.append([signed_word(word) for word in record])
    fields = {
        "generator": device.options["generator"],
        "period_ticks": period,
        "send_ticks": _send_ticks([wave[4] for wave in waves], generator),
        "waves": waves,
    }
    _played(fields, device)  # refuses any value that its field does not hold
    return fields


def _played(fields: Mapping[str, Any], device: Device) -> Codes:
    generator = _generator(device)
    index, frequency = device.options["generator"], _frequency_word(device, generator)
    whole_number(fields.get("generator"), range(index, index + 1), "generator")
    fixed = [frequency, 0, _CONSTANT | generator.port << 8, 0, 0]
    lengths, words = [], []
    for n, wave in enumerate(
        listed(fields.get("waves"), range(1, generator.table_size + 1), "waves")
    ):
        with located(f"waves[{n}]"):
            carrier, phase, envelope, gain, length, *setup = unsigned_words(wave, range(8, 9), "")
            if [carrier, envelope, *setup] != fixed:
                raise InputError("is not a constant wave at device.frequency on this generator.")
            words.append((whole_number(gain, range(generator.largest_gain + 1), "gain"), phase))
            allowed = range(generator.shortest_wave, _LONGEST_WAVE + 1)
            lengths.append(whole_number(length, allowed, "length"))
    if fields.get("send_ticks") != _send_ticks(lengths, generator):
        raise InputError("do not follow from the waves' lengths.", "send_ticks")
    periods = range(generator.ticks(MAX_SAMPLES) + 1)
    period = whole_number(fields.get("period_ticks"), periods, "period_ticks")
    if period * generator.cycles_per_tick < sum(lengths):
        raise InputError("is shorter than the waves.", "period_ticks")
    if rest := generator.cycles(period) - sum(lengths):
        lengths.append(rest)
        words.append((0, 0))
    return Codes(np.array(lengths), np.array(words, dtype=np.int64))
