"""The integral (1/2π) ∫ S F / ω² dω over all ω, with no grid from the caller.

F / ω² is the pulse's *response*. It falls only as 1/ω², so its tail cannot be dropped. But
Parseval's theorem gives its whole integral, the *energy*. So the density S is integrated exactly
up to some frequency, and the energy that is left is spread above that frequency as 1/ω². The
frequency rises until a bound on the error of this tail is met.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..noise_spectra.base import Noise, Spectrum, Sum, check_spectrum
from ..noise_spectra.kinds import PowerLaw
from ..noise_spectra.nodes import (
    diverges_at_zero,
    panels,
    static_limit,
    static_variance,
    tail_nodes,
    tone_nodes,
)
from ..pulse import Pulse, area_of
from ..units import format_frequency
from .filters import response_power
from .moments import filter_order
from .noise_cost import NoiseCost, response_energy

_TOLERANCE = 5e-5  # relative, and on a bound; the error itself is far smaller
_MOST_PHASE = 1.6e7  # in ωτ, up to which the response is integrated; bounds the time
_WIDEST_BAND = 2e6  # in ωτ; bounds the memory of one band
_POWER_LAW_PHASE = 1e-3  # in ωτ; below this, F is taken to be its leading power of ω

# The integral goes on band by band. These are empirical: wider bands waste frequencies, and
# narrower ones need more passes through the pulse.
_LEAST_FIRST_BAND = 200  # in ωτ
_SEGMENTS_PER_RADIAN = 8  # so many segments widen the first band by 1 in ωτ
_GROWTH_MARGIN = 1.3  # on the frequency at which the bound is expected to be met
_LEAST_GROWTH = 2  # of the highest frequency, from one band to the next
_MOST_GROWTH = 16


class Integral(NamedTuple):
    """A first-order infidelity, and the sum over frequencies that gave it."""

    value: float
    cost: NoiseCost


def integrate_spectrum(pulse: Pulse, spectrum: Spectrum, noise: Noise | None) -> Integral:
    """The first-order infidelity of a pulse. `noise` only checks which noise the spectrum is."""
    noise = noise or spectrum.noise
    check_spectrum(spectrum, noise)
    energy = response_energy(pulse, noise)
    if not energy:
        return Integral(0.0, NoiseCost(noise, np.zeros(1), np.zeros(1)))
    if any(map(diverges_at_zero, spectrum.parts)):
        spectrum = Sum(tuple(_with_low_cutoff(term, pulse) for term in spectrum.parts))

    # The density below `low` acts as one more tone, at zero frequency.
    low = static_limit(spectrum, pulse.duration)
    omega, variances = tone_nodes(spectrum)
    omega = np.append(omega, 0.0)
    variances = np.append(variances, static_variance(spectrum, low))
    if not spectrum.has_density:
        cost = NoiseCost(noise, omega, variances)
        return Integral(cost.of(pulse), cost)
    measures = np.zeros(len(omega))  # a true tone has no width
    measures[-1] = low / math.pi
    return _integrate_bands(pulse, spectrum, low, np.array([omega, variances, measures]), energy)


def _integrate_bands(
    pulse: Pulse, spectrum: Spectrum, low: float, tones: FloatArray, energy: float
) -> Integral:
    """Integrate from `low` (rad/s) upwards, band by band, until the tail is known well enough.

    A set of nodes, such as `tones`, is shaped (3, nodes). Its rows are the frequency, the variance
    of β around it, and its *measure* dω/π. With the response, the variances give the infidelity,
    and the measures give the energy.
    """
    noise = spectrum.noise
    duration = pulse.duration
    _, support_end = spectrum.support
    bound = _ResponseBound.of(pulse, noise)
    bands: list[FloatArray] = []
    below_tail = 0.0
    tail_energy = energy
    high = _first_band_end(pulse)
    while True:
        high = min(high, support_end)
        omega, widths = panels(spectrum, low, high, duration)
        measures = widths / math.pi
        nodes = np.array([omega, spectrum.continuum(omega) * measures, measures])
        if not bands:
            nodes = np.hstack((nodes, tones))
        bands.append(nodes)
        [response] = response_power(pulse, nodes[0], [noise])
        band_infidelity, band_energy = nodes[1:] @ response
        below_tail += float(band_infidelity)
        tail_energy = max(tail_energy - float(band_energy), 0.0)

        if high == support_end:
            tail = _Tail(density=0.0, error=0.0)
        else:
            tail = bound.tail(spectrum, high, tail_energy)
        value = below_tail + tail.density * tail_energy
        if tail.error <= _TOLERANCE * value:
            # The tail is white noise at all frequencies, less that white noise within the bands.
            omega, variances, measures = np.hstack(bands)
            weights = variances - tail.density * measures
            return Integral(value, NoiseCost(noise, omega, weights, tail.density))
        if high * duration >= _MOST_PHASE:
            raise InputError(
                f"the spectrum has too much structure above {format_frequency(high)} to be "
                "integrated over a pulse this long. Give it a high_cutoff, or give narrow lines "
                "as tones."
            )
        low = high
        high += min((_growth(tail.error, value) - 1) * high, _WIDEST_BAND / duration)


def _first_band_end(pulse: Pulse) -> float:
    """In rad/s. It lies above twice the mean Rabi rate, near which the response peaks."""
    rotation = area_of(pulse)
    # Each band walks the whole pulse, so a long pulse may as well take many frequencies at once.
    phase = _LEAST_FIRST_BAND + 2 * rotation + len(pulse) / _SEGMENTS_PER_RADIAN
    return min(phase, _WIDEST_BAND) / pulse.duration


def _growth(error: float, value: float) -> float:
    """The factor by which the highest frequency should rise, for the tail's error to be met."""
    if not value:
        return _MOST_GROWTH
    # The bound mostly falls as the inverse square of the frequency.
    growth = _GROWTH_MARGIN * math.sqrt(error / (_TOLERANCE * value))
    return min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)


