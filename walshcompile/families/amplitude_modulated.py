"""Walsh amplitude-modulated filters, which filter dephasing."""

import math
from typing import Literal

from ..arguments import Angle, Duration, Frequency, checked
from ..gate import Gate
from ..walsh import walsh_levels, walsh_transform
from .amplitude_solver import first_order_x3, lowest_peak_levels
from .scaling import scaled_gate, spectrum_record, symmetric_terms
from .shapes import Rise, SegmentShape, ShapeName, Width, chosen_shape


@checked
def wamf(
    angle: Angle,
    *,
    duration: Duration | None = None,
    max_rabi: Frequency | None = None,
    phase: Angle = 0.0,
    order: Literal[1, 2, 3] = 1,
    shape: ShapeName = "square",
    width: Width | None = None,
    rise: Rise | None = None,
) -> Gate:
    """A turn by `angle` about the axis `phase` that filters dephasing to `order`.

    It has 2^(order + 1) equal segments, and its spectrum is solved for the angle and the shape.
    `width` is a Gaussian's standard deviation and `rise` the length of each ramp of a trapezoid,
    both as fractions of a segment. Give `duration` in s, or `max_rabi` in rad/s.
    """
    segment = chosen_shape(shape, width, rise)
    spectrum = _spectrum(angle, order, segment)
    levels = walsh_levels(spectrum)
    return scaled_gate(
        "wamf",
        segment.pulse(levels),
        angle=angle,
        phase=phase,
        duration=duration,
        max_rabi=max_rabi,
        order=order,
        amplitude_spectrum=spectrum_record(spectrum),
        **segment.keywords(len(levels)),
    )


def first_order_x0(angle: float) -> float:
    """|X0| of a first-order filter: the angle within one turn, and one turn more."""
    return abs(angle) % math.tau + math.tau


def _spectrum(angle: float, order: int, shape: SegmentShape) -> dict[int, float]:
    if order == 1:
        total = first_order_x0(angle)
        spectrum = {0: total, 3: first_order_x3(total, shape)}
    else:
        # The shorter way round has the lower peak.
        angle = math.remainder(angle, math.tau)
        dense = walsh_transform(lowest_peak_levels(abs(angle), order, shape))
        spectrum = {index: float(dense[index]) for index in symmetric_terms(len(dense))}
    return {index: -value if angle < 0 else value for index, value in spectrum.items()}
