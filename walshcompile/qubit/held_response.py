"""The change C(b) that noise with the mean b makes to one play. `noise_response` defines it."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import chebyshev

from ..analysis.static import static_sensitivity
from ..arrays import ComplexArray, FloatArray
from ..noise_spectra.base import NOISES, Noise
from ..noise_spectra.splitting import SplitNoise
from ..numerics.interpolation import chebyshev_count, chebyshev_points
from ..pulse import Pulse, amplified, with_tail
from .model import QubitModel

_RANGE = 7.0  # standard deviations of a held angle that are interpolated; 3e-12 lie beyond
_INTERPOLATION = 1e-10  # the error of an interpolated amplitude
_MOST_DEGREE = 96  # for each noise; a propagator is needed at every pair of points


class HeldResponse:
    """C for both held angles, by Chebyshev interpolation between exact propagators.

    The `tail` shares the window's error of gain, and has no dephasing. If the noise is too strong
    to interpolate, `converged` is false.
    """

    def __init__(
        self,
        model: QubitModel,
        window: Pulse,
        tail: Pulse | None,
        splits: Mapping[Noise, SplitNoise],
    ) -> None:
        self._levels = model.levels
        self._largest_angles = [
            _RANGE * math.sqrt(splits[noise].held_strength) if noise in splits else 0.0
            for noise in NOISES
        ]
        counts = []
        betas = []  # for each noise, the held β at each of its Chebyshev points
        fits = []  # and the matrix from values there to Chebyshev coefficients
        for noise, largest_angle in zip(NOISES, self._largest_angles, strict=True):
            # Level n turns 2 n times as far as the half angle.
            angle = 2 * (model.levels - 1) * largest_angle
            counts.append(chebyshev_count(angle, _INTERPOLATION, _MOST_DEGREE))
            points, to_series = chebyshev_points(counts[-1])
            fits.append(to_series)
            betas.append(points * largest_angle / (static_sensitivity(window, noise) or 1.0))
        self.converged = max(counts) < _MOST_DEGREE

        undone = model.unitary(with_tail(window, tail)).conj().T
        changes = []
        for dephasing, gain_error in itertools.product(*betas):
            whole = with_tail(window, tail, 2 * float(dephasing))
            changes.append(undone @ model.unitary(amplified(whole, 1 + float(gain_error))))
        values = np.array(changes).reshape(*counts, -1)
        coefficients = np.einsum("ai,bj,ijk->abk", *fits, values, optimize=True)
        # Shaped (dephasing degree, amplitude degree, 2 levels²), as real numbers for speed.
        self._coefficients = np.ascontiguousarray(coefficients).view(np.float64)

    def __call__(self, angles: FloatArray) -> ComplexArray:
        """C shaped (..., levels, levels), for held angles in rad shaped (noises, ...)."""
        *counts, entries = self._coefficients.shape
        polynomials = []  # for each noise, T_n(x) shaped (angles, degrees)
        for held, largest, count in zip(angles, self._largest_angles, counts, strict=True):
            x = np.clip(held.ravel() / (largest or 1.0), -1, 1)
            polynomials.append(chebyshev.chebvander(x, count - 1))
        of_dephasing, of_amplitude = polynomials

        changes = np.zeros((len(of_dephasing), entries))
        for degree, polynomial in enumerate(of_amplitude.T):
            changes += (of_dephasing * polynomial[:, None]) @ self._coefficients[:, degree]
        return changes.view(np.complex128).reshape(*angles.shape[1:], self._levels, self._levels)