class _Tail(NamedTuple):
    density: float  # the mean of S under a response that falls as 1/ω²
    error: float  # a bound on the error of that density times the tail's energy


@dataclass(frozen=True)
class _ResponseBound:
    """What bounds the response at high frequency: √F ≤ min(`variation`, `jumps` + `bends` / ω).

    The two bounds come from integrating ∫ exp(iωt) R dt by parts, once and twice.
    """

    variation: float  # the total variation of R, its ends included
    jumps: float  # the part of that made in jumps
    bends: float  # the total variation of dR/dt
    gap: float  # the shortest time between jumps, in s

    @classmethod
    def of(cls, pulse: Pulse, noise: Noise) -> Self:
        durations = pulse.durations
        drive = pulse.drive
        rates = np.abs(pulse.rabi_rates)
        turn_rates = rates + np.abs(pulse.detunings)  # at most
        if noise == "dephasing":
            # R is a unit vector that moves at the Rabi rate, and jumps only at the pulse's ends.
            jumps = 2.0
            bends = _variation(drive) + float((rates * turn_rates) @ durations)
            return cls(jumps + float(rates @ durations), jumps, bends, pulse.duration)
        # R jumps with the drive. Only a detuning turns it between its jumps.
        speeds = np.abs(rates * pulse.detunings) / 2
        jumps = _variation(drive) / 2
        bends = _variation(drive * pulse.detunings) / 2 + float((speeds * turn_rates) @ durations)
        gap = float(durations[durations > 0].min())
        return cls(jumps + float(speeds @ durations), jumps, bends, gap)

    def tail(self, spectrum: Spectrum, low: float, energy: float) -> _Tail:
        """The tail above `low` (rad/s), which holds that `energy`.

        Its error is the least of three bounds, each of which holds by itself.
        """
        density, weights, mean = tail_nodes(spectrum, low)
        deviations = np.abs(density - mean)
        mean_deviation = float(deviations @ weights)
        peak = min(self.variation, self.jumps + self.bends / low) ** 2 / math.pi  # of F / π

        # The first holds however the energy is spread, and the second with F always at its peak.
        if any(map(_rises_without_end, spectrum.parts)):
            for_any_spread = math.inf
            mean_deviation += mean  # for what lies beyond the last node
        else:
            for_any_spread = energy * float(deviations.max())
        for_peak_response = peak / low * mean_deviation

        # The third uses that F only oscillates about its mean, which a smooth density averages out.
        ripple = peak * (1 / self.gap + self.bends**2 / (low * self.jumps**2))
        roughness = _weighted_density_variation(spectrum, low) + mean / low**2
        for_oscillation = ripple * roughness if roughness else 0.0
        return _Tail(mean, min(for_any_spread, for_peak_response, for_oscillation))


def _rises_without_end(term: Spectrum) -> bool:
    _, high_exponent = term.end_exponents
    _, support_end = term.support
    return high_exponent > 0 and support_end == math.inf


def _variation(values: FloatArray | ComplexArray) -> float:
    """The total variation: the sum of the steps from zero, through the values, and back to zero."""
    return float(np.abs(np.diff(values, prepend=0, append=0)).sum())


def _weighted_density_variation(spectrum: Spectrum, low: float) -> float:
    """The total variation of S / ω² above `low`, from its values at every knot and octave."""
    knots = spectrum.knots[spectrum.knots > low]
    octaves = math.log2(knots.max(initial=low) / low) + 2
    omega = np.union1d(low * 2.0 ** np.arange(octaves), knots)
    return _variation(spectrum.continuum(omega) / omega**2)


def _with_low_cutoff(term: Spectrum, pulse: Pulse) -> Spectrum:
    """A power law with no low cutoff, as one with a cutoff and a tone that stands for the rest.

    Below the cutoff c, the integrand S F / ω² is a power ω^(q - 1). So its integral is its value at
    c times c / q, which is what a tone at c gives if its variance is S(c) c / (π q).
    """
    if not isinstance(term, PowerLaw) or not diverges_at_zero(term):
        return term
    order = filter_order(pulse, term.noise)
    power = 2 * order + term.exponent + 1  # q
    if power <= 0:
        raise InputError(
            f"the infidelity diverges at low frequency: a pulse of {term.noise} filter order "
            f"{order} does not tame f^{term.exponent:g} noise. Give the power law a low_cutoff, "
            "such as one over the time between calibrations."
        )
    _, support_end = term.support
    cutoff = min(_POWER_LAW_PHASE / pulse.duration, support_end / 2)
    variance = float(term.density(cutoff)) * cutoff / (math.pi * power)
    return replace(term, low_cutoff=cutoff) + _EquivalentTone(term.noise, cutoff, variance)


@dataclass(frozen=True)
class _EquivalentTone(Spectrum):
    """A tone at `omega` (rad/s). Unlike a user's `Tone`, its variance of β may be of any size."""

    name: Noise
    omega: float
    variance: float

    @property
    def noise(self) -> Noise:
        return self.name

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        return ((self.omega, self.variance),)
