"""∫ exp(iωt) R(t) dt at many frequencies, in time linear in segments plus frequencies.

This is a non-uniform Fourier transform. R, sampled on Gauss nodes, is spread with a compact kernel
onto a time grid just fine enough for the highest frequency. One FFT and the same kernel then
interpolate the transform, and the kernel's own transform is divided out. For equal segments the
spreading is one small matrix product, and a long pulse never sits in memory as a whole.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import ComplexArray, FloatArray
from ..pulse import Pulse, unit_vectors
from .quadrature import Rule, is_uniform, resolve
from .toggling import CHUNK, Noise, frames

_WIDTH = 16  # grid points under the kernel; with twofold oversampling it aliases under 1e-13
_HALF = _WIDTH // 2
_BETA = 0.75 * np.pi * _WIDTH
_TAPS = np.arange(_WIDTH) - (_HALF - 1)
_FREQUENCIES_AT_ONCE = 2**9


def gridded_transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """The integral for each noise, shaped (frequencies, 3 * noises). `omega` is not negative."""
    highest = max(float(omega.max()), 1 / pulse.duration)
    pulse, rule = resolve(pulse, highest)
    spread = _spread_equal if is_uniform(pulse) else _spread_unequal
    grid, step = spread(pulse, rule, noises, np.pi / (2 * highest))
    angles = omega * step
    # Grid point j lies at the time (j - _HALF + 1) * step.
    middle = grid.shape[1] // 2
    factor = unit_vectors(angles * (middle - _HALF + 1)) / _kernel_transform(angles)
    return _fourier_sum(grid, middle, angles) * factor[:, None]


def _kernel(distances: FloatArray) -> FloatArray:
    """A Kaiser-Bessel window in its sinh form, at distances in grid steps. Zero outside."""
    root = np.sqrt(np.maximum(_HALF**2 - distances * distances, 0))
    # The decaying half of the sinh, and the 1/root at the rim, are both under 1e-16 of the peak.
    values: FloatArray = np.exp((root - _HALF) * (_BETA / _HALF))
    values /= np.maximum(root, 0.2)
    return values


def _kernel_transform(angles: FloatArray) -> FloatArray:
    from scipy.special import i0e

    root = np.sqrt(_BETA**2 - (angles * _HALF) ** 2)
    transform: FloatArray = 2 * np.pi * i0e(root) * np.exp(root - _BETA)
    return transform


def _spread_equal(
    pulse: Pulse, rule: Rule, noises: Sequence[Noise], longest_step: float
) -> tuple[FloatArray, float]:
    """Every `group` segments span `points` grid steps, so all groups share one matrix."""
    duration = float(pulse.durations[0])
    group = max(min(int(longest_step / duration), CHUNK // 8), 1)
    points = math.ceil(duration / longest_step)
    width = points + _WIDTH - 1
    positions = (np.arange(group) + 0.5 + rule.nodes[:, None]) * (points / group)
    matrix = _kernel(positions[..., None] - (np.arange(width) - (_HALF - 1)))
    matrix *= (duration * rule.weights)[:, None, None]
    groups = -(-len(pulse) // group)
    shares = np.empty((3 * len(noises), width, groups))
    for part in frames(pulse, CHUNK // group * group):
        rows = slice(part.span.start // group, -(-part.span.stop // group))
        for index, noise in enumerate(noises):
            values = rule.values(part, part.toggling(noise))
            if missing := -values.shape[2] % group:
                values = np.concatenate((values, np.zeros((*values.shape[:2], missing))), axis=2)
            nodes = values.shape[1]
            values = values.reshape(3, nodes, -1, group).transpose(0, 1, 3, 2)
            weights = matrix.reshape(-1, width) if nodes > 1 else matrix.sum(axis=0)
            shares[3 * index : 3 * index + 3, :, rows] = weights.T @ values.reshape(
                3, nodes * group, -1
            )
    grid = np.zeros((len(shares), groups * points + _WIDTH - 1))
    for tap in range(width):
        grid[:, tap : tap + groups * points : points] += shares[:, tap]
    return grid, duration * group / points


def _spread_unequal(
    pulse: Pulse, rule: Rule, noises: Sequence[Noise], step: float
) -> tuple[FloatArray, float]:
    from scipy.sparse import csc_array

    edges = pulse.edges
    grid = np.zeros((3 * len(noises), int(edges[-1] / step) + _WIDTH + 1))
    for part in frames(pulse, CHUNK // 4):
        times = edges[part.span] + (0.5 + rule.nodes[:, None]) * part.durations
        positions = times.ravel() / step
        cells = positions.astype(np.int64)
        first, last = int(cells.min()), int(cells.max()) + _WIDTH
        kernel = _kernel((positions - cells)[:, None] - _TAPS)
        rows = (cells - first)[:, None] + np.arange(_WIDTH)
        matrix = csc_array(
            (kernel.ravel(), rows.ravel(), np.arange(0, kernel.size + 1, _WIDTH)),
            shape=(last - first, len(cells)),
        )
        weights = rule.weights[:, None] * part.durations
        values = [rule.values(part, part.toggling(noise)) * weights for noise in noises]
        columns = np.concatenate(values).reshape(len(grid), -1).T
        grid[:, first:last] += np.asarray(matrix @ columns).T
    return grid, step


def _fourier_sum(grid: FloatArray, middle: int, angles: FloatArray) -> ComplexArray:
    """Σ_j grid[:, j] exp(i (j - middle) angle), for angles from 0 to π/2."""
    from scipy.fft import next_fast_len, rfft

    count = grid.shape[1]
    size = next_fast_len(max(2 * count, 4 * _WIDTH), real=True)
    scale = 1 / _kernel_transform(np.arange(middle + 1) * (2 * np.pi / size))
    padded = np.zeros((len(grid), size))
    np.multiply(grid[:, middle:], scale[: count - middle], out=padded[:, : count - middle])
    np.multiply(grid[:, :middle], scale[:0:-1], out=padded[:, size - middle :])
    spectrum = rfft(padded)[:, : size // 4 + _WIDTH].T
    table = np.empty((len(spectrum) + _HALF - 1, len(grid)), dtype=np.complex128)
    table[: _HALF - 1] = spectrum[_HALF - 1 : 0 : -1]
    np.conjugate(spectrum, out=table[_HALF - 1 :])
    row = 2 * len(grid)
    windows = sliding_window_view(table.view(np.float64).ravel(), _WIDTH * row)[::row]
    positions = angles * (size / (2 * np.pi))
    cells = positions.astype(np.int64)
    sums = np.empty((len(angles), 1, row))
    for start in range(0, len(angles), _FREQUENCIES_AT_ONCE):
        span = slice(start, start + _FREQUENCIES_AT_ONCE)
        kernel = _kernel((positions[span] - cells[span])[:, None] - _TAPS)
        np.matmul(kernel[:, None], windows[cells[span]].reshape(-1, _WIDTH, row), out=sums[span])
    return sums[:, 0].view(np.complex128)
