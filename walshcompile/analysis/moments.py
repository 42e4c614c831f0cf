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
from ..pulse import Pulse
from ..tiled import TiledPulse
from .composition import moment_shares
from .segment_nodes import resolve
from .toggling import frames

MAX_ORDER = 12
_EXACT = 1e-9


def legendre_moments(pulse: Pulse, noises: Sequence[Noise], count: int) -> FloatArray:
    """∫ P_n(2t/τ - 1) R(t) dt for n below `count`, shaped (noises, count, 3), with no unit.

    Dephasing moments are divided by τ. The first k vanish exactly when those of tⁿ do, and unlike
    those they are all of one size. The squared length of the first is C2.
    """
    if isinstance(pulse, TiledPulse):
        local = tile_moments(pulse, noises, count)
        return np.array(
            [moment_shares(pulse, *each).sum(axis=0) for each in zip(noises, local, strict=True)]
        )
    duration = pulse.duration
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
    """Those of each tile on its own, shaped (noises, tiles, count, 3)."""
    return np.stack([legendre_moments(tile, noises, count) for tile in pulse.tiles], axis=1)


def series(moments: FloatArray) -> FloatArray:
    """From one noise's Legendre moments, the vectors g_n in ∫ exp(iωt) R dt ∝ Σ g_n (iωτ)ⁿ."""
    return _series_matrix(len(moments)) @ moments


@functools.cache
def _series_matrix(count: int) -> FloatArray:
    matrix = np.zeros((count, count))
    for n in range(count):
        matrix[n, : n + 1] = legendre.poly2leg([0] * n + [1]) / (2**n * math.factorial(n))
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
    terms = series(legendre_moments(pulse, [noise], 2 * count - 1)[0])
    return np.array(
        [
            sum((-1) ** (k + n) * terms[n] @ terms[2 * k - n] for n in range(2 * k + 1))
            for k in range(count)
        ]
    )


def moment_scale(pulse: Pulse, noise: Noise) -> float:
    """The size that a moment would have if nothing cancelled."""
    return 1.0 if noise == "dephasing" else float(np.abs(pulse.rabi_rates) @ pulse.durations) / 2


@checked
def filter_order(pulse: Pulse, noise: Noise = "dephasing", tolerance: NonNegative = _EXACT) -> int:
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
    moments = legendre_moments(pulse, [noise], MAX_ORDER)[0]
    return vanishing_moments(moments, moment_scale(pulse, noise), tolerance)


def vanishing_moments(moments: FloatArray, scale: float, tolerance: float = _EXACT) -> int:
    """How many of the leading moments are at most `tolerance` times `scale`."""
    return int(np.cumprod(np.linalg.norm(moments, axis=1) <= tolerance * scale).sum())
