"""Random noise traces with a given spectrum, as exact means over cells of any lengths.

A trace is a sum of sinusoids, so it has no period and no lowest frequency. Up to the bandwidth that
the cells resolve they lie on quadrature nodes and have Gaussian amplitudes. Above it each trace
draws a few frequencies of its own, which leaves the covariance unbiased.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import FloatArray
from ..numerics.fourier import ROUGH, SinusoidSum
from ..numerics.quadrature import gauss_rule
from .base import Spectrum
from .kinds import QuasiStatic
from .nodes import nodes_below, panels, pooled, tone_nodes

_SHARES = 0.5, 0.97
_TAIL_MODES = 64  # in each trace, were all of the noise above the bandwidth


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
            sizes, summed = self._resolved
            amplitudes = generator.standard_normal((len(sizes), 2 * count)) * sizes[:, None]
            traces += summed(amplitudes.view(np.complex128))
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

    @cached_property
    def _resolved(self) -> tuple[FloatArray, SinusoidSum]:
        """The rms amplitude at each node up to the bandwidth, and their sum's mean in each cell."""
        duration, highest = float(self.edges[-1]), min(self.bandwidth, self.spectrum.support[1])
        omega, variances = pooled(nodes_below(self.spectrum, duration, highest), duration)
        rule, widths = gauss_rule(4), np.diff(self.edges)[:, None]
        times = self.edges[:-1, None] + widths * (0.5 + rule.nodes) - duration / 2
        return np.sqrt(variances), SinusoidSum(omega, times, duration, ROUGH, rule.weights)


def _sine(turns: FloatArray) -> FloatArray:
    """sin(2π turns) to 1e-7. Single precision is several times faster, once the turns are gone."""
    angles = (turns - np.rint(turns)).astype(np.float32)
    angles *= 2 * np.pi
    sines: FloatArray = np.sin(angles, out=angles)
    return sines
