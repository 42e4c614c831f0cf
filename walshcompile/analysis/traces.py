"""Random noise traces with a given spectrum, as exact means over cells of any lengths.

A trace is a sum of sinusoids, so it has no period and no lowest frequency. Up to the bandwidth that
the cells resolve they lie on quadrature nodes and have Gaussian amplitudes. Above it each trace
draws a few frequencies of its own, which leaves the covariance unbiased.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import FloatArray, IntArray
from .noise import QuasiStatic, Spectrum
from .quadrature import gauss_rule
from .spectral_nodes import Nodes, nodes_below, panels, tone_nodes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SHARES = 0.5, 0.97
_TAIL_MODES = 64  # in each trace, were all of the noise above the bandwidth
_HALF = 7  # grid points on each side of the kernel, which aliases under 1e-6
_SPREAD = _HALF / (1.5 * math.pi)  # the kernel's variance, for twofold oversampling


def _felt(spectrum: Spectrum, low: float, corner: float) -> tuple[FloatArray, ...]:
    """Nodes above `low`: frequency, width, variance, and variance over ω² + corner²."""
    omega, widths = panels(spectrum, low, 1e6 * max(low, corner, spectrum.knots.max(initial=0)))
    variances = spectrum.continuum(omega) * widths / math.pi
    return omega, widths, variances, variances / (omega**2 + corner**2)


def reach(spectrum: Spectrum, low: float, corner: float) -> tuple[float, float]:
    """The frequencies under which lie half, and nearly all, that a pulse feels above `low`.

    The pulse's response is taken to fall as 1/ω² above `corner`.
    """
    omega, _, _, felt = _felt(spectrum, low, corner)
    tones, variances = tone_nodes(spectrum)
    omega = np.append(omega, tones[tones > low])
    felt = np.append(felt, variances[tones > low] / (tones[tones > low] ** 2 + corner**2))
    order = np.argsort(omega)
    running = np.cumsum(felt[order])
    half, most = omega[order[np.searchsorted(running, running[-1] * np.array(_SHARES))]]
    return float(half), float(most)


@dataclass(frozen=True, eq=False)
class TraceSource:
    """Draws the mean of β over each cell between `edges` (s, from 0).

    A cell longer than 3 / `bandwidth` gets a meaningless value. `low` and `corner` are as for
    `reach`; they only decide where random frequencies are best spent.
    """

    spectrum: Spectrum
    edges: FloatArray
    bandwidth: float
    low: float
    corner: float

    def draw(self, generator: np.random.Generator, count: int) -> FloatArray:
        """Independent traces, shaped (cells, count)."""
        traces = np.zeros((len(self.edges) - 1, count))
        if self.spectrum.support[1]:
            traces += self._resolved(generator, count)
        for term in self.spectrum.parts:
            for tone, variance in term.tones:
                if isinstance(term, QuasiStatic):
                    traces += generator.normal(0, math.sqrt(variance), count)
                else:
                    traces += self._sinusoids(generator, np.full(count, tone), variance)
        omega, widths, variances, chances, modes = self._tail
        for mode in range(modes):
            # One draw from each equally likely stratum, then anywhere within the node's width.
            chosen = np.searchsorted(
                np.cumsum(chances)[:-1], (mode + generator.random(count)) / modes
            )
            drawn = omega[chosen] + widths[chosen] * (generator.random(count) - 0.5)
            traces += self._sinusoids(generator, drawn, variances[chosen] / chances[chosen] / modes)
        return traces

    def _sinusoids(
        self, generator: np.random.Generator, omega: FloatArray, variance: float | FloatArray
    ) -> FloatArray:
        """Cell means of one sinusoid of random phase for each trace."""
        widths, cycles = np.diff(self.edges)[:, None], omega / (2 * np.pi)
        middles = self.edges[:-1, None] + widths / 2
        waves = _sine(middles * cycles + generator.random(len(omega)))
        halves = widths / 2 * cycles
        waves *= _sine(halves)
        means: FloatArray = waves / halves
        means *= np.sqrt(2 * variance) / (2 * np.pi)
        return means

    @cached_property
    def _tail(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, int]:
        """Nodes above the bandwidth, the chance of drawing each, and the draws for each trace."""
        omega, widths, variances, felt = _felt(self.spectrum, self.bandwidth, self.corner)
        kept, whole = felt > 0, _felt(self.spectrum, self.low, self.corner)[3].sum()
        if not kept.any():
            return omega, widths, variances, felt, 0
        modes = math.ceil(_TAIL_MODES * min(felt.sum() / whole, 1))
        return omega[kept], widths[kept], variances[kept], felt[kept] / felt.sum(), modes

    def _resolved(self, generator: np.random.Generator, count: int) -> FloatArray:
        """Σ Re(c exp(iωt)) over the nodes by a non-uniform FFT, in time linear in their number."""
        from scipy.fft import ifft

        spread, gather = self._matrices
        amplitudes = generator.standard_normal((spread.shape[1], 2 * count))
        grid = np.ascontiguousarray(spread @ amplitudes).view(np.complex128)
        return np.asarray(gather @ ifft(grid, axis=0, norm="forward", overwrite_x=True).real)

    @cached_property
    def _matrices(self) -> tuple["csr_array", "csr_array"]:
        """From unit amplitudes to a frequency grid, and from its transform to the cell means."""
        from scipy.fft import next_fast_len
        from scipy.sparse import csr_array

        duration = float(self.edges[-1])
        highest = min(self.bandwidth, self.spectrum.support[1])
        omega, variances = _pooled(nodes_below(self.spectrum, duration, highest), duration)
        spacing = math.pi / duration  # so that the grid's period is twice the duration
        size = next_fast_len(4 * (math.ceil(highest / spacing) + _HALF + 1))
        bins, values = _kernel(omega / spacing)
        values *= np.sqrt(variances)[:, None] / _kernel_transform(bins * (2 * np.pi / size))
        nodes = np.repeat(np.arange(len(omega)), 2 * _HALF)
        spread = csr_array((values.ravel(), (bins.ravel() % size, nodes)), (size, len(omega)))
        rule, widths = gauss_rule(4), np.diff(self.edges)[:, None]
        angles = (self.edges[:-1, None] + widths * (0.5 + rule.nodes) - duration / 2) * spacing
        points, values = _kernel(angles * (size / (2 * np.pi)))
        values *= (rule.weights / _kernel_transform(angles))[..., None]
        cells = np.repeat(np.arange(len(widths)), values[0].size)
        gather = csr_array((values.ravel(), (cells, points.ravel() % size)), (len(widths), size))
        return spread, gather


def _sine(turns: FloatArray) -> FloatArray:
    """sin(2π turns) to 1e-7. Single precision is several times faster, once the turns are gone."""
    angles = (turns - np.rint(turns)).astype(np.float32)
    angles *= 2 * np.pi
    sines: FloatArray = np.sin(angles, out=angles)
    return sines


def _kernel(positions: FloatArray) -> tuple[IntArray, FloatArray]:
    """The grid points around each position, and a Gaussian's value at them."""
    points = np.floor(positions).astype(np.int64)[..., None] + np.arange(1 - _HALF, _HALF + 1)
    return points, np.exp(-((points - positions[..., None]) ** 2) / (2 * _SPREAD))


def _kernel_transform(angles: FloatArray) -> FloatArray:
    values: FloatArray = math.sqrt(2 * math.pi * _SPREAD) * np.exp(-_SPREAD / 2 * angles**2)
    return values


def _pooled(nodes: Nodes, duration: float) -> Nodes:
    """Merge nodes that no pulse of that duration can tell apart, such as a long table's rows."""
    omega, variances = (values[nodes[1] > 0] for values in nodes)
    # Bins are 0.2/τ wide, and 5% wide below that, since a filter's response is steep there.
    # Under 1e-4/τ a pulse sees no more than a mean and a drift, which the rms frequency keeps.
    phases = np.maximum(omega * duration, 1e-4)
    _, bins = np.unique(np.floor(5 * phases + 20 * np.log(phases)), return_inverse=True)
    totals = np.bincount(bins, variances).astype(np.float64)
    return np.sqrt(np.bincount(bins, variances * omega**2) / totals), totals
