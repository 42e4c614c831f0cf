"""Integer codes in time, and the ways in which a pair of codes stands for a drive level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import BoolArray, ComplexArray, IntArray
from ..numerics.rounding import blocks_for
from ..pulse import unit_vectors

Span = tuple[int, int]  # the first sample at which a marker is high, and the one after its last


@dataclass(frozen=True, eq=False)
class Codes:
    """Row k holds the pair `words[k]` for `ticks[k]` samples. What a backend encodes and decodes.

    The rows cover the whole buffer, padding included. `active` is the range of samples that the
    gate itself takes, for a marker; it plays no part in the verdict, and a decoder may omit it.
    `readout` is the span of the readout's marker, in a buffer that holds a run of a circuit.
    """

    ticks: IntArray  # (rows,)
    words: IntArray  # (rows, 2): I and Q, or amplitude and phase
    active: Span | None = None
    readout: Span | None = None

    @classmethod
    def from_samples(
        cls, words: IntArray, active: Span | None = None, readout: Span | None = None
    ) -> Self:
        """One row for each sample of an array shaped (samples, 2)."""
        return cls(np.broadcast_to(np.int64(1), len(words)), words, active, readout)

    @property
    def length(self) -> int:
        """The number of samples."""
        return int(self.ticks.sum())

    def samples(self) -> IntArray:
        """One pair for each sample, shaped (samples, 2)."""
        words = np.ascontiguousarray(self.words)
        if len(words) == self.length:
            return words
        # Repeating each pair as one item is several times faster than repeating rows.
        pair_size = 2 * words.itemsize
        # An unsigned integer is the fastest item, and numpy has none of more than 8 bytes.
        pair_type = f"u{pair_size}" if pair_size <= 8 else f"V{pair_size}"
        pairs = words.view(pair_type)[:, 0]
        return np.repeat(pairs, self.ticks).view(words.dtype).reshape(-1, 2)

    def covered(self) -> Self:
        """With `active` widened to every sample that is not zero, such as those of a smooth end."""
        driven = (self.words[:, 0] != 0) | (self.words[:, 1] != 0)
        if self.active is None or not driven.any():
            return self
        first_row = int(driven.argmax())
        stop_row = len(driven) - int(driven[::-1].argmax())
        active_start, active_stop = self.active
        start = min(int(self.ticks[:first_row].sum()), active_start)
        stop = max(int(self.ticks[:stop_row].sum()), active_stop)
        return replace(self, active=(start, stop))

    def same_as(self, other: Self) -> bool:
        """Whether both give the same output."""
        ours = self.merged()
        theirs = other.merged()
        return np.array_equal(ours.ticks, theirs.ticks) and np.array_equal(ours.words, theirs.words)

    def merged(self) -> Self:
        """The same output, with equal neighbours joined into one row."""
        changed = self.words[1:] != self.words[:-1]
        starts = np.concatenate(([0], np.flatnonzero(changed[:, 0] | changed[:, 1]) + 1))
        ticks = np.add.reduceat(self.ticks, starts)
        return type(self)(ticks, self.words[starts], self.active, self.readout)


@dataclass(frozen=True)
class Cartesian:
    """Words are signed I and Q, and (I + iQ) / `full_scale` is the level."""

    full_scale: int

    @property
    def word_type(self) -> type[np.signedinteger]:
        """The smallest type that holds the words."""
        return np.int16 if self.full_scale < 2**15 else np.int32

    def nearest(self, levels: ComplexArray) -> IntArray:
        """The nearest words to levels given as fractions of full scale."""
        scaled = np.column_stack((levels.real, levels.imag)) * self.full_scale
        words: IntArray = np.rint(scaled).astype(self.word_type)
        return words

    def levels(self, words: IntArray) -> ComplexArray:
        """The levels that the words stand for, as fractions of full scale."""
        pairs = np.ascontiguousarray(words) / self.full_scale
        return pairs.view(np.complex128)[:, 0]  # a view, which saves a copy of a long buffer

    def holds(self, words: IntArray) -> BoolArray:
        """Which rows the hardware's fields can hold."""
        inside = (words >= -self.full_scale) & (words <= self.full_scale)
        return inside[..., 0] & inside[..., 1]

    def wrapped(self, words: IntArray) -> IntArray:
        """The words with any periodic field brought into its range."""
        return words


@dataclass(frozen=True)
class Real(Cartesian):
    """The words of one output, in the place of I. Q is zero. Unless `signed`, none is negative."""

    signed: bool = True

    def nearest(self, levels: ComplexArray) -> IntArray:
        """The nearest words to the real parts."""
        playable = levels.real if self.signed else levels.real.clip(0)
        return super().nearest(playable + 0j)

    def levels(self, words: IntArray) -> ComplexArray:
        """The levels that the words stand for, as fractions of full scale."""
        return np.asarray(words[:, 0] / self.full_scale + 0j)

    def holds(self, words: IntArray) -> BoolArray:
        """Which rows the output can play."""
        playable = super().holds(words) & (words[..., 1] == 0)
        if not self.signed:
            playable &= words[..., 0] >= 0
        return np.asarray(playable)


@dataclass(frozen=True)
class Polar:
    """Words are an unsigned amplitude up to `full_scale`, and a phase in 1/`turn` of a turn."""

    full_scale: int
    turn: int

    def nearest(self, levels: ComplexArray) -> IntArray:
        """The nearest words. A negative level becomes half a turn of phase."""
        amplitudes = np.rint(np.abs(levels) * self.full_scale)
        phases = np.rint(np.angle(levels) * (self.turn / (2 * np.pi)))
        phases[amplitudes == 0] = 0
        return self.wrapped(np.column_stack((amplitudes, phases)).astype(np.int64))

    def levels(self, words: IntArray) -> ComplexArray:
        """The levels that the words stand for, as fractions of full scale."""
        return words[:, 0] / self.full_scale * unit_vectors(words[:, 1] * (2 * np.pi / self.turn))

    def holds(self, words: IntArray) -> BoolArray:
        """Which rows the hardware's fields can hold."""
        return (words[..., 0] >= 0) & (words[..., 0] <= self.full_scale)

    def wrapped(self, words: IntArray) -> IntArray:
        """The words with the phase brought into one turn."""
        return np.stack((words[..., 0], words[..., 1] % self.turn), axis=-1)


Codebook = Cartesian | Polar


def even_parts(total: int, longest: int) -> list[int]:
    """The fewest parts of at most `longest` that add up to `total`, as equal as they can be."""
    count = blocks_for(total, longest)
    return [(total + k) // count for k in range(count)]
