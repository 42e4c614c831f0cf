"""Chebyshev interpolation of oscillating functions."""

import itertools
import math

_TINY = 1e-300  # in place of zero, under a logarithm


def chebyshev_count(angle: float, tolerance: float, most: float = math.inf) -> int:
    """How many points interpolate exp(i `angle` x) between -1 and 1, up to the `most` allowed.

    With n points the error is about (angle/2)^n / n!, which must be under the `tolerance`.
    """
    log_half_angle = math.log(max(angle / 2, _TINY))
    return next(
        count
        for count in itertools.count(1)
        if count >= most or count * log_half_angle - math.lgamma(count + 1) < math.log(tolerance)
    )
