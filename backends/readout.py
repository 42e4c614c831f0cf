"""A circuit's readout marker: writing it into a buffer, and finding it in what a target plays."""

from collections.abc import Sequence

import numpy as np

from walshcompile.arrays import BoolArray
from walshcompile.hardware.codes import Span


def span_samples(span: Span, length: int) -> BoolArray:
    """For each sample of a buffer, whether a marker with this span is high."""
    rise, fall = span
    marker = np.zeros(length, dtype=np.bool_)
    marker[rise:fall] = True
    return marker


def readout_from_samples(marker: BoolArray) -> Span | None:
    """The span of a marker that is low before its buffer, and then has these levels."""
    return readout_from_edges(np.flatnonzero(np.diff(marker, prepend=False)).tolist())


def readout_from_edges(edges: Sequence[int]) -> Span | None:
    """The span of a marker that starts low and changes at these samples.

    Raises ValueError unless it stays low, or rises and falls just once.
    """
    if not edges:
        return None
    if len(edges) != 2:
        raise ValueError("the readout's marker is not one pulse")
    rise, fall = edges
    return rise, fall
