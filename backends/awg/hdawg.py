"""Zurich Instruments HDAWG: one SeqC program that holds every gate's waveforms."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from walshcompile.arrays import FloatArray, IntArray
from walshcompile.errors import DeviceError, InputError, shown
from walshcompile.hardware.backend import Backend, Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.limits import MAX_SAMPLES
from walshcompile.units import format_si

from .limits import active_span, check_limits, check_memory, content_of, damaged

PROGRAM = "program.seqc"
SETTINGS = "settings.json"

_OPENING = "// walshcompile SeqC program, format 1"
_MOST_ARGUMENTS = 100  # the compiler warns of a longer vect
_SHORTEST_RECT = 4
_MOST_GATES = 1024  # so that the program stays within 16384 instructions
_DIVIDERS = range(14)
_WAVE = re.compile(r"wave (\w+) = join\((.*?)\);\n", re.DOTALL)
_PIECE = re.compile(r"(rect|vect|marker)\(([^()]*)\)")


@dataclass(frozen=True, kw_only=True)
class HDAWGOptions:
    """With `trigger` "none" the gate plays once when the sequencer starts."""

    marker: bool = False
    trigger: Literal["external", "none"] = "external"


class HDAWG(Backend):
    """Writes `program.seqc`, and `settings.json` with the clock and each gate's number."""

    Options = HDAWGOptions

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A marker takes the lowest bit of both channels."""
        return {**super().preset(given), "bits": 16 - bool(given.get("marker"))}

    def check(self, device: Device) -> None:
        """The rate is a clock divided by a power of two."""
        limits = {**self.facts()["limits"], "bits": [16 - device.options["marker"]]}
        check_limits(device, self.preset({}), limits)
        self._clock(device)

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """User register 0 chooses the gate when the sequencer starts."""
        check_memory(gates, device)
        if len(gates) > _MOST_GATES:
            raise DeviceError(f"one program holds at most {_MOST_GATES} gates. Split the job.")
        clock, divider = self._clock(device)
        lines = [_OPENING, f"// Needs a sample clock of {format_si(clock, 'S/s')}.", ""]
        for index, (name, codes) in enumerate(gates.items()):
            levels = codes.samples() / self.codebook(device).full_scale
            lines += [f"// {index}: {name}"]
            lines += [_wave(f"{part}{index}", _pieces(levels[:, k])) for k, part in enumerate("iq")]
            if device.options["marker"]:
                start, stop = active_span(codes)
                runs = ((start, 0), (stop - start, 1), (codes.length - stop, 0))
                lines.append(_wave(f"m{index}", [f"marker({n}, {bit})" for n, bit in runs if n]))
        program = "\n".join(lines) + "\n" + _player(len(gates), divider, device)
        settings = {
            "format": 1,
            "sample_clock_hz": clock,
            "gates": {name: index for index, name in enumerate(gates)},
        }
        return {PROGRAM: program.encode(), SETTINGS: json.dumps(settings, indent=2).encode()}

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """Evaluate the waveforms as the vendor's compiler does: to the nearest code.

        With a marker it rounds to 15 bits and then shifts, so 1.0 is the word 32766.
        """
        clock, divider = self._clock(device)
        text, stored = content_of(files, PROGRAM).decode("latin-1"), content_of(files, SETTINGS)
        try:
            settings = json.loads(stored)
            numbers, right_clock = dict(settings["gates"]), settings["sample_clock_hz"] == clock
        except (ValueError, KeyError, TypeError, RecursionError):
            raise damaged(SETTINGS, "cannot be read") from None
        if not right_clock or any(numbers.get(name) not in range(len(numbers)) for name in names):
            raise damaged(SETTINGS, "does not match the job")
        code = re.sub("//.*", "", text)
        waves = dict(_WAVE.findall(code))
        player = _player(len(numbers), divider, device)
        if not text.startswith(f"{_OPENING}\n") or _WAVE.sub("", code).split() != player.split():
            raise damaged(PROGRAM, "is not a program that this version can read")
        gates, largest = {}, self.codebook(device).full_scale
        for name in names:
            try:
                gates[name] = _evaluate_gate(
                    waves, numbers[name], largest, device.options["marker"]
                )
            except (ValueError, KeyError):
                raise damaged(PROGRAM, f"has no playable waveforms for {shown(name)}") from None
        return gates

    def _clock(self, device: Device) -> tuple[float, int]:
        """The sample clock, and the power of two that divides it."""
        choices = [(clock, n) for clock in self.facts()["clocks"] for n in _DIVIDERS]
        clock, n = min(choices, key=lambda c: abs(math.log(c[0] / 2 ** c[1] / device.sample_rate)))
        if not math.isclose(clock / 2**n, device.sample_rate, rel_tol=1e-12):
            raise InputError(
                "must be 2.4 GS/s or 2 GS/s divided by a power of two. "
                f"The nearest is {format_si(clock / 2**n, 'S/s', 14)}.",
                "sample_rate",
            )
        return clock, n


def _pieces(levels: FloatArray) -> list[str]:
    """One channel as rect calls for its flat stretches, and vect calls for the rest."""
    edges = np.concatenate(([0], np.flatnonzero(levels[1:] != levels[:-1]) + 1, [len(levels)]))
    flat = np.flatnonzero(np.diff(edges) >= _SHORTEST_RECT)
    pieces, done = [], 0
    for start, stop in (*zip(edges[flat], edges[flat + 1], strict=True), (len(levels),) * 2):
        for first in range(done, start, _MOST_ARGUMENTS):
            part = levels[first : min(first + _MOST_ARGUMENTS, start)]
            pieces.append(f"vect({', '.join(f'{level:.7f}' for level in part.tolist())})")
        if stop > start:
            pieces.append(f"rect({stop - start}, {levels[start]:.7f})")
        done = stop
    return pieces


def _wave(name: str, pieces: list[str]) -> str:
    if len(pieces) == 1:  # join needs two arguments
        kind, count, level = re.split(r"[(,)] ?", pieces[0])[:3]
        if kind == "vect":
            values = pieces[0][5:-1].split(", ")
            pieces = [f"vect({values[0]})", f"vect({', '.join(values[1:])})"]
        else:
            pieces = [f"{kind}({size}, {level})" for size in (16, int(count) - 16)]
    return f"wave {name} = join(\n  " + ",\n  ".join(pieces) + ");"


def _player(count: int, divider: int, device: Device) -> str:
    """The choice is made ahead of the trigger, so every gate follows it with the same delay."""
    lines = ["", "var gate = getUserReg(0);"]
    for index in range(count):
        first = f"i{index} + m{index}" if device.options["marker"] else f"i{index}"
        play = f"playWave(1, {first}, 2, q{index}, {divider}); waitWave();"
        if device.options["trigger"] == "external":
            play = f"while (true) {{ waitDigTrigger(1); {play} }}"
        lines.append(f"if (gate == {index}) {{ {play} }}")
    return "\n".join(lines) + "\n"


def _evaluate(body: str, full_scale: int) -> IntArray:
    """The codes of a join of pieces. Raises ValueError for anything else."""
    if _PIECE.sub("", body).replace(",", "").strip():
        raise ValueError
    counts: list[int] = []
    levels: list[float] = []
    for kind, arguments in _PIECE.findall(body):
        numbers = arguments.split(",")
        if kind == "vect":
            counts += [1] * len(numbers)
            levels += map(float, numbers)
        else:
            count, level = numbers
            counts.append(int(count))
            levels.append(float(level))
    if min(counts) < 1 or sum(counts) > MAX_SAMPLES or not (np.abs(levels) <= 1).all():
        raise ValueError
    return np.repeat(np.rint(np.array(levels) * full_scale).astype(np.int16), counts)


def _evaluate_gate(waves: Mapping[str, str], index: int, full_scale: int, marked: bool) -> Codes:
    words = np.column_stack([_evaluate(waves[f"{part}{index}"], full_scale) for part in "iq"])
    if len(words) < 32 or len(words) % 16:
        raise ValueError  # the compiler would pad it
    active = None
    if marked:
        marker = _evaluate(waves[f"m{index}"], 1)
        if len(marker) != len(words) or not len(high := np.flatnonzero(marker)):
            raise ValueError
        active = int(high[0]), int(high[-1]) + 1
    return Codes.from_samples(words, active)
