"""Chebyshev interpolation of oscillating functions."""

import functools
import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import FloatArray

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


@functools.cache
def chebyshev_points(count: int) -> tuple[FloatArray, FloatArray]:
    """So many points from -1 to 1, and the matrix from values there to their Chebyshev series."""
    points = chebyshev.chebpts1(count)
    return points, np.asarray(np.linalg.inv(chebyshev.chebvander(points, count - 1)))
