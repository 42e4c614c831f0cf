"""From DAC levels to the pulse that the qubit sees: hold, carrier and lines.

A `Chain` knows the hardware, and chooses the quickest way to play a buffer through it. The ways
are in `holding`, in `blocks` for a long buffer, and in `coarse` for a long and slow gate. What a
DAC adds on its own is in `image` and `skew`. `streaming` plays a chain block after block.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, IntArray
from ..errors import DeviceError
from ..hardware.device import Device
from ..limits import MAX_FILTERED_SAMPLES
from .blocks import LONGEST_BLOCK, Part, parts_of, play_in_blocks, rows_within
from .coarse import CoarsePlayer, first_cell_count, with_end_of
from .holding import SETTLED_SAMPLES, Abridgement, play_bare, play_filtered
from .holding import Window as Window
from .image import Image, ImageLine, with_idles_joined
from .line import Line
from .operations import Grid, Rotation
from .played import ChainOutput, Stages
from .skew import Skewed
from .slow_poles import Resumption

# After a buffer, the grid goes on for as long again and for any echoes, if the lines need that.
# Of what comes later only the area is kept. Both limits are in samples.
_LEAST_RINGING = 256
_LONGEST_ECHO = 2**16

# Each way of playing has a cost of its own, so it is used only from so many changing samples on.
_LONG = 2**15  # for blocks
LONG_TRAIN = 2**12  # for blocks of a sequence, whose steps repeat
_SLOW = 2**16  # for cells that span several samples

_MOST_PART_CHAINS = 32  # that are kept; each holds the responses of its lines
_QUICK_LINE = 64  # coarse cells; these cannot follow the tail of a line with a shorter memory
_BARE_SAMPLES = 4  # any few will do


@dataclass(frozen=True)
class Chain:
    """A device and its lines, for buffers of one length.

    Attributes:
        device: The instrument, which gives the sample rate, the carrier and the full scale.
        lines: What stands between its DAC and the qubit, in order.
        length: The samples in a buffer.
        window: The samples that count as the gate. What comes after them is its tail.
        substeps: The cells in each sample. On coarse cells it multiplies their number.
        start_phase: The carrier's phase in rad where the buffer starts, as the first line sees
            it. None stands for the mean over all phases.
        gain: What multiplies the levels.
        image: As in a `Converter`. No gradient passes through an image.
        phase_lead: As in a `Converter`.
        cuts: The samples at which the blocks of a long buffer should end.
        coarse_allowed: Whether a long and slow gate may be played in coarse cells.
        takes_envelope: Whether the levels come without their carrier. This needs coarse cells.
        leakage_offset: That of the qubit's model in rad/s, on which the effect of an image
            depends. It is 0 if the qubit cannot leak.
        resumptions: For one block of a stream, what its slow lines remember. The last line has the
            key -1. Such a block is played cell by cell, and its tail keeps a mixer's leak.
    """

    device: Device
    lines: Sequence[Line]
    length: int
    window: Window
    substeps: int = 1
    start_phase: float | None = 0.0
    gain: float = 1.0
    image: Image | None = None
    phase_lead: int = 0
    cuts: tuple[int, ...] = ()
    coarse_allowed: bool = False
    takes_envelope: bool = False
    leakage_offset: float = 0.0
    resumptions: Mapping[int, Resumption] = field(default_factory=dict)

    @property
    def transparent(self) -> bool:
        """Whether the qubit sees the held levels as they are."""
        return not (self.lines or self.device.intermediate_frequency or self.image)

    @cached_property
    def memory(self) -> float:
        """How many samples the output can last after the input ends."""
        grid = self._buffer_grid
        return sum(line.memory(grid) for line in self.lines) / grid.period

    @cached_property
    def grid(self) -> Grid:
        """The buffer, and enough time after it to see the lines ring down."""
        grid = self._buffer_grid
        echoes = min(sum(line.echo_time(grid) for line in self.lines) / grid.period, _LONGEST_ECHO)
        ringing = math.ceil(min(self.memory, max(self.length, _LEAST_RINGING) + echoes))
        if self.resumptions:  # the next block has what follows
            ringing = 0
        # A leak has been on for ever, so the lines behind it start out settled.
        early = ringing if any(line.leaks for line in self.lines[:-1]) else 0
        turned = 0.0
        if grid.carrier and self.start_phase:
            turned = self.start_phase
        return replace(
            grid,
            samples=early + self.length + ringing,
            early=early,
            turned=turned,
            any_phase=self.start_phase is None,
        )

    @cached_property
    def finer(self) -> "Chain":
        """The same chain with cells half as long."""
        return replace(self, substeps=2 * self.substeps)

    @property
    def depends_on_start_phase(self) -> bool:
        """Whether the result depends on `start_phase`."""
        if self.start_phase is None:
            return False
        if self.image:
            return True
        return bool(self.device.intermediate_frequency) and any(line.mixes for line in self.lines)

    @property
    def steady_turn(self) -> float | None:
        """The carrier's rad in a sample, or None if its phase changes what the lines do."""
        return None if self.depends_on_start_phase else self._turn

    def play(self, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        """Hold each level, a fraction of full scale, for its ticks. Both are shaped (rows,)."""
        if self.phase_lead:
            return self._play_skewed(ticks, levels)
        if self.image:
            return self._play_with_image(self.image, ticks, levels)
        if self.resumptions:
            return self._play_filtered(ticks, levels)
        if self.transparent:
            if len(ticks) > _LONG and len(self._parts) > 1:
                return play_in_blocks(self.play_part, self._parts, ticks, levels, 0.0)
            return play_bare(self.device, self.window, ticks, levels)

        changing = self._changing_samples(ticks)
        _check_size(changing)
        cells = self.coarse_cells(ticks, levels)
        if self.takes_envelope:
            cells = (cells or self._window_length) * self.substeps
            return self._play_coarse(min(cells, self._window_length // 2), ticks, levels)
        if cells:
            return self._play_coarse(cells * self.substeps, ticks, levels)
        if self._blocks_help(changing):
            return play_in_blocks(self.play_part, self._parts, ticks, levels, self.steady_turn)
        if self._abridging_helps(changing, ticks, levels):
            return self._play_abridged(ticks, levels)
        return self._play_filtered(ticks, levels)

    def play_part(self, part: Part, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        """Some of the buffer as if it stood alone, with the carrier's phase as it is there."""
        advance = self._turn * part.start
        turn = cmath.rect(1, advance)
        played = self._part_chain(part, advance).play(ticks, levels / turn)
        return replace(played, pullback=lambda gradient: played.pullback(gradient) * turn)

    def coarse_cells(self, ticks: IntArray, levels: ComplexArray) -> int:
        """How many cells of several samples the window starts with, or 0 if it cannot have any."""
        if not self.coarse_allowed or self._window_length <= _SLOW:
            return 0
        if self._changing_samples(ticks) <= _SLOW:
            return 0
        area = float(np.abs(levels) @ ticks) * self._scale / self.device.sample_rate
        return first_cell_count(area, self._window_length)

    def _changing_samples(self, ticks: IntArray) -> int:
        """The samples on which the output has not settled. On a carrier it never does."""
        if self.device.intermediate_frequency:
            return self.length
        return math.ceil(float(np.minimum(ticks, self.memory + SETTLED_SAMPLES).sum()))

    def _blocks_help(self, changing: int) -> bool:
        """Whether the buffer is long, and the lines forget well within one block."""
        is_long = changing > (LONG_TRAIN if self.cuts else _LONG)
        return is_long and self.memory < LONGEST_BLOCK / 2 and len(self._parts) > 1

    def _abridging_helps(self, changing: int, ticks: IntArray, levels: ComplexArray) -> bool:
        """Whether the output is settled most of the time, and the drive ends within the window."""
        if changing >= self.length / 2:  # as always on a carrier
            return False
        _, window_end = self.window
        return not levels[np.cumsum(ticks) > window_end].any()

    def _play_skewed(self, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        skewed = Skewed.of(ticks, self.phase_lead).with_sources(levels != 0)
        played = self._unskewed.play(skewed.ticks, skewed.levels(levels))

        def pullback(gradient: ComplexArray) -> ComplexArray:
            return skewed.pullback(levels, played.pullback(gradient))

        return replace(played, pullback=pullback)

    def _play_with_image(self, image: Image, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        phase = image.phase - 2 * (self.start_phase or 0)
        period = 1 / self.device.sample_rate
        peak = float(np.abs(levels).max()) * self.device.full_scale_rabi
        leakage_offset = self.leakage_offset
        if image.is_far(peak, leakage_offset):
            if not leakage_offset:
                # Here the slope is about as large as the counter-rotating shift, which is left out.
                image = replace(image, slope=0.0)
            kicked_ticks, kicked_levels = image.with_kicks(ticks, levels, period, phase)
            played = replace(self, image=None).play(kicked_ticks, kicked_levels)
            passed = image.passed_by(self.lines, bare_grid(self.device))
            pulse = image.with_shift(played.pulse, passed, leakage_offset)
        else:
            lines = (ImageLine.of(image, ticks, levels, period, phase), *self.lines)
            played = replace(self, image=None, lines=lines)._play_filtered(ticks, levels)
            pulse = with_idles_joined(played.pulse, peak)

        def no_gradient(gradient: ComplexArray) -> ComplexArray:
            return np.zeros((len(gradient), len(levels)), np.complex128)

        return replace(played, pulse=pulse, pullback=no_gradient)

    def _play_filtered(self, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        _check_size(self.length)
        return play_filtered(self._stages, self.length, ticks, levels)

    def _play_abridged(self, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        short = Abridgement.of(ticks, self.length, self.window, self.memory)
        chain = replace(self, length=short.length, window=short.window)
        played = chain._play_filtered(short.ticks, levels[short.sources])
        return short.restored(played, self.substeps, self.device.sample_rate)

    def _play_coarse(self, cells: int, ticks: IntArray, levels: ComplexArray) -> ChainOutput:
        """With so many cells in the window."""
        cell_samples = self._window_length / cells
        if cell_samples < 2:
            fine = replace(self, substeps=math.ceil(1 / cell_samples), coarse_allowed=False)
            return fine.play(ticks, levels)
        if cells not in self._coarse_players:
            self._coarse_players[cells] = CoarsePlayer.of(self._stages, self.window, cells)
        played = self._coarse_players[cells].play(ticks, levels, modulated=not self.takes_envelope)
        if self.takes_envelope:
            return played

        # A line that is quick beside the cells needs its samples to show what is still to come.
        # So the buffer's end is played again, sample by sample, unless that end is too long.
        _, window_end = self.window
        first = max(window_end - self._memory_samples, 0)
        longest_end = _QUICK_LINE * cell_samples
        if self._memory_samples < longest_end:
            longest_end += _LONG
        if self.length - first > longest_end:
            return played
        rows, end_ticks = rows_within(np.append(0, np.cumsum(ticks)), first, self.length)
        end = Part(first, self.length, (0, window_end - first))
        return with_end_of(self._by_sample.play_part(end, end_ticks, levels[rows]), played)

    def _part_chain(self, part: Part, advance: float) -> "Chain":
        """The chain for one part, at whose start the carrier has gained `advance` rad."""
        length = part.stop - part.start
        if self.depends_on_start_phase:  # then no two parts are alike
            phase = (self.start_phase or 0) + advance
            return replace(self, length=length, window=part.window, start_phase=phase, cuts=())
        key = (length, part.window)
        if key not in self._part_chains:
            if len(self._part_chains) > _MOST_PART_CHAINS:
                self._part_chains.clear()
            self._part_chains[key] = replace(self, length=length, window=part.window, cuts=())
        return self._part_chains[key]

    @property
    def _scale(self) -> float:
        """The Rabi rate of the level 1, in rad/s."""
        return self.device.full_scale_rabi * self.gain

    @property
    def _turn(self) -> float:
        """The carrier's rad in a sample."""
        return self.device.intermediate_frequency / self.device.sample_rate

    @property
    def _window_length(self) -> int:
        start, stop = self.window
        return stop - start

    @property
    def _memory_samples(self) -> int:
        """The whole samples before a part of the buffer that still act on that part."""
        return math.ceil(self.memory) + 1

    @property
    def _buffer_grid(self) -> Grid:
        """The buffer alone."""
        period = 1 / self.device.sample_rate
        return Grid(period, self.length, self.substeps, self.device.intermediate_frequency)

    # What follows is cached because a refit plays one chain many times, and each of these keeps
    # the responses of its lines.

    @cached_property
    def _stages(self) -> Stages:
        grid = self.grid
        start, stop = self.window
        inside = slice((grid.early + start) * self.substeps, (grid.early + stop) * self.substeps)
        off_carrier = [Rotation(-grid.carrier, grid)] if grid.carrier else []
        return Stages(
            grid,
            off_carrier,
            self.lines,
            inside,
            self._scale,
            self.memory,
            resumptions=self.resumptions,
        )

    @cached_property
    def _parts(self) -> list[Part]:
        return parts_of(self.length, self.window, self.cuts, self._memory_samples)

    @cached_property
    def _part_chains(self) -> dict[tuple[int, Window], "Chain"]:
        return {}

    @cached_property
    def _coarse_players(self) -> dict[int, CoarsePlayer]:
        return {}

    @cached_property
    def _unskewed(self) -> "Chain":
        return replace(self, phase_lead=0)

    @cached_property
    def _by_sample(self) -> "Chain":
        return replace(self, substeps=1, coarse_allowed=False)


def _check_size(changing: int) -> None:
    if changing > MAX_FILTERED_SAMPLES:
        raise DeviceError(
            f"has {changing:,} changing samples; through a line or on a carrier the limit "
            f"is {MAX_FILTERED_SAMPLES:,}. Shorten it, or lower device.sample_rate."
        )


def bare_grid(device: Device) -> Grid:
    """A few samples of a device, on which to ask a line about itself."""
    return Grid(1 / device.sample_rate, _BARE_SAMPLES, 1, device.intermediate_frequency)
