"""What a refit solves for, and how each condition responds to the drive at every instant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.band import default_band_matrix
from ..analysis.moments import legendre_basis, legendre_moments
from ..analysis.toggling import NOISES, Noise, frames
from ..arrays import ComplexArray, FloatArray
from ..pulse import Pulse
from ..rotations import error_vector
from .noise_cost import NoiseCost

_REMAINING = 3  # moments past the order that count towards a cap
_CEILING_WEIGHT = 0.1  # makes that row about as steep as the others
_SMALL_ANGLE = 0.03  # rad in one step of the midpoint rule, which then errs by 4e-5


@dataclass(frozen=True)
class Conditions:
    """The target rotation, and that many vanishing moments for each noise.

    `caps` also fixes the `remainder` of a noise, which sets its band cost.
    For a noise in `held`, the moments take those values instead of zero. `ceiling` fixes a cost
    under the job's noise at a value.
    """

    target: ComplexArray
    orders: Mapping[Noise, int]
    caps: Mapping[Noise, float] = field(default_factory=dict)
    held: Mapping[Noise, FloatArray] = field(default_factory=dict)
    ceiling: tuple[NoiseCost, float] | None = None

    def count(self, noise: Noise) -> int:
        """How many moments of a noise matter."""
        return self.orders[noise] + _REMAINING * (noise in self.caps)

    def remainder(self, noise: Noise, moments: FloatArray) -> tuple[float, FloatArray]:
        """The root of the band cost of the moments that do not vanish, and its slopes in those.

        It is scaled to the length of the first of them, which usually dominates.
        """
        order = self.orders[noise]
        matrix = default_band_matrix(len(moments))[:, order:]
        gram = (matrix.conj().T @ matrix).real
        slopes = gram @ moments[order:] / gram[0, 0]
        size = float(np.sqrt(max((slopes * moments[order:]).sum(), 1e-300)))
        return size, slopes / size

    def residual(self, pulse: Pulse) -> FloatArray:
        """The gate's error vector, then for each noise its moments and any excess over the cap."""
        parts = [error_vector(pulse.unitary(), self.target)]
        for noise, moments in self.moments(pulse).items():
            parts.append((moments[: self.orders[noise]] - self.held.get(noise, 0)).ravel())
            if noise in self.caps:
                parts.append(np.array([self.remainder(noise, moments)[0] - self.caps[noise]]))
        if self.ceiling:
            cost, value = self.ceiling
            parts.append(np.array([cost.of(pulse) / value - 1]) * _CEILING_WEIGHT)
        return np.concatenate(parts)

    def moments(self, pulse: Pulse) -> dict[Noise, FloatArray]:
        """The moments that matter, for each noise that has any."""
        noises = [noise for noise in NOISES if self.count(noise)]
        if not noises:
            return {}
        moments = legendre_moments(pulse, noises, max(map(self.count, noises)))
        return {n: rows[: self.count(n)] for n, rows in zip(noises, moments, strict=True)}

    def gradients(self, pulse: Pulse) -> Iterator[ComplexArray]:
        """The residual's gradients with respect to each segment's complex drive, by blocks of rows.

        A change δv of the toggled drive at time t turns all that follows by δv dt, so it adds
        -δv × ∫ P_n R dt, taken from t to the end, to a moment.
        """
        count = max(map(self.count, NOISES))
        speeds = np.abs(pulse.rabi_rates) + count**2 / pulse.duration
        pieces = np.maximum(np.ceil(speeds * pulse.durations / _SMALL_ANGLE), 1).astype(np.int64)
        fine = pulse.subdivided(pieces) if pieces.max() > 1 else pulse
        starts = np.cumsum(pieces) - pieces
        [part] = frames(fine, len(fine))
        axes = part.transverse * (part.drive_axes * fine.durations)

        def summed(rows: ComplexArray) -> ComplexArray:
            return rows if fine is pulse else np.add.reduceat(rows, starts, axis=1)

        error = error_vector(pulse.unitary(), self.target)
        scalar = np.sqrt(max(1 - float(error @ error), 0))
        yield summed(scalar * axes + _cross(error[:, None], axes)) / 2
        middles = np.cumsum(fine.durations) - fine.durations / 2
        basis = legendre_basis(middles * (2 / pulse.duration) - 1, max(count, 1))
        toggled = {"dephasing": part.z, "amplitude": part.transverse.real * (fine.rabi_rates / 2)}

        def row(pulls: Mapping[Noise, FloatArray]) -> ComplexArray:
            """The gradient of the sum over noises of ∫ K · R dt, for the given K(t)."""
            lever = np.zeros(axes.shape)
            for noise, pull in pulls.items():
                lever += _from_here_on(_cross(pull, toggled[noise]) * fine.durations)
                lever += pull / 2 if noise == "amplitude" else 0
            return summed((lever * axes).sum(axis=0, keepdims=True))

        for noise in NOISES:
            unit, order = pulse.duration if noise == "dephasing" else 1, self.orders[noise]
            weighted = toggled[noise] * (fine.durations / unit)
            for polynomial in basis[:order]:
                rows = _cross(_from_here_on(weighted * polynomial), axes)
                yield summed(rows + axes * (polynomial / 2) if noise == "amplitude" else rows)
            if noise in self.caps:
                _, slopes = self.remainder(noise, basis[: self.count(noise)] @ weighted.T)
                yield row({noise: slopes.T @ basis[order : self.count(noise)] / unit})
        if self.ceiling:
            cost, value = self.ceiling
            pulls = {noise: cost.pull(pulse, noise, middles) for noise in cost.nodes}
            yield row(pulls) * (_CEILING_WEIGHT / value)


def _from_here_on(shares: FloatArray) -> FloatArray:
    """The sum from the middle of each segment to the end."""
    sums = np.cumsum(shares, axis=1)
    return sums[:, -1:] - sums + shares / 2


def _cross(a: FloatArray, b: NDArray[Any]) -> NDArray[Any]:
    return np.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
