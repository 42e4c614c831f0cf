"""What a target's output stage adds to its codes: an image, a skew, offsets, an uneven period."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np

from ..arrays import BoolArray, ComplexArray, IntArray
from ..pulse import Pulse, unit_vectors
from .line import Line, LinearLine
from .operations import Convolution, Grid, Mixing, Operation, Rotation

_FAR = 0.02  # an image's Rabi rate over its offset, under which its effect is known in closed form


@dataclass(frozen=True)
class Image:
    """A real DAC also puts out the carrier's mirror image, `offset` rad/s away from it.

    The image has `ratio` times the amplitude. For an envelope x it is ratio x* exp(i offset t).
    Weaker or farther images repeat at every multiple of the DAC's `rate`, in rad/s.
    """

    offset: float
    ratio: float
    rate: float

    @classmethod
    def of(cls, carrier: float, rate: float, response: Callable[[float], float]) -> Self:
        """The nearest one, for a DAC with that `response`. All frequencies are in rad/s."""
        image = round(2 * carrier / rate) * rate - carrier
        ratio = abs(response(abs(image) / rate) / response(carrier / rate))
        return cls(image - carrier, ratio, rate)

    def is_far(self, peak: float) -> bool:
        """Whether the qubit only feels its edges and a shift, at that peak Rabi rate in rad/s."""
        return self.ratio * peak < _FAR * abs(self.offset)

    def edge_time(self, *, others_only: bool) -> float:
        """The area that a unit step leaves through all images, or all but this one, in s.

        The sum over the images is that over the DAC's samples, a geometric series.
        """
        if abs(self.offset) < 1e-6 * self.rate and others_only:
            return 0.0
        total = math.pi / self.rate / math.sin(math.pi * self.offset / self.rate)
        return total - others_only * self.ratio / self.offset

    def with_kicks(
        self, ticks: IntArray, levels: ComplexArray, period: float, phase: float, edge_time: float
    ) -> tuple[IntArray, ComplexArray]:
        """The levels, with the area that images leave at each edge added to the next sample."""
        edges = np.append(0, np.cumsum(ticks))
        steps = -np.diff(levels, prepend=0, append=0).conj()
        turns = unit_vectors(self.offset * period * edges + phase)
        kicks = edge_time * steps * turns / (1j * period)
        places = np.minimum(edges, edges[-1] - 1)
        cuts = np.union1d(edges, [places[kicks != 0], places[kicks != 0] + 1])
        kicked = levels[np.searchsorted(edges, cuts[:-1], side="right") - 1]
        np.add.at(kicked, np.searchsorted(cuts, places[kicks != 0]), kicks[kicks != 0])
        return np.diff(cuts), kicked

    def shift(self, passed: float) -> float:
        """Its Stark shift over the square of the Rabi rate, if the lines pass that share of it."""
        return (self.ratio * passed) ** 2 / (-2 * self.offset)

    def with_shift(self, pulse: Pulse, passed: float) -> Pulse:
        """The pulse with that shift."""
        shifts = self.shift(passed) * pulse.rabi_rates**2
        return Pulse(pulse.durations, pulse.rabi_rates, pulse.phases, pulse.detunings + shifts)

    def passed_by(self, lines: Sequence[Line], grid: Grid) -> float:
        """The share of the image's amplitude that gets through the lines."""
        return math.prod(
            line.passes(self.offset, grid) for line in lines if isinstance(line, LinearLine)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageLine(Line):
    """Adds an `image`, whose phase is `phase` where the buffer starts."""

    kind: ClassVar[str] = "image"
    image: Image
    phase: float

    def stage(self, grid: Grid) -> Operation:
        """The signal and its image."""
        size = self.image.ratio * np.exp(-1j * self.phase)
        direct, mirrored = (
            Convolution.from_impulses(np.zeros(1), np.array([gain + 0j]), grid, gain)
            for gain in (1, size)
        )
        silence = np.zeros((2, grid.cells), dtype=np.complex128)
        return Mixing(direct, mirrored, Rotation(self.image.offset, grid), silence)


@dataclass(frozen=True, kw_only=True)
class Converter:
    """A target's output stage.

    `image` is that of a real DAC that makes its own carrier. A new phase reaches the output
    `phase_lead` samples before a new amplitude. `offsets` are the I + iQ that the target adds to
    null a mixer, as fractions of full scale, or None if their size there is not known. Gates start
    on a clock whose tick lasts `samples_per_tick`.
    """

    image: Image | None = None
    phase_lead: int = 0
    offsets: complex | None = 0
    samples_per_tick: Fraction = Fraction(1)

    def shortest_period(self, length: int) -> int:
        """The fewest samples after which a gate with that buffer is followed by the next."""
        return math.floor(length // self.samples_per_tick * self.samples_per_tick)


def phase_sources(driven: BoolArray) -> IntArray:
    """For each row, and for the rest after the last, the row whose phase it holds.

    The phase runs ahead of the amplitude, so a stretch of drive loses some of its first phase and
    ends on that of the zeros after it. Zeros that take that first phase give back what was lost.
    """
    opening = np.flatnonzero(driven & ~np.append(False, driven[:-1]))
    rows = np.arange(len(driven) + 1)
    if not len(opening):
        return 0 * rows
    latest = opening[np.maximum(np.searchsorted(opening, rows, side="right") - 1, 0)]
    return np.where(np.append(driven, False), rows, latest)


@dataclass(frozen=True, eq=False)
class Skewed:
    """Rows of `ticks`, each with the amplitude of one row of a buffer and the phase of another."""

    ticks: IntArray
    amplitude_rows: IntArray
    phase_rows: IntArray

    @classmethod
    def of(cls, ticks: IntArray, lead: int) -> Self:
        """For a phase that is `lead` samples early. A phase row may be the one after the last."""
        edges = np.append(0, np.cumsum(ticks))
        cuts = np.union1d(edges, np.maximum(edges - lead, 0))
        rows = (np.searchsorted(edges, cuts[:-1] + ahead, side="right") - 1 for ahead in (0, lead))
        return cls(np.diff(cuts), *rows)

    def with_sources(self, driven: BoolArray) -> Self:
        """With the phase of each row of zeros taken from the row that `phase_sources` gives it."""
        return replace(self, phase_rows=phase_sources(driven)[self.phase_rows])

    def levels(self, levels: ComplexArray) -> ComplexArray:
        """What comes out."""
        return np.abs(levels)[self.amplitude_rows] * unit_vectors(np.angle(levels))[self.phase_rows]

    def pullback(self, levels: ComplexArray, gradient: ComplexArray) -> ComplexArray:
        """From gradients by what comes out, in rows, to gradients by the levels."""
        sizes, directions = np.abs(levels), unit_vectors(np.angle(levels))
        first, second = self.amplitude_rows, self.phase_rows
        turned = (gradient * directions[second].conj()).T
        lever = sizes[first] / np.where(sizes > 0, sizes, np.inf)[second]
        total = np.zeros((len(levels), len(gradient)), dtype=np.complex128)
        np.add.at(total, first, turned.real * directions[first, None])
        np.add.at(total, second, turned.imag * (1j * lever * directions[second])[:, None])
        return total.T
