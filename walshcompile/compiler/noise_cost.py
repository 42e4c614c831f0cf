"""The infidelity as a smooth function of the drive, for a refit to hold down."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..analysis.filters import response_power, transform
from ..analysis.noise import Spectrum
from ..analysis.spectral_nodes import frequency_nodes
from ..analysis.toggling import Noise
from ..arrays import FloatArray
from ..pulse import Pulse, unit_vectors

_MAX_PHASE = 600  # in ωτ; what lies above hardly changes with the levels, and is left out


@dataclass(frozen=True)
class NoiseCost:
    """Σ weight · F/ω² over fixed frequencies, for each noise that has a spectrum."""

    nodes: Mapping[Noise, tuple[FloatArray, FloatArray]]

    @classmethod
    def near(cls, pulse: Pulse, spectra: Mapping[Noise, Spectrum]) -> Self:
        """The cost for pulses as long as this one, and about as strong."""
        highest = min(3 * pulse.peak_rabi_rate * pulse.duration + 30, _MAX_PHASE) / pulse.duration
        nodes = {}
        for noise, spectrum in spectra.items():
            omega, weights = frequency_nodes(spectrum, pulse.duration, highest)
            if (kept := omega <= highest).any():
                nodes[noise] = omega[kept], weights[kept]
        return cls(nodes)

    def of(self, pulse: Pulse) -> float:
        """The cost of a pulse."""
        return sum(
            float(weights @ response_power(pulse, omega, [noise])[0])
            for noise, (omega, weights) in self.nodes.items()
        )

    def pull(self, pulse: Pulse, noise: Noise, times: FloatArray) -> FloatArray:
        """K(t), shaped (3, times), such that the cost changes by ∫ K · δR dt."""
        omega, weights = self.nodes[noise]
        knots = np.linspace(0, pulse.duration, math.ceil(4 * omega.max() * pulse.duration) + 64)
        amplitudes = 2 * weights[:, None] * transform(pulse, omega, [noise]).conj()
        values = np.array([(unit_vectors(knot * omega) @ amplitudes).real for knot in knots])
        return np.array([np.interp(times, knots, column) for column in values.T])
