"""Circuits as a target sees them: a library of waveforms, play lists, and what they put out.

A run is one sequence of gates and waits. A play is one use of a waveform in a run, a gap is the
zero samples between two plays, and a shot is one pass through the whole run.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import FloatArray, IntArray
from .codes import Cartesian, Codebook, Codes, Real, Span
from .device import Device

_HALFWAY_SLACK = 1e-9  # of a step; a value this little below halfway still counts as halfway


@dataclass(frozen=True, eq=False)
class Playlist:
    """One run of `length` samples. Play k is waveform `gates[k]` from the sample `starts[k]` on.

    Its I + iQ is multiplied by exp(2πi `turns[k]`), which holds the frame and the carrier's phase.
    The marker of any `readout` follows the run. Its samples also count from the run's start.
    """

    gates: IntArray
    turns: FloatArray
    starts: IntArray
    length: int
    readout: Span | None = None

    def gaps(self, library: Sequence[Codes]) -> list[int]:
        """The number of zeros before the first play, and then the number after each play."""
        lengths = np.array([codes.length for codes in library], np.int64)
        gap_starts = np.append(0, self.starts + lengths[self.gates])
        gap_ends = np.append(self.starts, self.length)
        return list((gap_ends - gap_starts).tolist())


@dataclass(frozen=True, eq=False)
class CircuitProgram:
    """A circuit's `library` and `runs`. Each run is played `shots` times, with `pause` s after."""

    library: Sequence[Codes]
    runs: Sequence[Playlist]
    shots: int
    pause: float


@dataclass(frozen=True, eq=False)
class RunOutput:
    """What a target puts out in one shot of `length` samples.

    That is `waves[index[k]]` from the sample `starts[k]` on, and zero between them. An `obstacle`
    says why the target would not play the program so. The circuit then fails. With the span of a
    `readout` marker, the `length` may reach to that marker's end.
    """

    waves: Sequence[Codes]
    index: IntArray
    starts: IntArray
    length: int
    obstacle: str = ""
    readout: Span | None = None

    @classmethod
    def of(
        cls, pieces: Sequence[tuple[int, Codes]], length: int, readout: Span | None = None
    ) -> Self:
        """From each piece's start and codes. Pieces that are one object share a wave."""
        waves = list(dict.fromkeys(codes for _, codes in pieces))
        numbers = {codes: number for number, codes in enumerate(waves)}
        index = np.array([numbers[codes] for _, codes in pieces], np.int64)
        starts = np.array([start for start, _ in pieces], np.int64)
        return cls(waves, index, starts, length, readout=readout)

    def samples(self, word_type: type[np.signedinteger]) -> IntArray:
        """The words of every sample, shaped (samples, 2)."""
        words = np.zeros((self.length, 2), dtype=word_type)
        waves = [codes.samples() for codes in self.waves]
        for index, start in zip(self.index.tolist(), self.starts.tolist(), strict=True):
            words[start : start + len(waves[index])] = waves[index]
        return words


class Sequencer(ABC):
    """How a target plays circuits from a program.

    A wait is a multiple of `step` samples, and is either none or at least `shortest`. So are a
    readout's delay and its marker, which also lasts at least `shortest_readout`.
    """

    step = 1
    shortest = 1
    shortest_readout = 1

    def __init__(self, device: Device, codebook: Codebook) -> None:
        self.device = device
        self.codebook = codebook

    def nearest_gaps(self, wanted: FloatArray, previous: IntArray) -> IntArray:
        """The nearest numbers of zeros that can follow plays of the lengths `previous`."""
        gaps = nearest_multiples(wanted, self.step)
        none_or_shortest = np.where(wanted >= self.shortest / 2, self.shortest, 0)
        return np.where(wanted < self.shortest, none_or_shortest, gaps)

    def edges(self, spans: IntArray) -> IntArray:
        """The sample at which each span ends. A span is the samples of a play and its gap.

        A target that can start a play only on the ticks of another clock moves these ends.
        """
        return np.cumsum(spans)

    def notes(self, files: Mapping[str, bytes]) -> list[str]:
        """What the user must know to run the circuit's files."""
        return []

    @abstractmethod
    def encode(self, name: str, programme: CircuitProgram) -> dict[str, bytes]:
        """The circuit's files, under "<name>/". A run that would slip is a DeviceError."""

    @abstractmethod
    def decode(self, files: Mapping[str, bytes], name: str, runs: int) -> Iterator[RunOutput]:
        """What each run's program puts out. Damage is an InputError naming the file."""


class TurnedWaves:
    """A library's waveforms with their phase turned, each rounded once to the nearest codes."""

    def __init__(self, library: Sequence[Codes], codebook: Codebook) -> None:
        self._library = library
        self._codebook = codebook
        self._by_gate_and_turn: dict[tuple[int, float], Codes] = {}
        self._by_content: dict[tuple[bytes, bytes], Codes] = {}

    def __call__(self, gate: int, turn: float) -> Codes:
        """Waveform number `gate` times exp(2πi `turn`).

        Equal waveforms are one object, since a target may refuse to store one twice.
        """
        if (gate, turn) not in self._by_gate_and_turn:
            turned = self._turned(self._library[gate], turn)
            merged = turned.merged()
            content = (merged.ticks.tobytes(), merged.words.tobytes())
            self._by_gate_and_turn[gate, turn] = self._by_content.setdefault(content, turned)
        return self._by_gate_and_turn[gate, turn]

    def plays(self, run: Playlist) -> list[Codes]:
        """The waveform of each play."""
        return list(map(self, run.gates.tolist(), run.turns.tolist()))

    def output(self, run: Playlist) -> RunOutput:
        """The output of the whole run."""
        # A long run has few kinds of play, and each is looked up once.
        kinds, kind_of_play = np.unique(run.gates + 1j * run.turns, return_inverse=True)
        by_kind = RunOutput.of([(0, self(int(k.real), k.imag)) for k in kinds.tolist()], 0)
        index = by_kind.index[kind_of_play]
        return RunOutput(by_kind.waves, index, run.starts, run.length, readout=run.readout)

    def _turned(self, codes: Codes, turn: float) -> Codes:
        codebook = self._codebook
        if isinstance(codebook, Real):
            # The library keeps I and Q. Only the turned waveform is cut down to its real part.
            levels = Cartesian(codebook.full_scale).levels(codes.words)
        else:
            levels = codebook.levels(codes.words)
        levels = levels * np.exp(1j * math.tau * turn)
        if isinstance(codebook, Cartesian):
            # Rounding may have left a level one code outside the unit circle.
            levels = np.clip(levels.real, -1, 1) + 1j * np.clip(levels.imag, -1, 1)
        return Codes(codes.ticks, codebook.nearest(levels))


def nearest_multiples(values: FloatArray, step: int) -> IntArray:
    """The nearest multiple of `step` to each value. A value halfway between two goes up."""
    return np.floor(values / step + 0.5 + _HALFWAY_SLACK).astype(np.int64) * step


# The names under which these two were released, for backends of other packages.
Programme = CircuitProgram
Train = RunOutput
