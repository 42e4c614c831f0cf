"""What a noise spectrum does to each run: an offset that holds, and a loss of contrast.

The offset is the noise's mean over the run, and `held_noise` takes it to all orders. The rest of
the noise shortens the Bloch vector by exp(-χ), as the second cumulant gives it:

    χ = 2 Σ_k v_k |R(ω_k)|² - 2 V |R(0)|².

v_k is the variance of β near the frequency ω_k, and V is that of the held β. R is the run's
response, of which only the two components across the starting state count. This is exact for
Gaussian noise in a run of waits and ideal half turns.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..analysis.infidelity import quiet_infidelity
from ..analysis.noise_cost import NoiseCost
from ..arrays import FloatArray
from ..circuits.decoded_circuit import DecodedCircuit
from ..circuits.filters import run_response
from ..circuits.result import CompiledCircuit
from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.correlations import holds_still
from ..noise_spectra.nodes import frequency_nodes, pooled
from ..noise_spectra.splitting import held_share
from ..progress import each
from ..pulse import Pulse
from ..signal_path.repeats import labels_of_rows

# What turns a variance of β into one of the detuning or of the gain. A detuning is 2 β.
VARIANCE_FACTORS: dict[Noise, float] = {"dephasing": 4.0, "amplitude": 1.0}

_LEAST_BAND = 256.0  # in ωT, up to which the spectrum is resolved for any run of duration T
_BAND_OVER_AREA = 4.0  # a run that turns by θ in all responds most at about ωT = θ


@dataclass(frozen=True, eq=False)
class NoiseEffect:
    """For each run, the `variances` of the held offset and the `exponents` χ.

    A variance is that of the detuning in (rad/s)², or that of the relative gain.
    """

    variances: FloatArray
    exponents: FloatArray

    @classmethod
    def of(cls, circuit: CompiledCircuit, spectrum: Spectrum | None, areas: FloatArray) -> Self:
        """On that circuit, whose runs turn the qubit by these `areas` in rad."""
        decoded = circuit.contexts.decoded
        runs = decoded.placement.runs
        variances = np.zeros(len(runs))
        exponents: FloatArray = np.zeros(len(runs))
        if spectrum is None:
            return cls(variances, exponents)
        if holds_still(spectrum):
            variances += sum(variance for _, variance in spectrum.tones)
            return cls(VARIANCE_FACTORS[spectrum.noise] * variances, exponents)

        is_random = bool(circuit.circuit.rb)
        bands = np.full(len(runs), _LEAST_BAND)
        if not is_random:
            bands = np.maximum(bands, _BAND_OVER_AREA * areas)
        for index in each(range(len(runs)), bands**2):
            duration = runs[index].length / decoded.job.device.sample_rate
            highest = bands[index] / duration
            omega, weights = pooled(frequency_nodes(spectrum, duration, highest), duration)
            variances[index] = weights @ held_share(omega, duration)
            if not is_random:
                powers = transverse_power(decoded, index, spectrum.noise, np.append(omega, 0.0))
                exponents[index] = 2 * np.append(weights, -variances[index]) @ powers
        if is_random:
            exponents = _random_exponents(decoded, spectrum, variances)
        return cls(VARIANCE_FACTORS[spectrum.noise] * variances, exponents)


def _random_exponents(decoded: DecodedCircuit, spectrum: Spectrum, held: FloatArray) -> FloatArray:
    """χ for a benchmark's runs, whose `held` β has these variances.

    Its frames are random. So the elements' own |R|² add up, and two thirds of that lie across z.
    """
    elements = decoded.placement.elements
    kinds = labels_of_rows([elements.gates, elements.lengths])
    _, examples = np.unique(kinds, return_index=True)
    whole = []
    static = []
    for example in examples.tolist():
        pulse = Pulse(elements.lengths[example] / decoded.job.device.sample_rate, 0.0)
        if not elements.is_gap[example]:
            pulse = decoded.library[elements.gates[example]].delivered
        whole.append(quiet_infidelity(pulse, spectrum))
        static.append(NoiseCost(spectrum.noise, np.zeros(1), np.ones(1)).of(pulse))
    by_element = np.array(whole)[kinds] - held[elements.runs] * np.array(static)[kinds]
    return 2 * (2 / 3) * np.bincount(elements.runs, by_element).astype(np.float64)


def transverse_power(
    decoded: DecodedCircuit, run: int, noise: Noise, omega: FloatArray
) -> FloatArray:
    """|R_x(ω)|² + |R_y(ω)|² of one run, at `omega` in rad/s. Noise along z does nothing to |0⟩."""
    response = run_response(decoded, run, noise, omega)
    return np.asarray((np.abs(response[:, :2]) ** 2).sum(axis=1))
