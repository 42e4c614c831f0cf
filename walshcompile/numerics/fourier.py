"""Non-uniform Fourier transforms in both directions, on one kernel.

Values at uneven points are spread onto a grid with a compact kernel. One FFT and the same kernel
then give the result at other uneven points, once the kernel's own transform is divided out.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.polynomial import chebyshev

from ..arrays import ComplexArray, FloatArray, IntArray

_FREQUENCIES_AT_ONCE, _WINDOWS_AT_ONCE = 2**10, 2**7


@dataclass(frozen=True)
class Kernel:
    """A Kaiser-Bessel window over `width` grid points, for a grid twice as fine as needed."""

    width: int

    def __call__(self, distances: FloatArray) -> FloatArray:
        """Its values at distances in grid steps. Zero outside."""
        half = self.width / 2
        root = np.sqrt(np.maximum(half**2 - distances * distances, 0))
        # This is sinh(root) / root, without two terms that are smaller than what it aliases.
        values: FloatArray = np.exp((root - half) * (1.5 * np.pi))
        values /= np.maximum(root, 0.2)
        return values

    @cached_property
    def taps(self) -> IntArray:
        """The grid points under the kernel, counted from the one just below its middle."""
        return np.arange(self.width) + 1 - self.width // 2

    def at_taps(self, fractions: FloatArray) -> FloatArray:
        """Its values at the `taps`, for a middle that lies each fraction of a step above tap 0."""
        powers = np.empty((len(self._polynomials), len(fractions)))
        powers[0], powers[1], known = 1, 2 * fractions - 1, 2
        while known < len(powers):
            count = min(known - 1, len(powers) - known)
            np.multiply(powers[1 : count + 1], powers[known - 1], out=powers[known : known + count])
            known += count
        return np.asarray(powers.T @ self._polynomials)

    @cached_property
    def _polynomials(self) -> FloatArray:
        """Within each step the kernel is a polynomial, to rounding."""
        points = chebyshev.chebpts1(self.width + 1)
        fitted = chebyshev.chebfit(points, self((points[:, None] + 1) / 2 - self.taps), self.width)
        return np.column_stack([chebyshev.cheb2poly(column) for column in fitted.T])

    def transform(self, angles: FloatArray) -> FloatArray:
        """Its Fourier transform, at angles in rad per grid step."""
        from scipy.special import i0e

        peak = 0.75 * np.pi * self.width
        root = np.sqrt(peak**2 - (angles * (self.width / 2)) ** 2)
        return np.asarray(2 * np.pi * i0e(root) * np.exp(root - peak))

    def matrix(self, positions: FloatArray, size: int, weights: FloatArray | None = None) -> Any:
        """A sparse matrix whose row k sums the weighted kernels at `positions[k]`.

        The grid has `size` points, and negative positions count from its end.
        """
        from scipy.sparse import csr_array

        cells = np.floor(positions)
        values = self((positions - cells)[..., None] - self.taps.astype(np.float64))
        if weights is not None:
            values *= weights[..., None]
        points = cells.astype(np.int32)[..., None] + self.taps.astype(np.int32)
        if cells.min(initial=size) + self.taps[0] < 0:
            points %= size
        row = self.width * math.prod(positions.shape[1:])
        starts = np.arange(0, values.size + 1, row, dtype=np.int32 if values.size < 2**31 else None)
        return csr_array((values.ravel(), points.ravel(), starts), (len(positions), size))


EXACT, ROUGH = Kernel(16), Kernel(8)  # they alias under 1e-13 and 1e-6


def fourier_sum(grid: FloatArray, middle: int, angles: FloatArray) -> ComplexArray:
    """Σ_j grid[:, j] exp(i (j - middle) angle), shaped (angles, rows), for angles from 0 to π/2."""
    from scipy.fft import next_fast_len, rfft

    count, width, half = grid.shape[1], EXACT.width, EXACT.width // 2
    size = next_fast_len(max(2 * count, 4 * width), real=True)
    scale = 1 / EXACT.transform(np.arange(middle + 1) * (2 * np.pi / size))
    padded = np.zeros((len(grid), size))
    np.multiply(grid[:, middle:], scale[: count - middle], out=padded[:, : count - middle])
    np.multiply(grid[:, :middle], scale[:0:-1], out=padded[:, size - middle :])
    spectrum = rfft(padded)[:, : size // 4 + width].T
    table = np.empty((len(spectrum) + half - 1, len(grid)), dtype=np.complex128)
    table[: half - 1] = spectrum[half - 1 : 0 : -1]
    np.conjugate(spectrum, out=table[half - 1 :])
    row = 2 * len(grid)
    flat = table.view(np.float64)
    windows = as_strided(
        flat, (len(flat) - width + 1, width, row), (flat.strides[0], *flat.strides)
    )
    positions = angles * (size / (2 * np.pi))
    cells = positions.astype(np.int64)
    sums = np.empty((len(angles), row))
    for start in range(0, len(angles), _FREQUENCIES_AT_ONCE):
        span = slice(start, start + _FREQUENCIES_AT_ONCE)
        kernel, own, found = EXACT.at_taps(positions[span] - cells[span]), cells[span], sums[span]
        # A logarithmic axis has many frequencies in the first cell, which all share one window.
        shared = int(np.argmax(own != own[0])) or len(own)
        np.matmul(kernel[:shared], windows[own[0]], out=found[:shared])
        for first in range(shared, len(own), _WINDOWS_AT_ONCE):
            some = slice(first, first + _WINDOWS_AT_ONCE)
            np.matmul(kernel[some, None], windows[own[some]], out=found[some, None])
    return sums.view(np.complex128)


class SinusoidSum:
    """Re Σ amplitude exp(iωt) over fixed frequencies `omega`, at fixed times.

    `times` lie within half of `duration` on either side of zero. If they are shaped
    (points, nodes), each point gets the sum over its nodes with `weights`.
    """

    def __init__(
        self,
        omega: FloatArray,
        times: FloatArray,
        duration: float,
        kernel: Kernel,
        weights: FloatArray | float = 1.0,
    ) -> None:
        from scipy.fft import next_fast_len

        spacing = np.pi / duration  # so that the grid's period is twice the duration
        size = next_fast_len(4 * (math.ceil(omega.max(initial=0) / spacing) + kernel.width))
        self._spread = kernel.matrix(omega / spacing, size).T
        bins = (self._spread.indices + size // 2) % size - size // 2
        self._spread.data /= kernel.transform(bins * (2 * np.pi / size))
        angles = times * spacing
        scales = weights / kernel.transform(angles)
        self._gather = kernel.matrix(angles * (size / (2 * np.pi)), size, scales)

    def __call__(self, amplitudes: ComplexArray) -> FloatArray:
        """From amplitudes shaped (frequencies, sums) to values shaped (points, sums)."""
        from scipy.fft import ifft

        parts = self._spread @ np.ascontiguousarray(amplitudes).view(np.float64)
        grid = np.ascontiguousarray(parts).view(np.complex128)
        return np.asarray(self._gather @ ifft(grid, axis=0, norm="forward", overwrite_x=True).real)
