"""A circuit's runs as products of few factors.

A *factor* is a drive at one phase, or an idle time. The drives come first in their numbering.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import FloatArray, IntArray
from ..pulse import Pulse
from ..signal_path.line import may_leak
from ..signal_path.repeats import labels_of_rows
from .drives import NO_DRIVE, Drives
from .mean_player import MeanPlayer
from .product_tree import ProductTree

_NO_FACTOR = -1


class Factors:
    """Which factors make up each run of a circuit, as the `player` plays it.

    Attributes:
        drive_kinds: For each factor that drives, its kind among the `drives`.
        drive_angles: For each of those, its phase in rad.
        idle_starts: For each idle factor, a time in s at which it starts in a run.
        idle_durations: For each of those, its duration in s.
        sequences: For each run, the numbers of its factors in order.
    """

    def __init__(self, player: MeanPlayer, inverted: bool) -> None:
        decoded = player.decoded
        self.player = player
        self.drives = Drives.of(player, inverted)
        elements = decoded.placement.elements
        leaders = decoded.repeats.leaders
        by_slot = np.full((len(leaders), 2), _NO_FACTOR)  # a slot drives first, and idles then

        driven = np.flatnonzero(self.drives.kinds != NO_DRIVE)
        numbers, firsts = _numbered([self.drives.kinds[driven], self.drives.turns[driven]])
        by_slot[driven, 0] = numbers
        self.drive_kinds = self.drives.kinds[driven[firsts]]
        self.drive_angles = math.tau * self.drives.turns[driven[firsts]]

        starts = (elements.starts + decoded.driven_lengths)[leaders]
        lengths = (elements.lengths - decoded.driven_lengths)[leaders]
        idle = np.flatnonzero(lengths)
        columns = [lengths[idle]]
        if may_leak(decoded.job.lines):  # a leak turns with the carrier, so the start matters
            columns.append(starts[idle])
        numbers, firsts = _numbered(columns)
        by_slot[idle, 1] = len(self.drive_kinds) + numbers
        self.idle_starts = starts[idle[firsts]] / decoded.job.device.sample_rate
        self.idle_durations = lengths[idle[firsts]] / decoded.job.device.sample_rate

        sequences = [by_slot[decoded.repeats.slots[span]].ravel() for span in elements.spans]
        self.sequences = [sequence[sequence != _NO_FACTOR] for sequence in sequences]
        self._trees: dict[bytes, ProductTree] = {}

    @cached_property
    def examples(self) -> list[Pulse]:
        """One drive of each kind, played as `Drives.examples_through` plays it for other lines."""
        return self.drives.examples_through(self.player)

    def tree(self, runs: IntArray) -> ProductTree:
        """What multiplies the factors of those runs."""
        key = runs.tobytes()
        if key not in self._trees:
            self._trees[key] = ProductTree([self.sequences[run] for run in runs.tolist()])
        return self._trees[key]


def _numbered(columns: Sequence[IntArray | FloatArray]) -> tuple[IntArray, IntArray]:
    """A number for each row of a table, equal for equal rows, and the first row with each."""
    if not len(columns[0]):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    numbers = labels_of_rows(columns)
    _, firsts = np.unique(numbers, return_index=True)
    return numbers, firsts
