"""Noise as its mean over a window, which holds still, and the rest, which moves."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..analysis.segment_nodes import peak_detuning
from ..analysis.static import static_sensitivity
from ..arrays import FloatArray
from ..noise_spectra.base import Spectrum
from ..noise_spectra.nodes import frequency_nodes, tone_nodes
from ..pulse import Pulse

_MOST_NODES = 201


@dataclass(frozen=True)
class SlowNoise:
    """The window's mean of β is a Gaussian plus `tones` of random phase, with these variances.

    `moving` is the variance of the rest, as far as a pulse can follow it. `sensitivity` is the half
    angle that a β of 1 would add if nothing cancelled.
    """

    gaussian: float
    tones: FloatArray
    moving: float
    sensitivity: float

    @classmethod
    def of(cls, spectrum: Spectrum, pulse: Pulse, detuning: float) -> Self:
        """For a pulse that may be detuned by that much."""
        duration, rates = pulse.duration, np.abs(pulse.rabi_rates)
        area = float(rates @ pulse.durations)
        # Amplitude noise acts only while the drive is on, so short pulses feel a wider band.
        driven = spectrum.noise == "amplitude" and area > 1e-100
        rate = float(rates**2 @ pulse.durations) / area if driven else area / duration
        corner = 2 / duration + rate + detuning + peak_detuning(pulse)
        highest = min(max(4 * corner, 256 / duration), 1e4 / duration)
        omega, weights = frequency_nodes(spectrum, duration, highest)
        follows = np.minimum(
            (omega * duration) ** 2 / 12, (corner / np.maximum(omega, corner)) ** 2
        )
        frequencies, variances = tone_nodes(spectrum)
        tones = (variances * np.sinc(frequencies * duration / math.tau) ** 2)[frequencies > 0]
        mean = float(weights @ np.sinc(omega * duration / math.tau) ** 2)
        moving = float(weights @ follows) * max(corner / highest, 1)
        gaussian = max(mean - float(tones.sum()), 0.0)
        return cls(gaussian, tones, moving, static_sensitivity(pulse, spectrum.noise))

    @property
    def variance(self) -> float:
        """That of the window's mean."""
        return self.gaussian + float(self.tones.sum())

    def quadrature(self, tolerance: float) -> tuple[FloatArray, FloatArray] | None:
        """Values of the mean and their weights, that average any error to within `tolerance`.

        The middle value is zero. The result is None if that would take too many values.
        """
        # An error is made of sinusoids of β that turn at up to twice the sensitivity.
        reach = 2 * self.sensitivity * math.sqrt(self.variance)
        if reach**2 <= tolerance:
            return np.zeros(1), np.ones(1)
        if (count := hermite_count(reach, tolerance, _MOST_NODES)) is None:
            return None
        nodes, shares = np.polynomial.hermite_e.hermegauss(count)
        values: FloatArray = nodes * math.sqrt(self.gaussian)
        weights: FloatArray = shares / shares.sum()
        for variance in self.tones[self.tones > 1e-12 * self.variance]:
            swing = np.polynomial.chebyshev.chebpts1(count) * math.sqrt(2 * variance)
            both = (values[:, None] + swing).ravel(), np.repeat(weights / count, count)
            values, weights = _gauss_rule_of(*both, count)
        return values, weights


def hermite_count(reach: float, tolerance: float, most: int) -> int | None:
    """The odd number of nodes that average cos(`reach` x) over a unit Gaussian, if `most` do."""
    reach = max(reach, 1e-300)
    for count in range(3, most + 1, 2):
        size = math.lgamma(count + 1) - math.lgamma(2 * count + 1) + 2 * count * math.log(reach)
        if size < math.log(tolerance):
            return count
    return None


def _gauss_rule_of(
    values: FloatArray, weights: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """So many values with the same first moments as a symmetric distribution (Golub and Welsch)."""
    basis, couplings = [np.sqrt(weights)], []
    for _ in range(count - 1):
        ahead = values * basis[-1]
        for _ in range(2):
            ahead = ahead - np.transpose(basis) @ (basis @ ahead)
        couplings.append(np.linalg.norm(ahead))
        basis.append(ahead / couplings[-1])
    nodes, vectors = np.linalg.eigh(np.diag(couplings, -1))
    return nodes, vectors[0] ** 2
