"""Moments of the toggling vector, and what follows from them: Taylor coefficients and orders."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.polynomial import legendre

from ..arguments import NonNegative, Number, checked
from ..arrays import FloatArray
from ..noise_spectra.base import Noise
from ..numerics.quadrature import legendre_basis
from ..pulse import Pulse, area_of
from ..tiled import TiledPulse
from .composition import moment_shares
from .segment_nodes import resolve
from .toggling import frames

MAX_ORDER = 12  # the highest filter order that is told apart
_VANISHING = 1e-9  # of its natural size; a smaller moment counts as zero


def legendre_moments(pulse: Pulse, noises: Sequence[Noise], count: int) -> FloatArray:
    """∫ P_n(2t/τ - 1) R(t) dt for n below `count`, shaped (noises, count, 3), with no unit.

    P_n is a Legendre polynomial, and τ is the pulse's duration. Dephasing moments are divided by τ.
    The first k vanish exactly when those of tⁿ do, and unlike those they are all of one size. The
    squared length of the first is the Taylor coefficient C2.
    """
    if isinstance(pulse, TiledPulse):
        by_noise = zip(noises, tile_moments(pulse, noises, count), strict=True)
        shares = (moment_shares(pulse, noise, of_tiles) for noise, of_tiles in by_noise)
        return np.array([by_place.sum(axis=0) for by_place in shares])

    duration = pulse.duration
    # The last polynomial's steepest slope counts as its frequency.
    pulse, rule, _ = resolve(pulse, count * (count - 1) / duration)
    starts = pulse.edges
    moments = np.zeros((len(noises), count, 3))
    for part in frames(pulse):
        times = starts[part.span] + (0.5 + rule.nodes[:, None]) * part.durations
        basis = legendre_basis(times * (2 / duration) - 1, count)
        weights = rule.weights[:, None] * part.durations
        for index, noise in enumerate(noises):
            values = part.at_nodes(noise, rule) * weights
            moments[index] += basis.reshape(count, -1) @ values.reshape(3, -1).T
    for index, noise in enumerate(noises):
        if noise == "dephasing":
            moments[index] /= duration
    return moments


def tile_moments(pulse: TiledPulse, noises: Sequence[Noise], count: int) -> FloatArray:
    """The Legendre moments of each tile on its own, shaped (noises, tiles, count, 3)."""
    return np.stack([legendre_moments(tile, noises, count) for tile in pulse.tiles], axis=1)


def series(moments: FloatArray) -> FloatArray:
    """From one noise's Legendre moments, the vectors g_n in ∫ exp(iωt) R dt ∝ Σ g_n (iωτ)ⁿ.

    Both are shaped (count, 3). Time counts from the middle of the pulse.
    """
    return _series_matrix(len(moments)) @ moments


@functools.cache
def _series_matrix(count: int) -> FloatArray:
    """Row n has the Legendre coefficients of (x/2)ⁿ / n!, where x = 2t/τ - 1."""
    matrix = np.zeros((count, count))
    for n in range(count):
        monomial = [0] * n + [1]
        matrix[n, : n + 1] = legendre.poly2leg(monomial) / (2**n * math.factorial(n))
    return matrix


@checked
def taylor_coefficients(
    pulse: Pulse, noise: Noise = "dephasing", count: Annotated[int, Number(None, 1, 16)] = 3
) -> FloatArray:
    """The coefficients C2, C4, ... of the filter function at low frequencies. They have no unit.

    For dephasing, F = Σ C_2k (ωτ)^2k, where τ is the pulse's duration. For amplitude noise that sum
    is τ² F.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        noise: "dephasing" or "amplitude".
        count: How many coefficients to give.

    Example:
        >>> wc.taylor_coefficients(wc.gates.primitive("pi", duration="50 ns"), count=1)  # 4 / π²
        array([0.40528473])
    """
    [moments] = legendre_moments(pulse, [noise], 2 * count - 1)
    terms = series(moments)
    # In |Σ g_n (ix)ⁿ|², the coefficient of x^2k is Σ_n (-1)^(k + n) g_n · g_(2k - n).
    coefficients = np.zeros(count)
    for k in range(count):
        for n in range(2 * k + 1):
            coefficients[k] += (-1) ** (k + n) * terms[n] @ terms[2 * k - n]
    return coefficients


def moment_scale(pulse: Pulse, noise: Noise) -> float:
    """The size that a moment would have if nothing cancelled."""
    if noise == "dephasing":
        return 1.0
    return area_of(pulse) / 2


@checked
def filter_order(
    pulse: Pulse, noise: Noise = "dephasing", tolerance: NonNegative = _VANISHING
) -> int:
    """How steeply a pulse filters slow noise: the p for which F starts as ω^(2p + 2).

    The order is the number of leading moments of the toggling vector R(t) that vanish, up to 12.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        noise: "dephasing" or "amplitude".
        tolerance: A moment vanishes when it is under this fraction of the size that it would have
            with no cancellation. A compile reports the order at the default.

    Example:
        >>> wc.filter_order(wc.gates.wamf("pi", duration="200 ns", order=2))
        2
    """
    [moments] = legendre_moments(pulse, [noise], MAX_ORDER)
    return vanishing_moments(moments, moment_scale(pulse, noise), tolerance)


def vanishing_moments(moments: FloatArray, scale: float, tolerance: float = _VANISHING) -> int:
    """How many of the leading moments are at most `tolerance` times `scale`."""
    vanishes = np.linalg.norm(moments, axis=1) <= tolerance * scale
    if vanishes.all():
        return len(moments)
    return int(vanishes.argmin())  # the first that does not
