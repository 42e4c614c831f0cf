"""Walsh amplitude-modulated filters."""

import functools
import math
from typing import Literal

from ..arguments import Angle, Duration, Frequency, checked
from ..pulse import Pulse
from ..walsh import walsh_levels
from .gate import Gate
from .scaling import scaled_gate, spectrum_record


@checked
def wamf(
    angle: Angle,
    *,
    duration: Duration | None = None,
    max_rabi: Frequency | None = None,
    phase: Angle = 0.0,
    order: Literal[1] = 1,
) -> Gate:
    """A Walsh amplitude-modulated filter against dephasing."""
    sign = -1 if angle < 0 else 1
    total = abs(angle) % math.tau + math.tau
    spectrum = {0: sign * total, 3: sign * _x3(total)}
    return scaled_gate(
        "wamf",
        Pulse(0.25, walsh_levels(spectrum)),
        angle=angle,
        phase=phase,
        duration=duration,
        max_rabi=max_rabi,
        order=order,
        amplitude_spectrum=spectrum_record(spectrum),
    )


@functools.lru_cache(1024)
def _x3(total: float) -> float:
    low, high = 0.0, total
    for _ in range(60):
        x3 = (low + high) / 2
        a, b = (total + x3) / 4, (total - x3) / 4
        if math.sin(b) / b + (math.sin(a + b) - math.sin(b)) / a < 0:
            low = x3
        else:
            high = x3
    return low
