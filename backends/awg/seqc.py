"""Codes as waveforms in SeqC, and those waveforms as the vendor's compiler evaluates them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from walshcompile.arrays import FloatArray, IntArray
from walshcompile.hardware.codes import Codebook, Codes
from walshcompile.hardware.device import Device
from walshcompile.limits import MAX_SAMPLES

from .markers import marker_span

_MOST_ARGUMENTS = 100  # the compiler warns of a longer vect
_SHORTEST_RECT = 4
_BLOCK = 1024  # samples
WAVE = re.compile(r"wave (\w+) = join\((.*?)\);\n", re.DOTALL)
_PIECE = re.compile(r"(rect|vect|marker)\(([^()]*)\)")


@dataclass(frozen=True)
class Core:
    """One kind of AWG core: how a program routes its waves, and how much the core holds.

    With `upconverts`, I and Q go to both paths of a digital mixer. A waveform takes at most
    `cached` samples of a memory of so many `blocks`.
    """

    upconverts: bool
    blocks: int
    cached: int
    entries: int
    instructions: int

    def routes(self, modulated: bool) -> tuple[str, str]:
        """The outputs of I and of Q, as SeqC lists them."""
        return ("1, 2", "1, 2") if modulated or self.upconverts else ("1", "2")

    def overflow(self, lengths: Iterable[int]) -> str | None:
        """What waveforms of these lengths need beyond the memory, if anything.

        The vendor's compiler lets short waveforms share a block, and starts a long one on its own.
        """
        blocks = free = 0
        for length in lengths:
            if length <= free:
                free -= length
            else:
                blocks += -(-min(length, self.cached) // _BLOCK)
                free = max(_BLOCK - length, 0)
        if blocks <= self.blocks:
            return None
        return (
            f"{blocks} blocks of {_BLOCK} samples in the fast memory, and a core has {self.blocks}"
        )


def definitions(index: int, codes: Codes, codebook: Codebook, device: Device) -> list[str]:
    """The waves i and q with that number, and m for the marker."""
    levels = codes.samples() / codebook.full_scale
    lines = [_wave(f"{part}{index}", _pieces(levels[:, k])) for k, part in enumerate("iq")]
    if device.options["marker"]:
        start, stop = marker_span(codes, device)
        runs = ((start, 0), (stop - start, 1), (codes.length - stop, 0))
        lines.append(_wave(f"m{index}", [f"marker({n}, {bit})" for n, bit in runs if n]))
    return lines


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


def evaluate_gate(waves: Mapping[str, str], index: int, full_scale: int, marked: bool) -> Codes:
    """The codes of those waves. Raises ValueError or KeyError if they cannot be played."""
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
