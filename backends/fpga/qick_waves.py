"""A gate as records of QICK's wave table, and what those records play."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from walshcompile.errors import DeviceError, InputError, located
from walshcompile.hardware.codes import Codes, even_parts
from walshcompile.hardware.device import Device
from walshcompile.limits import MAX_SAMPLES

from .qick_board import Generator
from .rows import split_rest
from .sealed import listed, signed_word, unsigned_words, whole_number

TURN = 2**32  # of the phase and frequency words
_LONGEST_WAVE = 2**16 - 1  # fabric cycles
_CONSTANT = 0b01001  # the DDS alone, played once, then zero, with no phase reset


def generator_of(device: Device) -> Generator:
    """The one that a device names."""
    with located("board"):
        return Generator.of(device.options.get("board"), device.options.get("generator", 0))


def _frequency_word(device: Device, generator: Generator) -> int:
    """Above the DDS rate the word wraps, as the carrier is then an image in a higher zone."""
    word: int = round(device.options["frequency"] / (2 * math.pi) / generator.dds_rate * TURN)
    return word % TURN


def send_ticks(lengths: Sequence[int], generator: Generator) -> list[int]:
    """Each wave is sent as the one before it starts, and waits in the generator's short queue."""
    starts = list(itertools.accumulate(lengths, initial=0))
    return [0, *map(generator.ticks, starts[:-2])]


def gate_fields(codes: Codes, device: Device) -> dict[str, Any]:
    """What waves.json holds."""
    generator = generator_of(device)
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
    for length, (gain, phase) in zip(lengths.tolist(), driven.words.tolist(), strict=True):
        whole_number(phase, range(TURN), "phase")
        for part in even_parts(length, _LONGEST_WAVE):
            record = [frequency, phase, 0, gain, part, setup, 0, 0]
            waves.append([signed_word(word) for word in record])
    fields = {
        "generator": device.options["generator"],
        "period_ticks": period,
        "send_ticks": send_ticks([wave[4] for wave in waves], generator),
        "waves": waves,
    }
    played(fields, device)  # refuses any value that its field does not hold
    return fields


def played(fields: Mapping[str, Any], device: Device) -> Codes:
    """What such fields play. One that the board would misplay is an InputError."""
    generator = generator_of(device)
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
    if fields.get("send_ticks") != send_ticks(lengths, generator):
        raise InputError("do not follow from the waves' lengths.", "send_ticks")
    periods = range(generator.ticks(MAX_SAMPLES) + 1)
    period = whole_number(fields.get("period_ticks"), periods, "period_ticks")
    if period * generator.cycles_per_tick < sum(lengths):
        raise InputError("is shorter than the waves.", "period_ticks")
    if rest := generator.cycles(period) - sum(lengths):
        lengths.append(rest)
        words.append((0, 0))
    return Codes(np.array(lengths), np.array(words, dtype=np.int64))
