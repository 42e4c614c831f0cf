"""Finding the stretches of a long waveform that give the same output, so that each is played once.

A *stretch* is a block of a long buffer, or a gate or a gap of a circuit. Its *context* is the
stretch itself and all earlier input that the lines still remember. Stretches with equal contexts
share a *slot*. The first of them is the slot's *leader*, and only leaders go through the chain,
each as a `Part` that `Chain.play_part` plays.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray

# Each further stretch in a context costs one more sort, and makes equal contexts rarer.
_DEEPEST_CONTEXT = 32
_OUTSIDE_CONTEXT = -1  # in place of a label, which is never negative


@dataclass(frozen=True, eq=False)
class Repeats:
    """Stretch k has the slot `slots[k]`, and slot s has the leader `leaders[s]`.

    Slots are numbered in the order in which they first occur, so `leaders` rises.
    """

    slots: IntArray
    leaders: IntArray


def find_repeats(labels: IntArray, depths: IntArray | None = None) -> Repeats:
    """Give one slot to all stretches whose contexts have the same labels.

    `labels` has a number from 0 up for each stretch, which is equal for equal stretches. The
    context of stretch k is itself and the `depths[k]` stretches before it. Without `depths`, each
    label stands for a whole context already. If any context is very deep, no slot is shared.
    """
    context_labels = labels
    if depths is not None:
        deepest = int(depths.max())
        if deepest > _DEEPEST_CONTEXT:
            every_stretch = np.arange(len(labels))
            return Repeats(slots=every_stretch, leaders=every_stretch)
        for depth in range(1, deepest + 1):
            earlier = np.where(depths >= depth, np.roll(labels, depth), _OUTSIDE_CONTEXT)
            context_labels = _split_by(context_labels, earlier)

    _, firsts, ranks = np.unique(context_labels, return_index=True, return_inverse=True)
    leaders = np.sort(firsts)
    slot_of_rank = np.searchsorted(leaders, firsts)
    return Repeats(slots=slot_of_rank[ranks], leaders=leaders)


def labels_of_keys(keys: Iterable[Hashable]) -> IntArray:
    """A label for each key, equal where the keys are equal. Only distinct keys are kept."""
    labels: dict[Hashable, int] = {}
    return np.array([labels.setdefault(key, len(labels)) for key in keys])


def labels_of_rows(columns: Sequence[IntArray | FloatArray]) -> IntArray:
    """A label for each row of a table, equal where the rows are equal in all `columns`."""
    labels = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        labels = _split_by(labels, column)
    return labels


def _split_by(labels: IntArray, column: IntArray | FloatArray) -> IntArray:
    """Labels from 0 up, equal where both the old labels and the column's values are equal."""
    if (column == column[0]).all():  # as most are, and sorting is slow
        return labels
    _, ranks = np.unique(column, return_inverse=True)
    pairs = labels * (ranks.max() + 1) + ranks
    _, new_labels = np.unique(pairs, return_inverse=True)
    return new_labels
