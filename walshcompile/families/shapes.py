"""The shape of one segment. A Walsh spectrum sets each segment's area, whatever its shape."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from ..arguments import Number
from ..arrays import FloatArray
from ..errors import InputError
from ..limits import MAX_SEGMENTS
from ..pulse import Pulse

ShapeName = Literal["square", "gaussian", "trapezoid", "cosine", "lifted_gaussian"]
Width = Annotated[float, Number("ratio", 0.01, 100)]
Rise = Annotated[float, Number("ratio", 0, 0.5)]

_GAUSSIANS = {"gaussian": 1 / 6, "lifted_gaussian": 1 / 4}  # with their default widths
_DEFAULT_RISE = 1 / 4
_PIECES = 512  # enough that X3 is within 1e-5 pi of the smooth shape's


@dataclass(frozen=True)
class SegmentShape:
    """A segment of length 1 and area 1, drawn in constant pieces that each hold their true area.

    `size` is a Gaussian's standard deviation or the length of each of a trapezoid's ramps. A lifted
    Gaussian has its value at the ends taken away, so that it starts from zero.
    """

    name: ShapeName = "square"
    size: float = 0.0
    resolution: int = _PIECES

    @functools.cached_property
    def _drawing(self) -> tuple[FloatArray, FloatArray]:
        half = self.resolution // 2
        lengths, middle = np.full(half, 0.5 / half), list[float]()
        if self.name in _GAUSSIANS:
            edges = np.linspace(0.5, 0, half + 1) / (self.size * math.sqrt(2))
            areas = np.diff([math.erfc(x) for x in edges])
            if self.name == "lifted_gaussian":
                areas += np.diff(edges) * (2 / math.sqrt(math.pi) * math.exp(-(edges[0] ** 2)))
        elif self.name == "cosine":
            edges = np.linspace(0, math.pi, half + 1)
            areas = np.diff(edges - np.sin(edges))
        elif self.size > 1e-9:
            lengths = np.full(half, self.size / half)
            areas = lengths * (np.arange(half) + 0.5) / half
            middle = [1 - 2 * self.size] if self.size < 0.5 - 1e-9 else []
        else:
            return np.ones(1), np.ones(1)
        lengths, areas = (np.concatenate((x, middle, x[::-1])) for x in (lengths, areas))
        return lengths / lengths.sum(), areas / areas.sum()

    @property
    def lengths(self) -> FloatArray:
        """The length of each piece."""
        return self._drawing[0]

    @property
    def heights(self) -> FloatArray:
        """The rate in each piece."""
        return self._drawing[1] / self._drawing[0]

    def pulse(self, rates: FloatArray, phases: FloatArray | float = 0.0) -> Pulse:
        """A pulse of length 1 whose equal segments have this shape and these mean rates."""
        count, pieces = len(rates), len(self.lengths)
        if count * pieces > MAX_SEGMENTS:
            raise InputError(f"can draw at most {MAX_SEGMENTS // pieces:,} segments.", "shape")
        return Pulse(
            np.tile(self.lengths / count, count),
            np.outer(rates, self.heights).ravel(),
            np.repeat(np.broadcast_to(phases, count), pieces),
        )

    def keywords(self, segments: int) -> dict[str, Any]:
        """What `scaled_gate` needs to know about a gate of so many segments."""
        keywords: dict[str, Any] = {"shape": self.name}
        if self.name not in ("square", "cosine"):
            keywords["width" if self.name in _GAUSSIANS else "rise"] = self.size
        if len(self.lengths) > 1:
            keywords["pieces"] = (len(self.lengths),) * segments
        return keywords


@functools.lru_cache(64)
def chosen_shape(name: ShapeName, width: float | None, rise: float | None) -> SegmentShape:
    """The shape that a family's keywords describe."""
    for key, value, owner in (("width", width, "gaussian"), ("rise", rise, "trapezoid")):
        if value is not None and not name.endswith(owner):
            raise InputError(f'belongs to shape = "{owner}". Set that shape, or remove it.', key)
    if name in _GAUSSIANS:
        return SegmentShape(name, _GAUSSIANS[name] if width is None else width)
    if name == "trapezoid":
        return SegmentShape(name, _DEFAULT_RISE if rise is None else rise)
    return SegmentShape(name)
