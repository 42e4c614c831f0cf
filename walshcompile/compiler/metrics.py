"""What is measured of any waveform, ideal or delivered."""

from dataclasses import dataclass

import numpy as np

from ..analysis.band import DEFAULT_BAND_MOMENTS, default_band_cost
from ..analysis.infidelity import quiet_infidelity
from ..analysis.moments import legendre_moments
from ..arrays import ComplexArray, FloatArray
from ..errors import located
from ..noise_spectra.base import NOISES, Noise
from ..pulse import Pulse
from .job import Job


@dataclass(frozen=True)
class NoiseMetrics:
    """C2, the cost of the default band (1/s or 1/s³), and the infidelity if there is a spectrum."""

    c2: float
    band_cost: float
    infidelity: float | None


@dataclass(frozen=True)
class Metrics:
    """What a waveform does over its window, which lasts `duration` s."""

    duration: float
    gate_error: float
    dephasing: NoiseMetrics
    amplitude: NoiseMetrics

    def of(self, noise: Noise) -> NoiseMetrics:
        """The figures for one noise."""
        return self.dephasing if noise == "dephasing" else self.amplitude

    @property
    def infidelity(self) -> float | None:
        """The sum over the noises that have a spectrum."""
        known = [value for noise in NOISES if (value := self.of(noise).infidelity) is not None]
        return sum(known) if known else None

    def budgeted(self) -> dict[str, float | None]:
        """The figures that a budget can limit, by their keys there."""
        c2 = {f"{noise}_c2": self.of(noise).c2 for noise in NOISES}
        return {"gate_error": self.gate_error, **c2, "infidelity": self.infidelity}


def measure(
    job: Job, pulse: Pulse, target: ComplexArray, moments: FloatArray | None = None
) -> Metrics:
    """The metrics of a pulse on the job's qubit and under its noise. `moments` saves work."""
    if moments is None:
        moments = legendre_moments(pulse, NOISES, DEFAULT_BAND_MOMENTS)
    noises = []
    for name, rows in zip(NOISES, moments, strict=True):
        with located(f"noise.{name}"):
            infidelity = quiet_infidelity(pulse, job.noise[name]) if name in job.noise else None
        cost = default_band_cost(rows, name, pulse.duration)
        noises.append(NoiseMetrics(float(rows[0] @ rows[0]), cost, infidelity))
    error = float(np.sum(job.qubit_model.residuals(pulse, target) ** 2))
    return Metrics(pulse.duration, error, *noises)
