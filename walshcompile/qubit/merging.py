"""A finely sampled pulse on fewer segments, for a system that cannot follow its detail."""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..pulse import Pulse

_FEWEST_MERGED = 4  # segments in a mean block; with fewer, merging does not pay


@dataclass(frozen=True, eq=False)
class MergedPulse:
    """Each *block* of equal, short segments is replaced by its two halves.

    Their drives give the block's own mean and first moment, and so act alike to fourth order in its
    duration. Segment k of the fine pulse lies in `blocks[k]`, and adds `weights[k]` times its drive
    to the early and to the late half.
    """

    pulse: Pulse
    blocks: IntArray
    weights: FloatArray

    @classmethod
    def of(cls, fine: Pulse, longest: float) -> Self | None:
        """With blocks of up to `longest` s. None if that would not save much."""
        durations = fine.durations
        indices = np.arange(len(fine))
        starts_run = np.append(True, (np.diff(durations) != 0) | (np.diff(fine.detunings) != 0))
        place_in_run = indices - np.maximum.accumulate(np.where(starts_run, indices, 0))
        block_sizes = longest // np.clip(durations, longest / len(fine), longest)
        place_in_block = place_in_run % block_sizes.astype(np.int64)
        firsts = np.flatnonzero(place_in_block == 0)
        if len(firsts) * _FEWEST_MERGED > len(fine):
            return None

        blocks = np.cumsum(place_in_block == 0) - 1
        counts = np.bincount(blocks)
        from_middle = (place_in_block + 0.5) / counts[blocks] - 0.5  # as a share of the block
        weights = (1 + np.outer(from_middle, [-4, 4])) / counts[blocks, None]
        drive = np.add.reduceat(fine.drive[:, None] * weights, firsts).ravel()
        halves = np.repeat(durations[firsts] * counts / 2, 2)
        detunings = np.repeat(fine.detunings[firsts], 2)
        return cls(Pulse(halves, np.abs(drive), np.angle(drive), detunings), blocks, weights)

    def pullback(self, gradients: ComplexArray) -> ComplexArray:
        """From gradients by the merged segments' drive, along a last axis, to the fine ones'."""
        early = gradients[..., 2 * self.blocks] * self.weights[:, 0]
        late = gradients[..., 2 * self.blocks + 1] * self.weights[:, 1]
        return np.asarray(early + late)


_known: WeakKeyDictionary[Pulse, dict[float, MergedPulse | None]] = WeakKeyDictionary()


def merged_pulse(fine: Pulse, longest: float) -> MergedPulse | None:
    """As `MergedPulse.of`, but always the same object, whose propagators are then known too."""
    known = _known.setdefault(fine, {})
    if longest not in known:
        known[longest] = MergedPulse.of(fine, longest)
    return known[longest]
