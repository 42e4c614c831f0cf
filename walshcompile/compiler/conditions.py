"""What a refit solves for, and how each condition responds to the drive at every instant."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..analysis.moments import legendre_basis, legendre_moments
from ..analysis.toggling import NOISES, Noise, frames
from ..arrays import ComplexArray, FloatArray
from ..pulse import Pulse
from ..rotations import error_vector

_SMALL_ANGLE = 0.03  # rad in one step of the midpoint rule, which then errs by 4e-5


@dataclass(frozen=True)
class Conditions:
    """The target rotation, and that many vanishing moments for each noise.

    `caps` also fixes the length of the first moment that does not vanish, which sets the band cost.
    """

    target: ComplexArray
    orders: Mapping[Noise, int]
    caps: Mapping[Noise, float] = field(default_factory=dict)

    def count(self, noise: Noise) -> int:
        """How many moments of a noise matter."""
        return self.orders[noise] + (noise in self.caps)

    def residual(self, pulse: Pulse) -> FloatArray:
        """The gate's error vector, then for each noise its moments and any excess over the cap."""
        parts = [error_vector(pulse.unitary(), self.target)]
        for noise, moments in self.moments(pulse).items():
            parts.append(moments[: self.orders[noise]].ravel())
            if noise in self.caps:
                parts.append(np.array([np.linalg.norm(moments[-1]) - self.caps[noise]]))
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
        for noise in NOISES:
            toggled = part.z / pulse.duration
            if noise == "amplitude":
                toggled = part.transverse.real * (fine.rabi_rates / 2)
            for index, polynomial in enumerate(basis[: self.count(noise)]):
                shares = toggled * (polynomial * fine.durations)
                moment = shares.sum(axis=1)
                rows = _cross(moment[:, None] - np.cumsum(shares, axis=1) + shares / 2, axes)
                if noise == "amplitude":
                    rows += axes * (polynomial / 2)
                if index == self.orders[noise]:
                    rows = moment[None] / (np.linalg.norm(moment) or 1) @ rows
                yield summed(rows)


def _cross(a: FloatArray, b: ComplexArray) -> ComplexArray:
    return np.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
