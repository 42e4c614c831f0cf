"""What a refit solves for, as residuals and their gradients."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...analysis.band import default_band_matrix
from ...analysis.derivatives import Linearization
from ...analysis.moments import legendre_moments
from ...analysis.noise_cost import NoiseCost
from ...analysis.segment_nodes import resolve
from ...arrays import ComplexArray, FloatArray
from ...noise_spectra.base import NOISES, Noise
from ...pulse import Pulse
from ...qubit.model import QubitModel

_REMAINING = 3  # moments past the pinned ones that count towards a cap
_CEILING_WEIGHT = 0.1  # makes that row about as steep as the others


@dataclass(frozen=True)
class Conditions:
    """The `target` rotation on a `qubit`, and each noise's leading moments at these values.

    `caps` also fixes the `remainder` of a noise, which sets its band cost. `ceiling` fixes the sum
    of some costs under the job's noise at a value.
    """

    qubit: QubitModel
    target: ComplexArray
    pinned_moments: Mapping[Noise, FloatArray]
    caps: Mapping[Noise, float] = field(default_factory=dict)
    ceiling: tuple[Sequence[NoiseCost], float] | None = None

    def count(self, noise: Noise) -> int:
        """How many moments of a noise matter."""
        return len(self.pinned_moments[noise]) + _REMAINING * (noise in self.caps)

    def remainder(self, noise: Noise, moments: FloatArray) -> tuple[float, FloatArray]:
        """The root of the band cost of the moments that are not pinned, and its slopes in those.

        It is scaled to the length of the first of them, which usually dominates.
        """
        order = len(self.pinned_moments[noise])
        matrix = default_band_matrix(len(moments))[:, order:]
        gram = (matrix.conj().T @ matrix).real
        slopes = gram @ moments[order:] / gram[0, 0]
        size = float(np.sqrt(max((slopes * moments[order:]).sum(), 1e-300)))
        return size, slopes / size

    def moments(self, pulse: Pulse) -> dict[Noise, FloatArray]:
        """The moments that matter, for each noise that has any."""
        noises = [noise for noise in NOISES if self.count(noise)]
        moments = legendre_moments(pulse, noises, max(map(self.count, noises))) if noises else ()
        return {n: rows[: self.count(n)] for n, rows in zip(noises, moments, strict=True)}

    def residuals(self, pulse: Pulse) -> FloatArray:
        """The qubit's residuals, then for each noise its moments and any excess over the cap."""
        parts = [self.qubit.residuals(pulse, self.target)]
        for noise, moments in self.moments(pulse).items():
            pinned = self.pinned_moments[noise]
            parts.append((moments[: len(pinned)] - pinned).ravel())
            if noise in self.caps:
                parts.append(np.array([self.remainder(noise, moments)[0] - self.caps[noise]]))
        if self.ceiling:
            costs, value = self.ceiling
            parts.append(np.array([sum(c.of(pulse) for c in costs) / value - 1]) * _CEILING_WEIGHT)
        return np.concatenate(parts)

    def gradients(self, pulse: Pulse) -> Iterator[ComplexArray]:
        """Their gradients by each segment's drive, a few rows at a time to save memory."""
        yield self.qubit.gradients(pulse, self.target)
        if count := max(map(self.count, NOISES)):
            linear = Linearization(*resolve(pulse, count * (count - 1) / pulse.duration))
        for noise in filter(self.count, NOISES):
            moments, slopes = linear.moments(noise, self.count(noise))
            yield from slopes[: (order := len(self.pinned_moments[noise]))]
            if noise in self.caps:
                yield np.tensordot(self.remainder(noise, moments)[1], slopes[order:])[None]
        if self.ceiling:
            costs, value = self.ceiling
            gradient = np.sum([cost.gradient(pulse) for cost in costs], axis=0, keepdims=True)
            yield gradient * (_CEILING_WEIGHT / value)
